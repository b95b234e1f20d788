"""Large Jacobians at many points, as a sparse matrix plus a product of low rank."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, csr_array, vstack

from ocp.numerics.batch import Array, Batch, Indices, Numbers, Symbolic
from ocp.numerics.guards import finite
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

    @property
    def parts(self) -> tuple[csr_array, csr_array, csr_array]:
        """S, U and V."""
        return self.plain, self.columns, self.rows

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape[0], self.plain.shape[1]

    def __matmul__(self, vectors: Numbers) -> Numbers:
        product: Numbers = self.plain @ vectors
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

    def part(self, rows: Indices, columns: Indices) -> "Bordered":
        return Bordered(self.plain[rows][:, columns], self.columns[rows], self.rows[:, columns])

    def plus(self, plain: csr_array) -> "Bordered":
        return Bordered(csr_array(self.plain + plain), self.columns, self.rows)

    def finite(self) -> "Bordered":
        """With 0 for each entry that is not a finite number."""
        parts = [part.copy() for part in self.parts]
        for part in parts:
            part.data = finite(part.data)
        return Bordered(*parts)

    def blocks(self, count: int) -> Array:
        """Those of a block diagonal matrix, dense, along a first axis."""
        width = self.plain.shape[1] // count
        folded = self.before(selection(np.tile(np.arange(width), count), width))
        return folded.dense().reshape(count, self.plain.shape[0] // count, width)

    def dense(self) -> Array:
        return np.asarray(self.plain.toarray() + self.columns @ self.rows.toarray())

    def triplets(self) -> tuple[Indices, Indices, Numbers]:
        """The rows, the columns and the entries of [S U; V -I], without those that are 0."""
        (height, width), sums = self.shape, np.arange(self.rows.shape[0])
        parts = [(height + sums, width + sums, np.full(len(sums), -1.0))]
        corners = (0, 0), (0, width), (height, 0)
        for part, (top, left) in zip(self.parts, corners, strict=True):
            rows = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
            parts.append((top + rows, left + part.indices, part.data))
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        used = entries != 0
        return rows[used], columns[used], entries[used]

    def whole(self) -> csr_array:
        (rows, columns, entries), sums = self.triplets(), self.rows.shape[0]
        return csr_array((entries, (rows, columns)), (self.shape[0] + sums, self.shape[1] + sums))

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


def selection(columns: Indices, count: int, weights: Numbers | float = 1.0) -> csr_array:
    """The matrix whose row i is weights[i] times entry columns[i] of a vector of `count`."""
    entries = np.broadcast_to(weights, columns.shape).ravel().copy()
    return csr_array((entries, columns.ravel(), np.arange(columns.size + 1)), (columns.size, count))


class Layout:
    """Where the `entries` of a symbolic S, U and V belong."""

    def __init__(self, parts: Sequence[Symbolic]) -> None:
        # CasADi stores a matrix by columns, so a transpose has the layout of SciPy's CSR.
        parts = [part.T for part in parts]
        self.entries = [ca.vec(part.nz[:]) for part in parts]
        self._patterns = [
            (np.array(part.row(), dtype=np.intp), np.array(part.colind()), part.size1())
            for part in parts
        ]

    def filled(self, entries: Sequence[Array]) -> Bordered:
        """Block diagonal, with a block for each point along the entries' leading axes."""
        pairs = zip(entries, self._patterns, strict=True)
        return Bordered(*(_block_diagonal(own, *pattern) for own, pattern in pairs))

    def each(self, entries: Sequence[Array]) -> Iterator[Bordered]:
        """A matrix for each row of entries. They share indices, which SciPy is slow to check."""
        for own in zip(*map(np.atleast_2d, entries), strict=True):
            parts = [copy(part) for part in self._single.parts]
            for part, data in zip(parts, own, strict=True):
                part.data = data
            yield Bordered(*parts)

    @cached_property
    def _single(self) -> Bordered:
        return self.filled([np.ones(part.numel()) for part in self.entries])


class SparseJacobian:
    """Expressions and their Jacobian by `symbols`, mapped over points as a `Batch` is.

    The Jacobian is block diagonal, with a block for each point.
    """

    def __init__(self, inputs: Sequence[Symbolic], expressions: Symbolic, symbols: Symbolic):
        self._layout = Layout(factors(expressions, symbols))
        self._batch = Batch(inputs, [expressions, *self._layout.entries])

    def __call__(self, *arguments: ArrayLike) -> tuple[Array, Bordered]:
        values, *entries = self._batch(*arguments)
        return values, self._layout.filled(entries)


def _block_diagonal(entries: Array, columns: Indices, starts: Indices, width: int) -> csr_array:
    count = math.prod(entries.shape[:-1])
    blocks = np.arange(count)[:, None]
    every = np.append(starts[:-1] + len(columns) * blocks, count * len(columns))
    shape = count * (len(starts) - 1), count * width
    return csr_array((entries.ravel(), (columns + width * blocks).ravel(), every), shape)
