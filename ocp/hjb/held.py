"""Controls that are held through a period while noise moves the states.

The value of holding each control of a lattice, Q_u, solves a linear equation through the period:

    Q_u = V at its end,
    Q_u <- (1 - dt noise²/2 d²/dx²)^-1 (reward_u + P_u Q_u)    for each step back,

with P_u the semi-Lagrangian weights. Then V = max over u of Q_u at its start. The lattice is
refined with the grid, and a parabola finds the maximum between its points. That is a correction of
second order to a monotone scheme, without which the lattice's scatter would spoil extrapolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, linalg

from ocp.budget import Activity, charge
from ocp.errors import NoSolutionError
from ocp.hjb.lattice import lattice_moves
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Grid, matrix_of

# Whole periods damp all but a few modes, so both iterations are short (empirical).
MOST_ROUNDS, KRYLOV_SIZE = 50, 60
# GMRES solves for a correction, which the next round corrects in turn.
KRYLOV_SHARE = 1e-3
# One step of one node under one control, in the budget's units of work (measured).
NODE_WORK = 0.03


def lattice_points(scheme: GridScheme) -> int:
    return 1 + max(scheme.level * (scheme.controls.points // 2), 3)


class _HeldStep(NamedTuple):
    """One step in time, for all the rows of Q together."""

    times: Array
    matrix: csr_array
    reward: Array
    diffused: Callable[[Array], Array]


class HeldScheme:
    def __init__(self, grid: Grid, scheme: GridScheme) -> None:
        self._grid, self._scheme = grid, scheme
        self._points = lattice_points(scheme)
        self._lattice = scheme.controls.lattice(self._points)
        self._known: _HeldStep | None = None

    def solve(self, accuracy: float, coarse: GridSolution | None) -> GridSolution:
        grid, scheme = self._grid, self._scheme
        if scheme.endless:
            value = coarse.at(grid.nodes) if coarse else np.zeros(grid.size)
            return self._policy_iteration(value, accuracy * scheme.scale)
        value, controls = np.nan_to_num(scheme.flow.terminal(grid.nodes)), []
        for times in reversed(scheme.steps):
            value, best = self._best(self._through(times, value))
            controls.append(best)
        return GridSolution(value, scheme.table(grid, np.array(controls[::-1])))

    def _policy_iteration(self, value: Array, error: float) -> GridSolution:
        """On the lattice alone, so that it is monotone. What the parabolas gain is added last."""
        times = self._scheme.steps[0]
        allowed = error * (1 - self._scheme.stage(times).discount_factor)
        for _ in range(MOST_ROUNDS):
            worth = self._through(times, value)
            chosen, gain = worth.argmax(axis=0), worth.max(axis=0) - value
            if (np.abs(gain) <= allowed * (1 + np.abs(value) / self._scheme.scale)).all():
                top, best = self._best(worth)
                value = value + self._for_ever(top - value, chosen)
                return GridSolution(value, self._scheme.table(self._grid, best[None]))
            value = value + self._for_ever(gain, chosen)
        raise NoSolutionError(
            f"Policy iteration had not settled after {MOST_ROUNDS} rounds. Give a finite horizon."
        )

    def _for_ever(self, gain: Array, chosen: Indices) -> Array:
        """The value of this gain in every period, under the chosen controls, by GMRES."""
        times, size = self._scheme.steps[0], self._grid.size

        def defect(change: Array) -> Array:
            return change - self._through(times, change, paid=False)[chosen, np.arange(size)]

        operator = linalg.LinearOperator((size, size), defect, dtype=float)
        found = linalg.gmres(operator, gain, rtol=KRYLOV_SHARE, restart=KRYLOV_SIZE, maxiter=1)
        return np.asarray(found[0])

    def _through(self, times: Array, value: Array, *, paid: bool = True) -> Array:
        """Q at a period's start, with a row for each control of the lattice."""
        worth = np.tile(value, (len(self._lattice), 1))
        for k in reversed(range(len(times) - 1)):
            charge(Activity.PROGRAMMING, NODE_WORK * worth.size)
            step = self._step(times[k : k + 2])
            carried = step.matrix @ worth.ravel()
            worth = step.diffused((carried + step.reward if paid else carried).reshape(worth.shape))
        return worth

    def _step(self, times: Array) -> _HeldStep:
        if self._known is None or not self._scheme.repeats(times, self._known.times):
            stage, size, count = self._scheme.stage(times), self._grid.size, len(self._lattice)
            moves = lattice_moves(self._grid, stage, self._lattice, pull_back=False)
            moves.corners[:] += np.repeat(np.arange(count) * size, size)[:, None]
            matrix = matrix_of(moves.corners, moves.weights, count * size)
            diffused = self._grid.diffusion(moves.spread.reshape(count, size, -1))
            self._known = _HeldStep(times, matrix, moves.reward, diffused)
        return self._known

    def _best(self, worth: Array) -> tuple[Array, Array]:
        """The greatest Q and its controls: the lattice's best, raised along each axis."""
        chosen, nodes = worth.argmax(axis=0), np.arange(worth.shape[1])
        best, value = self._lattice[chosen], worth[chosen, nodes]
        count, controls = self._points, self._scheme.controls
        for j in range(best.shape[1]):
            stride = count ** (best.shape[1] - 1 - j)
            place = chosen // stride % count
            lines = worth[chosen + stride * (np.arange(count)[:, None] - place), nodes]
            below, above = (_top(lines, (place + side).clip(0, count - 2)) for side in (-1, 0))
            top, height = np.where(below[1] > above[1], below, above)
            best[:, j] = controls.low[j] + top / (count - 1) * (controls.high - controls.low)[j]
            value += height - lines[place, nodes]
        return value, best


def _top(lines: Array, cell: Indices) -> Array:
    """The place and the height of each column's greatest value between row `cell` and the next.

    The parabola's bend comes from two second differences. It fades to 0 as one becomes twice the
    other, so that a cliff nearby, such as a collapse, makes no false top.
    """
    nodes, first = np.arange(lines.shape[1]), (cell - 1).clip(0, len(lines) - 4)
    bends = -np.diff(lines[first + np.arange(4)[:, None], nodes], 2, axis=0)
    bend = (2 * bends.min(axis=0) - bends.max(axis=0)).clip(0)
    low, rise = lines[cell, nodes], lines[cell + 1, nodes] - lines[cell, nodes]
    share = np.where(bend > 0, 0.5 + rise / bend, rise > 0).clip(0, 1)
    return np.array([cell + share, low + share * rise + bend * share * (1 - share) / 2])
