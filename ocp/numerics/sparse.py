"""Large Jacobians at many points, as a sparse matrix plus a product of low rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, csr_array, vstack

from ocp.numerics.batch import Array, Batch, Indices, Symbolic
from ocp.numerics.sums import factors


@dataclass(frozen=True)
class Bordered:
    """The matrix S + U V, which is never multiplied out.

    It is what remains of the sparse matrix [S U; V -I] when the border is eliminated.
    """

    plain: csr_array
    columns: csr_array
    rows: csr_array

    @classmethod
    def of(cls, plain: csr_array) -> "Bordered":
        height, width = plain.shape
        return cls(csr_array(plain), csr_array((height, 0)), csr_array((0, width)))

    def __matmul__(self, vectors: Array) -> Array:
        product: Array = self.plain @ vectors
        if self.rows.shape[0]:
            product += self.columns @ (self.rows @ vectors)
        return product

    def __getitem__(self, chosen: Indices | slice) -> "Bordered":
        """Some of its rows."""
        return Bordered(self.plain[chosen], self.columns[chosen], self.rows)

    def __abs__(self) -> "Bordered":
        """The sizes of its terms, which bound its entries."""
        return Bordered(abs(self.plain), abs(self.columns), abs(self.rows))

    def after(self, left: csr_array) -> "Bordered":
        """left (S + U V)."""
        return Bordered(csr_array(left @ self.plain), csr_array(left @ self.columns), self.rows)

    def before(self, right: csr_array) -> "Bordered":
        """(S + U V) right."""
        return Bordered(csr_array(self.plain @ right), self.columns, csr_array(self.rows @ right))

    def plus(self, plain: csr_array) -> "Bordered":
        return Bordered(csr_array(self.plain + plain), self.columns, self.rows)

    def finite(self) -> "Bordered":
        """With 0 for each entry that is not a finite number."""
        parts = [part.copy() for part in vars(self).values()]
        for part in parts:
            part.data[~np.isfinite(part.data)] = 0
        return Bordered(*parts)

    def blocks(self, count: int) -> Array:
        """Those of a block diagonal matrix, dense, along a first axis."""
        width = self.plain.shape[1] // count
        folded = self.before(selection(np.tile(np.arange(width), count), width))
        return folded.dense().reshape(count, self.plain.shape[0] // count, width)

    def dense(self) -> Array:
        return np.asarray(self.plain.toarray() + self.columns @ self.rows.toarray())

    @property
    def entries(self) -> int:
        return int(self.plain.nnz + self.columns.nnz + self.rows.nnz)


def one_above_another(parts: Sequence[Bordered]) -> Bordered:
    return Bordered(
        csr_array(vstack([part.plain for part in parts])),
        csr_array(block_diag([part.columns for part in parts])),
        csr_array(vstack([part.rows for part in parts])),
    )


def diagonal(entries: Array) -> csr_array:
    places = np.arange(entries.size + 1)
    return csr_array((entries.ravel(), places[:-1], places), shape=(entries.size,) * 2)


def selection(columns: Indices, count: int, weights: Array | float = 1.0) -> csr_array:
    """The matrix whose row i is weights[i] times entry columns[i] of a vector of `count`."""
    entries = np.broadcast_to(weights, columns.shape).ravel().copy()
    return csr_array((entries, columns.ravel(), np.arange(columns.size + 1)), (columns.size, count))


class SparseJacobian:
    """Expressions and their Jacobian by `symbols`, mapped over points as a `Batch` is.

    The Jacobian is block diagonal, with a block for each point.
    """

    def __init__(self, inputs: Sequence[Symbolic], expressions: Symbolic, symbols: Symbolic):
        # CasADi stores a matrix by columns, so a transpose has the layout of SciPy's CSR.
        parts = [part.T for part in factors(expressions, symbols)]
        self._patterns = [
            (np.array(part.row(), dtype=np.intp), np.array(part.colind()), part.size1())
            for part in parts
        ]
        self._batch = Batch(inputs, [expressions, *(ca.vec(part.nz[:]) for part in parts)])

    def __call__(self, *arguments: ArrayLike) -> tuple[Array, Bordered]:
        values, *entries = self._batch(*arguments)
        count = int(np.prod(values.shape[:-1]))
        blocks = (
            _block_diagonal(own, count, *pattern)
            for own, pattern in zip(entries, self._patterns, strict=True)
        )
        return values, Bordered(*blocks)


def _block_diagonal(
    entries: Array, count: int, columns: Indices, starts: Indices, width: int
) -> csr_array:
    blocks = np.arange(count)[:, None]
    every = np.append(starts[:-1] + len(columns) * blocks, count * len(columns))
    shape = count * (len(starts) - 1), count * width
    return csr_array((entries.ravel(), (columns + width * blocks).ravel(), every), shape)
