"""Where a grid's nodes go.

A part of each axis's nodes is spread over the region, more closely towards a floor, and thinly on
to the grid's edge. The rest go where the rule's paths from the start spend their discounted time,
or, once the value's curvature there is known, where interpolation errs most along them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.numerics.grids import Grid
from ocp.numerics.guards import NEGLIGIBLE

# The share of the nodes that follows the paths, and the blur of the paths as a share of an axis.
PATH_SHARE, BLUR = 0.6, 0.04
# Near a floor the value is often a power or a logarithm of the stock. This share of the other
# nodes is spread evenly in the logarithm of the distance to it, down to FLOOR_DEPTH of the least
# that the paths visit. A stock below LEAST_STOCK of the region counts as gone.
FLOOR_SHARE, FLOOR_DEPTH, LEAST_STOCK = 0.25, 1e-2, 1e-6
# Beyond the region, cells double in width with every this share of the region's.
THINNING = 0.1
# Samples of an axis's density, which is smooth on this scale.
SAMPLES = 256
# The cells that a trial widening adds on one side.
ADDED_CELLS = 4
# Where all the nodes grow as a level's power 1.5, those that are spread grow as the power that is
# less by this. So the rule still converges everywhere.
SHARPENING = 0.75
# An axis has at most this many times the cells of another.
MOST_ASPECT = 4.0


class _Distribution(NamedTuple):
    """Some points on an axis, the share of the nodes below each, and the `error` times N²."""

    x: Array
    shares: Array
    error: float


@dataclass(frozen=True)
class Layout:
    """`region` and the wider `box` each have a lowest corner and a highest, within `bounds`.

    `visits` has points of the paths, and `weights` the discounted time at each. `curvatures` has
    |∂²V/∂x²| there, for each axis.
    """

    region: Array
    box: Array
    bounds: Array
    visits: Array | None = None
    weights: Array | None = None
    # Whether the rule empties a low stock, on which path a Skiba point's place depends.
    emptied: bool = False
    curvatures: Array | None = None
    # The blur is divided by this, and a greater share of the nodes follows the paths.
    sharpness: float = 1.0

    @property
    def open_sides(self) -> Mask:
        return np.asarray(self.box != self.bounds)

    def widened(self, sides: Mask) -> "Layout":
        """Each of these sides moves out by the box's width, or to its bound."""
        out = (self.box + np.ptp(self.box, axis=0) * [[-1], [1]]).clip(*self.bounds)
        return replace(self, box=np.where(sides, out, self.box))

    def grid(self, cells: int) -> Grid:
        """The axes have `cells` in their geometric mean. With an error e/N² on each, the sum is
        least where N goes as the square root of e."""
        needs = np.sqrt([one.error for one in self._distributions])
        needs = np.maximum(needs, needs.max() / MOST_ASPECT)
        counts = np.rint(cells * needs / np.exp(np.log(needs).mean())).astype(int)
        return Grid(
            tuple(
                np.interp(np.linspace(0, 1, count + 1), one.shares, one.x)
                for count, one in zip(counts, self._distributions, strict=True)
            )
        )

    def extended(self, grid: Grid, sides: Mask) -> Grid:
        """The same nodes, and a few more out to the box that is widened on these sides."""
        axes, steps = [], np.linspace(0, 1, ADDED_CELLS + 1)[1:] ** 2
        for axis, (low, high) in zip(grid.axes, self.widened(sides).box.T, strict=True):
            below = axis[0] + (low - axis[0]) * steps[::-1] if low < axis[0] else []
            above = axis[-1] + (high - axis[-1]) * steps if high > axis[-1] else []
            axes.append(np.r_[below, axis, above])
        return Grid(tuple(axes))

    @cached_property
    def _distributions(self) -> list[_Distribution]:
        return [self._along(i) for i in range(self.box.shape[1])]

    def _along(self, i: int) -> _Distribution:
        even = np.linspace(0, 1, SAMPLES + 1)
        x = np.full(len(even), self.box[0, i])
        # The points of even shares, by bisection.
        for halving in range(1, np.finfo(float).nmant):
            trial = x + np.ptp(self.box[:, i]) / 2**halving
            x = np.where(self._plain_share(trial, i) <= even, trial, x)
        x[[0, -1]] = self.box[:, i]
        errors = self._errors(x, i)
        if not errors.any():
            return _Distribution(x, even, 1.0 if self.curvatures is None else NEGLIGIBLE)
        apart = (even[1:, None] - even[1:]) * self.sharpness / BLUR
        # A weighted error of h² is least for a density of the weight's cube root.
        followed = _normalised(np.r_[0, np.cbrt(np.exp(-(apart**2) / 2) @ errors).cumsum()])
        spread = (1 - PATH_SHARE) / self.sharpness**SHARPENING
        shares = spread * even + (1 - spread) * followed
        error = 1.0 if self.curvatures is None else (errors / np.diff(shares) ** 2).sum()
        return _Distribution(x, shares, float(error))

    def _errors(self, x: Array, i: int) -> Array:
        """In each cell between the points x: the time spent, times h² |∂²V/∂x²| if it is known."""
        if self.visits is None or self.weights is None:
            return np.zeros(len(x) - 1)
        weights, widths = self.weights, np.ones(len(x) - 1)
        if self.curvatures is not None:
            weights, widths = weights * self.curvatures[:, i], np.diff(x)
        sums = np.histogram(self.visits[:, i].clip(x[0], x[-1]), x, weights=weights)[0]
        return np.asarray(sums.clip(0) * widths**2)

    def _plain_share(self, x: Array, i: int) -> Array:
        (low, high), (first, last) = self.region[:, i], self.box[:, i]
        z, thinning = np.r_[first, x, last], THINNING * (high - low)
        beyond = z - z.clip(low, high)
        spread = z.clip(low, high) + np.sign(beyond) * thinning * np.log1p(
            np.abs(beyond) / thinning
        )
        shares = _normalised(spread)
        if first == self.bounds[0, i] == 0:
            least = high if self.visits is None else self.visits[:, i].min()
            least = 0.0 if self.emptied else least
            logarithmic = _normalised(np.log1p(z / (FLOOR_DEPTH * max(least, LEAST_STOCK * high))))
            shares = (1 - FLOOR_SHARE) * shares + FLOOR_SHARE * logarithmic
        return shares[1:-1]


def _normalised(rising: Array) -> Array:
    return np.asarray((rising - rising[0]) / (rising[-1] - rising[0]))
