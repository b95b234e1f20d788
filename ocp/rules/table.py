"""A rule as numbers: the controls at each node of a grid, for each step in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid

# A time this share of the last one before a step's start is that start, but for rounding.
ON_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class RuleTable:
    """`controls` is shaped (steps, nodes, controls), and each step begins at one of `times`.

    Times count from the start. Between nodes the controls are interpolated multilinearly, and
    beyond the grid they are those of its edge.
    """

    grid: Grid
    times: Array
    controls: NDArray[np.floating]

    def step_at(self, t: float) -> int:
        return int(self.times[1:].searchsorted(t + ON_TIME * self.times[-1], side="right"))

    def at(self, t: float, x: Array) -> Array:
        return self.grid.interpolate(np.asarray(self.controls[self.step_at(t)]), x)
