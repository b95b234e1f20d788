"""Adaptive integration of a Flow, restarted at every kink that is known beforehand.

Delays are met by the method of steps: no step is longer than the shortest delay, so a delayed
state is read from steps already taken. A jump at time t recurs at t + lag in a higher derivative
(Bellen and Zennaro, Numerical Methods for Delay Differential Equations, 2003).
"""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ocp.dynamics.flow import Flow
from ocp.model.equations import series_coefficients_at
from ocp.numerics.batch import Array
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.stepping import StepControl, Stepper
from ocp.problem.problem import Problem

# The relative error of a step, near the least that double precision allows.
TOLERANCE = 1e-12
# A hundred steps at least, so that a brief pulse in the equations is not stepped over.
MIN_STEPS = 100
# Where to give up, with an allowance for the short steps after each restart (empirical).
MAX_STEPS, STEPS_PER_RESTART = 300_000, 100
# A value needs no relative accuracy below this share of its size (empirical). A population is
# followed much further down, because its recovery depends on how low it fell.
FLOOR, POPULATION_FLOOR = 1e-2, 1e-30
# The size assumed for a state that starts at 0, as a share of the smallest nominal size, and for
# a payoff that is 0 wherever it is probed (empirical).
UNKNOWN_SIZE = 1e-6
# How far beside the start the payoff is probed, as a share of the nominal sizes (empirical).
PROBE = 0.1
# A jump is followed through this many delays, after which it is beyond the order of BDF and
# Radau, or until there are so many breakpoints that error control is cheaper (empirical).
BREAKPOINT_GENERATIONS, MAX_BREAKPOINTS = 6, 500

# The states at some times, one a row.
States: TypeAlias = Callable[[Array], Array]


