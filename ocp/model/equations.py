"""A Problem's expressions as CasADi symbols, with its parameters left as inputs."""

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property, reduce
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Symbolic
from ocp.problem.expression import COMPARED, SMOOTH, Expression, Functions
from ocp.problem.problem import Problem

Built = TypeVar("Built")

FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "number": ca.SX,
    "power": operator.pow,
    **{name: getattr(ca, name) for name in SMOOTH},
    "abs": ca.fabs,
    "min": lambda *terms: reduce(ca.fmin, terms),
    "max": lambda *terms: reduce(ca.fmax, terms),
    "if": ca.if_else,
    "floor": ca.floor,
    "mod": lambda a, b: a - b * ca.floor(a / b),
    **COMPARED,
}


def column(entries: Iterable[Symbolic]) -> Symbolic:
    return ca.vertcat(ca.SX(0, 1), *entries)


class Equations:
    """The symbols and expressions of a problem, as columns in the problem's order.

    `series_coefficients` holds the intercepts and then the slopes of the series' current pieces,
    so that a derivative by `t` sees through them. `start` holds x(0), and `totals` each
    integral(...). Parameters in `constants` are built in, and their entries of `p` go unused.

    Each entry of `lagged` repeats a state or a control, which is its entry of `present`, and stands
    at its entry of `lagged_columns` in a row (x, costates, u). `history` is that row before time 0.
    """

    def __init__(
        self,
        problem: Problem,
        constants: Mapping[str, float] | None = None,
        functions: Functions = FUNCTIONS,
    ) -> None:
        self.parameter_names, self._functions = tuple(problem.inputs), functions
        self.t = ca.SX.sym("t")
        self.x = ca.SX.sym("x", len(problem.states))
        self.u = ca.SX.sym("u", len(problem.controls))
        self.z = ca.SX.sym("z", len(problem.algebraics))
        self.lagged = ca.SX.sym("lagged", len(problem.delays))
        self.series_coefficients = ca.SX.sym("lines", 2 * len(problem.series))
        self.start = ca.SX.sym("start", len(problem.states))
        self.totals = ca.SX.sym("totals", len(problem.family.integrals))
        self.p = ca.SX.sym("p", len(self.parameter_names))
        self._scope = problem.scope(self._leaves(problem, constants or {}), functions)
        self._built: dict[Hashable, Any] = {}

        n, row = len(problem.states), {one.name: i for i, one in enumerate(problem.states)}
        row |= {one.name: 2 * n + j for j, one in enumerate(problem.controls)}
        self.lagged_columns = [row[delay.state] for delay in problem.delays]
        # From the number of each delay that repeats a control, to the number of that control.
        self.lagged_controls = {k: i - 2 * n for k, i in enumerate(self.lagged_columns) if i >= n}
        self.present = column(self._scope[delay.state] for delay in problem.delays)
        self.history = column([self.start, ca.SX.zeros(n + len(problem.controls))])
        pasts = {one.name: one.history for one in problem.states}
        for name, past in (pasts | {one.name: one.history for one in problem.controls}).items():
            if past:
                self.history[row[name]] = self.of([past])
        self.lags = self.of(delay.lag for delay in problem.delays)
        self.rates = self.of(state.rate for state in problem.states)
        self.residuals = self.of(algebraic.residual for algebraic in problem.algebraics)
        self.path = self.of(constraint.excess for constraint in problem.path)
        self.final = self.of(constraint.excess for constraint in problem.final)
        self.running = self.of([problem.running])
        self.terminal = self.of([problem.terminal])
        self._noise = [problem.family.noise.get(state.name) for state in problem.states]

    @cached_property
    def noise(self) -> Symbolic:
        """g in dx = rates dt + g dW, with 0 for a state that has none."""
        return column(self.of([one]) if one else ca.SX(0) for one in self._noise)

    def _leaves(self, problem: Problem, constants: Mapping[str, float]) -> dict[str, Symbolic]:
        count = len(problem.series)
        leaves = {"t": self.t}
        for index, name in enumerate(self.parameter_names):
            leaves[name] = ca.SX(constants[name]) if name in constants else self.p[index]
        for index, state in enumerate(problem.states):
            leaves[state.name], leaves[f"{state.name}(0)"] = self.x[index], self.start[index]
        for index, series in enumerate(problem.series):
            leaves[series.name] = (
                self.series_coefficients[index] + self.series_coefficients[count + index] * self.t
            )
        leaves |= {part.name: self.u[index] for index, part in enumerate(problem.controls)}
        leaves |= {part.name: self.z[index] for index, part in enumerate(problem.algebraics)}
        leaves |= {key: self.totals[index] for index, key in enumerate(problem.family.integrals)}
        return leaves | {part.name: self.lagged[index] for index, part in enumerate(problem.delays)}

    def of(self, expressions: Iterable[Expression]) -> Symbolic:
        """A column of any expressions in the problem's names."""
        return column(
            expression.evaluate(self._scope, self._functions) for expression in expressions
        )

    def at_rest(self, expression: Symbolic) -> Symbolic:
        """`expression` with each delayed state and control equal to its present value."""
        return ca.substitute(expression, self.lagged, self.present)

    def undelayed(self, expression: Symbolic, problem: Problem) -> Symbolic:
        """`expression` with each delay of 0 read as no delay."""
        for index, delay in enumerate(problem.delays):
            if not delay.value:
                expression = ca.substitute(expression, self.lagged[index], self.present[index])
        return expression

    def compiled(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Build a function of these symbols once. It must take every value as an input."""
        if key not in self._built:
            self._built[key] = build()
        built: Built = self._built[key]
        return built


_FAMILIES: WeakKeyDictionary[object, dict[Hashable, Equations]] = WeakKeyDictionary()


def equations_of(problem: Problem) -> Equations:
    """The Equations that a problem shares with its `with_values` relatives.

    Parameters of 0 and 1 are built in, because they can change the kind of problem: `c*E^2`
    with c = 0 and `E^a` with a = 1 are both linear in E.
    """
    constants = {name: value for name, value in problem.inputs.items() if value in (0, 1)}
    family = _FAMILIES.setdefault(problem.family, {})
    key = tuple(constants.items())
    if key not in family:
        family[key] = Equations(problem, constants)
    return family[key]


def parameter_values(problem: Problem) -> Array:
    """The numbers for `Equations.p`."""
    return np.array(list(problem.inputs.values()), dtype=float)


def series_coefficients_at(problem: Problem, t: Array) -> Array:
    """The numbers for `Equations.series_coefficients` at each time, along a new last axis."""
    count = len(problem.series)
    coefficients = np.empty((*np.shape(t), 2 * count))
    for index, series in enumerate(problem.series):
        coefficients[..., index], coefficients[..., count + index] = series.line(t)
    return coefficients


def placed_expressions(problem: Problem) -> Iterator[tuple[str, Expression]]:
    """Each expression that a plan must evaluate, with its place in the file."""
    yield from ((f"states.{state.name}.rate", state.rate) for state in problem.states)
    yield from ((f"algebraics.{one.name}.equation", one.residual) for one in problem.algebraics)
    yield from (("constraints.path", constraint.excess) for constraint in problem.path)
    yield "objective.running", problem.running
    yield "objective.terminal", problem.terminal
    yield from (("constraints.final", constraint.excess) for constraint in problem.final)
