"""The maximum principle at rest, as equations with an active set.

With H = sign * payoff + costates . rates + weights . residuals - multipliers . excess,

    rates = 0,  residuals = 0,  H_z = 0,  excess = 0,
    H_u + exp(-discount * lag) * H_(u lagged) = 0,
    H_x + exp(-discount * lag) * H_(x lagged) - discount * costates = 0.

A variable on a bound gives up its own derivative's equation, whose sign is then checked, and
an inactive constraint has a multiplier of zero. An extinct species gives up its rate's equation.
For one stock these give the golden rule of Clark, Mathematical Bioeconomics (1990).
"""

from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.dynamics.rest import RestProblem, balances_of, data_of, unknowns_of
from ocp.economics.steady_state import yield_of
from ocp.model.equations import Equations
from ocp.numerics.batch import Array, Mask
from ocp.numerics.jacobians import (
    Differentiate,
    Jacobians,
    Linearise,
    Linearised,
    compile_jacobian,
    compile_residuals,
)
from ocp.numerics.nonlinear import SquareSystem, TrialPoints

# The relative error that a sign condition is allowed: Newton's tolerance.
SLACK = 1e-9


class Payoff(Enum):
    PROFIT = "profit"
    YIELD = "yield"


class Compiled(NamedTuple):
    """`first` gives the conditions, and `linear` marks the controls in which H is linear.

    `second` compiles the Jacobian of all equations above H's Hessian, in (x, z, u, lagged).
    """

    first: Linearise
    second: Callable[[], Differentiate]
    linear: Mask


class Conditions:
    """A point is a point of rest, then costates, algebraic weights and path multipliers."""

    def __init__(self, rest: RestProblem, discount: float, payoff: Payoff = Payoff.PROFIT) -> None:
        self.rest, self.discount = rest, discount
        problem, balances = rest.problem, rest.controls.start
        self.sign = -1.0 if payoff is Payoff.PROFIT and problem.sense == "minimize" else 1.0
        self.data = np.concatenate([rest.data, [discount, self.sign]])
        self.compiled = rest.equations.compiled(
            ("steady", payoff), lambda: _compile(rest.equations, payoff)
        )
        self.costates = slice(rest.size, rest.size + len(problem.states))
        self.multipliers = slice(rest.size + balances, rest.size + balances + len(problem.path))
        self.size = self.multipliers.stop
        # The equation that holds H's derivative by each state, algebraic variable and control.
        self.derivatives = np.arange(rest.size) + np.where(rest.is_control, 0, rest.size)
        self.inequalities = np.array([not limit.equality for limit in problem.path], dtype=bool)

    def system(self, *, per_capita: bool) -> SquareSystem:
        free = np.full(self.size - self.rest.size, np.inf)
        factored = np.zeros(self.size, dtype=bool)
        factored[: self.rest.size] = self.rest.can_vanish & per_capita
        lower, upper = np.append(self.rest.lower, -free), np.append(self.rest.upper, free)
        return SquareSystem(self.evaluate, lower, upper, factored)

    def evaluate(self, points: Array) -> Linearised:
        return self.compiled.first(points, self.data)

    def second(self, point: Array) -> Jacobians:
        values, prices = np.split(point, [self.rest.size])
        moving = np.append(values, values[self.rest.repeated])
        return self.compiled.second()(moving, np.append(prices, self.data))

    def trials(self, points: Array, pinned: Mask, active: Mask) -> TrialPoints:
        """Hold the `pinned` variables, and the multipliers of constraints that are not `active`."""
        rest = self.rest
        held, dropped = np.zeros(points.shape, dtype=bool), np.zeros(points.shape, dtype=bool)
        extinct = pinned & rest.can_vanish & (points[:, : rest.size] == 0)
        held[:, : rest.size], dropped[:, : rest.size] = pinned, extinct
        dropped[:, self.derivatives] = pinned & ~extinct
        held[:, self.multipliers] = dropped[:, self.multipliers] = ~active & self.inequalities
        points = points.copy()
        points[:, self.multipliers][held[:, self.multipliers]] = 0
        return TrialPoints(points, held, dropped)

    def sign_violations(self, roots: TrialPoints) -> tuple[Mask, Mask]:
        """The variables that should leave their bounds, and the constraints that should switch."""
        rest = self.rest
        residuals, sizes, slopes = self.evaluate(roots.points)
        values, gradient = roots.points[:, : rest.size], residuals[:, self.derivatives]
        # An infinite slope, as of sqrt(u) at 0, has an infinite size and is no rounding error.
        slack = SLACK * np.nan_to_num(sizes[:, self.derivatives], posinf=0)
        leaving = (values < rest.upper) & ~(gradient <= slack) | (values > rest.lower) & ~(
            gradient >= -slack
        )
        broken = ~(residuals <= SLACK * sizes)[:, self.multipliers]
        effects = slopes.greatest_effects(sizes, self.multipliers)
        negative = effects * roots.points[:, self.multipliers] < -SLACK
        switching = np.where(roots.held[:, self.multipliers], broken, negative) & self.inequalities
        return leaving & roots.dropped[:, self.derivatives], switching


def _compile(equations: Equations, payoff: Payoff) -> Compiled:
    x, z, u, lagged = equations.x, equations.z, equations.u, equations.lagged
    discount, sign = ca.SX.sym("discount"), ca.SX.sym("sign")
    limits = ca.vertcat(equations.rates, equations.residuals, -equations.path)
    prices = ca.SX.sym("prices", limits.numel())
    earned = equations.running if payoff is Payoff.PROFIT else yield_of(equations)
    everything = ca.vertcat(x, z, u, lagged)
    gradient = ca.gradient(sign * earned + ca.dot(prices, limits), everything)
    ends = np.cumsum([0, x.numel(), z.numel(), u.numel(), lagged.numel()]).tolist()
    by_x, by_z, by_u, by_lagged = ca.vertsplit(ca.densify(gradient), ends)
    by_x = by_x - discount * prices[: x.numel()]
    later = ca.exp(-discount * equations.lags) * by_lagged
    by_x, by_u = (
        own + ca.jacobian(equations.present, part).T @ later for own, part in ((by_x, x), (by_u, u))
    )
    rows = equations.at_rest(ca.vertcat(balances_of(equations), by_u, by_x, by_z, equations.path))
    unknowns = ca.vertcat(unknowns_of(equations), prices)
    data = ca.vertcat(data_of(equations), discount, sign)
    slopes = equations.at_rest(by_u)
    return Compiled(
        first=compile_residuals(unknowns, data, rows),
        second=cache(
            lambda: compile_jacobian(
                everything, ca.vertcat(prices, data), ca.vertcat(limits, gradient)
            )
        ),
        linear=np.array(
            [not ca.depends_on(slopes[i], ca.vertcat(u[i], z)) for i in range(u.numel())]
        ),
    )
