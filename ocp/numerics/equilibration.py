"""Newton's equations J d = -F at many points, scaled so that units do not matter.

The rows are divided by the residuals' sizes, and then the columns by their maxima. A variable
that is held and an equation that is dropped leave a 1 where they cross.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import or_one
from ocp.numerics.jacobians import DenseJacobians, Linearised

if TYPE_CHECKING:
    from ocp.numerics.sparse_equilibration import SparseEquations

# Added to the diagonal of the equilibrated Jacobian, so that a singular one still gives a step.
DIAGONAL_SHIFT = 1e-11


@dataclass(slots=True)
class DenseEquations:
    """A solution is in `units`. `exact` says whether each residual that has no size is zero."""

    matrices: Array
    residuals: Array
    units: Array
    exact: Mask

    def steps(self) -> Array:
        """NaN where there is none. This uses up the matrices."""
        matrix, wanted = self.matrices, -self.residuals[..., None]
        broken = ~(np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(wanted).all(axis=(1, 2)))
        matrix[broken] = 0
        np.einsum("kii->ki", matrix)[...] += DIAGONAL_SHIFT
        try:
            steps = np.linalg.solve(matrix, wanted)[..., 0]
        except np.linalg.LinAlgError:
            steps = (np.linalg.pinv(matrix) @ wanted)[..., 0]
        steps[broken] = np.nan
        return np.asarray(steps)

    def least_singular_values(self) -> Array:
        return np.asarray(np.linalg.svd(np.nan_to_num(self.matrices), compute_uv=False)[:, -1])

    def inverse_row_sums(self) -> Array:
        """Of the absolute values."""
        shift = DIAGONAL_SHIFT * np.eye(self.matrices.shape[-1])
        return np.asarray(np.abs(np.linalg.inv(np.nan_to_num(self.matrices) + shift)).sum(axis=2))


Equilibrated: TypeAlias = "DenseEquations | SparseEquations"


def equilibrate(
    linear: Linearised, divided: Array | None, held: Mask, dropped: Mask
) -> Equilibrated:
    """`divided` is taken from each Jacobian's diagonal first."""
    residuals, sizes, slopes = linear
    residuals = np.where(dropped, 0, residuals)
    sized = (sizes > 0) & ~dropped
    exact = (sized | (residuals == 0)).all(axis=1)
    if isinstance(slopes, DenseJacobians):
        if divided is not None:
            slopes.diagonals()[...] -= divided
        dense, rows, columns = _scaled_dense(slopes.matrices, sizes, sized, held, dropped)
        return DenseEquations(dense, residuals / rows, 1 / columns, exact)
    from ocp.numerics.sparse_equilibration import SparseEquations, scaled_sparse

    sparse, rows, columns = scaled_sparse(slopes, divided, np.where(sized, sizes, 0), held, dropped)
    return SparseEquations(sparse, residuals / rows, 1 / columns, exact)


def _scaled_dense(
    matrices: Array, sizes: Array, sized: Mask, held: Mask, dropped: Mask
) -> tuple[Array, Array, Array]:
    """The matrices, and what their rows and columns were divided by."""
    matrices = np.where(dropped[:, :, None] | held[:, None, :], 0, matrices)
    rows = np.where(sized, sizes, np.inf)
    columns = or_one((np.abs(matrices) / rows[:, :, None]).max(axis=1))
    matrices /= columns[:, None, :]
    if not (sized | dropped).all():
        rows = np.where(sized, sizes, or_one(np.abs(matrices).max(axis=2)))
    matrices /= rows[:, :, None]
    trial, row = np.nonzero(dropped)
    matrices[trial, row, np.nonzero(held)[1]] = 1
    return matrices, rows, columns
