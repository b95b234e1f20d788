"""Every node's move under each control of a lattice, and those that beat the node's own.

From one short step in time to the next, most moves stay far behind. On a large grid all are then
tried only now and again, and in between only the contenders: those whose deficit is small against
its recent change. A move that is missed so is taken a few steps late, a loss that falls as dt².
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocp.budget import Activity, charge
from ocp.hjb.moves import Moves, TimeStep
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Grid, matrix_of

# A rival must gain this share of Q, so that rounding does not decide a tie.
TIE = 1e-13
# Moves are worked out in batches of about this many, which bounds the scratch memory.
BATCH = 200_000
# The use of one transition weight, in the budget's units of work (measured).
ENTRY_WORK = 1e-3
# Choosing the contenders costs as much as this many trials of all the moves (measured).
CHOOSING_TRIALS = 1.5
# All the moves are tried once in this many steps. A contender's deficit is at most this many
# times its change since the last such trial (both empirical).
FULL_EVERY, CLOSING = 8, 2.0


class Gains(NamedTuple):
    """The `nodes` that have a better move, its row in the lattice's moves, and its Q."""

    nodes: Indices
    rows: Indices
    worth: Array


class _Contenders(NamedTuple):
    rows: Indices
    nodes: Indices
    matrix: sparse.csr_array
    reward: Array


class Lattice:
    """Only a `thrifty` one keeps contenders. It serves steps in time that have no noise."""

    def __init__(self, grid: Grid, stage: TimeStep, controls: Array, *, thrifty: bool) -> None:
        self.moves = lattice_moves(grid, stage, controls)
        self._matrix = matrix_of(self.moves.corners, self.moves.weights, grid.size)
        self._thrifty, self._calls = thrifty, 0
        self._deficits: Array | None = None
        self._contenders: _Contenders | None = None

    def gains(self, value: Array, curvature: Array, worth: Array) -> Gains:
        """Where Q, for this V and its `curvature`, can be more than `worth`."""
        due, self._calls = self._calls % FULL_EVERY == 0, self._calls + 1
        needed = worth + TIE * np.abs(worth)
        if self._contenders and not due:
            return _among(self._contenders, value, needed)
        rivals = self._all(value, curvature)
        top = rivals.max(axis=0)
        nodes = np.flatnonzero(top > needed)
        gains = Gains(nodes, rivals[:, nodes].argmax(axis=0) * len(worth) + nodes, top[nodes])
        if self._thrifty and due:
            self._choose_contenders(np.subtract(np.maximum(top, worth), rivals, out=rivals))
        return gains

    def _all(self, value: Array, curvature: Array) -> Array:
        """Q with a row for each control."""
        charge(Activity.PROGRAMMING, ENTRY_WORK * self.moves.weights.size)
        rivals: Array = (self._matrix @ value).reshape(-1, len(value))
        rivals += self.moves.reward.reshape(rivals.shape)
        for spread, bend in zip(self.moves.spread.T, curvature.T, strict=True):
            rivals += spread.reshape(rivals.shape) * bend
        return rivals

    def _choose_contenders(self, deficits: Array) -> None:
        change, self._deficits, moves = self._deficits, deficits, self.moves
        if change is None:
            return
        charge(Activity.PROGRAMMING, CHOOSING_TRIALS * ENTRY_WORK * moves.weights.size)
        change -= deficits
        rows, size = np.flatnonzero(deficits <= CLOSING * np.abs(change)), deficits.shape[1]
        matrix = matrix_of(moves.corners.take(rows, 0), moves.weights.take(rows, 0), size)
        self._contenders = _Contenders(rows, rows % size, matrix, moves.reward[rows])


def _among(contenders: _Contenders, value: Array, needed: Array) -> Gains:
    charge(Activity.PROGRAMMING, 2 * ENTRY_WORK * contenders.matrix.nnz)
    rivals = contenders.matrix @ value + contenders.reward
    better = np.flatnonzero(rivals > needed[contenders.nodes])
    better = better[np.argsort(-rivals[better])]
    nodes, first = np.unique(contenders.nodes[better], return_index=True)
    return Gains(nodes, contenders.rows[better[first]], rivals[better[first]])


def lattice_moves(grid: Grid, stage: TimeStep, lattice: Array, *, pull_back: bool = True) -> Moves:
    """Every node's move under the first of the controls, then under the second, and so on."""
    count = len(lattice) * grid.size
    for first in range(0, count, BATCH):
        rows = np.arange(first, min(first + BATCH, count))
        which, node = np.divmod(rows, grid.size)
        part = stage.moves(grid, grid.nodes[node], lattice[which], pull_back=pull_back)
        if len(rows) == count:
            return part
        if not first:
            moves = part.rows(np.zeros(count, dtype=np.intp))
        moves.replace_rows(rows, part)
    return moves
