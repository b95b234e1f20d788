"""A plan's definitions and series, summed up."""

import math
from collections.abc import Iterator

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.extremes import greatest, least
from ocp.output.tables.ranges import NEGLIGIBLE, sample_times
from ocp.output.tables.table import Table, amount
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan

# A model with more than these has them by the loop, and they are read from the files.
MOST_ROWS = 20


def describe_reported(plan: Plan) -> Iterator[str | Table]:
    reported = plan._reported
    if names := reported.varying:
        totals = np.full(len(reported.expressions), np.nan)
        if plan.horizon < math.inf:
            totals = reported.values.totals(reported.solution.edges[[0, -1]])[:, 0]
        named = dict(zip(reported.expressions, totals, strict=True))
        rows = [_row(plan, name, named[name]) for name in names[:MOST_ROWS]]
        title = "Definitions and series"
        title += f" (the first {MOST_ROWS} of {len(names)})" * (len(names) > MOST_ROWS)
        header = ["name", "least", "greatest", "mean", "total"]
        yield Table(title, header, rows).without_empty_columns()
    constants = [name for name in reported.expressions if name not in names]
    rows = [[name, _cell(plan[name](plan.problem.start))] for name in constants[:MOST_ROWS]]
    if rows:
        yield Table("Definitions that are one number", ["name", "value"], rows)
    for name, reason in reported.left_out.items():
        yield f"{name} is left out: {reason}"


def _row(plan: Plan, name: str, total: float) -> list[str]:
    low, high = _extremes(plan[name])
    noise = NEGLIGIBLE * max((abs(one) for one in (low, high) if math.isfinite(one)), default=0)
    low, high, mean = (one * (abs(one) > noise) for one in (low, high, total / plan.horizon))
    # A series is a level, such as a price, more often than a flow.
    total = mean * plan.horizon if name in plan.problem.formulas else math.nan
    return [name, *map(_cell, (low, high, mean, total))]


def _extremes(curve: Curve) -> tuple[float, float]:
    """Among the times at which it is a number."""

    def filled(t: Array, value: float) -> Array:
        return np.nan_to_num(curve(t), nan=value, posinf=np.inf, neginf=-np.inf)

    times = sample_times(curve, curve.edges[0], curve.edges[-1])
    times = np.union1d(times, np.nextafter(curve.edges[1:], -np.inf))
    low = least(lambda t: filled(t, np.inf), times)
    high = greatest(lambda t: filled(t, -np.inf), times)
    return (low, high) if low <= high else (math.nan, math.nan)


def _cell(value: float) -> str:
    return "" if math.isnan(value) else amount(value)
