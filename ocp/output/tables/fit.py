"""A fit as sentences and tables."""

import math
from collections.abc import Iterator

from ocp.fitting.draws import METHOD as DRAWN_BY
from ocp.fitting.result import METHOD, Estimate, Fit
from ocp.output.tables.table import Table, amount, assignments, moment, number

_POINTS = {"max_yield": "greatest yield", "optimal": "greatest present value"}


def describe_fit(found: Fit) -> Iterator[str | Table]:
    if found.problem.title:
        yield found.problem.title
    yield from describe_estimates(found)
    yield from describe_status(found)
    yield from describe_diagnostics(found)
    yield from found.notes


def describe_estimates(found: Fit) -> Iterator[str | Table]:
    count = sum(len(one.t) for one in found.residuals.values())
    check = "An independent integration confirms it." if found.verified else "It is unverified."
    yield f"Fitted to {count:,} observations by {METHOD}. {check}"
    yield f"Log-likelihood {number(found.log_likelihood)}, AIC {number(found.aic)}."
    rows = [_row(*each) for part in (found.estimates, found.reported) for each in part.items()]
    yield Table("Estimates", ("", "value", "95% from", "to", " "), rows).without_empty_columns()
    if found.rivals:
        rows = [(number(one.deviance, 3), assignments(one.estimates, 4)) for one in found.rivals]
        yield Table("Other optima that fit nearly as well", ("deviance", "estimates"), rows)
    if found.draws:
        yield (
            f"{found._draw_count:,} draws were made by {DRAWN_BY}: each is a fit to the data with"
            " new errors added."
        )


def _row(name: str, one: Estimate) -> tuple[str, ...]:
    if one.low is None or one.high is None or one.limited is None:
        return name, amount(one.value, 5), "", "", ""
    sides = [word for word, held in zip(("lower", "upper"), one.limited, strict=True) if not held]
    remark = f"the data set no {' or '.join(sides)} limit" if sides else ""
    return name, amount(one.value, 5), amount(one.low, 4), amount(one.high, 4), remark


def describe_status(found: Fit) -> Iterator[str | Table]:
    when = f"t = {moment(found.stocks_time, 10)}"
    rows: list[tuple[str, ...]] = []
    for name, curve in found._states.items():
        edge = abs(curve.band_t - found.stocks_time).argmin() if found.draws else None
        band = ("", "") if edge is None else (amount(x, 4) for x in curve.band[:, edge])
        rows.append((name, amount(found.stocks[name], 5), *band))
    header: tuple[str, ...] = ("", "value", "95% of the draws from", "to")
    yield Table(f"Stocks at {when}", header, rows).without_empty_columns()
    rows = [
        (
            _POINTS[key],
            assignments(one.steady_state.states, 5),
            assignments(one.steady_state.controls, 4),
            amount(one.steady_state.yield_, 5),
            ", ".join(number(ratio, 3) for ratio in one.status.values()),
        )
        for key, one in found.reference_points.items()
    ]
    if rows:
        header = ("", "stocks", "controls", "yield", f"stocks at {when} against these")
        yield Table("Reference points", header, rows)


def describe_diagnostics(found: Fit) -> Iterator[str | Table]:
    rows = [
        (
            name,
            str(len(one.t)),
            number(found.sigma[name], 4),
            _chance(one.bias_p),
            _chance(one.runs_p),
            "" if math.isnan(one.autocorrelation) else f"{one.autocorrelation:.2f}",
            _chance(one.autocorrelation_p),
        )
        for name, one in found.residuals.items()
    ]
    header = ("", "count", "sigma", "p of a bias", "p of so few runs", "autocorrelation", "its p")
    yield Table("Residuals", header, rows).without_empty_columns()
    if found.retrospective:
        first = found.retrospective[0]
        names = ["data up to", *first.estimates, *(f"change in last {x}" for x in first.change)]
        cells = [
            [
                moment(one.until, 10),
                *(amount(value, 4) for value in one.estimates.values()),
                *(f"{change:+.1%}" for change in one.change.values()),
            ]
            for one in found.retrospective
        ]
        yield Table("Without the last observations", names, cells)
        yield f"Mohn's rho, the mean of those changes: {assignments(found.mohn_rho, 2)}."


def _chance(p: float) -> str:
    return "" if math.isnan(p) else number(p, 2)
