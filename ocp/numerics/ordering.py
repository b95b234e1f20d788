"""Sets of a few times. `np.unique` would do, but it imports `numpy.ma`, which slows the start."""

import numpy as np
from numpy.typing import ArrayLike

from ocp.numerics.batch import Array


def ascending(*values: ArrayLike) -> Array:
    """Each of the values once, in order."""
    return np.array(sorted(set(np.concatenate(values, axis=None).tolist())), dtype=float)
