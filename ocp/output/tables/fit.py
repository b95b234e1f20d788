"""A fit as sentences and tables."""

import math
from collections.abc import Iterator

from ocp.fitting.draws import METHOD as DRAWN_BY
from ocp.fitting.findings import SIGNIFICANT
from ocp.fitting.result import METHOD, Estimate, Fit
from ocp.output.tables.table import Table, amount, assignments, moment, number
from ocp.problem.messages import listing

# Of every estimate and interval. Data seldom fix more than two.
DIGITS = 4
_POINTS = {"max_yield": "greatest yield", "optimal": "greatest present value"}
_ON_RESIDUALS = (
    "sigma is the size of the errors; a lognormal one of 0.1 is about 10%. A run is a stretch of"
    " data on one side of the curve, and the autocorrelation is how alike neighbours are. Each p is"
    " the chance that independent errors would show as much: below"
    f" {SIGNIFICANT}, the model probably misses something."
)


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
    yield f"Log-likelihood {amount(found.log_likelihood)}, AIC {amount(found.aic)}."
    yield "Of two models for the same data, the one with the lower AIC is the better."
    rows = [_row(*each) for part in (found.estimates, found.reported) for each in part.items()]
    yield Table("Estimates", ("", "value", "95% from", "to", " "), rows).without_empty_columns()
    if found.rivals:
        rows = [
            (number(one.deviance, 3), assignments(one.estimates, DIGITS)) for one in found.rivals
        ]
        yield Table("Other optima that fit nearly as well", ("deviance", "estimates"), rows)
    if found.draws:
        yield (
            f"{found._draw_count:,} draws were made by {DRAWN_BY}: each is a fit to the data with"
            " new errors added."
        )


def _row(name: str, one: Estimate) -> tuple[str, ...]:
    if one.low is None or one.high is None or one.limited is None:
        return name, amount(one.value, DIGITS), "", "", ""
    sides = [word for word, held in zip(("lower", "upper"), one.limited, strict=True) if not held]
    remark = f"the data set no {' or '.join(sides)} limit" if sides else ""
    return name, *(amount(x, DIGITS) for x in (one.value, one.low, one.high)), remark


def describe_status(found: Fit) -> Iterator[str | Table]:
    when = f"t = {moment(found.stocks_time, 10)}"
    rows: list[tuple[str, ...]] = []
    for name, curve in found._states.items():
        edge = abs(curve.band_t - found.stocks_time).argmin() if found.draws else None
        band = ("", "") if edge is None else (amount(x, DIGITS) for x in curve.band[:, edge])
        rows.append((name, amount(found.stocks[name], DIGITS), *band))
    header: tuple[str, ...] = ("", "value", "95% of the draws from", "to")
    yield Table(f"Stocks at {when}", header, rows).without_empty_columns()
    rows = [
        (
            _POINTS[key],
            assignments(one.steady_state.states, DIGITS),
            assignments(one.steady_state.controls, DIGITS),
            amount(one.steady_state.yield_, DIGITS),
            ", ".join(number(ratio, 3) for ratio in one.status.values()),
        )
        for key, one in found.reference_points.items()
    ]
    if rows:
        header = ("", "stocks", "controls", "yield", f"stocks at {when}, as a multiple of these")
        yield Table("Reference points", header, rows)


def describe_diagnostics(found: Fit) -> Iterator[str | Table]:
    rows = [
        (
            name,
            str(len(one.t)),
            amount(found.sigma[name], DIGITS),
            "" if math.isnan(one.autocorrelation) else f"{one.autocorrelation:.2f}",
            *map(_chance, (one.bias_p, one.runs_p, one.autocorrelation_p)),
        )
        for name, one in found.residuals.items()
    ]
    tests = ("p of the bias", "p of the long runs", "p of the autocorrelation")
    header = ("", "count", "sigma", "autocorrelation", *tests)
    yield Table("Residuals: the data less the fitted curve", header, rows).without_empty_columns()
    yield _ON_RESIDUALS
    if found.retrospective:
        first = found.retrospective[0]
        names = ["data up to", *first.estimates, *(f"change in the last {x}" for x in first.change)]
        cells = [
            [
                moment(one.until, 10),
                *(amount(value, DIGITS) for value in one.estimates.values()),
                *(f"{change:+.1%}" for change in one.change.values()),
            ]
            for one in found.retrospective
        ]
        yield Table("Without the last observations", names, cells)
        means = listing(f"{rho:+.1%} for {name}" for name, rho in found.mohn_rho.items())
        yield (
            "A change is against the whole fit's stock at that time. Their mean, Mohn's rho, is"
            f" {means}. Far from 0, it warns that the fit keeps misjudging the latest stock, and"
            " may misjudge today's too."
        )


def _chance(p: float) -> str:
    return "" if math.isnan(p) else number(p, 2)
