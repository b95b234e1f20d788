"""A large linear system that is block triangular but for a few unknowns, which are torn out.

With the controls known, the states follow one interval after another, and then the costates in
reverse. So with the unknowns s in that order, and the torn ones w last,

    [ L  B ] [ s ]   [ a ]
    [ C  D ] [ w ] = [ b ],    (D - C inverse(L) B) w = b - C inverse(L) a,

where L is block lower triangular (Duff, Erisman and Reid, 2017). Only its diagonal
blocks are factorised, so nothing fills in between them, and the work is linear in their size.
Like shooting, the sweep loses as many digits as the recurrence grows.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, gmres

from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.sparse import Bordered
from ocp.numerics.sparse_solvers import factorised

TORN = -1
# The entries of the right-hand sides that are swept at once: 64 MB of them.
SWEPT_ENTRIES = 8_000_000
# A diagonal pivot is kept, and with it the sparsity, down to this share of its column's largest.
ORDERING, PIVOT_THRESHOLD = "MMD_AT_PLUS_A", 0.01
# Responses that grow more than this leave under half the digits, for unknowns of size about 1.
MOST_GROWTH = 1e8
# GMRES stops at this share of the residual, so far down that Newton's method still squares errors.
RESIDUAL_SHARE = 1e-11
# Its iterations at most, and the torn unknowns of the largest complement that is formed instead.
MOST_ITERATIONS, MOST_TORN = 150, 3000


class TearingError(np.linalg.LinAlgError):
    """The system may be well conditioned, but another order of elimination must solve it."""


class Tearing:
    """`stages` has each unknown's block, in order, or TORN. The `spare` rows join no block.

    Any other row joins the last block that it reads. A block that is not then square keeps the
    rows and unknowns that match best: `left` lists the rows of C, and `torn` the unknowns w.
    """

    def __init__(self, matrix: Bordered, stages: Indices, spare: Mask) -> None:
        self.height, self.width = matrix.plain.shape
        whole, stages, places = _staged(matrix, stages, spare)
        given = stages == TORN
        # Each sum keeps its own row.
        _make_square(whole, stages[: self.width], places[: self.height])
        self.torn, self.left = np.flatnonzero(stages == TORN), np.flatnonzero(places == TORN)
        # Those that were given come first, so that each stays on the diagonal with its own row.
        self.torn = self.torn[np.argsort(~given[self.torn], kind="stable")]
        self._unknowns = np.argsort(stages, kind="stable")[len(self.torn) :]
        self._rows = np.argsort(places, kind="stable")[len(self.left) :]
        self._sums = matrix.rows.shape[0]
        starts = np.flatnonzero(np.diff(stages[self._unknowns], prepend=TORN, append=TORN))
        self._spans = [slice(first, stop) for first, stop in pairwise(starts.tolist())]
        swept, left = whole[self._rows], whole[self.left]
        self._triangle, self._by_torn = swept[:, self._unknowns], swept[:, self.torn].tocsc()
        self._left = left[:, self._unknowns], left[:, self.torn]
        self._strips = [self._triangle[span] for span in self._spans]
        self._factors = [
            factorised(strip[:, span], permc_spec=ORDERING, diag_pivot_thresh=PIVOT_THRESHOLD)
            for strip, span in zip(self._strips, self._spans, strict=True)
        ]
        self._columns: list[csr_array] = []

    def _forwards(self, known: Array) -> Array:
        """inverse(L) known. The blocks before the first that has an entry stay 0."""
        found, begun = np.zeros(known.shape), False
        for span, strip, factor in zip(self._spans, self._strips, self._factors, strict=True):
            if begun := begun or bool(known[span].any()):
                found[span] = factor.solve(known[span] - strip @ found)
        return found

    def _backwards(self, known: Array) -> Array:
        """inverse(L') known."""
        if not self._columns:
            turned = csr_array(self._triangle.T)
            self._columns = [turned[span] for span in self._spans]
        found = np.zeros(known.shape)
        blocks = list(zip(self._spans, self._columns, self._factors, strict=True))
        for span, strip, factor in reversed(blocks):
            found[span] = factor.solve(known[span] - strip @ found, trans="T")
        return found

    def _with_sums(self, vectors: Array) -> Array:
        return np.concatenate([vectors, np.zeros((self._sums, *vectors.shape[1:]))])

    def _placed(self, swept: Array, torn: Array) -> Array:
        found = np.empty((self.width + self._sums, *swept.shape[1:]))
        found[self._unknowns], found[self.torn] = swept, torn
        return found[: self.width]

    def following(self, known: Array, torn: Array) -> Array:
        """All the unknowns, where the torn ones have these values and the blocks' rows hold."""
        swept = self._forwards(self._with_sums(known)[self._rows] - self._by_torn @ torn)
        return self._placed(swept, torn)

    def _response(self, torn: Array) -> Array:
        """-inverse(L) B torn."""
        swept = self._forwards(-(self._by_torn @ torn))
        if not abs(swept).max(initial=0) <= MOST_GROWTH * abs(torn).max(initial=0):
            raise TearingError("The sweep loses too many digits.")
        return swept

    def _units(self) -> Iterator[Array]:
        """The columns of I for the torn unknowns, some at a time."""
        count = len(self.torn)
        for chosen in np.array_split(np.arange(count), 1 + count * self.width // SWEPT_ENTRIES):
            yield (np.arange(count)[:, None] == chosen).astype(float)

    def directions(self) -> Iterator[Array]:
        """How all the unknowns follow each torn one, some columns at a time."""
        return (self._placed(self._response(own), own) for own in self._units())

    def adjoint(self, gradients: Array) -> tuple[Array, Array]:
        """The gradients by the torn unknowns when the rest follow, and the rows' multipliers."""
        gradients = self._with_sums(gradients)
        swept = -self._backwards(gradients[self._unknowns])
        multipliers = np.zeros((self.height + self._sums, *swept.shape[1:]))
        multipliers[self._rows] = swept
        return gradients[self.torn] + self._by_torn.T @ swept, multipliers[: self.height]

    def _complement(self, torn: Array) -> Array:
        """(D - C inverse(L) B) torn."""
        by_swept, by_torn = self._left
        return np.asarray(by_swept @ self._response(torn) + by_torn @ torn)

    def least_squares(self, known: Array) -> Array:
        """The unknowns that meet the blocks' rows, and the others in least squares.

        Where D is the identity and the rest is an integral over time, GMRES needs a number of
        sweeps that does not grow with the mesh or the controls. Else the complement is formed.
        """
        whole, count = self._with_sums(known), len(self.torn)
        rest = whole[self.left] - self._left[0] @ self._forwards(whole[self._rows])
        if count == len(rest) > 0:
            product = LinearOperator((count, count), self._complement, dtype=float)
            limits = {"restart": min(count, MOST_ITERATIONS), "maxiter": 2}
            torn, failed = gmres(product, rest, rtol=RESIDUAL_SHARE, **limits)
            if not failed:
                return self.following(known, torn)
        if count > MOST_TORN:
            raise TearingError("GMRES failed, and the complement is too large to form.")
        complement = np.hstack([self._complement(own) for own in self._units()])
        sizes = np.abs(complement).max(axis=1, initial=0.0).clip(1.0)
        return self.following(known, np.linalg.lstsq(complement / sizes[:, None], rest / sizes)[0])


def _staged(matrix: Bordered, stages: Indices, spare: Mask) -> tuple[csr_array, Indices, Indices]:
    """[S U; V -I], and the block of each of its unknowns and rows."""
    whole = matrix.whole()
    if not np.isfinite(whole.data).all():
        raise np.linalg.LinAlgError("The matrix holds what is not a number.")
    # A sum is known as soon as its terms are.
    stages = np.append(stages, last_read(matrix.rows, stages).clip(0))
    places = last_read(whole, stages)
    places[: len(spare)][spare] = TORN
    return whole, stages, places


def last_read(matrix: csr_array, stages: Indices) -> Indices:
    """The last block in which each row has an entry."""
    found, filled = np.full(matrix.shape[0], TORN), np.diff(matrix.indptr) > 0
    if filled.any():
        found[filled] = np.maximum.reduceat(stages[matrix.indices], matrix.indptr[:-1][filled])
    return found


def with_settled(matrix: Bordered, stages: Indices, spare: Mask) -> tuple[Indices, Mask]:
    """With a new first block, of each torn unknown that has a row to itself."""
    plain = matrix.plain.copy()
    plain.eliminate_zeros()
    alone = np.flatnonzero((np.diff(plain.indptr) == 1) & (np.diff(matrix.columns.indptr) == 0))
    known, first = np.unique(plain.indices[plain.indptr[alone]], return_index=True)
    settled, spare = stages[known] == TORN, spare.copy()
    stages = np.where(stages == TORN, TORN, stages + 1)
    stages[known[settled]], spare[alone[first[settled]]] = 0, False
    return stages, spare


def _make_square(matrix: csr_array, stages: Indices, places: Indices) -> None:
    """In place: what finds no partner in its block is torn, or left."""
    count = max(stages.max(), places.max()) + 2
    differ = np.bincount(stages + 1, minlength=count) != np.bincount(places + 1, minlength=count)
    for stage in np.flatnonzero(differ[1:]):
        rows, unknowns = np.flatnonzero(places == stage), np.flatnonzero(stages == stage)
        sizes = abs(matrix[rows][:, unknowns]).toarray()
        row, unknown = linear_sum_assignment(sizes, maximize=True)
        paired = sizes[row, unknown] > 0
        places[np.delete(rows, row[paired])] = TORN
        stages[np.delete(unknowns, unknown[paired])] = TORN
