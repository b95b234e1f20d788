"""Linear least squares for a matrix that is small, or large and mostly zero."""

import numpy as np

from ocp.numerics.batch import Array

# Up to this many unknowns a dense singular value decomposition is the quicker.
MOST_DENSE = 250
# Singular values below this are damped, as the dense method drops those that are only rounding.
DAMPING = 1e-11


def least_squares(matrix: Array, wanted: Array) -> Array:
    """For rows and columns of size about 1. A large problem is solved by its augmented system,

        [ d I   A  ] [ r / d ]   [ b ]
        [ A'  -d I ] [   x   ] = [ 0 ],

    which minimises |A x - b|^2 + d^2 |x|^2 without squaring the condition number (Bjorck, 1996).
    """
    rows, columns = matrix.shape
    if columns <= MOST_DENSE or not np.isfinite(matrix).all():
        return np.asarray(np.linalg.lstsq(matrix, wanted)[0])
    from scipy.sparse import block_array, csc_array, eye_array
    from scipy.sparse.linalg import splu

    sparse = csc_array(matrix)
    blocks = [[DAMPING * eye_array(rows), sparse], [sparse.T, -DAMPING * eye_array(columns)]]
    solution = splu(block_array(blocks, format="csc")).solve(np.append(wanted, np.zeros(columns)))
    return np.asarray(solution[rows:])
