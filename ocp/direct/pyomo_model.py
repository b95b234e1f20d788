"""A Scheme as a Pyomo.DAE model, in the problem's own names and units.

Pyomo.DAE rounds collocation times to six decimals, so the continuous set `tau` counts intervals
and the real times and widths are carried beside it. Its `Integral` is a trapezoid rule, which an
optimiser exploits, so the objective is summed with the Radau weights.
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ocp.direct.bounds import row_bounds
from ocp.direct.linear import Linear
from ocp.direct.scheme import Scheme
from ocp.errors import InputError
from ocp.model.equations import placed_expressions, series_coefficients_at
from ocp.numerics.batch import Array
from ocp.numerics.guards import JUST_BEFORE
from ocp.problem.expression import FLOATS, SMOOTH, Expression
from ocp.problem.problem import Problem

MOST_NODES = 200_000


def _either(name: str, symbolic: Callable[..., Any]) -> Callable[..., Any]:
    """Pyomo raises on a constant outside a function's domain; the float table gives nan."""
    return lambda *given: (FLOATS[name] if all(type(a) is float for a in given) else symbolic)(
        *given
    )


# Written with abs, because a conditional does not survive the way to the solver.
_SYMBOLIC: dict[str, Callable[..., Any]] = {
    "power": operator.pow,
    "abs": abs,
    "min": lambda *terms: reduce(lambda a, b: (a + b - abs(a - b)) / 2, terms),
    "max": lambda *terms: reduce(lambda a, b: (a + b + abs(a - b)) / 2, terms),
    **{name: getattr(pyo, name) for name in SMOOTH},
    # In the plain form a condition is a number on each interval.
    "if": lambda holds, this, that: this if holds else that,
}
FUNCTIONS = {**FLOATS, **{name: _either(name, one) for name, one in _SYMBOLIC.items()}}


