"""The recent values of a delayed state or control in every run."""

import bisect

from ocp.errors import InputError
from ocp.trials.ensemble import Runs, Values, of_runs

# Numbers kept for one variable, which take a gigabyte at most.
MOST_NUMBERS = 125_000_000


class RunHistory:
    """It is linear within each step, and may jump between two. It reaches back by `lag`."""

    def __init__(self, name: str, lag: float, count: int) -> None:
        self._name, self._lag, self._count = name, lag, count
        self._steps: list[tuple[float, float, Values, Values]] = []

    def add(self, start: float, end: float, first: Values, last: Values) -> None:
        self._steps.append((start, end, first, last))
        while self._steps[0][1] < start - self._lag:
            del self._steps[0]
        if 2 * len(self._steps) * self._count > MOST_NUMBERS:
            raise InputError(
                f"The past of {self._name} over its delay of {self._lag:g} does not fit in memory"
                f" for {self._count:,} runs. Ask for fewer."
            )

    def at(self, t: float, runs: Runs) -> Values:
        place = max(bisect.bisect(self._steps, t, key=lambda step: step[0]) - 1, 0)
        start, end, *ends = self._steps[place]
        first, last = (of_runs(values, runs) for values in ends)
        return first + (t - start) / (end - start) * (last - first)
