"""The controls' ranges, in coordinates that make each of them an interval from 0 to 1."""

from functools import cached_property
from itertools import product

import numpy as np

from ocp.hjb.limits import JUST_INSIDE
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem

# A control without a bound is searched from exp(-16) to exp(16) times its typical size, or 1e±7.
LOG_REACH = 16.0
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
    def ends(self) -> list[tuple[int, float]]:
        """Each control's bounds. A payoff may have no value at 0, so a point beside it follows."""
        found = []
        for j, size in enumerate(self._sizes):
            for bound, side in ((self.low[j], 1), (self.high[j], -1)):
                found += [(j, bound)] if np.isfinite(bound) else [(j, -side * size * OPEN_END)]
                found += [(j, side * size * JUST_INSIDE)] * int(bound == 0)
        return found

    def controls(self, unit: Array) -> Array:
        power = LOG_REACH * (2 * unit - 1)
        u: Array = np.select(
            [self.bounded, np.isfinite(self.low), np.isfinite(self.high)],
            [
                (1 - unit) * self.low + unit * self.high,
                self.low + self._sizes * (np.exp(power) - np.exp(-LOG_REACH)),
                self.high - self._sizes * (np.exp(-power) - np.exp(-LOG_REACH)),
            ],
            self._sizes * np.sinh(power),
        )
        return u

    def coordinates(self, u: Array) -> Array:
        power = np.select(
            [np.isfinite(self.low), np.isfinite(self.high)],
            [
                np.log((u - self.low) / self._sizes + np.exp(-LOG_REACH)),
                -np.log((self.high - u) / self._sizes + np.exp(-LOG_REACH)),
            ],
            np.arcsinh(u / self._sizes),
        )
        between = np.nan_to_num((u - self.low) / (self.high - self.low))
        return np.asarray(np.where(self.bounded, between, (power / LOG_REACH + 1) / 2).clip(0, 1))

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
        kinds = zip(np.isfinite(self.low), np.isfinite(self.high), strict=True)
        return self.controls(np.array(list(product(*(lines[kind] for kind in kinds)))))
