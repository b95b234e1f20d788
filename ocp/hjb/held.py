"""Controls that are held through a period while noise moves the states.

The value of holding each control of a lattice, Q_u, solves a linear equation through the period:

    Q_u = V at its end,
    Q_u <- (1 - dt noise²/2 d²/dx²)^-1 (reward_u + P_u Q_u)    for each step back,

with P_u the semi-Lagrangian weights. Then V = max over u of Q_u at its start. The lattice is
refined with the grid.
"""

import numpy as np
from scipy.sparse import linalg

from ocp.budget import Stage, charge
from ocp.errors import NoSolutionError
from ocp.hjb.choice import lattice_moves
from ocp.hjb.moves import Moves
from ocp.hjb.scheme import Scheme, Solution
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Grid, matrix_of

# Whole periods damp all but a few modes, so both iterations are short (empirical).
MOST_ROUNDS, KRYLOV_SIZE = 50, 60
# One step of one node under one control, in the budget's units of work (measured).
NODE_WORK = 0.03


def lattice_points(scheme: Scheme) -> int:
    return 1 + scheme.level * (scheme.controls.points // 2)


class HeldScheme:
    def __init__(self, grid: Grid, scheme: Scheme) -> None:
        self._grid, self._scheme = grid, scheme
        self._points = lattice_points(scheme)
        self._lattice = scheme.controls.lattice(self._points)
        self._known: tuple[Array, Moves] | None = None

    def solve(self, accuracy: float, coarse: Solution | None) -> Solution:
        grid, scheme = self._grid, self._scheme
        if scheme.endless:
            value = coarse.at(grid.nodes) if coarse else np.zeros(grid.size)
            return self._policy_iteration(value, accuracy * scheme.scale)
        value, controls = np.nan_to_num(scheme.flow.terminal(grid.nodes)), []
        for times in reversed(scheme.steps):
            worth = self._through(times, value)
            value = worth.max(axis=0)
            controls.append(self._best_controls(worth))
        return Solution(value, scheme.table(grid, np.array(controls[::-1])))

    def _policy_iteration(self, value: Array, error: float) -> Solution:
        """Each rule's value comes from GMRES, as a correction to the last."""
        times, size = self._scheme.steps[0], self._grid.size
        allowed = error * (1 - self._scheme.stage(times).discount_factor)
        for _ in range(MOST_ROUNDS):
            worth = self._through(times, value)
            chosen, gain = worth.argmax(axis=0), worth.max(axis=0) - value
            if (np.abs(gain) <= allowed * (1 + np.abs(value) / self._scheme.scale)).all():
                table = self._scheme.table(self._grid, self._best_controls(worth)[None])
                return Solution(value, table)

            def defect(change: Array, chosen: Indices = chosen) -> Array:
                return change - self._through(times, change, paid=False)[chosen, np.arange(size)]

            operator = linalg.LinearOperator((size, size), defect, dtype=float)
            step = linalg.gmres(operator, gain, rtol=1e-3, restart=KRYLOV_SIZE, maxiter=1)[0]
            value = value + step
        raise NoSolutionError(
            f"Policy iteration had not settled after {MOST_ROUNDS} rounds. Give a finite horizon."
        )

    def _through(self, times: Array, value: Array, *, paid: bool = True) -> Array:
        """Q at a period's start, with a row for each control of the lattice."""
        worth = np.tile(value, (len(self._lattice), 1))
        for k in reversed(range(len(times) - 1)):
            charge(Stage.PROGRAMMING, NODE_WORK * worth.size)
            moves = self._moves(times[k : k + 2])
            carried = matrix_of(moves.corners, moves.weights, worth.size) @ worth.ravel()
            carried = (carried + moves.reward if paid else carried).reshape(worth.shape)
            worth = self._grid.diffused(carried, moves.spread.reshape(*worth.shape, -1))
        return worth

    def _moves(self, times: Array) -> Moves:
        """Their corners index all the rows of Q together."""
        if self._known is None or not self._scheme.repeats(times, self._known[0]):
            stage, size = self._scheme.stage(times), self._grid.size
            moves = lattice_moves(self._grid, stage, self._lattice, pull_back=False)
            moves.corners[:] += np.repeat(np.arange(len(self._lattice)) * size, size)[:, None]
            self._known = times, moves
        return self._known[1]

    def _best_controls(self, worth: Array) -> Array:
        """The best of the lattice, moved along each axis to the top of a parabola."""
        chosen, nodes = worth.argmax(axis=0), np.arange(worth.shape[1])
        best, count, controls = self._lattice[chosen], self._points, self._scheme.controls
        for j in range(best.shape[1]):
            stride = count ** (best.shape[1] - 1 - j)
            place = chosen // stride % count
            middle = chosen + stride * (place.clip(1, count - 2) - place)
            low, level, high = (worth[middle + side * stride, nodes] for side in (-1, 0, 1))
            bend = low - 2 * level + high
            top = place.clip(1, count - 2) + (low - high) / (2 * bend)
            top = np.where(bend < 0, top.clip(place - 1, place + 1), place).clip(0, count - 1)
            best[:, j] = controls.low[j] + top / (count - 1) * (controls.high - controls.low)[j]
        return best
