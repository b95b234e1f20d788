"""Sets of times in order, and runs along them."""

import numpy as np
from numpy.typing import ArrayLike

from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import SAME_TIME


def ascending(*values: ArrayLike) -> Array:
    """Each value once. `np.unique` would do, but it imports `numpy.ma`, which slows the start."""
    return np.array(sorted(set(np.concatenate(values, axis=None).tolist())), dtype=float)


def new_times(times: Array, known: Array, end: float) -> Array:
    """Those between 0 and `end` that differ from each other and from the ascending `known` ones."""
    times, near = np.unique(times), SAME_TIME * end
    times = times[(np.diff(times, prepend=-np.inf) > near) & (times > near) & (times < end - near)]
    apart = np.searchsorted(known, times - near) == np.searchsorted(known, times + near)
    return np.asarray(times[apart])


def runs_of(flags: ArrayLike) -> Indices:
    """A row for each run of true flags: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
