"""The table by period: the states at the start of each, and the means and totals over it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.display import Displayed
from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.calendars import Calendar
from ocp.problem.expression import Expression
from ocp.problem.problem import Problem
from ocp.readout.evaluation import Evaluator, snapped
from ocp.readout.frames import Columns, data_frame
from ocp.readout.reported import Reported
from ocp.readout.solution import Evolution

if TYPE_CHECKING:
    from pandas import DataFrame

# Daily figures for fifty years. The samples of many more would not fit in memory.
MOST_PERIODS = 20_000
# A remainder below this share of a period is rounding, and no period of its own.
WHOLE = 1e-9
_PAYOFF = "discounted payoff"


@dataclass(frozen=True, slots=True)
class Period:
    """`states` are those at the start. `totals` are undiscounted integrals, and `objective` is the
    period's discounted part of the objective, if there is one."""

    start: float
    end: float
    states: Mapping[str, float]
    means: Mapping[str, float]
    totals: Mapping[str, float]
    objective: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Periods(Displayed):
    """A sequence of periods, of which the last may be shorter. `notes` say what it lacks."""

    problem: Problem
    every: float
    notes: tuple[str, ...]
    _rows: tuple[Period, ...]
    # The definitions that are one number throughout.
    _constants: frozenset[str]

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> Period:
        return self._rows[index]

    def __iter__(self) -> Iterator[Period]:
        return iter(self._rows)

    def to_dict(self) -> dict[str, Any]:
        return {"periods": [asdict(period) for period in self]}

    def columns(self) -> Columns:
        """The headings and cells of periods.csv."""
        first = self[0]
        found = [(key, [getattr(one, key) for one in self]) for key in ("start", "end")]
        found += [(f"{x} at start", [one.states[x] for one in self]) for x in first.states]
        found += [(f"mean {name}", [one.means[name] for one in self]) for name in first.means]
        found += [(f"total {name}", [one.totals[name] for one in self]) for name in first.totals]
        if first.objective is not None:
            found.append(("objective", [one.objective for one in self]))
        return found

    def to_pandas(self) -> "DataFrame":
        """The columns of periods.csv, with each period's start as the index."""
        return data_frame(self.columns(), index="start")

    def __repr__(self) -> str:
        span = f"from {self[0].start:g} to {self[-1].end:g}"
        return f"<Periods: {len(self)} of length {self.every:g}, {span}>"


def period_length(problem: Problem, every: float | str) -> float:
    """Read a number or an expression of parameters. It can be checked before there is a plan."""
    Calendar.of({"unit": problem.time_unit}).refuse_span(every, problem.family.names, "every")
    length = problem.number(every, "every")
    if length <= 0:
        raise InputError(f"every: {length:g} is not positive. Give a length of time, such as 1.")
    if problem.horizon and problem.horizon < math.inf:
        _count(problem.horizon, length)
    return length


def _count(span: float, length: float) -> int:
    if span > MOST_PERIODS * length:
        raise InputError(
            f"every: {length:g} makes more than {MOST_PERIODS:,} periods in a time of {span:g}."
            " Give a longer period."
        )
    return max(1, math.ceil(span / length - WHOLE))


def periods_of(solution: Evolution, every: float | str) -> Periods:
    """A settled solution is followed to the end of the period in which it has settled."""
    problem, length = solution.problem, period_length(solution.problem, every)
    first, last = solution.edges[[0, -1]]
    edges = first + length * np.arange(_count(last - first, length) + 1)
    if solution.settled:
        solution = replace(solution, edges=np.union1d(solution.edges, edges[-1:]))
    else:
        edges[-1] = last
    reported = Reported(solution)
    names = [one.name for one in (*problem.controls, *problem.algebraics)]
    expressions = {name: problem.family.parse(name) for name in names} | reported.expressions
    values = Evaluator(solution, expressions | _payoff(problem))
    exact = snapped(edges, values.breaks, solution.rounding)
    totals = dict(zip(values.expressions, values.totals(exact) + 0.0, strict=True))
    notes = tuple(_notes(reported, edges, totals))
    parts = totals.pop(_PAYOFF).tolist() if problem.has_objective else [None] * (len(edges) - 1)
    stocks = [state.name for state in problem.states]
    states = dict(zip(stocks, solution.variables(stocks, edges[:-1]), strict=True))
    means = {name: total / np.diff(exact) for name, total in totals.items()}
    rows = (
        Period(start, end, _at(states, k), _at(means, k), _at(totals, k), parts[k])
        for k, (start, end) in enumerate(pairwise(edges.tolist()))
    )
    constants = frozenset(filter(values.is_constant, expressions))
    return Periods(problem, length, notes, tuple(rows), constants)


def _at(columns: Mapping[str, Array], row: int) -> dict[str, float]:
    return {name: float(column[row]) for name, column in columns.items()}


def _payoff(problem: Problem) -> dict[str, Expression]:
    """running exp(-discount (t - start)), in steps, since the problem may have its own `exp`."""
    if not problem.has_objective:
        return {}
    running = problem.running
    elapsed = (("name", "t"), ("number", problem.start), ("-", 2))
    factor = (*elapsed, ("number", -problem.discount), ("*", 2), ("exp", 1))
    steps = (*running.steps, *factor, ("*", 2))
    return {_PAYOFF: replace(running, steps=steps, names=running.names | {"t"})}


def _notes(reported: Reported, edges: Array, totals: Mapping[str, Array]) -> Iterator[str]:
    if reported.solution.settled:
        yield f"The table stops at t = {edges[-1]:g}, by when the states and controls have settled."
    elif reported.solution.endless:
        yield f"The horizon is infinite, and the table stops at t = {edges[-1]:g}."
    if reported.solution.averaged:
        yield (
            "While the solution slides, definitions and the payoff are evaluated at the mean"
            " controls. That is their own mean only if they are linear in the controls, and do not"
            " branch at that threshold."
        )
    for name, total in totals.items():
        if len(missing := np.flatnonzero(np.isnan(total))):
            yield (
                f"{name} has no total in {len(missing)} of {len(total)} periods, first from t ="
                f" {edges[missing[0]]:g}: it is not a finite number there, or jumps too often."
            )
