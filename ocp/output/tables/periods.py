"""The table by period."""

import math
from collections.abc import Iterator, Sequence

from ocp.output.tables.ranges import NEGLIGIBLE
from ocp.output.tables.table import Table, amount, moment, number, objective_name, round_up
from ocp.problem.problem import Problem
from ocp.readout.periods import Periods
from ocp.readout.sample import sample

# More columns than these, beside the two of time, do not fit a page. Further ones get a new table.
MOST_COLUMNS = 7
# The most rows of a table whose period is the plan's own or the unit of time, and of any other.
MOST_NATURAL, MOST_ROUND = 60, 30
# Fewer units of time than this are too few rows.
FEWEST_ROWS = 4
# Of a long set of states or controls, the first, the middle and the last have a column.
SHOWN_COLUMNS = 3


def round_period(problem: Problem, end: float) -> float:
    """A control's period or the unit of time, or else 1, 2 or 5 times a power of ten of it."""
    held = [control.period for control in problem.controls if control.period]
    unit = min(held, default=1.0)
    count = (end - problem.start) / unit
    if count <= MOST_NATURAL and (held or count >= FEWEST_ROWS):
        return unit
    if count > MOST_NATURAL and unit < 1 and math.isclose(1 / unit, round(1 / unit)):
        unit, count = 1.0, count * unit
        if count <= MOST_NATURAL:
            return unit
    return unit * round_up(count / MOST_ROUND)


def describe_periods(periods: Periods) -> Iterator[str | Table]:
    unit = periods.problem.time_unit
    title = f"By period of {number(periods.every)} {unit}".strip()
    times = [[moment(t, 6, periods[0].start) for t in (one.start, one.end)] for one in periods]
    columns = list(_columns(periods))
    width = math.ceil(len(columns) / math.ceil(len(columns) / MOST_COLUMNS))
    for first in range(0, len(columns), width):
        headings, values = zip(*columns[first : first + width], strict=True)
        cells = zip(times, *map(_cells, values), strict=True)
        rows = [[*span, *row] for span, *row in cells]
        yield Table(title + ", continued" * bool(first), ["from", "to", *headings], rows)
    yield from periods.notes


def _columns(periods: Periods) -> Iterator[tuple[str, list[float]]]:
    """Means of what is set or given, and totals of the definitions, which are mostly flows."""
    problem, first = periods.problem, periods[0]
    for name in sample(first.states, SHOWN_COLUMNS):
        yield f"{name} at start", [one.states[name] for one in periods]
    for name in sample(
        [name for name in first.means if name not in periods._constants], SHOWN_COLUMNS
    ):
        if name in problem.formulas:
            yield f"total {name}", [one.totals[name] for one in periods]
        else:
            yield f"mean {name}", [one.means[name] for one in periods]
    if any(one.objective for one in periods):
        yield objective_name(problem), [one.objective or 0.0 for one in periods]


def _cells(values: Sequence[float]) -> list[str]:
    noise = NEGLIGIBLE * max((abs(one) for one in values if one == one), default=0)
    return ["" if one != one else amount(one * (abs(one) > noise)) for one in values]
