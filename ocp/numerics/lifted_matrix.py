"""A matrix that is sparse but for a few wide sums, as `lifting` leaves a Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ocp.numerics.batch import Array, Indices, Mask

Numbers: TypeAlias = NDArray[Any]

# A row is dense beyond this many times the square root of the order, which is near COLAMD's rule.
DENSE_ROW = 4
# A dense row is scaled by this, so that it is the pivot only where no other will do. Taken early,
# it would fill every later row. The cost is at most this factor in the growth of the elements.
DENSE_ROW_WEIGHT = 1e-4
# In finding a null space, singular values below this count as 0. The rows have the size 1.
DAMPING = 1e-11


@dataclass(frozen=True)
class LiftedMatrix:
    """A - U L^-1 V, held as the entries of [[A, U], [V, L]]. Those in one place add up.

    `shape` is A's. L has the order `sums`, and is triangular with -1 on its
    diagonal; only `solver` allows another scaling.
    """

    rows: Indices
    columns: Indices
    entries: Numbers
    shape: tuple[int, int]
    sums: int = 0

    def __matmul__(self, other: Numbers) -> Numbers:
        return self._eliminated(lambda columns: columns @ other)

    def __abs__(self) -> "LiftedMatrix":
        """A bound on each entry's size, which is exact unless its terms cancel."""
        own = (self.rows >= self.shape[0]) & (self.rows - self.columns == np.subtract(*self.shape))
        return replace(self, entries=np.where(own, -1, 1) * np.abs(self.entries))

    def toarray(self) -> Numbers:
        return self._eliminated(lambda columns: columns.toarray())

    def finite(self) -> "LiftedMatrix":
        """With 0 for each entry that is not a finite number."""
        return replace(self, entries=np.where(np.isfinite(self.entries), self.entries, 0))

    def plus(self, rows: Indices, columns: Indices, entries: Numbers) -> "LiftedMatrix":
        return replace(
            self,
            rows=np.append(self.rows, rows),
            columns=np.append(self.columns, columns),
            entries=np.append(self.entries, entries),
        )

    def part(self, rows: Indices, columns: Indices) -> "LiftedMatrix":
        """These rows and columns, in this order."""
        places = []
        for chosen, size in zip((rows, columns), self.shape, strict=True):
            places.append(np.full(size + self.sums, -1))
            places[-1][np.r_[chosen, size : size + self.sums]] = range(len(chosen) + self.sums)
        down, across = places[0][self.rows], places[1][self.columns]
        kept, shape = (down >= 0) & (across >= 0), (len(rows), len(columns))
        return LiftedMatrix(down[kept], across[kept], self.entries[kept], shape, self.sums)

    def scaled(self, rows: Numbers | float, columns: Numbers | float) -> "LiftedMatrix":
        """Each row and column times its factor."""
        down, across = (
            np.append(np.broadcast_to(factors, size), np.ones(self.sums))
            for factors, size in zip((rows, columns), self.shape, strict=True)
        )
        return replace(self, entries=self.entries * down[self.rows] * across[self.columns])

    def transposed(self) -> "LiftedMatrix":
        return LiftedMatrix(self.columns, self.rows, self.entries, self.shape[::-1], self.sums)

    def row_sizes(self) -> Array:
        """A bound on the sum of each row's absolute values."""
        return abs(self) @ np.ones(self.shape[1])

    def least_squares(self, wanted: Numbers, damping: float) -> Numbers:
        """The x that minimises |M x - wanted|^2 + damping^2 |x|^2."""
        return self._augmented(wanted, np.zeros(self.shape[1]), damping)

    def null_space(self, guesses: Numbers) -> Numbers:
        """An orthonormal basis of the null vectors that are nearest to the columns of `guesses`."""
        sizes = self.row_sizes()
        matrix = self.scaled(1 / np.where(sizes > 0, sizes, 1), 1)
        nothing = np.zeros((self.shape[0], guesses.shape[1]))
        return np.asarray(np.linalg.qr(matrix._augmented(nothing, guesses, DAMPING)).Q)

    def solver(self) -> Callable[..., Numbers]:
        """Of the whole square matrix, so a vector has an entry for each sum too."""
        return factorised(self._whole())

    def _eliminated(self, apply: Callable[[Any], Numbers]) -> Numbers:
        """A x + U (I + N + N^2 + ...) V x, where L = N - I and `apply` multiplies by x."""
        (height, width), diagonal = self.shape, np.arange(self.sums)
        whole = self.plus(height + diagonal, width + diagonal, np.ones(self.sums))._whole().tocsr()
        whole.eliminate_zeros()
        total = term = apply(whole[:, :width])
        for _ in diagonal:
            if not term[height:].any():
                break
            term = whole[:, width:] @ term[height:]
            total = total + term
        return np.asarray(total[:height])

    def _augmented(self, above: Numbers, below: Numbers, damping: float) -> Numbers:
        """The x of this system, with d the damping and the sums' own equations undamped:

        [ d I   M  ] [ r ]   [ above ]
        [ M*  -d I ] [ x ] = [ below ].
        """
        from scipy.sparse import block_array, diags_array

        whole = self._with_unit_sums()._whole()
        upper, lower = (diags_array(np.repeat([damping, 0], [n, self.sums])) for n in self.shape)
        solve = factorised(block_array([[upper, whole], [whole.T.conj(), -lower]]))
        gap = np.zeros((self.sums, *above.shape[1:]))
        return solve(np.concatenate([above, gap, below, gap]))[whole.shape[0] :][: self.shape[1]]

    def _with_unit_sums(self) -> "LiftedMatrix":
        """The same matrix, with each sum measured by the size of its terms."""
        (height, width), sizes = self.shape, np.ones(self.shape[1] + self.sums)
        for index in range(self.sums):
            terms: Mask = (self.rows == height + index) & (self.columns != width + index)
            sizes[width + index] = np.abs(self.entries[terms]) @ sizes[self.columns[terms]] or 1
        rows = np.append(np.ones(height), sizes[width:])
        return replace(self, entries=self.entries * sizes[self.columns] / rows[self.rows])

    def _whole(self) -> Any:
        from scipy.sparse import coo_array

        shape = self.shape[0] + self.sums, self.shape[1] + self.sums
        used = self.entries != 0
        return coo_array((self.entries[used], (self.rows[used], self.columns[used])), shape)


def factorised(matrix: Any) -> Callable[..., Numbers]:
    """A function that solves by SuperLU, also with the transpose. Singular: LinAlgError."""
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsc(copy=True)
    order = matrix.shape[0]
    dense = np.bincount(matrix.indices, minlength=order) > DENSE_ROW * np.sqrt(order)
    weights = np.where(dense, DENSE_ROW_WEIGHT, 1)
    matrix.data *= weights[matrix.indices]
    try:
        factors = splu(matrix, options={"Equil": False})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise np.linalg.LinAlgError(str(error)) from None

    def solve(wanted: Numbers, *, transposed: bool = False) -> Numbers:
        if transposed:
            return np.asarray((weights * factors.solve(wanted, "T").T).T)
        return np.asarray(factors.solve((weights * wanted.T).T))

    return solve
