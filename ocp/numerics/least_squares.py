"""Linear least squares for a matrix that is small, or large and mostly zero."""

import numpy as np

from ocp.numerics.batch import Array, Indices
from ocp.numerics.rows import Rows

# Up to this many unknowns a dense singular value decomposition is the quicker.
MOST_DENSE = 250
# Singular values below this are damped, as the dense method drops those that are only rounding.
DAMPING = 1e-11


def least_squares(rows: Rows, free: Indices, count: int) -> Array:
    """The `count` unknowns that make the rows least, all but the `free` ones being 0.

    For rows and columns of size about 1. A large problem is solved by its augmented system,

        [ d I   A  ] [ r / d ]   [ b ]
        [ A'  -d I ] [   x   ] = [ 0 ],

    which minimises |A x - b|^2 + d^2 |x|^2 without squaring the condition number (Bjorck, 1996).
    """
    found, height = np.zeros(count), len(rows.constants)
    places = np.arange(height)[:, None] * count + rows.columns
    if len(free) <= MOST_DENSE:
        matrix = np.bincount(places.ravel(), rows.entries.ravel(), height * count)
        found[free] = np.linalg.lstsq(matrix.reshape(height, count)[:, free], -rows.constants)[0]
        return found
    if not np.isfinite(rows.entries).all():
        raise np.linalg.LinAlgError("The matrix holds what is not a number.")
    from scipy.sparse import block_array, csc_array, eye_array

    from ocp.numerics.sparse_solvers import factorised

    used = rows.entries != 0
    sparse = csc_array((rows.entries[used], np.divmod(places[used], count)), (height, count))[
        :, free
    ]
    blocks = [[DAMPING * eye_array(height), sparse], [sparse.T, -DAMPING * eye_array(len(free))]]
    wanted = np.append(-rows.constants, np.zeros(len(free)))
    found[free] = factorised(block_array(blocks, format="csc")).solve(wanted)[height:]
    return found
