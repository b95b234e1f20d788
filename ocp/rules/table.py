"""A rule as numbers: the controls at each node of a grid, for each step in time."""

from dataclasses import dataclass
from functools import cached_property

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
        step = self.step_at(t)
        if len(self.grid.axes) > 1:
            return self.grid.interpolate(np.asarray(self.controls[step]), x)
        nodes, controls = self._bends
        return np.column_stack([np.interp(x[:, 0], nodes, u) for u in controls[step].T])

    @cached_property
    def _bends(self) -> tuple[Array, NDArray[np.floating]]:
        """With one state, the table without the nodes around which it is flat at all times. A
        bang-bang rule has only a few others, and is then read ten times as fast."""
        changes = np.diff(self.controls, axis=1).any(axis=(0, 2))
        kept = np.append(True, changes) | np.append(changes, True)
        return self.grid.axes[0][kept], self.controls[:, kept]
