"""Residuals with their sizes and their Jacobians at many points: dense if small, else sparse.

The size of residual i is s_i = sum over all inputs v_j of |v_j dF_i/dv_j|, so that F_i / s_i is
a componentwise relative backward error (Higham, Accuracy and Stability of Numerical Algorithms,
2002). Those of many unknowns are in `sparse_jacobians`, and have the same methods.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.guards import TINY, finite

if TYPE_CHECKING:
    from ocp.numerics.sparse_jacobians import SparseJacobians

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

    def null_vector(self, rows: Indices, columns: Indices, units: Array) -> Array:
        """Of a single point's J[rows, columns], which has a column too many, in these units."""
        matrix = finite((self.matrices * units)[rows][:, columns])
        matrix /= np.abs(matrix).max(axis=1, keepdims=True) + TINY
        return np.asarray(np.linalg.qr(matrix.T, mode="complete").Q[:, -1])


Jacobians: TypeAlias = "DenseJacobians | SparseJacobians"


class Linearised(NamedTuple):
    residuals: Array
    sizes: Array
    slopes: Jacobians


Linearise: TypeAlias = Callable[[ArrayLike, ArrayLike], Linearised]
Differentiate: TypeAlias = Callable[[ArrayLike, ArrayLike], Jacobians]


def compile_residuals(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Linearise:
    """The residuals, their sizes and their Jacobian by the unknowns, from (unknowns, data)."""
    if unknowns.numel() > MOST_DENSE:
        from ocp.numerics.sparse_jacobians import compile_sparse

        return compile_sparse(unknowns, data, residuals)
    inputs = ca.vertcat(unknowns, data)
    slopes = ca.jacobian(residuals, inputs)
    sizes = residual_sizes(slopes, inputs)
    batch = Batch([unknowns, data], [residuals, sizes], [slopes[:, : unknowns.numel()]])

    def linearise(points: ArrayLike, given: ArrayLike) -> Linearised:
        values, sizes, matrices = batch(points, given)
        return Linearised(values, sizes, DenseJacobians(matrices))

    return linearise


def compile_jacobian(unknowns: Symbolic, data: Symbolic, expressions: Symbolic) -> Differentiate:
    """As `compile_residuals`, for the Jacobian alone."""
    if unknowns.numel() > MOST_DENSE:
        linearise = compile_residuals(unknowns, data, expressions)
        return lambda points, given: linearise(points, given).slopes
    batch = Batch([unknowns, data], [], [ca.jacobian(expressions, unknowns)])
    return lambda points, given: DenseJacobians(*batch(points, given))


def residual_sizes(slopes: Symbolic, inputs: Symbolic) -> Symbolic:
    # fmax drops the 0 * inf of a term such as sqrt(x) at 0.
    return ca.sum2(ca.fmax(ca.fabs(ca.mtimes(slopes, ca.diag(inputs))), 0))
