"""The chance that a state falls below a level, between the steps as well as at their ends."""

from collections.abc import Mapping

import numpy as np

from ocp.numerics.batch import Array
from ocp.trials.ensemble import Values
from ocp.trials.motion import Motion
from ocp.trials.noise import Noise, crossing_chances

# A state is below a level if by more than this share of it, so that one held on it is not.
BELOW = 1e-6


class Falls:
    """`safe` has, by state, each run's chance of not having fallen yet, given its steps' ends.

    The height above the level is measured in the noise half-way to it, which makes the path
    between two ends a Brownian bridge but for terms of higher order.
    """

    def __init__(self, motion: Motion, noise: Noise, levels: Mapping[int, Values]) -> None:
        self._motion, self._noise, self._levels = motion, noise, levels
        self.safe = {index: np.ones(motion.ensemble.count) for index in levels}
        self._heights: dict[int, Array] = {}

    def below(self, index: int, y: Array) -> Array:
        """Which runs are below now. For a level of 0, a stock that is at it counts."""
        level = self._levels[index]
        below = y[index] < level - BELOW * np.abs(level)
        if index in self._motion.ensemble.stocks and np.any(level == 0):
            below |= (level == 0) & (y[index] <= 0) & self._motion.emptied[index]
        return np.asarray(below)

    def watch(self, t: float, h: float, y: Array) -> None:
        """After a step of h to the time t; and at the start, with h = 0."""
        ensemble = self._motion.ensemble
        for index, level in self._levels.items():
            safe = self.safe[index]
            safe[y[index] < level - BELOW * np.abs(level)] = 0
            at_floor = (level == 0) & (index in ensemble.stocks)
            if np.any(at_floor):
                safe[at_floor & self._motion.emptied[index]] = 0
            if index in ensemble.noise:
                g = self._noise.at(index, t, y, (y[index] + level) / 2)
                heights = (y[index] - level) / np.abs(g)
                if np.any(at_floor):
                    heights = np.where(at_floor, np.inf, heights)
                if h:
                    near, chances = crossing_chances(self._heights[index], heights, h)
                    safe[near] *= 1 - chances
                else:
                    safe[heights == 0] = 0
                self._heights[index] = heights
