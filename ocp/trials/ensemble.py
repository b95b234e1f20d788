"""Many runs of one problem, each with parameters of its own."""

import operator
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ocp.model.equations import Equations
from ocp.numerics.batch import Array, Indices
from ocp.problem.expression import ARRAYS, Expression
from ocp.problem.problem import Problem
from ocp.problem.vanishing import vanishes

# One number for all runs, or an array with one for each.
Values: TypeAlias = Any
# Some of the runs; None stands for all.
Runs: TypeAlias = Indices | None

# The operator has quick paths for squares and roots, which np.power lacks.
FUNCTIONS = {**ARRAYS, "power": operator.pow}


def of_runs(values: Values, runs: Runs) -> Values:
    return values if runs is None or not np.ndim(values) else values[..., runs]


class Ensemble:
    """Run k has the inputs in row `rows[k]` of `columns`, and otherwise the problem's.

    `noise` has that of each state, by its number, unless it is 0 in every run. `stocks` numbers
    the states that cannot be negative: those with a min of 0 or more, and those that start above 0
    and whose equation keeps them there.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Mapping[str, Array],
        rows: Indices,
        starts: Mapping[str, float],
    ) -> None:
        self.problem, self.rows, self.count = problem, rows, len(rows)
        self._columns, self._starts = columns, starts
        self._shared = {name: one for name, one in problem.inputs.items() if name not in columns}
        inputs: dict[str, Values] = {name: np.float64(one) for name, one in self._shared.items()}
        inputs |= {name: column[rows] for name, column in columns.items()}
        self.constants = problem.scope(inputs, FUNCTIONS)
        self.start = np.empty((len(problem.states), self.count))
        for row, state in zip(self.start, problem.states, strict=True):
            row[:] = self.field("states", state.name, "initial", starts.get(state.name, np.nan))
        self.discount = self.value(problem._tables.get("objective", {}).get("discount", 0.0))
        self.noise = {
            index: noise
            for index, state in enumerate(problem.states)
            if (noise := problem.family.noise.get(state.name))
            and not vanishes(noise, problem.family, self._shared)
        }
        self.stocks = list(self._stocks())

    @cached_property
    def equations(self) -> Equations:
        """With no parameter built in, since another run may have another value."""
        return Equations(self.problem)

    def with_rows(self, rows: Indices) -> "Ensemble":
        return Ensemble(self.problem, self._columns, rows, self._starts)

    def value(self, quantity: float | Expression) -> Values:
        if isinstance(quantity, Expression):
            return quantity.evaluate(self.constants, FUNCTIONS)
        return np.float64(quantity)

    def field(self, section: str, name: str, key: str, default: float) -> Values:
        """A variable's field, or `default` where it is absent or free."""
        given = self.problem._tables[section][name].get(key)
        return self.value(given if isinstance(given, float | Expression) else default)

    def vanishes_with(self, expression: Expression, index: int) -> bool:
        """Whether it is 0 wherever this state is."""
        zero = {self.problem.states[index].name: 0.0}
        return vanishes(expression, self.problem.family, self._shared | zero)

    def _stocks(self) -> Iterator[int]:
        for index, state in enumerate(self.problem.states):
            terms = (state.rate, self.noise.get(index))
            if np.all(self.field("states", state.name, "min", -np.inf) >= 0) or (
                self.start[index].min() > 0
                and all(self.vanishes_with(term, index) for term in terms if term)
            ):
                yield index
