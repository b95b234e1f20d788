"""The times of a trial: where every step must end, and where the runs are sampled."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.dynamics.flow import Flow
from ocp.dynamics.timetable import Timetable, period_starts
from ocp.numerics.batch import Array, Indices
from ocp.trials.ensemble import Ensemble
from ocp.trials.steering import Steering

# The runs are sampled at round times, of which there are at least so many, and 2.5 times at most.
SAMPLES = 60
# An infinite horizon is cut into windows of 1/discount, and so many of them are sampled: until the
# discount factor is 5%.
SAMPLED_WINDOWS = 3
# The payoff is followed through at least so many, until that factor is 0.1%; or 1e-6, if it reads
# the time and so may change late.
FEWEST_WINDOWS, FEWEST_FORCED_WINDOWS = 7, 14
# A length that exceeds a whole number of steps by this share of one does so by rounding.
ROUNDING = 1e-6


class Steps(NamedTuple):
    """Steps within `longest`, halved `level` times up to the last sample, and `later` after it."""

    longest: float
    level: int
    later: int


class TimeGrid:
    """`samples` and `windows` are times from the start, which are among the `stops`.

    `span` is the last sample. `windows` has the end of each, and is empty if the horizon is finite.
    """

    def __init__(self, ensemble: Ensemble, steering: Steering) -> None:
        problem, length, instructions = ensemble.problem, steering.length, steering.instructions
        flow = Flow(problem, instructions.rules, list(ensemble.noise.values()))
        timetable = Timetable(flow, length, instructions.curves)
        self.resolution, self.span, self.windows = timetable.resolution, length, np.zeros(0)
        read = [*instructions.rules, *ensemble.noise.values()]
        timed = any({"time", "series"} & problem.family.kinds(one).keys() for one in read)
        forced = timed or not problem.autonomous
        self.fewest_windows = FEWEST_FORCED_WINDOWS if forced else FEWEST_WINDOWS
        if problem.horizon == math.inf:
            count = max(FEWEST_WINDOWS, round(length * float(np.min(ensemble.discount))))
            self.windows = np.linspace(0, length, count + 1)[1:]
            self.span = min(float(f"{SAMPLED_WINDOWS / np.min(ensemble.discount):.2g}"), length)
        self.spacing = _round_below(self.span / SAMPLES)
        count = math.ceil(self.span / self.spacing - ROUNDING)
        self.samples = np.append(
            [float(f"{k * self.spacing:.12g}") for k in range(count)], self.span
        )
        renewals = [
            period_starts(problem.controls[index].name, period, length)
            for index, period in steering.periods(problem).items()
        ]
        stops = np.sort(np.concatenate([timetable.stops, self.samples, self.windows, *renewals]))
        self.stops = stops[np.diff(stops, prepend=-np.inf) > self.resolution]
        self.longest = min(
            [self.spacing, *(delay.value for delay in problem.delays if delay.value)]
        )

    def places(self, times: Array) -> Indices:
        """Where some of the stops stand among them all."""
        return self.stops.searchsorted(times, side="right") - 1

    def stretches(self, steps: Steps) -> Iterator[tuple[int, list[float]]]:
        """From each stop to the next: how often the steps are halved, and their ends."""
        for first, last in pairwise(self.stops.tolist()):
            level = steps.level if last <= self.span + self.resolution else steps.later
            count = max(math.ceil((last - first) / steps.longest - ROUNDING), 1) * 2**level
            yield level, [*(first + (last - first) * k / count for k in range(count)), last]


def _round_below(length: float) -> float:
    power = 10.0 ** math.floor(math.log10(length) + ROUNDING)
    return max(power * factor for factor in (1, 2, 5) if power * factor <= length * (1 + 1e-5))
