"""The limits that a step must keep to: bounds on the states, and path constraints."""

import casadi as ca
import numpy as np

from ocp.model.equations import column, equations_of, parameter_values
from ocp.numerics.batch import Symbolic
from ocp.numerics.guards import NEGLIGIBLE
from ocp.problem.problem import Problem

# A logarithm or a ratio is read this share of its typical size inside a bound, and not on it.
JUST_INSIDE = 1e-30


class StepLimits:
    """`box` has each state's floor and ceiling, from its bounds and from constraints like x >= 5.
    A positive stock whose rate and noise vanish at 0 has that floor, declared or not.

    `excess` has every limit as `excess <= 0`, but for a bound at which the rate is 0 anyway.
    """

    def __init__(self, problem: Problem) -> None:
        self._equations = e = equations_of(problem)
        parameters = ca.SX(parameter_values(problem))
        rates, noise, path = ca.substitute([e.rates, e.noise, e.path], [e.p], [parameters])
        self.box = np.array([(state.min, state.max) for state in problem.states]).T
        self._present = np.array([state.initial != 0 for state in problem.states])
        self._held = any(control.period for control in problem.controls)
        named = {one.text: path[i] for i, one in enumerate(problem.path)}
        for i, state in enumerate(problem.states):
            floor = state.min
            if (state.initial or 0) > 0 > floor and _vanishes(column([rates[i], noise[i]]), e.x[i]):
                self.box[0, i] = floor = 0.0
            for side, words, bound in ((-1, ">= min", floor), (1, "<= max", state.max)):
                if np.isfinite(bound) and not _vanishes(rates[i], e.x[i], bound):
                    named[f"{state.name} {words}"] = side * (e.x[i] - bound)
        self.names, self.excess = list(named), column(named.values())
        for excess in named.values():
            self._tighten(excess)

    def _tighten(self, excess: Symbolic) -> None:
        for i, x in enumerate(ca.vertsplit(self._equations.x)):
            slope, level = ca.jacobian(excess, x), ca.substitute(excess, x, 0)
            if not ca.symvar(column([slope, level])) and (side := float(ca.evalf(slope))):
                root = -float(ca.evalf(level)) / side + 0.0
                self.box[int(side > 0), i] = np.clip(root, *self.box[:, i])

    def clip(self, x: Symbolic, sizes: Symbolic) -> Symbolic:
        """At or below a floor of 0 a rate may have no value, so it is read just above."""
        least = ca.SX(self._present * JUST_INSIDE) * sizes[: x.numel()]
        return column(
            ca.fmax(x[i], least[i]) if floor >= 0 else x[i] for i, floor in enumerate(self.box[0])
        )

    def worst(self, ends: list[Symbolic], sizes: Symbolic) -> Symbolic:
        """The largest excess over a step between two `ends` (t, x), as a share of its size.

        A limit that reads no control counts at the step's end. One that does counts at both ends
        if the controls have a period. If not, their holding is only the scheme's, and the mean of
        the two keeps that error to second order.
        """
        e, shares = self._equations, [ca.SX(-1)]
        for excess in ca.vertsplit(self.excess) if self.names else ():
            size = ca.fabs(ca.jacobian(excess, column([e.x, e.u]))) @ sizes + NEGLIGIBLE
            first, last = (ca.substitute(excess / size, column([e.t, e.x]), end) for end in ends)
            if not ca.depends_on(excess, e.u):
                shares.append(last)
            else:
                shares += [first, last] if self._held else [(first + last) / 2]
        return ca.mmax(column(shares))


def _vanishes(terms: Symbolic, x: Symbolic, there: float = 0.0) -> bool:
    return bool(ca.substitute(terms, x, there).is_zero())
