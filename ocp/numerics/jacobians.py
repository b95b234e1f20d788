"""Residuals with their sizes and their Jacobians at many points: dense if small, else sparse.

The size of residual i is s_i = sum over all inputs v_j of |v_j dF_i/dv_j|, so that F_i / s_i is
a componentwise relative backward error (Higham, Accuracy and Stability of Numerical Algorithms,
2002). The two classes of Jacobians have the same methods, and `DenseJacobians` describes them.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.guards import NEGLIGIBLE, TINY
from ocp.numerics.lifted_matrix import LiftedMatrix
from ocp.numerics.lifting import lift, sparse_jacobian, written_out

# Up to this many unknowns, dense algebra on all the points at once is the quicker (empirical).
MOST_DENSE = 120
# Added to the diagonal of the scaled normal equations, which may be singular (empirical).
RIDGE = 1e-10


@dataclass(slots=True)
class DenseJacobians:
    """One for each point, along the leading axis; a single point has no such axis."""

    matrices: Array

    def toarray(self) -> Array:
        return self.matrices

    def diagonals(self) -> Array:
        return np.asarray(np.einsum("kii->ki", self.matrices))

    def reading(self) -> Callable[[Mask], Mask]:
        """From some variables at each point, to the residuals that have a slope in one of them."""
        coupled = self.matrices != 0
        return lambda variables: np.asarray((coupled & variables[:, None, :]).any(axis=2))

    def greatest_effects(self, sizes: Array, columns: slice) -> Array:
        """For each of these variables j, the greatest |dF_i/dv_j| / s_i."""
        shares = np.abs(self.matrices[:, :, columns]) / sizes[:, :, None]
        return np.asarray(np.fmax.reduce(shares, axis=1))

    def least_squares(self, rows: Indices, columns: slice, weights: Array, wanted: Array) -> Array:
        """For each point, the x with the least |weights (J[rows, columns] x - wanted)|."""
        matrix = np.nan_to_num(weights[..., None] * self.matrices[:, rows, columns])
        units = np.abs(matrix).max(axis=1, keepdims=True) + TINY
        matrix /= units
        normal = matrix.mT @ matrix + RIDGE * np.eye(matrix.shape[2])
        known = np.nan_to_num(weights * wanted)[..., None]
        return np.asarray(np.linalg.solve(normal, matrix.mT @ known)[..., 0] / units[:, 0])

    def with_last_row(self, row: Array) -> "DenseJacobians":
        """In the place of one that is empty."""
        self.matrices[..., -1, :] = row
        return self


@dataclass(slots=True)
class SparseJacobians:
    """`pattern` with each row of `entries`. The lifted sums have the sizes `sum_sizes`."""

    pattern: LiftedMatrix
    entries: Array
    sum_sizes: Array

    def __iter__(self) -> Iterator[LiftedMatrix]:
        return (replace(self.pattern, entries=each) for each in np.atleast_2d(self.entries))

    def toarray(self) -> Array:
        shape = *self.entries.shape[:-1], *self.pattern.shape
        return np.array([matrix.toarray() for matrix in self]).reshape(shape)

    def diagonals(self) -> Array:
        found = [matrix.toarray().diagonal().copy() for matrix in self]
        return np.array(found).reshape(-1, self.pattern.shape[0])

    def reading(self) -> Callable[[Mask], Mask]:
        pattern, coupled = self.pattern, self.entries != 0
        height, width = pattern.shape

        def read(variables: Mask) -> Mask:
            marked = np.pad(variables, ((0, 0), (0, pattern.sums)))
            while True:
                found = np.zeros((len(marked), height + pattern.sums), dtype=bool)
                point, entry = np.nonzero(coupled & marked[:, pattern.columns])
                found[point, pattern.rows[entry]] = True
                if np.array_equal(found[:, height:], marked[:, width:]):
                    return found[:, :height]
                marked[:, width:] = found[:, height:]

        return read

    def greatest_effects(self, sizes: Array, columns: slice) -> Array:
        pattern = self.pattern
        shares = np.abs(self.entries) / np.hstack([sizes, self.sum_sizes])[:, pattern.rows]
        found = np.zeros((len(sizes), pattern.shape[1] + pattern.sums))
        for greatest, each in zip(found, shares, strict=True):
            np.fmax.at(greatest, pattern.columns, each)
        return found[:, : pattern.shape[1]][:, columns]

    def least_squares(self, rows: Indices, columns: slice, weights: Array, wanted: Array) -> Array:
        chosen = np.arange(self.pattern.shape[1])[columns]
        found, known = np.zeros((len(weights), len(chosen))), np.nan_to_num(weights * wanted)
        for index, whole in enumerate(self):
            matrix = whole.part(rows, chosen).scaled(weights[index], 1).finite()
            sizes = matrix.transposed().row_sizes()
            units = 1 / np.where(sizes > TINY, sizes, 1)
            with suppress(np.linalg.LinAlgError):
                scaled = matrix.scaled(1, units).least_squares(known[index], np.sqrt(RIDGE))
                found[index] = units * scaled
        return found

    def with_last_row(self, row: Array) -> "SparseJacobians":
        last = np.full(len(row), self.pattern.shape[0] - 1)
        entries = np.hstack([self.entries, np.tile(row, (len(self.entries), 1))])
        return replace(
            self, pattern=self.pattern.plus(last, np.arange(len(row)), row), entries=entries
        )


Jacobians: TypeAlias = DenseJacobians | SparseJacobians


class Linearised(NamedTuple):
    residuals: Array
    sizes: Array
    slopes: Jacobians


Linearise: TypeAlias = Callable[[ArrayLike, ArrayLike], Linearised]
Differentiate: TypeAlias = Callable[[ArrayLike, ArrayLike], Jacobians]


def compile_residuals(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Linearise:
    """The residuals, their sizes and their Jacobian by the unknowns, from (unknowns, data)."""
    if unknowns.numel() > MOST_DENSE:
        return _compile_sparse(unknowns, data, residuals)
    inputs = ca.vertcat(unknowns, data)
    slopes = ca.jacobian(residuals, inputs)
    sizes = _sizes(slopes, inputs)
    batch = Batch([unknowns, data], [residuals, sizes], [slopes[:, : unknowns.numel()]])

    def linearise(points: ArrayLike, given: ArrayLike) -> Linearised:
        values, sizes, matrices = batch(points, given)
        return Linearised(values, sizes, DenseJacobians(matrices))

    return linearise


def compile_jacobian(unknowns: Symbolic, data: Symbolic, expressions: Symbolic) -> Differentiate:
    """As `compile_residuals`, for the Jacobian alone."""
    if unknowns.numel() > MOST_DENSE:
        linearise = _compile_sparse(unknowns, data, expressions)
        return lambda points, given: linearise(points, given).slopes
    batch = Batch([unknowns, data], [], [ca.jacobian(expressions, unknowns)])
    return lambda points, given: DenseJacobians(*batch(points, given))


def _compile_sparse(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Linearise:
    """The size of a sum is passed on to whatever reads it, as if it were an input of that size."""
    inputs = ca.vertcat(unknowns, data)
    residuals, sums, definitions = lift(residuals, inputs)
    height, width, count = residuals.numel(), unknowns.numel(), sums.numel()
    slopes = sparse_jacobian(ca.vertcat(residuals, definitions), ca.vertcat(unknowns, sums, data))
    sum_sizes = ca.SX.sym("sizes", count)
    sizes = ca.densify(_sizes(slopes, ca.vertcat(unknowns, sum_sizes, data)))
    matrix = slopes[:, : width + count] - ca.diagcat(ca.SX(height, width), ca.SX.eye(count))
    outputs = written_out(
        [residuals, sizes, ca.SX(ca.Sparsity.dense(matrix.nnz()), matrix.nz[:])],
        ca.vertcat(sums, sum_sizes),
        ca.vertcat(definitions, sizes[height:, 0]),
    )
    batch = Batch([unknowns, data], outputs)
    rows, columns = (np.array(each, dtype=np.intp) for each in matrix.sparsity().get_triplet())
    pattern = LiftedMatrix(rows, columns, np.ones(len(rows)), (height, width), count)

    def linearise(points: ArrayLike, given: ArrayLike) -> Linearised:
        values, sizes, entries = batch(points, given)
        # Far along a chain of patches a stock can be too small to hold, and then it counts as 0.
        sizes[sizes < NEGLIGIBLE] = 0
        values[(sizes[..., :height] == 0) & (np.abs(values) < NEGLIGIBLE)] = 0
        slopes = SparseJacobians(pattern, entries, sizes[..., height:])
        return Linearised(values, sizes[..., :height], slopes)

    return linearise


def _sizes(slopes: Symbolic, inputs: Symbolic) -> Symbolic:
    # fmax drops the 0 * inf of a term such as sqrt(x) at 0.
    return ca.sum2(ca.fmax(ca.fabs(ca.mtimes(slopes, ca.diag(inputs))), 0))
