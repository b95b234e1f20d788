"""`equilibration` for many unknowns. Each matrix is [S U; V -I], with a row for each sum too."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.equilibration import DIAGONAL_SHIFT
from ocp.numerics.guards import finite, or_one
from ocp.numerics.sparse_jacobians import SparseJacobians
from ocp.numerics.sparse_solvers import solver

# Inverse iterations for the least singular value, of which only the order of magnitude is wanted.
INVERSE_ITERATIONS = 3


@dataclass(slots=True)
class SparseEquations:
    """As `DenseEquations`. Each matrix has its shift already."""

    matrices: list[coo_array]
    residuals: Array
    units: Array
    exact: Mask

    def steps(self) -> Array:
        steps = np.full(self.residuals.shape, np.nan)
        for step, matrix, residuals in zip(steps, self.matrices, self.residuals, strict=True):
            if np.isfinite(matrix.data).all() and np.isfinite(residuals).all():
                with suppress(np.linalg.LinAlgError):
                    wanted = np.append(-residuals, np.zeros(matrix.shape[0] - len(step)))
                    step[:] = solver(matrix)(wanted)[: len(step)]
        return steps

    def least_singular_values(self) -> Array:
        found = np.zeros(len(self.matrices))
        for index, matrix in enumerate(self.matrices):
            with suppress(np.linalg.LinAlgError):
                found[index] = _least_singular_value(_finite(matrix))
        return found

    def inverse_row_sums(self) -> Array:
        found = np.full(self.residuals.shape, 1 / DIAGONAL_SHIFT)
        for sums, matrix in zip(found, self.matrices, strict=True):
            with suppress(np.linalg.LinAlgError):
                inverse = solver(_finite(matrix))(np.eye(matrix.shape[0], len(sums)))
                sums[:] = np.abs(inverse[: len(sums)]).sum(axis=1)
        return found


def _finite(matrix: coo_array) -> coo_array:
    return coo_array((finite(matrix.data), matrix.coords), matrix.shape)


@np.errstate(all="ignore")
def _least_singular_value(matrix: coo_array) -> float:
    solve, vector = solver(matrix), np.random.default_rng(0).normal(size=matrix.shape[0])
    for _ in range(INVERSE_ITERATIONS):
        vector = solve(solve(vector / np.linalg.norm(vector), transposed=True))
    return float(np.nan_to_num(np.linalg.norm(vector) ** -0.5))


def scaled_sparse(
    slopes: SparseJacobians, divided: Array | None, sizes: Array, held: Mask, dropped: Mask
) -> tuple[list[coo_array], Array, Array]:
    """The matrices, and what their rows and columns were divided by. A size of 0 is none."""
    rows, columns, matrices = np.ones(sizes.shape), np.ones(sizes.shape), []
    diagonal, order = np.arange(sizes.shape[1]), sizes.shape[1] + slopes.sum_sizes.shape[1]
    for k, matrix in enumerate(slopes.matrices):
        down, across, entries = matrix.triplets()
        if divided is not None:
            down, across = np.append(down, diagonal), np.append(across, diagonal)
            entries = np.append(entries, -divided[k])
        kept = _free(down, across, entries != 0, held[k], dropped[k], order)
        down, across, entries = down[kept], across[kept], entries[kept]
        entries, *scales = _scaled(down, across, entries, np.append(sizes[k], slopes.sum_sizes[k]))
        rows[k], columns[k], shifts = (part[diagonal] for part in scales)
        crossings = np.flatnonzero(dropped[k]), np.flatnonzero(held[k])
        down = np.concatenate([down, diagonal, crossings[0]])
        across = np.concatenate([across, diagonal, crossings[1]])
        entries = np.concatenate([entries, shifts, np.ones(len(crossings[0]))])
        matrices.append(coo_array((entries, (down, across)), (order, order)))
    return matrices, rows, columns


def _free(
    down: Indices, across: Indices, used: Mask, held: Mask, dropped: Mask, order: int
) -> Mask:
    """The entries that count. A sum that reads only what is held is constant, and has none."""
    none = np.zeros(order - len(held), dtype=bool)
    kept = used & ~np.append(dropped, none)[down] & ~np.append(held, none)[across]
    moving = np.bincount(down[kept], minlength=order) > 1
    return np.asarray(kept & ((across < len(held)) | moving[across] | (down == across)))


def _scaled(down: Indices, across: Indices, entries: Array, sizes: Array) -> tuple[Array, ...]:
    """The scaled entries, the divisors of the rows and of the columns, and the diagonal's shifts.

    A stock may fall away by many powers of ten along a chain of patches, down to exact zeros.
    These have no scale of their own. They take the finest that any of them is given, which may be
    far out, so their shift is a share of the diagonal itself.
    """
    columns, greatest, own = np.zeros((3, len(sizes)))
    np.maximum.at(columns, across, np.abs(entries) / np.where(sizes > 0, sizes, np.inf)[down])
    zeros = across[sizes[down] == 0]
    columns[zeros] = columns[zeros].max(initial=0)
    columns = or_one(columns)
    entries = entries / columns[across]
    np.maximum.at(greatest, down, np.abs(entries))
    rows = np.where(sizes > 0, sizes, or_one(greatest))
    entries /= rows[down]
    on_diagonal, shifts = down == across, np.full(len(sizes), DIAGONAL_SHIFT)
    own[down[on_diagonal]] = np.abs(entries[on_diagonal])
    shifts[zeros] = DIAGONAL_SHIFT * or_one(own[zeros])
    return entries, rows, columns, shifts
