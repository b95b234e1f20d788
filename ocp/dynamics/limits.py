"""A problem's bounds and constraints along a trajectory, and the objective that it earns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.dynamics.flow import Flow, clock
from ocp.dynamics.integration import Orbit
from ocp.dynamics.pace import pace_excess, pace_phrases
from ocp.errors import NoSolutionError
from ocp.model.equations import column
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.problem.parts import Constraint
from ocp.problem.problem import Problem

# An infinite horizon is followed until the discount factor is exp(-TAIL), or 1e-13.
TAIL = 30.0
# The share of its size by which a limit may be exceeded, for the integrator's error.
LIMIT_TOLERANCE = 1e-8
# A variable that a policy holds at 0 still carries rounding errors, so its size counts as at
# least this share of its nominal one (empirical).
SIZE_FLOOR = 1e-4
# The samples between two steps from which the time of a breach is interpolated (empirical).
BREACH_SAMPLES = 200
# A breach is at its worst from when it comes this near to its peak, which may be a plateau.
PLATEAU = 1e-10
# An infinite sum has converged if its integrand ends below this share of its early size, which
# is sampled at so many times (empirical).
TAIL_TOLERANCE, EARLY_SAMPLES = 1e-8, 9
# Many times are evaluated in parts of about this many inputs, which bounds the memory.
MOST_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Breach:
    """A limit that is first broken at `t`, and most, by `excess`, at `worst_t`."""

    limit: str
    t: float
    excess: float
    worst_t: float

    def onset(self, problem: Problem) -> str:
        return f"{self.limit} at t = {clock(problem, self.t - problem.start)}"

    def described(self, problem: Problem) -> str:
        first, worst = (clock(problem, t - problem.start) for t in (self.t, self.worst_t))
        if first == worst:
            return f"{self.onset(problem)}, by {self.excess:.4g}"
        return f"{self.onset(problem)}, and by as much as {self.excess:.4g} at t = {worst}"


class Limits:
    """Each limit is an excess that should not be positive, with a phrase for its breach.

    The first `along` of them hold at all times, and the others at the end. `settled` has further
    constraints along the path, whose excesses are the first that the flow watches.
    """

    def __init__(self, flow: Flow, settled: tuple[Constraint, ...] = ()) -> None:
        problem, e = flow.problem, flow.equations
        values = ca.vertcat(e.x, e.z, e.u)
        along: dict[str, Symbolic] = {}
        for index, part in enumerate(flow.rest.variables):
            if math.isfinite(part.min):
                along[f"{part.name} falls below its min, {part.min:g},"] = part.min - values[index]
            if math.isfinite(part.max):
                along[f"{part.name} rises above its max, {part.max:g},"] = values[index] - part.max
        along |= _excesses((*problem.path, *settled), column([e.path, flow.watched]))
        final = _excesses(problem.final, e.final)
        for index, state in enumerate(problem.states):
            if state.final is not None:
                final[f"{state.name} ends below its final value"] = state.final - e.x[index]
                final[f"{state.name} ends above its final value"] = e.x[index] - state.final
        paces = [phrase for control in problem.controls for phrase in pace_phrases(control)]
        self.along, self.phrases = len(paces) + len(along), [*paces, *along, *final]

        excess, read = column([*along.values(), *final.values()]), column([values, e.totals])
        floors = np.append(SIZE_FLOOR * abs(flow.rest.nominal), np.zeros(e.totals.numel()))
        sizes = ca.mtimes(ca.fabs(ca.jacobian(excess, read)), ca.fabs(read) + floors)
        payoffs = flow.discounting * ca.vertcat(e.running, e.terminal)
        self._batch = Batch(
            [flow.symbols], [flow.closed(each) for each in (values, excess, sizes, payoffs)]
        )

    def values(self, trajectory: Orbit, times: Array) -> Array:
        """The states, algebraic variables and controls at each time."""
        parts = np.array_split(times, 1 + len(times) * len(trajectory.flow.now) // MOST_NUMBERS)
        return np.vstack([trajectory.evaluate(self._batch, part)[0].copy() for part in parts])

    def excess(self, trajectory: Orbit, times: Array) -> tuple[Array, Array]:
        """Each limit's excess at increasing times from the start, and its size so far.

        Final ones count at the last time. In sliding, a limit must hold on both branches.
        """
        here, there, _ = trajectory.on_both_sides(self._batch, times)
        paces, pace_sizes = self._paces(trajectory, times, here[0])
        excess = np.column_stack([*paces, np.fmax(here[1], there[1])])
        sizes = np.column_stack([*pace_sizes, here[2]])
        sizes = np.maximum.accumulate(np.nan_to_num(np.maximum(sizes, np.abs(excess)), posinf=0))
        excess[:-1, self.along :] = -np.inf
        return excess, sizes

    def _paces(
        self, trajectory: Orbit, times: Array, values: Array
    ) -> tuple[list[Array], list[Array]]:
        rest, excess, sizes = trajectory.flow.rest, list[Array](), list[Array]()
        for index, control in enumerate(rest.problem.controls, rest.controls.start):
            if phrases := pace_phrases(control):
                excess += pace_excess(control, trajectory, times, self._curve(trajectory, index))
                size = np.abs(values[:, index]) + SIZE_FLOOR * abs(rest.nominal[index])
                sizes += [size] * len(phrases)
        return excess, sizes

    def _curve(self, trajectory: Orbit, index: int) -> Callable[[Array], Array]:
        return lambda t: self.values(trajectory, t)[:, index]

    def breaches(
        self, trajectory: Orbit, times: Array, *, final: bool, error: float = 0.0
    ) -> list[Breach]:
        """The earliest first. The controls may have an `error` of their own, which is a share of
        each limit's greatest size."""
        excess, sizes = self.excess(trajectory, times)
        broken, found = excess > np.maximum(LIMIT_TOLERANCE * sizes, error * sizes[-1]), []
        start = trajectory.flow.problem.start
        for limit in np.flatnonzero(broken.any(axis=0)).tolist():
            if limit < self.along:
                rows = int(np.argmax(broken[:, limit])), int(np.nanargmax(excess[:, limit]))
                first, most, when = self._refined(trajectory, times, limit, *rows)
                found.append(Breach(self.phrases[limit], start + first, most, start + when))
            elif final:
                end = start + float(times[-1])
                found.append(Breach(self.phrases[limit], end, float(excess[-1, limit]), end))
        return sorted(found, key=lambda breach: (breach.t, breach.limit))

    def _refined(
        self, trajectory: Orbit, times: Array, limit: int, first: int, worst: int
    ) -> tuple[float, float, float]:
        """From the rows of a breach and of its peak: when it begins, the peak, and when that is."""
        before = np.linspace(times[max(first - 1, 0)], times[first], BREACH_SAMPLES)
        around = times[max(worst - 1, 0) : worst + 2]
        closer = np.union1d(times, [*before, *np.linspace(around[0], around[-1], BREACH_SAMPLES)])
        excess = self.excess(trajectory, closer)[0][:, limit]
        begins = np.interp(0, excess[closer.searchsorted(before)], before) if first else 0.0
        most = float(np.nanmax(excess))
        return float(begins), most, float(closer[np.argmax(excess >= most * (1 - PLATEAU))])

    def objective(self, trajectory: Orbit, *, endless: bool) -> float:
        running, terminal = trajectory.evaluate(self._batch, np.array(trajectory.times[-1:]))[3][0]
        earned = float(trajectory.last[-1])
        if not endless:
            return earned + float(terminal)
        problem = trajectory.flow.problem
        times = np.linspace(0, 1 / problem.discount, EARLY_SAMPLES)
        early = trajectory.evaluate(self._batch, times)[3][:, 0]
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
