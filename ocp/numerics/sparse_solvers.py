"""Equations, least squares and null spaces of sparse matrices, by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import SuperLU, splu

from ocp.numerics.batch import Array, Numbers
from ocp.numerics.guards import or_one
from ocp.numerics.sparse import Bordered

# A row is dense beyond this many times the square root of the order, which is near COLAMD's rule.
DENSE_ROW = 4
# A dense row is scaled by this, so that it is the pivot only where no other will do. Taken early,
# it would fill every later row. The cost is at most this factor in the growth of the elements.
DENSE_ROW_WEIGHT = 1e-4
# In finding a null space, singular values below this count as 0. The rows have the size 1.
DAMPING = 1e-11


def factorised(matrix: Any, **options: object) -> SuperLU:
    """SciPy's `splu`. A singular matrix raises LinAlgError, and a lack of memory its own error."""
    try:
        return splu(matrix.tocsc(), **options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise np.linalg.LinAlgError(str(error)) from None


def solver(matrix: Any) -> Callable[..., Numbers]:
    """A function that solves with the matrix or its transpose, which a dense row does not fill."""
    matrix = matrix.tocsc(copy=True)
    order = matrix.shape[0]
    dense = np.bincount(matrix.indices, minlength=order) > DENSE_ROW * np.sqrt(order)
    weights = np.where(dense, DENSE_ROW_WEIGHT, 1)
    matrix.data *= weights[matrix.indices]
    factors = factorised(matrix, options={"Equil": False})

    def solve(wanted: Numbers, *, transposed: bool = False) -> Numbers:
        if transposed:
            return np.asarray((weights * factors.solve(wanted, "T").T).T)
        return np.asarray(factors.solve((weights * wanted.T).T))

    return solve


def damped_least_squares(matrix: Bordered, wanted: Numbers, damping: float) -> Numbers:
    """The x that minimises |M x - wanted|^2 + damping^2 |x|^2."""
    return _augmented(matrix, np.ones(len(wanted)), wanted, np.zeros(matrix.shape[1]), damping)


def null_space(matrix: Bordered, guesses: Numbers) -> Numbers:
    """An orthonormal basis of the null vectors that are nearest to the columns of `guesses`."""
    sizes = abs(matrix) @ np.ones(matrix.shape[1])
    nothing = np.zeros((len(sizes), guesses.shape[1]))
    return np.asarray(np.linalg.qr(_augmented(matrix, sizes, nothing, guesses, DAMPING)).Q)


def _augmented(
    matrix: Bordered, sizes: Array, above: Numbers, below: Numbers, damping: float
) -> Numbers:
    """The x of this system, where M's rows are divided by their `sizes` and d is the damping:

        [ d I   M  ] [ r ]   [ above ]
        [ M*  -d I ] [ x ] = [ below ].

    Each sum is measured by the size of its terms, and its own equation is not damped.
    """
    (height, width), sums = matrix.shape, abs(matrix.rows).sum(axis=1)
    down, across, entries = matrix.triplets()
    rows, columns = (or_one(np.append(own, sums)) for own in (sizes, np.ones(width)))
    entries, across = entries * columns[across] / rows[down], len(rows) + across
    damped = np.append(np.arange(height), len(rows) + np.arange(width))
    values = np.concatenate([entries, entries.conj(), np.repeat([damping, -damping], matrix.shape)])
    places = np.concatenate([down, across, damped]), np.concatenate([across, down, damped])
    solve = solver(coo_array((values, places), (len(rows) + len(columns),) * 2))
    gap = np.zeros((len(sums), *above.shape[1:]))
    return solve(np.concatenate([above, gap, below, gap]))[len(rows) :][:width]
