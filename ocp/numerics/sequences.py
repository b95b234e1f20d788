"""Numbers that stand in for random ones, and are the same in every run."""

import numpy as np

from ocp.numerics.batch import Array


def patternless(count: int) -> Array:
    """sin(k^2 + 1) for k from 0."""
    return np.asarray(np.sin(np.arange(count) ** 2 + 1.0))
