"""The maximum of Q(x, u) over the controls, at every node at once.

A lattice covers the whole range, so that a second hump is not missed. Where the best control may
lie between its points, a compass search with a parabolic step refines it. Each node keeps its
control and its search radius from one call to the next, so the search goes on as V settles.
"""

import numpy as np

from ocp.budget import Stage as Work
from ocp.budget import charge
from ocp.hjb.moves import Moves, Stage
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Grid, matrix_of

# The search radius shrinks by at most this in a round, and doubles when the best is at its end.
SHRINK = 4.0
# In the unit range. A smaller change of the control alters Q by less than its rounding.
LEAST_RADIUS = 1e-7
# A rival must gain this share of Q, so that rounding does not decide a tie.
TIE = 1e-13
# Moves are worked out in batches of about this many, which bounds the scratch memory.
BATCH = 200_000
# The use of one transition weight, in the budget's units of work (measured).
ENTRY_WORK = 1e-3


class Chooser:
    """`best` has the controls last chosen. They start from `guess`, if it is given."""

    def __init__(self, grid: Grid, stage: Stage, *, search: bool, guess: Array | None) -> None:
        self._grid, self._search = grid, search
        self._set_stage(stage)
        self._widest = 0.5 / (stage.controls.points - 1)
        if guess is None:
            self.best, radius = self._lattice.rows(np.arange(grid.size)), self._widest
        else:
            self.best, radius = stage.moves(grid, grid.nodes, guess), 1 / max(grid.shape)
        self._radius = np.full(self.best.u.shape, min(radius, self._widest))

    def _set_stage(self, stage: Stage) -> None:
        self.stage, self._lattice = (
            stage,
            lattice_moves(self._grid, stage, stage.controls.lattice()),
        )
        self._matrix = matrix_of(self._lattice.corners, self._lattice.weights, self._grid.size)

    def move_to(self, stage: Stage) -> None:
        """Take up another step in time, whose equations or length differ."""
        self._set_stage(stage)
        self.best = stage.moves(self._grid, self._grid.nodes, self.best.u)

    def improve(self, value: Array) -> Array:
        """Choose again for this V, and return the best Q."""
        lattice, count = self._lattice, len(value)
        charge(Work.PROGRAMMING, ENTRY_WORK * lattice.weights.size)
        rivals = (self._matrix @ value + lattice.reward).reshape(-1, count)
        curvature = np.empty((count, lattice.spread.shape[1]))
        for i in range(curvature.shape[1]):
            curvature[:, i] = self._grid.second_differences[i] @ value
            rivals += lattice.spread[:, i].reshape(-1, count) * curvature[:, i]
        worth, top = self.best.worth(value, curvature), rivals.max(axis=0)
        beaten = np.flatnonzero(top > worth + TIE * np.abs(worth))
        self.best.replace_rows(beaten, lattice.rows(rivals[:, beaten].argmax(0) * count + beaten))
        worth[beaten], self._radius[beaten] = top[beaten], self._widest
        for j in range(self._radius.shape[1] if self._search else 0):
            self._refine(value, curvature, worth, j)
        return worth

    def _refine(self, value: Array, curvature: Array, worth: Array, j: int) -> None:
        """Q at two more points on this control's axis, and at the top of their parabola."""
        controls, radius = self.stage.controls, self._radius[:, j]
        unit, every = controls.coordinates(self.best.u), np.arange(len(worth))
        here, level, base = unit[:, j].copy(), worth.copy(), self.best.u.copy()

        def gain(rows: Indices, offset: Array) -> Array:
            unit[rows, j] = (here[rows] + offset).clip(0, 1)
            u = base[rows]
            u[:, j] = controls.controls(unit[rows])[:, j]
            return self._offer(value, curvature, worth, rows, u) - level[rows]

        # Near an end of the range, both points lie on the inner side.
        a = np.where(here < radius, 2 * radius, -radius)
        b = np.where(here > 1 - radius, -2 * radius, radius)
        slope_a, slope_b = gain(every, a) / a, gain(every, b) / b
        bend = (slope_b - slope_a) / (b - a)
        top = ((a - slope_a / bend) / 2).clip(-4 * radius, 4 * radius).clip(-here, 1 - here)
        humped = np.flatnonzero((bend < 0) & (top != 0))
        gain(humped, top[humped])
        moved = np.abs(controls.coordinates(self.best.u)[:, j] - here)
        radius[:] = np.maximum(2 * moved, radius / SHRINK).clip(LEAST_RADIUS, self._widest)

    def _offer(
        self, value: Array, curvature: Array, worth: Array, rows: Indices, u: Array
    ) -> Array:
        moves = self.stage.moves(self._grid, self._grid.nodes[rows], u)
        found = moves.worth(value, curvature[rows])
        better = np.flatnonzero(found > worth[rows] + TIE * np.abs(worth[rows]))
        self.best.replace_rows(rows[better], moves.rows(better))
        worth[rows[better]] = found[better]
        return found


def lattice_moves(grid: Grid, stage: Stage, lattice: Array, *, pull_back: bool = True) -> Moves:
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
