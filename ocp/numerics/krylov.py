"""The outermost eigenvalues of large matrices, roughly, from a few products with each.

Arnoldi's process gives an orthonormal basis V of (v, A v, A^2 v, ...), and H = V' A V. The
eigenvalues of H approach the edge of A's spectrum first (Saad, 2011). They serve for
time scales, those of the checks too, and for signs. ARPACK would take one matrix at a time.
"""

from collections.abc import Callable

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.guards import MANY_STATES, TINY, finite
from ocp.numerics.sequences import patternless

# A new direction below this share of the product is rounding, and the rest of V and H stays 0.
EXHAUSTED = 1e-10


def arnoldi(product: Callable[[Array], Array], starts: Array) -> tuple[Array, Array]:
    """V' and H for each row of `starts`; `product` multiplies each row by its own matrix."""
    count, size = starts.shape
    basis, small = np.zeros((count, MANY_STATES, size)), np.zeros((count, *[MANY_STATES] * 2))
    rest = starts
    for step in range(MANY_STATES):
        basis[:, step] = rest / (np.linalg.norm(rest, axis=1, keepdims=True) + TINY)
        if step:
            small[:, step, step - 1] = np.linalg.norm(rest, axis=1)
        whole = finite(product(basis[:, step]))
        rest, known = whole, basis[:, : step + 1]
        # A second pass restores the orthogonality that the first loses to rounding.
        for _ in range(2):
            shares = known @ rest[..., None]
            small[:, : step + 1, step] += shares[..., 0]
            rest = rest - (known.mT @ shares)[..., 0]
        rest[np.linalg.norm(rest, axis=1) < EXHAUSTED * np.linalg.norm(whole, axis=1)] = 0
    return basis, small


def generic_starts(count: int, size: int) -> Array:
    """Fixed starts with a part along every mode, and a large one along the smoothest."""
    return np.tile(1 + patternless(size), (count, 1))