class Orbit:
    """The solution from time 0. It ends early, with a `failure`, if it cannot be continued.

    It reads the flow's levels and start, so use it before those are changed.
    """

    def __init__(
        self, flow: Flow, end: float, tolerance: float = TOLERANCE, max_steps: int = MAX_STEPS
    ) -> None:
        self.flow = flow
        self._algebraics: list[Array] = []
        self._lags = [delay.value for delay in flow.problem.delays]
        self._stepper = stepper = Stepper(
            self._rates, self._jacobian, np.append(flow.start, 0.0), self._keep_algebraics
        )
        breakpoints = _breakpoints(flow.problem, end)
        self._begin(breakpoints[1])
        control = StepControl(
            rtol=tolerance,
            atol=tolerance * self._floors(end),
            max_step=min([end / MIN_STEPS, *filter(None, self._lags)]),
            max_steps=max_steps + STEPS_PER_RESTART * len(breakpoints),
        )
        for start, stop in itertools.pairwise(breakpoints):
            if stepper.failure is None:
                self._enter(start, stop)
                stepper.advance_to(stop, control)
        self.times, self.last, self.failure = stepper.times, stepper.last, stepper.failure

    def at(self, times: Array) -> Array:
        """The flow's whole vector at each time, one a row."""
        flow, solution = self.flow, self._stepper.interpolant()
        rows = self._vectors(times, times, lambda t: solution(t)[:-1].T)
        z = flow.split(rows)[2]
        if z.size:
            z[:] = np.array(self._algebraics)[np.searchsorted(self.times[:-1], times)]
            for row in rows:
                flow.now[:] = row
                flow.solve_algebraics()
                row[:] = flow.now
        return rows

    def _vectors(self, t: Array, sides: Array, states: States, *, controls: bool = True) -> Array:
        """The flow's vector at each time, but for `z`; at a jump, on the side of `sides`.

        A delayed control is the policy at the earlier time, which itself reads no control.
        """
        flow, e = self.flow, self.flow.rest.equations
        rows = np.tile(flow.now, (len(t), 1))
        time, x, _, lagged, series_coefficients, *_ = flow.split(rows)
        time[:, 0], x[:] = t, np.where(t[:, None] > 0, states(t), flow.start)
        series_coefficients[:] = series_coefficients_at(flow.problem, sides)
        lagged[:] = flow.histories(rows)[0]
        for delay, lag in enumerate(self._lags):
            if not (late := sides >= lag).any():
                continue
            then = np.maximum(t[late] - lag, 0)
            if delay not in e.lagged_controls:
                lagged[late, delay] = states(then)[:, e.lagged_columns[delay]]
            elif controls:
                earlier = self._vectors(then, sides[late] - lag, states, controls=False)
                lagged[late, delay] = flow.policy(earlier)[0][:, e.lagged_controls[delay]]
        return rows

    def _states_so_far(self, t: Array) -> Array:
        return np.array([self._stepper.value_at(one)[:-1] if one else self.flow.start for one in t])

    def _begin(self, first_stop: float) -> None:
        """Put the flow at time 0, with consistent algebraic variables."""
        self._enter(0.0, first_stop)
        self._place(0.0, self._stepper.last)
        if self.flow.z.size:
            self.flow.initialise_algebraics()
        self._keep_algebraics()

    def _keep_algebraics(self) -> None:
        self._algebraics.append(self.flow.z.copy())

    def _enter(self, start: float, stop: float) -> None:
        """Choose the side of each jump by the middle of the stretch, and not by its ends."""
        self._middle = (start + stop) / 2
        self.flow.series_coefficients[:] = series_coefficients_at(
            self.flow.problem, np.array(self._middle)
        )

    def _place(self, t: float, y: Array) -> None:
        flow = self.flow
        flow.t[0], flow.x[:] = t, y[:-1]
        if flow.z.size and self._algebraics:
            flow.z[:] = self._algebraics[-1]
        for index, state in enumerate(flow.rest.equations.lagged_columns):
            then = t - self._lags[index]
            if self._middle < self._lags[index]:
                flow.lagged[index] = flow.history()[index, 0]
            elif self._lags[index] and state < len(flow.x):
                flow.lagged[index] = self._stepper.value_at(then)[state]
            elif self._lags[index]:
                times = np.array([max(then, 0.0)]), np.array([self._middle - self._lags[index]])
                earlier = self._vectors(*times, self._states_so_far, controls=False)
                flow.lagged[index] = flow.policy(earlier)[0][0, state - 2 * len(flow.x)]

    def _rates(self, t: float, y: Array) -> Array:
        self._place(t, y)
        return self.flow.rates()

    def _jacobian(self, t: float, y: Array) -> Array:
        self._rates(t, y)
        return self.flow.jacobian()

    def _floors(self, end: float) -> Array:
        """The size below which each value needs no relative accuracy."""
        rest = self.flow.rest
        sizes = np.abs(rest.nominal[rest.states])
        sizes = np.where(self.flow.start == 0, UNKNOWN_SIZE * sizes.min(), sizes)
        floors = sizes * np.where(self.flow.can_vanish, POPULATION_FLOOR, FLOOR)
        earnings, levels = [], self.flow.levels.copy()
        # A policy that starts idle earns nothing yet, so probe beside the start as well.
        for shift in (PROBE, -PROBE, 0.0):
            self.flow.levels[:] = levels + abs(shift) * rest.nominal[rest.controls]
            beside = self._stepper.last + shift * np.append(sizes, 0)
            earnings.append(abs(self._rates(0.0, beside)[-1]))
        span = min(end, 1 / rest.problem.discount) if rest.problem.discount > 0 else end
        earning = max(filter(np.isfinite, earnings), default=0) or UNKNOWN_SIZE
        return np.append(floors, FLOOR * earning * span)


def _breakpoints(problem: Problem, end: float) -> list[float]:
    """0, the end, and the times between at which a low derivative of the solution jumps."""
    times = newest = np.concatenate([[0.0], *(series.breaks() for series in problem.series)])
    lags = np.unique([delay.value for delay in problem.delays])
    for _ in range(BREAKPOINT_GENERATIONS):
        newest = np.unique(newest[(newest >= 0) & (newest < end), None] + lags)
        times = np.union1d(times, newest)
        if len(times) > MAX_BREAKPOINTS:
            break
    times = times[(times >= 0) & (times < end * (1 - SAME_TIME))]
    return [*times[np.diff(times, prepend=-np.inf) > SAME_TIME * end].tolist(), end]
