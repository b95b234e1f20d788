"""The controls' ranges, in coordinates that make each of them an interval from 0 to 1."""

from functools import cached_property
from itertools import product

import numpy as np

from ocp.hjb.limits import JUST_INSIDE
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem

# A control without a bound is searched from exp(-16) to exp(16) times its typical size, or 1e±7.
LOG_REACH = 16.0
_NEAREST = np.exp(-LOG_REACH)
# A limit may call for a control this many times its typical size, where it has no bound.
OPEN_END = 1e2
# The lattice's points for each control: fewer where there are several, and the ends always.
LATTICE_POINTS = {1: 9, 2: 5}
FEWEST_POINTS = 3


class ControlSet:
    """The coordinate is linear between two bounds, logarithmic from one, and asinh with none."""

    def __init__(self, problem: Problem, sizes: Array) -> None:
        self.low = np.array([u.min for u in problem.controls], dtype=float)
        self.high = np.array([u.max for u in problem.controls], dtype=float)
        self._sizes = sizes
        self.bounded = np.isfinite(self.high - self.low)
        self.points = LATTICE_POINTS.get(len(sizes), FEWEST_POINTS)

    @cached_property
    def _ends(self) -> list[tuple[int, float]]:
        """Each control's bounds. A payoff may have no value at 0, so a point beside it follows."""
        found = []
        for j, size in enumerate(self._sizes):
            for bound, side in ((self.low[j], 1), (self.high[j], -1)):
                found += [(j, bound)] if np.isfinite(bound) else [(j, -side * size * OPEN_END)]
                found += [(j, side * size * JUST_INSIDE)] * int(bound == 0)
        return found

    def ends_from(self, u: Array) -> Array:
        """For each end of each control, a copy of the rows `u` with that control there."""
        moved = np.tile(u, (len(self._ends), 1, 1))
        for copy, (j, end) in zip(moved, self._ends, strict=True):
            copy[:, j] = end
        return moved

    def control(self, unit: Array, j: int) -> Array:
        low, high, size = self.low[j], self.high[j], self._sizes[j]
        if self.bounded[j]:
            return np.asarray((1 - unit) * low + unit * high)
        power = LOG_REACH * (2 * unit - 1)
        if np.isfinite(low):
            return np.asarray(low + size * (np.exp(power) - _NEAREST))
        if np.isfinite(high):
            return np.asarray(high - size * (np.exp(-power) - _NEAREST))
        return np.asarray(size * np.sinh(power))

    def coordinate(self, u: Array, j: int) -> Array:
        low, high, size = self.low[j], self.high[j], self._sizes[j]
        if self.bounded[j]:
            return np.asarray((u - low) / (high - low or 1))
        if np.isfinite(low):
            power = np.log((u - low) / size + _NEAREST)
        elif np.isfinite(high):
            power = -np.log((high - u) / size + _NEAREST)
        else:
            power = np.arcsinh(u / size)
        return np.asarray(((power / LOG_REACH + 1) / 2).clip(0, 1))

    def lattice(self, points: int = 0) -> Array:
        """Controls that cover the ranges. An open one has its bound, and sizes near the typical."""
        even = np.linspace(0, 1, points or self.points)
        rising = np.r_[0, 0.5 + np.linspace(-3, 1, len(even) - 1) / (2 * LOG_REACH)]
        lines = {
            (True, True): even,
            (True, False): rising,
            (False, True): 1 - rising,
            (False, False): 0.5 + (2 * even - 1) / LOG_REACH,
        }
        kinds = enumerate(zip(np.isfinite(self.low), np.isfinite(self.high), strict=True))
        return np.array(list(product(*(self.control(lines[kind], j) for j, kind in kinds))))
