"""The Jacobians of `jacobians` for many unknowns: a `Bordered` matrix at each point."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.guards import NEGLIGIBLE, TINY
from ocp.numerics.jacobians import RIDGE, Linearise, Linearised, residual_sizes
from ocp.numerics.sparse import Bordered, Layout, diagonal
from ocp.numerics.sparse_solvers import damped_least_squares, null_space
from ocp.numerics.sums import factors


@dataclass(slots=True)
class SparseJacobians:
    """As `DenseJacobians`, whose `shape` they stand for. Their sums have the `sum_sizes`."""

    matrices: list[Bordered]
    sum_sizes: Array
    shape: tuple[int, ...]

    def toarray(self) -> Array:
        return np.array([matrix.dense() for matrix in self.matrices]).reshape(self.shape)

    def diagonals(self) -> Array:
        found = [m.plain.diagonal() + (m.columns * m.rows.T).sum(axis=1) for m in self.matrices]
        return np.array(found).reshape(-1, self.shape[-2])

    def reading(self) -> Callable[[Mask], Mask]:
        coupled = [Bordered(*(part != 0 for part in m.parts)) for m in self.matrices]

        def read(variables: Mask) -> Mask:
            found = [matrix @ own for matrix, own in zip(coupled, variables, strict=True)]
            return np.array(found, dtype=bool).reshape(-1, self.shape[-2])

        return read

    def greatest_effects(self, sizes: Array, columns: slice) -> Array:
        found = np.zeros((len(sizes), self.shape[-1] + self.sum_sizes.shape[1]))
        every_size = np.hstack([sizes, self.sum_sizes])
        for greatest, matrix, own in zip(found, self.matrices, every_size, strict=True):
            down, across, entries = matrix.triplets()
            np.fmax.at(greatest, across, np.abs(entries) / own[down])
        return found[:, : self.shape[-1]][:, columns]

    def least_squares(self, rows: Indices, columns: slice, weights: Array, wanted: Array) -> Array:
        chosen = np.arange(self.shape[-1])[columns]
        found, known = np.zeros((len(weights), len(chosen))), np.nan_to_num(weights * wanted)
        for index, whole in enumerate(self.matrices):
            matrix = whole.part(rows, chosen).after(diagonal(weights[index])).finite()
            plain, by_sums, sums = abs(matrix).parts
            sizes = plain.sum(axis=0) + by_sums.sum(axis=0) @ sums
            units = 1 / np.where(sizes > TINY, sizes, 1)
            with suppress(np.linalg.LinAlgError):
                scaled = matrix.before(diagonal(units))
                found[index] = units * damped_least_squares(scaled, known[index], np.sqrt(RIDGE))
        return found

    def with_last_row(self, row: Array) -> "SparseJacobians":
        starts = np.append(np.zeros(self.shape[-2], dtype=np.intp), len(row))
        last = csr_array((row, np.arange(len(row)), starts), self.shape[-2:])
        return replace(self, matrices=[matrix.plus(last) for matrix in self.matrices])

    def null_vector(self, rows: Indices, columns: Indices, units: Array) -> Array:
        matrix = self.matrices[0].part(rows, columns).before(diagonal(units[columns])).finite()
        return null_space(matrix, np.random.default_rng(0).normal(size=(len(columns), 1)))[:, 0]


def compile_sparse(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Linearise:
    """The size of a sum is passed on to whatever reads it, as if it were an input of that size."""
    inputs, width = ca.vertcat(unknowns, data), unknowns.numel()
    plain, by_sums, sums = factors(residuals, inputs)
    sum_sizes = residual_sizes(sums, inputs)
    sizes = residual_sizes(ca.horzcat(plain, by_sums), ca.vertcat(inputs, sum_sizes))
    layout = Layout([plain[:, :width], by_sums, sums[:, :width]])
    batch = Batch([unknowns, data], [residuals, sizes, sum_sizes, *layout.entries])

    def linearise(points: ArrayLike, given: ArrayLike) -> Linearised:
        values, sizes, sum_sizes, *entries = batch(points, given)
        # Far along a chain of patches a stock can be too small to hold, and then it counts as 0.
        sizes[sizes < NEGLIGIBLE], sum_sizes[sum_sizes < NEGLIGIBLE] = 0, 0
        values[(sizes == 0) & (np.abs(values) < NEGLIGIBLE)] = 0
        slopes = SparseJacobians([*layout.each(entries)], sum_sizes, (*values.shape, width))
        return Linearised(values, sizes, slopes)

    return linearise
