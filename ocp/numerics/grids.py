"""Rectangular grids with uneven axes, and the monotone operators on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from ocp.numerics.batch import Array, Indices

Corners = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on it are in one row for each node, with the last axis running fastest."""

    axes: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def box(self) -> Array:
        """The lowest corner and the highest."""
        return np.array([axis[[0, -1]] for axis in self.axes]).T

    @cached_property
    def nodes(self) -> Array:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(self.size, -1)

    @cached_property
    def neighbours(self) -> Indices:
        """For each node, those below and above it on each axis. At an edge, one is itself."""
        index = np.arange(self.size).reshape(self.shape)
        sides = [
            index.take(np.arange(count) + side, axis, mode="clip").ravel()
            for axis, count in enumerate(self.shape)
            for side in (-1, 1)
        ]
        return np.column_stack(sides)

    def stencil(self, points: Array) -> tuple[Corners, Array]:
        """The corners of each point's cell, and their weights in multilinear interpolation.

        A point outside is moved to the edge, so that the weights are never negative.
        """
        count = len(points)
        corners, weights = np.zeros((1, count), dtype=np.int32), np.ones((1, count))
        for axis, x in zip(self.axes, points.T, strict=True):
            place = np.interp(x, axis, np.arange(len(axis)))
            cell = np.minimum(place.astype(np.int32), len(axis) - 2)
            share, corners = place - cell, corners * len(axis) + cell
            corners = np.concatenate([corners, corners + 1])
            weights = np.concatenate([weights * (1 - share), weights * share])
        return np.ascontiguousarray(corners.T), np.ascontiguousarray(weights.T)

    def interpolate(self, values: Array, points: Array) -> Array:
        corners, weights = self.stencil(points)
        return np.asarray(np.einsum("pc,pc...->p...", weights, values[corners]))

    @cached_property
    def _bends(self) -> list[tuple[Array, Array]]:
        """For each axis, the weights of each node's two neighbours in a second difference."""
        bends = []
        for index, axis in enumerate(self.axes):
            before, after = np.diff(axis)[:-1], np.diff(axis)[1:]
            place = np.indices(self.shape)[index].ravel()
            down, up = (np.pad(2 / (gap * (before + after)), 1)[place] for gap in (before, after))
            bends.append((down, up))
        return bends

    @cached_property
    def second_differences(self) -> list[sparse.csr_array]:
        """d²/dx² along each axis, by three points. It is 0 on that axis's two edges."""
        strides = (int(np.prod(self.shape[index + 1 :])) for index in range(len(self.axes)))
        return [
            sparse.diags_array([down[k:], -down - up, up[:-k]], offsets=[-k, 0, k], format="csr")
            for k, (down, up) in zip(strides, self._bends, strict=True)
        ]

    def diffusion(self, spread: Array) -> Callable[[Array], Array]:
        """One implicit step along each axis in turn: (1 - spread d²/dx²) result = values.

        Each matrix is an M-matrix, so the step is monotone at any length. The values may have
        leading axes, and `spread` has a further last one for the grid's axes.
        """
        shape, factors = (*spread.shape[:-2], *self.shape), {}
        for index, bends in enumerate(self._bends):
            if (share := spread[..., index]).any():
                axis = index - len(self.axes)
                below, above = (
                    np.moveaxis((share * bend).reshape(shape), axis, -1).ravel() for bend in bends
                )
                factors[axis] = lapack.dgttrf(-below[1:], 1 + below + above, -above[:-1])[:-1]

        def diffused(values: Array) -> Array:
            for axis, factor in factors.items():
                turned = np.moveaxis(values.reshape(shape), axis, -1)
                solved = lapack.dgttrs(*factor, turned.ravel())[0].reshape(turned.shape)
                values = np.moveaxis(solved, -1, axis).reshape(values.shape)
            return values

        return diffused


def matrix_of(corners: Corners, weights: Array, size: int) -> sparse.csr_array:
    """The matrix with one row for each row of a stencil. It shares the stencil's memory."""
    starts = np.arange(0, corners.size + 1, corners.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), corners.ravel(), starts), (len(corners), size))
