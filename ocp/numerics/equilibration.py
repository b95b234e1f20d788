"""Newton's equations J d = -F at many points, scaled so that units do not matter.

The rows are divided by the residuals' sizes, and then the columns by their maxima. A variable
that is held and an equation that is dropped leave a 1 where they cross.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.numerics.jacobians import DenseJacobians, Linearised
from ocp.numerics.lifted_matrix import LiftedMatrix

# Added to the diagonal of the equilibrated Jacobian, so that a singular one still gives a step.
DIAGONAL_SHIFT = 1e-11
# Inverse iterations for the least singular value, of which only the order of magnitude is wanted.
INVERSE_ITERATIONS = 3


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


@dataclass(slots=True)
class SparseEquations:
    """As `DenseEquations`. Each matrix has its shift already."""

    matrices: list[LiftedMatrix]
    residuals: Array
    units: Array
    exact: Mask

    def steps(self) -> Array:
        steps = np.full(self.residuals.shape, np.nan)
        for step, matrix, residuals in zip(steps, self.matrices, self.residuals, strict=True):
            if np.isfinite(matrix.entries).all() and np.isfinite(residuals).all():
                with suppress(np.linalg.LinAlgError):
                    wanted = np.append(-residuals, np.zeros(matrix.sums))
                    step[:] = matrix.solver()(wanted)[: len(step)]
        return steps

    def least_singular_values(self) -> Array:
        found = np.zeros(len(self.matrices))
        for index, matrix in enumerate(self.matrices):
            with suppress(np.linalg.LinAlgError):
                found[index] = _least_singular_value(matrix.finite())
        return found

    def inverse_row_sums(self) -> Array:
        found = np.full(self.residuals.shape, 1 / DIAGONAL_SHIFT)
        for sums, matrix in zip(found, self.matrices, strict=True):
            with suppress(np.linalg.LinAlgError):
                inverse = matrix.finite().solver()(np.eye(len(sums) + matrix.sums, len(sums)))
                sums[:] = np.abs(inverse[: len(sums)]).sum(axis=1)
        return found


@np.errstate(all="ignore")
def _least_singular_value(matrix: LiftedMatrix) -> float:
    solve = matrix.solver()
    vector = np.random.default_rng(0).normal(size=matrix.shape[0] + matrix.sums)
    for _ in range(INVERSE_ITERATIONS):
        vector = solve(solve(vector / np.linalg.norm(vector), transposed=True))
    return float(np.nan_to_num(np.linalg.norm(vector) ** -0.5))


def equilibrate(
    linear: Linearised, divided: Array | None, held: Mask, dropped: Mask
) -> DenseEquations | SparseEquations:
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
    rows, columns, matrices = np.ones(sizes.shape), np.ones(sizes.shape), []
    diagonal = np.arange(sizes.shape[1])
    for k, matrix in enumerate(slopes):
        whole = matrix if divided is None else matrix.plus(diagonal, diagonal, -divided[k])
        every_size = np.append(np.where(sized[k], sizes[k], 0), slopes.sum_sizes[k])
        scaled, rows[k], columns[k] = _scaled(_free_part(whole, held[k], dropped[k]), every_size)
        crossings = np.flatnonzero(dropped[k]), np.flatnonzero(held[k])
        matrices.append(scaled.plus(*crossings, np.ones(len(crossings[0]))))
    return SparseEquations(matrices, residuals / rows, 1 / columns, exact)


def _scaled_dense(
    matrices: Array, sizes: Array, sized: Mask, held: Mask, dropped: Mask
) -> tuple[Array, Array, Array]:
    """The matrices, and what their rows and columns were divided by."""
    matrices = np.where(dropped[:, :, None] | held[:, None, :], 0, matrices)
    rows = np.where(sized, sizes, np.inf)
    columns = _or_one((np.abs(matrices) / rows[:, :, None]).max(axis=1))
    matrices /= columns[:, None, :]
    if not (sized | dropped).all():
        rows = np.where(sized, sizes, _or_one(np.abs(matrices).max(axis=2)))
    matrices /= rows[:, :, None]
    trial, row = np.nonzero(dropped)
    matrices[trial, row, np.nonzero(held)[1]] = 1
    return matrices, rows, columns


def _free_part(matrix: LiftedMatrix, held: Mask, dropped: Mask) -> LiftedMatrix:
    """A sum that reads only what is held is constant, so a slope in it does not count."""
    size, rows, columns = len(held), matrix.rows, matrix.columns
    none = np.zeros(matrix.sums, dtype=bool)
    kept = ~np.append(dropped, none)[rows] & ~np.append(held, none)[columns] & (matrix.entries != 0)
    if matrix.sums:
        moving = np.bincount(rows[kept], minlength=size + matrix.sums) > 1
        kept &= (columns < size) | moving[columns] | (rows == columns)
    return replace(matrix, rows=rows[kept], columns=columns[kept], entries=matrix.entries[kept])


def _scaled(matrix: LiftedMatrix, sizes: Array) -> tuple[LiftedMatrix, Array, Array]:
    """As `_scaled_dense` for one matrix, with its shift. A size of 0 stands for none.

    A stock may fall away by many powers of ten along a chain of patches, down to exact zeros.
    These have no scale of their own. They take the finest that any of them is given, which may be
    far out, so their shift is a share of the diagonal itself.
    """
    (columns, greatest, own), size = np.zeros((3, len(sizes))), matrix.shape[0]
    shares = np.abs(matrix.entries) / np.where(sizes > 0, sizes, np.inf)[matrix.rows]
    np.maximum.at(columns, matrix.columns, shares)
    zeros = matrix.columns[sizes[matrix.rows] == 0]
    columns[zeros] = columns[zeros].max(initial=0)
    columns = _or_one(columns)
    entries = matrix.entries / columns[matrix.columns]
    np.maximum.at(greatest, matrix.rows, np.abs(entries))
    rows = np.where(sizes > 0, sizes, _or_one(greatest))
    entries /= rows[matrix.rows]
    on_diagonal, shifts = matrix.rows == matrix.columns, np.full(len(sizes), DIAGONAL_SHIFT)
    own[matrix.rows[on_diagonal]] = np.abs(entries[on_diagonal])
    shifts[zeros] = DIAGONAL_SHIFT * _or_one(own[zeros])
    shifted = replace(matrix, entries=entries).plus(np.arange(size), np.arange(size), shifts[:size])
    return shifted, rows[:size], columns[:size]


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1)
