"""Nodes on [0, 1] and the matrices that interpolate, differentiate and integrate through them.

Values v at the nodes have Legendre coefficients V^-1 v, where V[i, k] = P_k(2 node_i - 1). That
matrix is well conditioned at Lobatto and Radau nodes, whose quadratures on n points are exact to
degree 2n - 3 and 2n - 2. See Trefethen, Approximation Theory and Approximation Practice (2013).
"""

from functools import cache, cached_property
from math import comb
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from ocp.numerics.batch import Array, Indices

Side: TypeAlias = Literal["left", "right"]

# Stands for a distance of 0 from a node: the other nodes' shares are then far below rounding.
ON_NODE = 1e-100


class Nodes:
    """The Lagrange basis through `points`. Each matrix acts on a column of values there."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self.count = len(points)
        vandermonde = legendre.legvander(2 * points - 1, self.count - 1)
        self.to_legendre: Array = np.linalg.inv(vandermonde).astype(float)
        self._barycentric = 1 / (points[:, None] - points + np.eye(self.count)).prod(axis=1)

    @cache  # noqa: B019 (there are only a few sets of nodes, and they live for ever)
    def values_on(self, other: "Nodes") -> Array:
        return self.values_at(other.points)

    def values_at(self, points: ArrayLike) -> Array:
        """By the barycentric formula: l_j(s) = w_j / (s - s_j), divided by their sum."""
        gaps = np.atleast_1d(points)[..., None] - self.points
        gaps[gaps == 0] = ON_NODE
        terms: Array = self._barycentric / gaps
        return terms / terms.sum(axis=-1, keepdims=True)

    def slopes_at(self, points: ArrayLike) -> Array:
        return _series_at(legendre.legder(self.to_legendre, scl=2), points)

    @cached_property
    def integrals(self) -> Array:
        """Integrals from 0 to each node."""
        return _series_at(legendre.legint(self.to_legendre, lbnd=-1, scl=0.5), self.points)

    @property
    def weights(self) -> Array:
        """Of quadrature over [0, 1]: only P_0 has an integral, so they are its coefficients."""
        weights: Array = self.to_legendre[0]
        return weights


def _series_at(coefficients: NDArray[np.floating], points: ArrayLike) -> Array:
    shifted = 2 * np.asarray(points, dtype=float) - 1
    values: Array = legendre.legvander(shifted, len(coefficients) - 1) @ coefficients
    return values


@cache
def lobatto(count: int) -> Nodes:
    """Both ends and the points between; a single node stands for a constant."""
    if count == 1:
        return Nodes(np.array([0.5]))
    inner = _jacobi_roots(count - 2, beta=1)
    return Nodes((np.concatenate([[-1.0], inner, [1.0]]) + 1) / 2)


@cache
def radau(count: int) -> Nodes:
    """The roots of P(count) - P(count - 1), of which the last is the right end."""
    return Nodes(np.append((_jacobi_roots(count - 1, beta=0) + 1) / 2, 1.0))


def _jacobi_roots(degree: int, beta: int) -> Array:
    """The roots, in order, of the polynomial orthogonal under the weight (1 - s) (1 + s)^beta.

    They are the eigenvalues of the symmetric tridiagonal matrix of its three-term recurrence
    (Golub and Welsch, 1969), so they are real by construction; a companion matrix's need not be.
    """
    k = np.arange(degree)
    total = 2 * k + 1 + beta
    diagonal = (beta**2 - 1) / (total * (total + 2))
    k, total = k[1:], total[1:]
    beside = 2 / total * np.sqrt(k * (k + 1) * (k + beta) * (k + 1 + beta) / (total**2 - 1))
    matrix = np.diag(diagonal)
    matrix[k, k - 1] = beside
    return np.linalg.eigvalsh(matrix).astype(float)


@cache
def radau_with_start(count: int) -> Nodes:
    return Nodes(np.append(0.0, radau(count).points))


def bernstein(count: int, points: Array) -> Array:
    """The basis whose polynomials lie between their least and greatest coefficient.

    Column k is C(n, k) s^k (1 - s)^(n - k), with n = count - 1.
    """
    powers = np.arange(count)
    ways = np.array([comb(count - 1, power) for power in range(count)])
    return np.asarray(ways * points[:, None] ** powers * (1 - points[:, None]) ** powers[::-1])


def locate(edges: Array, t: ArrayLike, side: Side = "right") -> tuple[Indices, Array]:
    """The interval that holds each time, and the position in it from 0 to 1."""
    interval = edges[1:-1].searchsorted(np.asarray(t), side)
    start = edges[interval]
    width = edges[1:][interval] - start
    position = (np.asarray(t) - start) / np.where(width > 0, width, 1.0)
    return interval, position.clip(0.0, 1.0)


def interpolate(edges: Array, values: Array, t: ArrayLike, side: Side = "right") -> Array:
    """Evaluate piecewise polynomials given as (intervals, Lobatto nodes, columns)."""
    interval, position = locate(edges, np.ravel(t), side)
    basis = lobatto(values.shape[1]).values_at(position)
    # Measured from the first node, so that a constant comes back to the last bit.
    if len(interval) > len(values):
        rises = (values - values[:, :1]).take(interval, axis=0)
    else:
        rises = values[interval] - values[interval, :1]
    found: Array = values[interval, 0] + (basis[:, None, :] @ rises)[:, 0]
    return found.reshape(*np.shape(t), values.shape[2])


def node_times(edges: Array, points: Array) -> Array:
    """The times at `points` of every interval, with the ends exact."""
    times: Array = edges[:-1, None] * (1 - points) + edges[1:, None] * points
    return times


def graded(length: float, first: float, growth: float, widest: float = np.inf) -> Array:
    """Edges from 0 to 1 whose widths, in units of `length`, grow inwards from both ends."""
    reach = [0.0]
    while reach[-1] < length / 2:
        reach.append(reach[-1] + min(first + growth * reach[-1], widest))
    if len(reach) <= 2 and length <= min(first, widest):
        return np.array([0.0, 1.0])
    half = np.array(reach) / (2 * reach[-1])
    return np.concatenate([half, 1 - half[-2::-1]])


def pieces_for(excess: Array, order: int, most: int) -> Indices:
    """How many pieces cut an error of that order, `excess` times too large, down to size."""
    return np.clip(np.ceil(np.nan_to_num(excess) ** (1 / order)), 1, most).astype(np.intp)


def split(edges: Array, pieces: Indices) -> Array:
    """Cut each interval into its number of equal pieces."""
    counts = np.append(0, np.cumsum(pieces))
    return np.asarray(np.interp(np.arange(counts[-1] + 1), counts, edges))


def chained(runs: list[Array]) -> Array:
    """One run of edges from several, each of which ends where the next begins."""
    return np.concatenate([*(edges[:-1] for edges in runs), runs[-1][-1:]])
