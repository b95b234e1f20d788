"""Equations, least squares and null spaces of sparse matrices, by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from ocp.numerics.batch import Numbers
from ocp.numerics.sparse import Bordered, diagonal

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
    return _augmented(matrix, wanted, np.zeros(matrix.shape[1]), damping)


def null_space(matrix: Bordered, guesses: Numbers) -> Numbers:
    """An orthonormal basis of the null vectors that are nearest to the columns of `guesses`."""
    sizes = abs(matrix) @ np.ones(matrix.shape[1])
    scaled = matrix.after(diagonal(1 / np.where(sizes > 0, sizes, 1)))
    nothing = np.zeros((len(sizes), guesses.shape[1]))
    return np.asarray(np.linalg.qr(_augmented(scaled, nothing, guesses, DAMPING)).Q)


def _augmented(matrix: Bordered, above: Numbers, below: Numbers, damping: float) -> Numbers:
    """The x of this system, with d the damping and the sums' own equations undamped:

    [ d I   M  ] [ r ]   [ above ]
    [ M*  -d I ] [ x ] = [ below ].
    """
    # Each sum is measured by the size of its terms.
    sizes = abs(matrix.rows) @ np.ones(matrix.shape[1])
    sizes[sizes == 0] = 1
    border = matrix.columns @ diagonal(sizes), diagonal(1 / sizes) @ matrix.rows
    whole, gap = Bordered(matrix.plain, *border).whole(), np.zeros((len(sizes), *above.shape[1:]))
    upper, lower = (diags_array(np.repeat([damping, 0], [n, len(sizes)])) for n in matrix.shape)
    solve = solver(block_array([[upper, whole], [whole.T.conj(), -lower]]))
    return solve(np.concatenate([above, gap, below, gap]))[whole.shape[0] :][: len(below)]
