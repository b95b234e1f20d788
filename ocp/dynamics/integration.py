"""Adaptive integration of a Flow, restarted at every kink that is known beforehand."""

import bisect
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import LSODA, OdeSolution, Radau

from ocp.dynamics.flow import Flow
from ocp.model.equations import series_coefficients_at
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem

MOST_STEPS = 300_000
MOST_RESTARTS = 200


class FlowSolution:
    """The solution from time 0. It ends early, with a `failure`, if it cannot be continued.

    It reads the flow's levels and start, so use it before those are changed.
    """

    def __init__(
        self, flow: Flow, end: float, tolerance: float = 1e-12, most_steps: int = MOST_STEPS
    ) -> None:
        self.flow = flow
        self.times, self.last = [0.0], np.append(flow.start, 0.0)
        self.failure: str | None = None
        self._method = LSODA
        self._pieces: list[Callable[[float], Array]] = []
        self._algebraics: list[Array] = []
        self._lags = [delay.value for delay in flow.problem.delays]
        knots = _knots(flow.problem, end)
        self._end, self._most_steps = end, most_steps + 100 * len(knots)
        self._enter(0.0, knots[1])
        self._place(0.0, self.last)
        if flow.z.size:
            flow.initialise_algebraics()
        self._algebraics.append(flow.z.copy())
        self._tolerances = {"rtol": tolerance, "atol": tolerance * self._floors(end)}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # LSODA warns of the failures that its status also reports.
            warnings.filterwarnings("ignore", "lsoda")
            for start, stop in itertools.pairwise(knots):
                if self.failure is None:
                    self._enter(start, stop)
                    self._cross(stop)

    def at(self, times: Array) -> Array:
        """The flow's whole vector at each time, one a row."""
        flow, solution = self.flow, OdeSolution(self.times, self._pieces)
        rows = np.tile(flow.now, (len(times), 1))
        t, x, z, lagged, series_coefficients, *_ = flow.split(rows)
        t[:, 0], x[:], series_coefficients[:] = (
            times,
            solution(times)[:-1].T,
            series_coefficients_at(flow.problem, times),
        )
        x[times == 0] = flow.start
        for index, state in enumerate(flow.rest.equations.lagged_states):
            then = times - self._lags[index]
            before = flow.histories(rows)[0][:, index]
            lagged[:, index] = np.where(then < 0, before, solution(np.maximum(then, 0))[state])
        if z.size:
            z[:] = np.array(self._algebraics)[np.searchsorted(self.times[:-1], times)]
            for row in rows:
                flow.now[:] = row
                flow.solve_algebraics()
                row[:] = flow.now
        return rows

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
        for index, state in enumerate(flow.rest.equations.lagged_states):
            then = t - self._lags[index]
            if self._middle < self._lags[index]:
                flow.lagged[index] = flow.history()[index, 0]
            elif self._lags[index]:
                piece = bisect.bisect(self.times, then, 1, len(self._pieces)) - 1
                flow.lagged[index] = self._pieces[piece](then)[state]

    def _rates(self, t: float, y: Array) -> Array:
        self._place(t, y)
        return self.flow.rates()

    def _jacobian(self, t: float, y: Array) -> Array:
        self._rates(t, y)
        return self.flow.jacobian()

    def _floors(self, end: float) -> Array:
        """The size below which each value needs no relative accuracy.

        A population is followed far down, because its recovery depends on how low it fell.
        """
        rest = self.flow.rest
        sizes = np.abs(rest.nominal[rest.states])
        sizes = np.where(self.flow.start == 0, 1e-6 * sizes.min(), sizes)
        floors = sizes * np.where(self.flow.can_vanish, 1e-30, 1e-2)
        earnings, levels = [], self.flow.levels.copy()
        # A policy that starts idle earns nothing yet, so probe beside the start as well.
        for shift in (0.1, -0.1, 0.0):
            self.flow.levels[:] = levels + abs(shift) * rest.nominal[rest.controls]
            earnings.append(abs(self._rates(0.0, self.last + shift * np.append(sizes, 0))[-1]))
        span = min(end, 1 / rest.problem.discount) if rest.problem.discount > 0 else end
        earning = max(filter(np.isfinite, earnings), default=0) or 1e-6
        return np.append(floors, 1e-2 * earning * span)

    def _cross(self, stop: float) -> None:
        """Reach `stop` with LSODA, and let Radau try whenever that fails or takes many steps.

        LSODA can miss stiffness when it starts from rest. Radau is then far faster, and stays.
        """
        # A hundred steps at least, so that a brief pulse in the equations is not stepped over.
        longest = min([self._end / 100, *filter(None, self._lags)])
        for _ in range(MOST_RESTARTS):
            self._advance(self._method, stop, longest, 2000)
            if self.times[-1] == stop or self.failure:
                return
            reached, before = self.times[-1], self._pace()
            self._advance(Radau, stop, longest, 50)
            if self._pace() > 20 * before:
                self._method = Radau
            if self.times[-1] == stop or self.failure:
                return
            if self.times[-1] - reached <= 1e-13 * reached:
                break
        self.failure = "stalled"

    def _pace(self) -> float:
        """The time that the last twenty steps covered."""
        return self.times[-1] - self.times[-21] if len(self.times) > 20 else np.inf

    def _advance(self, method: Any, stop: float, longest: float, steps: int) -> None:
        start = self.times[-1]
        if not np.isfinite(self._rates(start, self.last)).all():
            return
        solver = method(
            self._rates,
            start,
            self.last,
            stop,
            first_step=1e-7 * min(longest, stop - start),
            max_step=longest,
            jac=self._jacobian,
            **self._tolerances,
        )
        for _ in range(steps):
            try:
                solver.step()
            except ValueError:
                # Radau's linear algebra refuses a step that has overflowed.
                return
            if solver.t == self.times[-1] or not np.isfinite(solver.y).all():
                return
            self.last = solver.y.copy()
            self.times.append(solver.t)
            self._pieces.append(solver.dense_output())
            self._algebraics.append(self.flow.z.copy())
            if len(self.times) > self._most_steps:
                self.failure = "exhausted"
            elif np.abs(self.last).max() > 1e200:
                self.failure = "stalled"
            if solver.status != "running" or self.failure:
                return


def _knots(problem: Problem, end: float) -> list[float]:
    """0, the end, and the times between at which a low derivative of the solution jumps."""
    knots = newest = np.concatenate([[0.0], *(series.breaks() for series in problem.series)])
    lags = np.unique([delay.value for delay in problem.delays])
    for _ in range(6):
        newest = np.unique(newest[(newest >= 0) & (newest < end), None] + lags)
        knots = np.union1d(knots, newest)
        if len(knots) > 500:
            break
    knots = knots[(knots >= 0) & (knots < end * (1 - 1e-12))]
    return [*knots[np.diff(knots, prepend=-np.inf) > 1e-12 * end].tolist(), end]
