"""The past's equations in the fit's coordinates: z for the unknowns, and y for the states.

y is the logarithm of a stock, which so cannot crash under poor parameters, and otherwise the state
over its typical size. One that starts empty has no size of its own, and is given `sizes`.
"""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.fitting.past import PastProblem
from ocp.model.equations import (
    FUNCTIONS,
    Equations,
    column,
    parameter_values,
    series_coefficients_at,
)
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.problem.expression import Expression, parse
from ocp.problem.messages import listing
from ocp.problem.parser import JUMPS


class PastEquations:
    """`slope`, `x` and `harvest` are in the symbols `inputs`, and so is each of `predicted`, on its
    sample's scale. `initial`, `values`, `reported` and `prior` read z alone.

    `prior` has the standardised distance of each prior's logarithm from its mean.
    """

    def __init__(self, past: PastProblem, sizes: Array | None = None) -> None:
        self.past, problem, self._branches = past, past.problem, list[Symbolic]()
        noted = {name: self._noting(FUNCTIONS[name]) for name in JUMPS}
        self._equations = e = Equations(problem, functions={**FUNCTIONS, **noted})
        self.y, self.z = ca.SX.sym("y", len(problem.states)), ca.SX.sym("z", len(past.unknowns))
        self.inputs = [e.t, self.y, self.z, e.series_coefficients]
        self.values = column(one.value(self.z[i]) for i, one in enumerate(past.unknowns))
        self._parameters = ca.SX(parameter_values(problem))
        for i, one in enumerate(past.unknowns):
            self._parameters[e.parameter_names.index(one.parameter)] = self.values[i]
        self.empty = np.array([not state.initial for state in problem.states])
        self.stocks = np.array([self._is_stock(i) for i in range(len(problem.states))])
        self._choose_coordinates(np.ones(len(problem.states)) if sizes is None else sizes)
        rates = self._known(e.rates)
        self.slope = rates / ca.diag(ca.jacobian(self.x, self.y))
        self.harvest = self._known(e.rates, harvesting=0) - rates
        self.predicted = [
            ca.log(model) if sample.lognormal else model / sample.unit
            for sample in past.samples
            for model in [self._known(e.of([sample.model]))]
        ]
        self.reported = self._known(e.of(past.reported.values()))
        self.prior = column(
            (self.z[i] - one.prior[0]) / one.prior[1]
            for i, one in enumerate(past.unknowns)
            if one.prior
        )
        self._require_smooth()

    def _noting(self, function: Callable[..., Symbolic]) -> Callable[..., Symbolic]:
        def noted(*terms: Symbolic) -> Symbolic:
            self._branches.extend(terms)
            return function(*terms)

        return noted

    def _is_stock(self, i: int) -> bool:
        e, state = self._equations, self.past.problem.states[i]
        return bool(state.min >= 0 or ca.substitute(e.rates[i], e.x[i], 0).is_zero())

    def _choose_coordinates(self, sizes: Array) -> None:
        e, problem = self._equations, self.past.problem
        given = (problem._tables["states"][state.name]["initial"] for state in problem.states)
        starts = e.of(one if isinstance(one, Expression) else parse(repr(one)) for one in given)
        starts, x, initial = ca.substitute(starts, e.p, self._parameters), [], []
        for i, state in enumerate(problem.states):
            size = abs(state.initial or float(sizes[i]) or 1.0)
            logarithmic = self.stocks[i] and (state.initial or 0) > 0
            x.append(ca.exp(self.y[i]) if logarithmic else size * self.y[i])
            initial.append(ca.log(starts[i]) if logarithmic else starts[i] / size)
        self.x, self.initial = column(x), column(initial)

    def _known(self, expression: Symbolic, harvesting: float = 1) -> Symbolic:
        e, parameters = self._equations, ca.SX(self._parameters)
        parameters[e.parameter_names.index(self.past.harvesting)] = harvesting
        expression = ca.substitute(expression, e.z, self._algebraics)
        return ca.substitute(expression, column([e.x, e.p]), column([self.x, parameters]))

    @cached_property
    def _algebraics(self) -> Symbolic:
        e = self._equations
        slopes = ca.jacobian(e.residuals, e.z)
        if ca.depends_on(slopes, e.z):
            names = listing(one.name for one in self.past.problem.algebraics)
            raise InputError(
                f"A fit needs a formula for {names}, and the equation is not linear in it. Solve"
                " it by hand, and write the result under [definitions]."
            )
        return -ca.solve(slopes, ca.substitute(e.residuals, e.z, 0)) if e.z.numel() else e.z

    def _require_smooth(self) -> None:
        branches = self._known(column(self._branches))
        names = [one.name for one in self.past.unknowns]
        names += [one.name for one in self.past.problem.states]
        for name, symbol in zip(names, ca.vertsplit(column([self.z, self.y])), strict=True):
            if ca.depends_on(branches, symbol):
                raise InputError(
                    f"if, mod or floor depends on {name}, so the likelihood would jump as the"
                    " estimates change. Use min, max, or a smooth step such as"
                    " (1 + tanh((t - a)/width))/2."
                )

    def filled(self, times: Array, initial: Array, z: Array) -> Array:
        """y at these times, as the empty states fill and the others are held at their start.

        The steps are Euler's, implicit in each state's own decay, so that they keep its sign.
        """
        y = [initial]
        for t, h, lines in zip(times, np.diff(times), self.series_at(times), strict=False):
            slope, own = self._filling([t], y[-1], z, lines)
            y.append(y[-1] + np.where(self.empty, h * slope / (1 + h * np.abs(own)), 0))
        return np.array(y)

    @cached_property
    def _filling(self) -> Batch:
        return Batch(self.inputs, [self.slope, ca.diag(ca.jacobian(self.slope, self.y))])

    def series_at(self, t: Array) -> Array:
        return series_coefficients_at(self.past.problem, t)

    def quantities(self, z: Array) -> Array:
        """The unknowns' values and then the reported ones, along the last axis."""
        return self._quantities(z)[0]

    def states(self, y: Array) -> Array:
        return self._states(y)[0]

    @cached_property
    def _quantities(self) -> Batch:
        return Batch([self.z], [column([self.values, self.reported])])

    @cached_property
    def _states(self) -> Batch:
        return Batch([self.y], [self.x])

    @property
    def names(self) -> list[str]:
        """Of the `quantities`."""
        return [*(one.name for one in self.past.unknowns), *self.past.reported]

    @property
    def start(self) -> Array:
        """The z of the user's values."""
        return np.array([one.coordinate(one.start) for one in self.past.unknowns])

    @property
    def box(self) -> Array:
        """The lowest z and the highest."""
        return np.array([one.box for one in self.past.unknowns]).T
