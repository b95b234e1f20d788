"""The sizes past which `solve` refuses a problem, unless the user has chosen its time or its mesh.

Each is about the largest at which a ring of logistic patches takes under two minutes and 2 GB.
The controls have no limit, since their cost depends on their arcs, which are not known beforehand.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.plain.form import PlainForm
from ocp.problem.problem import Problem


class SizeLimit(NamedTuple):
    """`counted` follows a number, `cause` follows "because", and `remedy` is a command."""

    most: int
    counted: str
    cause: str
    remedy: str


# So many rows add little to the intervals that a mesh has anyway.
FEW_ROWS = 100

_FEWER_STATES = "Merge some states"
_FEWER_ROWS = "Average the rows over longer times"

# fmt: off
ROWS = SizeLimit(
    20_000, "rows within the horizon",
    "each is an interval of every mesh", _FEWER_ROWS)
ROWS_BY_STATES = SizeLimit(
    25_000, "rows times states, with over 100 rows",
    "each row is an interval for every state", _FEWER_ROWS)
INFINITE = SizeLimit(
    700, "states under an infinite horizon",
    "the stable manifold is a dense matrix", "Give a long finite horizon")
PERIODS = SizeLimit(
    750_000, "periods times the square of the states",
    "the conditions at each period's end are a dense matrix", "Lengthen the period, or drop it")
UNDER_DELAY = SizeLimit(
    140, "states in a model with a delay",
    "a delay fills in the matrices of both methods", _FEWER_STATES)
DELAYED = SizeLimit(
    60, "variables that are read with a delay",
    "each fills in the matrices further", _FEWER_STATES)
PYOMO = SizeLimit(
    500, "states for the Pyomo back end",
    "it states every equation at every point", "Use the default back end")
# fmt: on


def require_workable_size(form: PlainForm, backend: str) -> None:
    rows = _rows(form)
    sizes = [(f"series.{name}", ROWS, count) for name, count in rows.items()]
    sizes += [("the problem", *one) for one in _sizes(form, max(rows.values(), default=0), backend)]
    for owner, limit, size in sizes:
        if size > limit.most:
            raise InputError(
                f"{form.written.origin}: {owner} has {size:,} {limit.counted}. More than"
                f" {limit.most:,} can take many minutes or all the memory, because {limit.cause}."
                f" {limit.remedy}, or give a --time-limit to try all the same."
            )


def _end(problem: Problem) -> float:
    return problem.horizon_range[1] if problem.horizon_range else problem.horizon or 0.0


def _rows(form: PlainForm) -> dict[str, int]:
    """Of each series that was written. The others stand for jumps."""
    names, end = {one.name for one in form.written.series}, _end(form.written)
    times = {one.name: one.times for one in form.problem.series if one.name in names}
    return {name: int(np.count_nonzero((t > 0) & (t < end))) for name, t in times.items()}


def _sizes(form: PlainForm, rows: int, backend: str) -> Iterator[tuple[SizeLimit, int]]:
    written, states, end = form.written, len(form.written.states), _end(form.written)
    yield ROWS_BY_STATES, rows * states * (rows > FEW_ROWS)
    yield INFINITE, states * (written.horizon == math.inf)
    period = min((one.period for one in written.controls if one.period), default=math.inf)
    if end < math.inf:
        yield PERIODS, math.ceil(end / period) * states**2
    delayed = {one.state for one in written.delays if one.value}
    yield UNDER_DELAY, states * bool(delayed)
    yield DELAYED, len(delayed)
    yield PYOMO, states * (backend == "pyomo")
