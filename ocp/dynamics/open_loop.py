"""Controls that are given in advance, as piecewise polynomials of time."""

from dataclasses import dataclass

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto


@dataclass(frozen=True)
class OpenLoop:
    """`values` is shaped (intervals, Lobatto nodes, controls). The last value lasts for ever.

    The `edges` count from the start.
    """

    edges: Array
    values: Array

    def breaks(self) -> Array:
        """The edges, but for those on both sides of which the controls have the same constant."""
        flat = (self.values == self.values[:, :1]).all(axis=(1, 2))
        same = (self.values[1:, 0] == self.values[:-1, -1]).all(axis=1)
        return np.asarray(self.edges[1:][~np.append(flat[1:] & flat[:-1] & same, flat[-1])])

    def at(self, t: Array, sides: Array) -> Array:
        """The controls at each time, from the interval that holds its entry of `sides`."""
        interval = self.edges[1:-1].searchsorted(sides, side="right")
        first, last, values = self.edges[interval], self.edges[interval + 1], self.values[interval]
        basis = lobatto(values.shape[1]).values_at(((t - first) / (last - first)).clip(0, 1))
        # Measured from the first node, so that a constant comes back to the last bit.
        return np.asarray(values[:, 0] + (basis[:, None] @ (values - values[:, :1]))[:, 0])
