"""The linear algebra of collocation for a boundary value problem with several phases.

Condensation eliminates the nodes inside each interval (Ascher, Mattheij and Russell, 1988).
That leaves a block bidiagonal system in the values at the edges, which cyclic reduction by
orthogonal transformations shrinks to the junctions between phases (the structured QR factorisation
of Wright, 1992). The work is linear in the number of intervals.
"""

import numpy as np

from ocp.numerics.batch import Array, Indices

# The matrix entries built at once, 16 MB of them, so that large systems stay within the memory.
BLOCK_ENTRIES = 2_000_000


def interval_responses(integrals: Array, slopes: Array, forcing: Array) -> Array:
    """Solve the linearised collocation equations of every interval at once.

    The equations are dY[i] = dY[0] + sum_j integrals[i, j] slopes[j] dY[j] + forcing[i] q. The
    result is (intervals, nodes after the first, size, size + columns), and maps (dY[0], q) to dY.
    """
    count, nodes, size, _ = slopes.shape
    inner = (nodes - 1) * size
    responses = np.empty((count, inner, size + forcing.shape[-1]))
    block = max(1, BLOCK_ENTRIES // inner**2)
    for first in range(0, count, block):
        part = slice(first, first + block)
        coupling = -integrals[1:, None, 1:, None] * slopes[part, None, 1:].transpose(0, 1, 3, 2, 4)
        matrix = coupling.reshape(-1, inner, inner)
        matrix[:, np.arange(inner), np.arange(inner)] += 1
        from_start = np.eye(size) + integrals[1:, 0, None, None] * slopes[part, :1]
        known = np.concatenate([from_start, forcing[part]], axis=-1)
        responses[part] = np.linalg.solve(matrix, known.reshape(len(matrix), inner, -1))
    return responses.reshape(count, nodes - 1, size, -1)


class EliminationOrder:
    """Which nodes each round of cyclic reduction eliminates: every other one within a phase."""

    def __init__(self, junctions: Indices) -> None:
        self.junctions = junctions
        self.rounds: list[tuple[Indices, Indices, Indices]] = []
        nodes = np.arange(junctions[-1] + 1)
        fixed = np.bincount(junctions) > 0
        while len(nodes) > len(junctions):
            position = np.arange(len(nodes))
            phase_start = np.maximum.accumulate(np.where(fixed[nodes], position, 0))
            odd = (position - phase_start) % 2 == 1
            gone = np.flatnonzero(odd)
            self.rounds.append((nodes[gone - 1], nodes[gone], nodes[gone + 1]))
            nodes = nodes[~odd]


class CyclicReduction:
    """Rows left y[k] + right y[k + 1] + others . q = 0, reduced to one block for each phase.

    Two neighbouring blocks share the node y[k], which a QR factorisation eliminates:

               y[k]    y[k-1]  y[k+1]  q
        Q' [ right_1   left_1    0     others_1 ]  =  [ R    *      *       *    ]
           [ left_2      0     right_2 others_2 ]     [ 0   left  right   others ]

    The lower rows are the merged block, and `expand` recovers y[k] from the upper ones.
    Multiplying the transitions instead would be shooting, and lose the decaying modes over a
    long horizon. `rows` is overwritten.
    """

    def __init__(self, rows: Array, order: EliminationOrder) -> None:
        size = rows.shape[1]
        self._size, self._order = size, order
        self._pivots: list[Array] = []
        for before, gone, _ in order.rounds:
            pair = _stacked(rows[before], rows[gone])
            triangle = np.asarray(np.linalg.qr(pair, mode="r"))
            self._pivots.append(triangle[:, :size])
            rows[before] = triangle[:, size:, size:]
        self.rows = rows[order.junctions[:-1]]

    def expand(self, at_starts: Array, at_ends: Array, others: Array) -> tuple[Array, Array]:
        """y at the start and at the end of every interval, from those of every phase.

        The two differ only where y jumps at a junction. `others` has each interval's q.
        """
        size, order = self._size, self._order
        starts, ends = np.empty((2, order.junctions[-1] + 1, size))
        starts[order.junctions[:-1]], ends[order.junctions[1:]] = at_starts, at_ends
        for (before, gone, after), rows in zip(order.rounds[::-1], self._pivots[::-1], strict=True):
            outside = np.hstack([starts[before], ends[after], others[gone]])[..., None]
            known = rows[..., size:] @ outside
            starts[gone] = ends[gone] = -np.linalg.solve(rows[..., :size], known)[..., 0]
        return starts[:-1], ends[1:]


def _stacked(first: Array, second: Array) -> Array:
    """Neighbouring blocks as one matrix, with the columns shown in `CyclicReduction`."""
    count, size, width = first.shape
    pair = np.zeros((count, 2 * size, size + width))
    upper, lower = pair[:, :size], pair[:, size:]
    upper[..., :size] = first[..., size : 2 * size]
    upper[..., size : 2 * size] = first[..., :size]
    upper[..., 3 * size :] = first[..., 2 * size :]
    lower[..., :size] = second[..., :size]
    lower[..., 2 * size :] = second[..., size:]
    return pair
