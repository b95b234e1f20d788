"""A problem's bounds and constraints along a trajectory, and the objective that it earns."""

import math

import casadi as ca
import numpy as np

from ocp.dynamics.flow import Flow
from ocp.dynamics.integration import Orbit
from ocp.errors import NoSolutionError
from ocp.model.equations import column
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.problem.parts import Constraint

# An infinite horizon is followed until the discount factor is exp(-TAIL), or 1e-13.
TAIL = 30.0
# The share of its size by which a limit may be exceeded, for the integrator's error.
LIMIT_TOLERANCE = 1e-8
# A variable that a policy holds at 0 still carries rounding errors, so its size counts as at
# least this share of its nominal one (empirical).
SIZE_FLOOR = 1e-4
# The samples between two steps from which the time of a breach is interpolated (empirical).
BREACH_SAMPLES = 200
# An infinite sum has converged if its integrand ends below this share of its early size, which
# is sampled at so many times (empirical).
TAIL_TOLERANCE, EARLY_SAMPLES = 1e-8, 9


class Limits:
    """Each limit is an excess that should not be positive, with a phrase for its breach."""

    def __init__(self, flow: Flow) -> None:
        problem, e = flow.problem, flow.rest.equations
        values = ca.vertcat(e.x, e.z, e.u)
        along: dict[str, Symbolic] = {}
        for index, part in enumerate(flow.rest.variables):
            if math.isfinite(part.min):
                along[f"{part.name} falls below its min, {part.min:g},"] = part.min - values[index]
            if math.isfinite(part.max):
                along[f"{part.name} rises above its max, {part.max:g},"] = values[index] - part.max
        along |= _excesses(problem.path, e.path)
        final = _excesses(problem.final, e.final)
        for index, state in enumerate(problem.states):
            if state.final is not None:
                final[f"{state.name} ends below its final value"] = state.final - e.x[index]
                final[f"{state.name} ends above its final value"] = e.x[index] - state.final
        self.along, self.phrases = len(along), [*along, *final]

        excess = column([*along.values(), *final.values()])
        sizes = ca.mtimes(
            ca.fabs(ca.jacobian(excess, values)),
            ca.fabs(values) + SIZE_FLOOR * abs(flow.rest.nominal),
        )
        payoffs = ca.exp(-problem.discount * e.t) * ca.vertcat(e.running, e.terminal)
        self._batch = Batch(
            [flow.symbols], [flow.closed(each) for each in (values, excess, sizes, payoffs)]
        )

    def values(self, trajectory: Orbit, times: Array) -> Array:
        """The states, algebraic variables and controls at each time."""
        return self._batch(trajectory.at(times))[0]

    def excess(self, trajectory: Orbit, times: Array) -> tuple[Array, Array]:
        """Each limit's excess at each time, and its size so far. Final ones count at the end."""
        _, excess, sizes, _ = self._batch(trajectory.at(times))
        sizes = np.maximum.accumulate(np.nan_to_num(np.maximum(sizes, np.abs(excess)), posinf=0))
        excess[:-1, self.along :] = -np.inf
        return excess, sizes

    def breaches(self, trajectory: Orbit, times: Array, *, final: bool) -> list[str]:
        """A phrase for each limit that is broken, the earliest first."""
        excess, sizes = self.excess(trajectory, times)
        broken, found = excess > LIMIT_TOLERANCE * sizes, []
        for limit in np.flatnonzero(broken.any(axis=0)):
            row = int(np.argmax(broken[:, limit]))
            when = times[row]
            if limit < self.along and row:
                close = np.linspace(times[row - 1], when, BREACH_SAMPLES)
                when = np.interp(0, self.excess(trajectory, close)[0][:, limit], close)
            if limit < self.along or final:
                found.append((when, f"{self.phrases[limit]} at t = {when:.6g}"))
        return [phrase for _, phrase in sorted(found)]

    def objective(self, trajectory: Orbit, *, endless: bool) -> float:
        running, terminal = self._batch(trajectory.at(np.array(trajectory.times[-1:])))[3][0]
        earned = float(trajectory.last[-1])
        if not endless:
            return earned + float(terminal)
        problem = trajectory.flow.problem
        times = np.linspace(0, 1 / problem.discount, EARLY_SAMPLES)
        early = self._batch(trajectory.at(times))[3][:, 0]
        if abs(running) > TAIL_TOLERANCE * max(np.abs(early).max(), abs(earned) * problem.discount):
            raise NoSolutionError(
                "The payoff grows about as fast as it is discounted, so its sum over an infinite "
                "horizon does not settle. Give a finite horizon."
            )
        return earned


def _excesses(constraints: tuple[Constraint, ...], excess: Symbolic) -> dict[str, Symbolic]:
    found = {}
    for index, constraint in enumerate(constraints):
        if constraint.equality:
            found[f"the left side of {constraint.text} is too large"] = excess[index]
            found[f"the left side of {constraint.text} is too small"] = -excess[index]
        else:
            found[f"{constraint.text} is broken"] = excess[index]
    return found
