"""Expressions evaluated along a solution, on either side of their jumps, and their integrals."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import Side
from ocp.numerics.quadrature import integrals
from ocp.problem.expression import FLOATS, Expression
from ocp.problem.parser import TimedName
from ocp.problem.problem import Problem
from ocp.readout.branches import MOVED, PROBE, VALUE, BranchRecord, changes
from ocp.readout.solution import Evolution

# The relative error of a solution's variables, at best.
VARIABLE_ERROR = 1e-10
# A break within rounding of a time with this many decimals is at that time.
ROUND_DIGITS = 5
# The variables' values that are read at once, so that a large model stays within the memory.
VALUES_AT_ONCE = 2_000_000


def readings(problem: Problem, expressions: Iterable[Expression]) -> Iterator[TimedName]:
    """The delays, starts and integrals that are read, directly or through definitions."""
    for one in problem.family.reached(expressions):
        yield from (each for each in one.readings if each.key in one.names and "(" in each.key)


def lag_of(problem: Problem, reading: TimedName) -> float:
    lag = problem.number(reading.lag or 0, f"the delay in {reading.key}")
    if lag < 0:
        raise InputError(f"the delay in {reading.key} is negative.")
    return lag


class Evaluator:
    """Of some named expressions. Results have a row for each, in their order."""

    def __init__(self, solution: Evolution, expressions: Mapping[str, Expression]) -> None:
        self.solution, self.expressions = solution, expressions
        problem = self._problem = solution.problem
        self._variables = {
            one.name: one for one in (*problem.states, *problem.controls, *problem.algebraics)
        }
        self._delays: dict[str, tuple[str, float]] = {}
        constants = {**problem.inputs, **solution.decisions}
        states = [state.name for state in problem.states]
        starts = solution.variables(states, solution.edges[:1])[:, 0]
        constants |= {f"{name}(0)": value for name, value in zip(states, starts, strict=True)}
        for reading in dict.fromkeys(readings(problem, expressions.values())):
            if reading.integrand:
                inner = Evaluator(solution, {"": problem.family.parse(reading.integrand)})
                constants[reading.key] = inner.totals(solution.edges[[0, -1]]).item()
            elif reading.lag:
                self._delays[reading.key] = reading.name, lag_of(problem, reading)
        self._constants = problem.scope(constants, FLOATS)

    def is_constant(self, name: str) -> bool:
        """Whether it is one number for the whole solution by its form, and not by chance."""
        return self.expressions[name].names <= self._constants.keys()

    @cached_property
    @np.errstate(all="ignore")
    def breaks(self) -> Array:
        """The solution's edges, and every other time at which an expression may jump or bend."""
        edges, read = self.solution.edges, self._problem.leaves(*self.expressions.values())
        known = [series.breaks() for series in self._problem.series if series.name in read]
        edges = self._joined(edges, *known, *(edges + lag for _, lag in self._delays.values()))
        return self._joined(edges, changes(self._branches, edges, self.solution.rounding))

    def _joined(self, edges: Array, *others: Array) -> Array:
        """The edges, and the other times that are between them and distinct."""
        rounding, times = self.solution.rounding, np.unique(np.concatenate([[], *others]))
        rounded = times.round(ROUND_DIGITS)
        times = np.where(np.abs(rounded - times) < rounding / 4, rounded, times)
        times = times[np.diff(times, prepend=-np.inf) > rounding]
        times = times[(edges[0] < times) & (times < edges[-1])]
        return np.union1d(edges, snapped(times, edges, rounding))

    def _branches(self, t: Array) -> BranchRecord:
        branches = BranchRecord(len(t))
        self._rows(list(self.expressions), np.stack([t, t, t]), branches)
        return branches

    def __call__(self, names: Sequence[str], t: Array, side: Side = "right") -> Array:
        return self._sided(names, t, side)[:, VALUE] + 0.0

    @np.errstate(all="ignore")
    def _sided(self, names: Sequence[str], t: Array, side: Side) -> Array:
        breaks = np.append(self.breaks, [np.inf] * self.solution.settled)
        cell = breaks[1:-1].searchsorted(t, side)
        inset = np.minimum(self.solution.rounding, np.diff(breaks)[cell] / 2)
        probes = t + (inset if side == "right" else -inset)
        probes = probes.clip(breaks[cell] + inset, breaks[cell + 1] - inset)
        count = 1 + len(t) * len(self._variables) // VALUES_AT_ONCE
        blocks = np.array_split(np.stack([t, probes, probes]), count, axis=1)
        found = [self._rows(names, when, BranchRecord(when.shape[1])) for when in blocks]
        return np.concatenate(found, axis=-1)

    @np.errstate(all="ignore")
    def totals(self, periods: Array) -> Array:
        """The integrals between each pair of these times; nan where there is none."""

        def sample(t: Array) -> tuple[Array, Array]:
            rows = self._sided(list(self.expressions), t, "right")
            return rows[:, VALUE], rows[:, MOVED] - rows[:, PROBE]

        return integrals(sample, periods, self.breaks)

    def _rows(self, names: Sequence[str], when: Array, branches: BranchRecord) -> Array:
        """`when` has the three rows of times."""
        wanted = [self.expressions[name] for name in names]
        read = self._problem.leaves(*wanted)
        leaves = self._read([name for name in self._variables if name in read], when)
        for key, (name, lag) in self._delays.items():
            if key in read:
                leaves[key] = self._delayed(name, when - lag, branches)
        for series in (one for one in self._problem.series if one.name in read):
            if series.between == "step":
                leaves[series.name] = series.line(when[PROBE])[0]
            else:
                leaves[series.name] = np.interp(when, series.times, series.values)
        found = self._evaluated(wanted, {"t": when, **leaves}, branches)
        return np.reshape(found, (len(names), *when.shape))

    def _evaluated(
        self, wanted: Sequence[Expression], leaves: Mapping[str, Array], branches: BranchRecord
    ) -> list[Array]:
        scope: dict[str, Any] = {**self._constants, **leaves}
        read = {name for one in self._problem.family.reached(wanted) for name in one.names}
        for name, formula in self._problem.formulas.items():
            if name in read and name not in scope:
                scope[name] = formula.evaluate(scope, branches.functions)
        values = (one.evaluate(scope, branches.functions) for one in wanted)
        return [np.broadcast_to(one, branches.shape) for one in values]

    def _read(self, names: Sequence[str], when: Array) -> dict[str, Array]:
        if not names:
            return {}
        values = self.solution.beside(names, when[:MOVED], when[PROBE])
        rows = np.concatenate([values, values[:, [PROBE]] * (1 + VARIABLE_ERROR)], axis=1)
        return dict(zip(names, rows, strict=True))

    def _delayed(self, name: str, then: Array, branches: BranchRecord) -> Array:
        """Before the start a variable is its history, or else its first value."""
        values, start = self._read([name], then)[name], self.solution.edges[0]
        if (history := getattr(self._variables[name], "history", None)) is None:
            return values
        (before,) = self._evaluated([history], {"t": np.minimum(then, start)}, branches)
        return np.where(then[PROBE] < start, before, values)


def snapped(times: Array, edges: Array, rounding: float) -> Array:
    """Each time that is an edge but for rounding, as that edge."""
    nearest = edges[((edges[:-1] + edges[1:]) / 2).searchsorted(times)]
    return np.where(np.abs(nearest - times) <= rounding, nearest, times)