class Transcription:
    """`unknowns` and `rows` hold the model's variables and constraints in the Scheme's order."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.problem = scheme, scheme.model.problem
        _require_modest_size(self.problem)
        self.model = pyo.ConcreteModel(name=self.problem.title or "plan")
        self.model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        self._discretise()
        self.unknowns = self._variables()
        self._known = [v.value if v.fixed else v for v in self.unknowns]
        self._quantities()
        self.rows: list[Any] = []
        self._row_bounds = np.column_stack(row_bounds(scheme)).tolist()
        self._objective(self._along_the_path() + self._at_the_end())
        self._openings()
        for index in range(len(scheme.link_upper)):
            self._require(self.model.link, index, self._linear(scheme.links, index))

    def _discretise(self) -> None:
        model, mesh = self.model, self.scheme.mesh
        model.states = pyo.Set(initialize=[state.name for state in self.problem.states])
        model.tau = ContinuousSet(initialize=range(mesh.count + 1))
        model.state = pyo.Var(model.states, model.tau)
        model.slope = DerivativeVar(model.state, wrt=model.tau)
        pyo.TransformationFactory("dae.collocation").apply_to(
            model, nfe=mesh.count, ncp=mesh.degree, scheme="LAGRANGE-RADAU"
        )
        model.points = pyo.Set(initialize=list(model.tau)[1:])
        self._points = list(
            zip(model.points, product(range(mesh.count), range(mesh.degree)), strict=True)
        )
        for name in ("dynamics", "algebraic_equation", "path", "final", "opening", "link"):
            model.add_component(name, pyo.Constraint(pyo.Any))

    def _variables(self) -> list[Any]:
        model, scheme, problem = self.model, self.scheme, self.problem
        model.knot = pyo.Var(range(len(scheme.knots)))
        model.algebraic = pyo.Var([one.name for one in problem.algebraics], model.points)
        model.coefficient = pyo.Var(pyo.Any, dense=False)
        unknowns = [*model.knot.values(), *(model.state[name, 0] for name in model.states)]
        for tau in model.points:
            unknowns += [model.state[name, tau] for name in model.states]
            unknowns += [model.algebraic[one.name, tau] for one in problem.algebraics]
        for (interval, control), terms in np.ndenumerate(scheme.mesh.terms):
            name = problem.controls[control].name
            unknowns += [model.coefficient[name, interval, term] for term in range(terms)]
        model.chosen = pyo.Var(range(len(scheme.fresh)))
        unknowns += model.chosen.values()
        numbers = np.column_stack([scheme.guess, scheme.lower, scheme.upper, scheme.unknown_scales])
        for variable, (guess, lower, upper, scale) in zip(unknowns, numbers.tolist(), strict=True):
            variable.set_value(guess)
            variable.bounds = lower, upper
            model.scaling_factor[variable] = 1 / scale
        for index in np.flatnonzero(~scheme.mesh.movable):
            unknowns[index].fix()
        self._start_slopes()
        return unknowns

    def _start_slopes(self) -> None:
        model, scheme = self.model, self.scheme
        slopes = scheme.slopes @ scheme.guess[scheme.states]
        for (tau, point), (index, name) in product(self._points, enumerate(model.states)):
            model.slope[name, tau].set_value(float(slopes[point][index]))
            for part in (model.slope, model.slope_disc_eq):
                model.scaling_factor[part[name, tau]] = 1 / float(scheme.scales[index])

    def _linear(self, linear: Linear, *at: int) -> Any:
        terms = zip(linear.index[at].tolist(), linear.weight[at].tolist(), strict=True)
        offset = linear.offset[at] if isinstance(linear.offset, np.ndarray) else linear.offset
        used = (self._known[i] * weight for i, weight in terms if abs(weight) > 1e-15)
        return sum(used, float(offset))

    def _quantities(self) -> None:
        """The real time, the quadrature weight, the controls and the delayed states."""
        model, scheme, problem = self.model, self.scheme, self.problem
        model.time, model.weight = pyo.Expression(model.points), pyo.Expression(model.points)
        for tau, (interval, node) in self._points:
            model.time[tau] = self._linear(scheme.time, interval, node)
            width = self._linear(scheme.width, interval)
            model.weight[tau] = width * float(scheme.nodes.weights[node])
        columns, lagged = scheme.model.columns, scheme.model.system.equations.lagged_columns
        controls, delays = (
            [one.name for one in part] for part in (problem.controls, problem.delays)
        )
        self._define("control", controls, scheme.controls, scheme.scales[columns.u])
        self._define("delayed", delays, scheme.lagged, scheme.scales[lagged])

    def _define(self, name: str, keys: list[str], linear: Linear, scales: Array) -> None:
        """Variables of their own keep each nonlinear term local, and so quick to differentiate."""
        model, guess = self.model, linear.of(self.scheme.guess)
        variable, definition = pyo.Var(keys, model.points), pyo.Constraint(keys, model.points)
        model.add_component(name, variable)
        model.add_component(f"{name}_definition", definition)
        for (tau, point), (index, key) in product(self._points, enumerate(keys)):
            variable[key, tau].set_value(float(guess[point][index]))
            definition[key, tau] = variable[key, tau] == self._linear(linear, *point, index)
            for part in (variable, definition):
                model.scaling_factor[part[key, tau]] = 1 / float(scales[index])

    def _leaves(self, tau: float, t: Any, series_coefficients: list[float]) -> dict[str, Any]:
        model, series = self.model, self.problem.series
        leaves: dict[str, Any] = {"t": t, **self.problem.inputs}
        leaves |= {name: model.state[name, tau] for name in model.states}
        for index, one in enumerate(series):
            intercept, slope = series_coefficients[index :: len(series)]
            leaves[one.name] = intercept + slope * t if slope else intercept
        return leaves

    def _require(self, constraint: Any, key: object, body: Any) -> None:
        row = len(self.rows)
        lower, upper = self._row_bounds[row]
        if (lower == -np.inf and upper == np.inf) or type(body) is float:
            self.rows.append(None)
            return
        constraint[key] = body == 0 if lower == upper else (lower, body, upper)
        self.model.scaling_factor[constraint[key]] = 1 / float(self.scheme.row_scales[row])
        self.rows.append(constraint[key])

    def _discounted(self, t: Any, value: Any) -> Any:
        return FUNCTIONS["exp"](-self.problem.discount * (t - self.scheme.origin)) * value

    def _renewal(self, interval: int, node: int, state: int) -> Any:
        """Pyomo.DAE's states are continuous. This starts the polynomial from the renewed value."""
        scheme = self.scheme
        old = scheme.states[interval - 1, -1, state] if interval else scheme.start[state]
        if (new := scheme.states[interval, 0, state]) == old:
            return 0.0
        return float(scheme.slopes[node, 0]) * (self._known[new] - self._known[old])

    def _along_the_path(self) -> Any:
        model, scheme, problem = self.model, self.scheme, self.problem
        earned = []
        for tau, (interval, node) in self._points:
            t, width = (
                self._linear(scheme.time, interval, node),
                self._linear(scheme.width, interval),
            )
            leaves = self._leaves(tau, t, scheme.series_coefficients[interval, 0].tolist())
            leaves |= {one.name: model.algebraic[one.name, tau] for one in problem.algebraics}
            leaves |= {one.name: model.control[one.name, tau] for one in problem.controls}
            leaves |= {one.name: model.delayed[one.name, tau] for one in problem.delays}
            scope = problem.scope(leaves, FUNCTIONS)
            for index, state in enumerate(problem.states):
                slope = model.slope[state.name, tau] + self._renewal(interval, node, index)
                change = slope - width * state.rate.evaluate(scope, FUNCTIONS)
                self._require(model.dynamics, (state.name, tau), change)
            for one in problem.algebraics:
                residual = one.residual.evaluate(scope, FUNCTIONS)
                self._require(model.algebraic_equation, (one.name, tau), residual)
            for index, constraint in enumerate(problem.path):
                self._require(
                    model.path, (index, tau), constraint.excess.evaluate(scope, FUNCTIONS)
                )
            payoff = problem.running.evaluate(scope, FUNCTIONS)
            earned.append(self._discounted(t, width * float(scheme.nodes.weights[node])) * payoff)
        return pyo.quicksum(earned)

    def _at_the_end(self) -> Any:
        model, scheme, problem, cut = self.model, self.scheme, self.problem, self.scheme.cut
        last, t = scheme.mesh.count, self._known[scheme.knots[-1]]
        if cut is not None:
            value = cut.value
            numbers = np.column_stack([cut.anchor, cut.price, cut.stiffness]).tolist()
            for name, (anchor, price, stiffness) in zip(model.states, numbers, strict=True):
                gap = model.state[name, last] - anchor
                value += (price - stiffness * gap) * gap
            return self._discounted(t, scheme.model.system.sign * value)
        series_coefficients = series_coefficients_at(
            problem, scheme.mesh.edges[-1] * JUST_BEFORE
        ).tolist()
        starts = {
            f"{name}(0)": self._linear(scheme.initial, i) for i, name in enumerate(model.states)
        }
        scope = problem.scope(self._leaves(last, t, series_coefficients) | starts, FUNCTIONS)
        for index, constraint in enumerate(problem.final):
            self._require(model.final, index, constraint.excess.evaluate(scope, FUNCTIONS))
        for state in problem.states:
            if state.final is not None:
                self._require(model.final, state.name, model.state[state.name, last] - state.final)
        return self._discounted(t, problem.terminal.evaluate(scope, FUNCTIONS))

    def _openings(self) -> None:
        scheme, problem = self.scheme, self.problem
        for interval in scheme.openings.intervals.tolist():
            t, series = float(scheme.mesh.edges[interval]), scheme.series_coefficients[interval, 0]
            starts = (self._known[index] for index in scheme.states[interval, 0])
            leaves = self._leaves(0, t, series.tolist()) | dict(
                zip(self.model.states, starts, strict=True)
            )
            scope = problem.scope(leaves, FUNCTIONS)
            for limit in scheme.openings.limits:
                excess = problem.path[limit].excess.evaluate(scope, FUNCTIONS)
                self._require(self.model.opening, (limit, interval), excess)

    def _objective(self, value: Any) -> None:
        sense = pyo.maximize if self.problem.sense == "maximize" else pyo.minimize
        self.model.objective = pyo.Objective(expr=value, sense=sense)
        self.model.scaling_factor[self.model.objective] = 1 / self.scheme.objective_scale


def _require_modest_size(problem: Problem) -> None:
    """Pyomo writes a definition out at every use, so nested ones can grow exponentially."""
    sizes: dict[str, int] = {}

    def size(expression: Expression) -> int:
        return sum(sizes.get(what, 1) if step == "name" else 1 for step, what in expression.steps)

    for name, formula in problem.formulas.items():
        sizes[name] = size(formula)
    if sum(size(one) for _, one in placed_expressions(problem)) > MOST_NODES:
        raise InputError(
            f"{problem.origin}: written out in full, the definitions make more than"
            f" {MOST_NODES:,} terms, too many for Pyomo. Use the casadi back end."
        )
