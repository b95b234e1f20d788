"""Adaptive Gauss quadrature of several functions over several periods at once.

A cell is halved until its last Legendre coefficients are negligible. They measure the error of
interpolation, and that of the quadrature, which is exact to twice the degree, is far smaller.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ocp.numerics.batch import Array
from ocp.numerics.guards import finite
from ocp.numerics.polynomials import Nodes

GAUSS = Nodes((legendre.leggauss(14)[0] + 1) / 2)
# Of a function's greatest size: a hundredth of the 1e-9 that totals are meant to reach.
TOLERANCE = 1e-11
# A cell may have the error of one this share of its period long, so that a corner is passed.
LEAST_SHARE = 1e-3
# After this many halvings a cell is as narrow as the rounding of its times.
MOST_HALVINGS = 45
# A function that is unresolved on more new cells than this at once is given up, to bound memory.
MOST_CELLS = 2000


def integrals(
    sample: Callable[[Array], tuple[Array, Array]], periods: Array, breaks: Array
) -> Array:
    """A row for each function and a column for each period, with nan where none was reached.

    `sample` gives the functions' values, a row each, and how uncertain they are. `periods` are
    increasing edges, and the functions are smooth but for the `breaks`.
    """
    edges = np.union1d(periods, breaks.clip(periods[0], periods[-1]))
    starts, widths = edges[:-1], np.diff(edges)
    owners, lengths = periods.searchsorted(starts, "right") - 1, np.diff(periods)
    for halvings in range(MOST_HALVINGS + 1):
        t = starts[:, None] + widths[:, None] * GAUSS.points
        values, blur = (part.reshape(-1, *t.shape) for part in sample(t.ravel()))
        if not halvings:
            allowed = np.maximum(TOLERANCE * _greatest(values), _greatest(blur))
            totals = np.zeros((len(values), len(lengths)))
            wanted = np.ones(values.shape[:2], dtype=bool)
        tails = np.abs(values @ GAUSS.to_legendre[-2:].T).max(axis=-1)
        room = np.maximum(widths, LEAST_SHARE * lengths[owners])
        rough = wanted & (tails * widths > allowed * room)
        lost = rough & (rough.sum(axis=1, keepdims=True) > MOST_CELLS + len(edges))
        lost |= rough & (halvings == MOST_HALVINGS)
        # Measured from the first node, so that a constant's mean is that constant.
        means = values[..., 0] + (values - values[..., :1]) @ GAUSS.weights
        found = np.where(lost, np.nan, np.where(wanted & ~rough, means * widths, 0.0))
        np.add.at(totals.T, owners, found.T)
        wanted = rough & ~lost
        if not (again := wanted.any(axis=0)).any():
            break
        starts = np.append(starts[again], (starts + widths / 2)[again])
        widths, owners = np.tile(widths[again] / 2, 2), np.tile(owners[again], 2)
        wanted = np.tile(wanted[:, again], 2)
    return np.where(np.isfinite(totals), totals, np.nan)


def _greatest(values: Array) -> Array:
    sizes = np.abs(finite(values))
    return np.asarray(sizes.max(axis=(1, 2))[:, None])
