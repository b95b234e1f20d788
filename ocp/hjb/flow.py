"""Where a held control carries the states in one step, what it earns, and what it breaks.

    dx/ds = rate(s, x, u),    reward = integral of exp(-discount (s - t)) running(s, x, u) ds

A step is one of the classical Runge-Kutta method. Its error is estimated by putting the rate at
the step's end in place of the fourth stage, which gives a method of third order. Where that is too
large, the step is cut into pieces for those points alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge
from ocp.hjb.limits import StepLimits
from ocp.model.equations import (
    Equations,
    column,
    equations_of,
    parameter_values,
    series_coefficients_at,
)
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.runge_kutta import classical_step
from ocp.numerics.wide import WideBatch
from ocp.problem.problem import Problem

# A rough step is cut into at most this many pieces at a time. A point that needs a piece shorter
# than FINEST of the step is far stiffer than the rest, or is blowing up.
MOST_PIECES, FINEST = 6, 1e-2
# A state's error is relative to itself, and to this share of its typical size near 0 (empirical).
SMALL_STOCK = 1e-2
# One point's step in the budget's units of work: for each operation in the equations, and as many
# again as OVERHEAD for the method's own (measured).
OPERATION_WORK, OVERHEAD = 7e-3, 20
# The work of a call, however few its points (measured).
CALL_WORK = 50


class Advance(NamedTuple):
    """`excess` is the worst breach of a limit, as a share of its size, and is infinite where the
    equations have no value."""

    x: Array
    reward: Array
    excess: Array


@dataclass(frozen=True)
class ControlledFlow:
    """The payoff is always maximised. `sizes` has a typical size for each state and control."""

    problem: Problem
    limits: StepLimits
    sizes: Array
    accuracy: float = 1e-3
    paid: bool = True

    @classmethod
    def of(cls, problem: Problem) -> "ControlledFlow":
        given = [state.initial for state in problem.states]
        given += [u.max - u.min if u.max - u.min < np.inf else u.guess for u in problem.controls]
        return cls(problem, StepLimits(problem), np.array([abs(one or 1.0) for one in given]))

    @property
    def n(self) -> int:
        return len(self.problem.states)

    @property
    def sign(self) -> float:
        return 1.0 if self.problem.sense == "maximize" else -1.0

    @property
    def start(self) -> Array:
        return np.array([[state.initial for state in self.problem.states]], dtype=float)

    @cached_property
    def equations(self) -> Equations:
        return equations_of(self.problem)

    @cached_property
    def _parameters(self) -> Array:
        return parameter_values(self.problem)

    @cached_property
    def noisy(self) -> bool:
        return bool(self.problem._noisy)

    @cached_property
    def _parts(self) -> Symbolic:
        e = self.equations
        return column([e.rates, e.running, e.path, e.noise])

    @cached_property
    def autonomous(self) -> bool:
        e = self.equations
        return not ca.depends_on(self._parts, column([e.t, e.series_coefficients]))

    def alike_at(self, times: Array) -> bool:
        """Whether the equations are the same around all these times, as while a price holds."""
        if self.autonomous:
            return True
        e, lines = self.equations, series_coefficients_at(self.problem, times)
        return bool((lines == lines[0]).all()) and not ca.depends_on(
            ca.substitute(self._parts, e.series_coefficients, ca.SX(lines[0])), e.t
        )

    @cached_property
    def linear(self) -> bool:
        """Whether the Hamiltonian is linear in all the controls together."""
        e = self.equations
        slopes = ca.jacobian(column([e.rates, e.running, e.noise**2]), e.u)
        return not ca.depends_on(slopes, e.u)

    def at(self, expression: Symbolic) -> "Sampler":
        """An expression in the symbols of `equations`, as a function of (t, x, u)."""
        return Sampler(self, expression)

    @cached_property
    def rates(self) -> "Sampler":
        return self.at(self.equations.rates)

    @cached_property
    def running(self) -> "Sampler":
        return self.at(self.sign * self.equations.running)

    @cached_property
    def noise(self) -> "Sampler":
        return self.at(self.equations.noise)

    def terminal(self, x: Array) -> Array:
        payoff = self.at(self.sign * self.equations.terminal)
        return payoff(self.problem.longest, x, np.zeros(len(self.problem.controls)))[:, 0]

    def advance(self, x: Array, u: Array, times: Array, finest: float = 0.0) -> Advance:
        """From the first of the `times` to the last, with a substep ending at each."""
        finest = finest or FINEST * (times[1] - times[0])
        step = self._controlled(x, u, times[0], times[1], finest)
        for begin, end in pairwise(times[1:]):
            following = self._controlled(step.x, u, begin, end, finest)
            step = self._joined(step, following, begin - times[0])
        return step

    def _joined(self, first: Advance, second: Advance, delay: float) -> Advance:
        reward = first.reward + np.exp(-self.problem.discount * delay) * second.reward
        return Advance(second.x, reward, np.maximum(first.excess, second.excess))

    def _controlled(self, x: Array, u: Array, begin: float, end: float, finest: float) -> Advance:
        lines = series_coefficients_at(self.problem, np.array((begin + end) / 2))
        after, numbers = self._batch([begin, end - begin], x, u, lines, self.sizes)
        charge(Activity.PROGRAMMING, CALL_WORK + self._work * len(x))
        step, error = Advance(after, numbers[:, 0], numbers[:, 1]), numbers[:, 2]
        if (error <= self.accuracy).all():
            return step
        again = rough = np.flatnonzero(~(error <= self.accuracy))
        if not np.isfinite(error[rough]).all():
            # A point at which the equations have no value is not helped by a shorter step.
            still = self._batch([begin, 0], x[rough], u[rough], lines, self.sizes)[1]
            again = rough[np.isfinite(still[:, 2])]
        if end - begin > finest and len(again):
            wanted = np.median(np.fmin(error[again] / self.accuracy, MOST_PIECES**4)) ** (1 / 4)
            times = np.linspace(begin, end, max(int(np.ceil(wanted)), 2) + 1)
            for part, finer in zip(
                step, self.advance(x[again], u[again], times, finest), strict=True
            ):
                part[again] = finer
        lost = rough[~np.isfinite(after[rough].sum(axis=1) + step.reward[rough])]
        step.x[lost], step.reward[lost], step.excess[lost] = x[lost], 0.0, np.inf
        return step

    @cached_property
    def _work(self) -> float:
        e = self.equations
        return OPERATION_WORK * (OVERHEAD + int(ca.n_nodes(column([e.rates, e.running]))))

    @cached_property
    def _batch(self) -> WideBatch:
        e, n = self.equations, self.n
        span, sizes = ca.SX.sym("span", 2), ca.SX.sym("sizes", len(self.sizes))
        begin, dt = span[0], span[1]
        parts = column([e.rates, self.sign * e.running if self.paid else 0])
        parts = ca.substitute(parts, e.p, ca.SX(self._parameters))
        inputs = column([e.t, e.x])

        def slope(share: float, y: Symbolic) -> Symbolic:
            """y has the states, and then the reward so far."""
            there = ca.substitute(
                parts, inputs, column([begin + share * dt, self.limits.clip(y[:n], sizes)])
            )
            return column([there[:n], ca.exp(-self.problem.discount * share * dt) * there[n]])

        end, (*_, fourth) = classical_step(slope, column([e.x, 0]), dt)
        after, reward = end[:n], end[n]
        gap = dt / 6 * (fourth - slope(1, end))[:n]
        # The sum carries a NaN, which a maximum would drop.
        error = ca.sum1(ca.fabs(gap) / (ca.fabs(e.x) + SMALL_STOCK * sizes[:n]))
        error = ca.if_else(ca.fabs(reward) < np.inf, error, np.inf)
        excess = self.limits.worst([column([begin, e.x]), column([begin + dt, after])], sizes)
        return WideBatch(
            [span, e.x, e.u, e.series_coefficients, sizes],
            [after, column([reward, excess, error])],
        )


class Sampler:
    """A column of expressions, at one time and at many states and controls."""

    def __init__(self, flow: ControlledFlow, expression: Symbolic) -> None:
        e, self._problem = flow.equations, flow.problem
        known = ca.substitute(expression, e.p, ca.SX(parameter_values(flow.problem)))
        known = ca.substitute(known, e.start, ca.SX(flow.start[0]))
        known = ca.substitute(known, e.x, flow.limits.clip(e.x, ca.SX(flow.sizes)))
        self._batch = WideBatch([e.t, e.x, e.u, e.series_coefficients], [known])

    def __call__(self, t: float, x: Array, u: Array) -> Array:
        return self._batch([t], x, u, series_coefficients_at(self._problem, np.array(t)))[0]
