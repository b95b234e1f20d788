"""The stocks from which no rule keeps to the limits.

A breach is only charged for, so the grid has a value at those stocks too, which means nothing. They
are the ones whose value moves when the charge is doubled.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.hjb.bellman import solve_on
from ocp.hjb.refinement import GridLevel
from ocp.numerics.batch import Array, Mask
from ocp.numerics.grids import Grid

# If doubling the charge for a breach moves a value by this share, the limits are not kept.
CHARGED = 1e-2
# The points that are tested on each axis, by the number of states.
SAMPLES = (1000, 40, 12)


class Viability(NamedTuple):
    """`charged` is the charge in the value at the start, and `lost` the share of the region from
    which a limit is broken. With one state, `region` leaves those stocks out."""

    region: Array
    lost: float = 0.0
    charged: float = 0.0
    # With more states and some that are lost: whether each row of states is.
    is_lost: Callable[[Array], Mask] | None = None

    def blanked(self, values: Array, x: Array) -> Array:
        return np.where(self.is_lost(x), np.nan, values) if self.is_lost else values


def viability(level: GridLevel, region: Array, tolerance: float) -> Viability:
    scheme, solution, start = level.scheme, level.solution, level.scheme.flow.start
    if not scheme.flow.limits.names:
        return Viability(region)
    dearer = solve_on(solution.table.grid, replace(scheme, dearness=2.0), tolerance, solution)

    def is_lost(x: Array) -> Mask:
        value = solution.at(x)
        return np.abs(dearer.at(x) - value) > CHARGED * np.maximum(np.abs(value), scheme.scale)

    count = SAMPLES[scheme.flow.n - 1]
    # The middles of cells, since an empty stock may have no value at all.
    x = Grid(tuple(np.linspace(low, high, 2 * count + 1)[1::2] for low, high in region.T)).nodes
    lost, charged = is_lost(x), float(abs(dearer.at(start)[0] - level.grid_value))
    if scheme.flow.n == 1 and not lost.all():
        return Viability(_stretch(region, x[:, 0], lost, start[0, 0]), float(lost.mean()), charged)
    return Viability(region, float(lost.mean()), charged, is_lost if lost.any() else None)


def _stretch(region: Array, x: Array, lost: Mask, start: float) -> Array:
    """The stocks that are not `lost`, in one piece around those nearest to the start."""
    k = int(np.where(lost, np.inf, np.abs(x - start)).argmin())
    below, above = np.flatnonzero(lost[:k]), k + np.flatnonzero(lost[k:])
    low = x[below[-1] + 1] if len(below) else region[0, 0]
    high = x[above[0] - 1] if len(above) else region[1, 0]
    return np.array([[low], [high]])
