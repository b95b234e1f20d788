"""The times at which an integration restarts, since a low derivative of the solution jumps.

A jump at time t recurs at t + lag in a higher derivative (Bellen and Zennaro, Numerical Methods
for Delay Differential Equations, 2003).
"""

import bisect
import math

import numpy as np

from ocp.dynamics.flow import Flow
from ocp.dynamics.open_loop import OpenLoop
from ocp.errors import InputError
from ocp.model.equations import series_coefficients_at
from ocp.numerics.batch import Array
from ocp.numerics.guards import SAME_TIME
from ocp.plain.steps import find_steps

# A jump is followed through this many delays, after which it is beyond the order of BDF and
# Radau, or until there are so many breakpoints that error control is cheaper (empirical).
BREAKPOINT_GENERATIONS, MAX_BREAKPOINTS = 6, 500
# Each period keeps some dozens of steps, and more would not fit in memory.
MOST_PERIODS = 50_000


class Timetable:
    """`stops` increase up to the end. Times within `resolution` of each other are the same."""

    def __init__(self, flow: Flow, end: float, given: OpenLoop | None) -> None:
        self._problem = problem = flow.problem
        self.resolution = SAME_TIME * (end + abs(problem.start))
        self._lags = np.unique([delay.value for delay in problem.delays if delay.value])
        known = [np.zeros(1), *(series.breaks() - problem.start for series in problem.series)]
        cells = np.union1d(np.concatenate(known).clip(0, end), [end])
        self._steps = [find_steps(tape, self.series_coefficients, cells) for tape in flow.schedule]
        known += [times for times, _ in self._steps]
        known += [given.breaks()] if given else []
        for index, control in enumerate(problem.controls):
            if control.period and (given or index in flow.held):
                known.append(period_starts(control.name, control.period, end))
        times = self._with_echoes(np.unique(np.concatenate(known)), end)
        times = times[(times >= 0) & (times < end - self.resolution)]
        self.stops: list[float] = [*times[1:][np.diff(times) > self.resolution].tolist(), end]

    def _with_echoes(self, times: Array, end: float) -> Array:
        newest = times
        for _ in range(BREAKPOINT_GENERATIONS):
            newest = np.unique(newest[(newest >= 0) & (newest < end), None] + self._lags)
            times = np.union1d(times, newest)
            if len(times) > MAX_BREAKPOINTS:
                break
        return times

    def series_coefficients(self, t: Array) -> Array:
        return series_coefficients_at(self._problem, self._problem.start + t)

    def steps(self, t: float) -> list[float]:
        """The value of each switch of time."""
        return [values[times.searchsorted(t, side="right") - 1] for times, values in self._steps]

    def next_stop(self, t: float) -> float:
        return self.stops[bisect.bisect(self.stops, t)]

    def side(self, t: float) -> float:
        """A time that is clear of the jump at `t` and before the next, even one delay earlier."""
        return float(t + self._lags.min(initial=self.next_stop(t) - t) / 2)

    def echo(self, event: float) -> None:
        """Stop also where each delay repeats a jump that was not known beforehand."""
        for time in (event + self._lags).tolist():
            place = bisect.bisect(self.stops, time)
            beside = self.stops[max(place - 1, 0) : place + 1]
            if time < self.stops[-1] and min(abs(time - one) for one in beside) > self.resolution:
                self.stops.insert(place, time)


def period_starts(control: str, period: float, end: float) -> Array:
    if end > MOST_PERIODS * period:
        raise InputError(
            f"controls.{control}.period: {period:g} makes more than {MOST_PERIODS:,} periods to"
            " simulate. Lengthen it, or give a shorter horizon."
        )
    return np.arange(math.ceil(end / period * (1 - SAME_TIME)), dtype=np.float64) * period
