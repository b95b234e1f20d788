"""The maximum of Q(x, u) over the controls, at every node at once.

A lattice covers the whole range, so that a second hump is not missed. Where the best control may
lie between its points, a compass search with a parabolic step refines it. Each node keeps its
control and its search radius from one call to the next, so the search goes on as V settles. Where Q
has two humps, the border between them moves as nodes try their neighbours' controls.
"""

import numpy as np

from ocp.budget import Activity, charge
from ocp.hjb.lattice import TIE, Lattice
from ocp.hjb.moves import Moves, TimeStep
from ocp.hjb.scheme import GridScheme
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Grid, matrix_of

# The search radius shrinks by at most this in a round, and doubles when the best is at its end.
SHRINK = 4.0
# The least radius, as a share of the range divided by the cells. A smaller one would take long to
# grow again, and the parabola resolves far less than it.
LEAST_RADIUS = 1e-2
# At level 1, the share of its range by which a control that was still may move in a step.
DRIFT = 1.0
# Each node is searched at least once in this many calls, a power of 2.
LONGEST_REST = 32
# On fewer nodes, little is saved by trying only some of the lattice's moves.
THRIFTY_NODES = 10_000
# One call at one node, beside the lattice and the search, in the budget's units (measured).
NODE_WORK = 5e-3
# Controls that differ by this share of their size may be on different humps. Their border moves
# by at most so many cells in a round (empirical).
UNLIKE, MOST_SHIFTS = 0.1, 8


class Chooser:
    """`best` has the controls last chosen. They start from `guess`, if it is given.

    A node's search is left out of the calls in which that loses less than the share `lag` of V.
    """

    def __init__(
        self, grid: Grid, scheme: GridScheme, guess: Array | None, lag: float = 0.0
    ) -> None:
        self._grid, self._search, self._lag = grid, scheme.search, lag
        self._controls = scheme.lattice
        self._thrifty = scheme.focused and not scheme.period and grid.size > THRIFTY_NODES
        self._set_stage(stage := scheme.stage(scheme.steps[-1]))
        self._radii = LEAST_RADIUS / scheme.cells, 0.5 / (stage.controls.points - 1)
        self._drift = 0.0 if scheme.endless else DRIFT / scheme.level
        if guess is None:
            best, radius = self._lattice.moves.rows(np.arange(grid.size)), self._radii[1]
        else:
            best, radius = stage.moves(grid, grid.nodes, guess), 1 / scheme.cells
        self._start_from(best)
        self._radius = np.full(self.best.u.shape, min(radius, self._radii[1]))
        self._earlier = self.best.u.copy()
        self._shortest = 2 if self._thrifty else 1
        # Each node is searched in the calls whose number its interval divides.
        self._calls, self._intervals = 0, np.ones(grid.size, dtype=np.intp)
        # The call of each node's last search, and the slopes that it found at the bounds.
        self._searched, self._slopes = np.zeros(grid.size), np.full(self.best.u.shape, np.nan)

    def _set_stage(self, stage: TimeStep) -> None:
        self.stage = stage
        self._lattice = Lattice(self._grid, stage, self._controls, thrifty=self._thrifty)

    def _start_from(self, best: Moves) -> None:
        """The matrix shares the memory of `best`, and so follows its changes."""
        self.best, self._matrix = best, matrix_of(best.corners, best.weights, self._grid.size)

    def move_to(self, stage: TimeStep) -> None:
        """Take up another step in time, whose equations or length differ."""
        # Two lattices at once would double the memory.
        del self._lattice
        self._set_stage(stage)
        self._start_from(stage.moves(self._grid, self._grid.nodes, self.best.u))
        self.wake()

    def wake(self) -> None:
        """Search at every node in the next call, since the last gains do not foretell its own."""
        self._intervals[:] = 1

    def improve(self, value: Array) -> Array:
        """Choose again for this V, and return the best Q."""
        self._value, noisy = value, range(self.best.spread.shape[1])
        bends = [self._grid.second_differences[i] @ value for i in noisy]
        self._curvature = np.reshape(bends, (len(bends), len(value))).T
        self._worth: Array = self._matrix @ value + self.best.reward
        if bends:
            self._worth += np.einsum("pi,pi->p", self.best.spread, self._curvature)
        self._try_lattice()
        self._calls += 1
        if self._search and len(due := np.flatnonzero(self._calls % self._intervals == 0)):
            self._search_at(due)
        return self._worth

    def _try_lattice(self) -> None:
        charge(Activity.PROGRAMMING, NODE_WORK * self._grid.size)
        beaten, rows, top = self._lattice.gains(self._value, self._curvature, self._worth)
        self.best.replace_rows(beaten, self._lattice.moves.rows(rows))
        self._worth[beaten], self._radius[beaten] = top, self._radii[1]
        self._intervals[beaten] = np.minimum(self._intervals[beaten], 2)

    def _search_at(self, nodes: Indices) -> None:
        before = self._worth[nodes]
        slopes = np.column_stack([self._refine(nodes, j) for j in range(self._radius.shape[1])])
        if self._radius.shape[1] > 1:
            self._follow_ridge(nodes)
        self._borrow(nodes)
        if self._lag:
            self._set_rests(nodes, (self._worth[nodes] - before) / np.abs(before), slopes)

    def _set_rests(self, nodes: Indices, loss: Array, slopes: Array) -> None:
        """A control that lags loses as the square of its lag. One on a bound loses nothing up to
        the call in which it should leave, so it rests for at most half the calls in which Q's
        slope inwards would rise to 0 at its last rate."""
        waited = self._calls - self._searched[nodes]
        rise = (slopes - self._slopes[nodes]) / waited[:, None]
        self._searched[nodes], self._slopes[nodes] = self._calls, slopes
        leaving = np.where(rise > 0, -slopes / rise, np.inf).min(axis=1)
        lagging = np.fmin(2 * self._intervals[nodes], waited * np.sqrt(self._lag / loss))
        rest = np.fmin(lagging, leaving / 2).clip(self._shortest, LONGEST_REST)
        self._intervals[nodes] = 2 ** np.log2(rest).astype(np.intp)

    def _refine(self, nodes: Indices, j: int) -> Array:
        """Q at two more points on this control's axis, and at the top of their parabola.

        It returns Q's slope inwards where the control stays on a bound, and NaN elsewhere.
        """
        controls, radius = self.stage.controls, self._radius[nodes, j]
        base, level = self.best.u[nodes], self._worth[nodes]
        here = controls.coordinate(base[:, j], j)

        def gain(offset: Array, some: Indices) -> Array:
            u = base[some]
            u[:, j] = controls.control((here + offset)[some].clip(0, 1), j)
            return self._offer(nodes[some], u) - level[some]

        # Near an end of the range, both points lie on the inner side.
        a = np.where(here < radius, radius, -radius)
        b = np.where((here < radius) | (here > 1 - radius), 2 * a, radius)
        slope_a, slope_b = gain(a, np.arange(len(base))) / a, np.full(len(base), np.nan)
        # A control stays on its bound if the first step inwards loses.
        free = np.flatnonzero((here > 0) & (here < 1) | (a * slope_a > 0))
        slope_b[free] = gain(b, free) / b[free]
        bend = (slope_b - slope_a) / (b - a)
        reach = np.maximum(4 * radius, self._drift)
        top = ((a - slope_a / bend) / 2).clip(-reach, reach).clip(-here, 1 - here)
        gain(top, np.flatnonzero((bend < 0) & (top != 0)))
        moved = np.abs(controls.coordinate(self.best.u[nodes, j], j) - here)
        self._radius[nodes, j] = np.maximum(2 * moved, radius / SHRINK).clip(*self._radii)
        inwards = np.sign(a) * slope_a
        inwards[free] = np.nan
        return np.asarray(inwards)

    def _follow_ridge(self, nodes: Indices) -> None:
        """Go on twice as far as the controls have come since the last round (Hooke and Jeeves).

        Where two of them must change together, a search along each axis only creeps.
        """
        moved = nodes[(self.best.u[nodes] != self._earlier[nodes]).sum(axis=1) > 1]
        controls, onward = self.stage.controls, self.best.u[moved]
        for j in range(onward.shape[1]):
            now, then = (controls.coordinate(u[moved, j], j) for u in (self.best.u, self._earlier))
            onward[:, j] = controls.control((3 * now - 2 * then).clip(0, 1), j)
        self._earlier[nodes] = self.best.u[nodes]
        self._offer(moved, onward)

    def _borrow(self, nodes: Indices) -> None:
        """Try the control of the neighbour that is most unlike, where it is quite another. The
        neighbours of those that gain by it do so in turn."""
        u, sizes = self.best.u, self.stage.flow.sizes[self.stage.flow.n :]
        for _ in range(MOST_SHIFTS):
            around = self._grid.neighbours[nodes]
            unlike = (np.abs(u[around] - u[nodes, None]) / sizes).max(axis=2)
            some = np.flatnonzero(unlike.max(axis=1) > UNLIKE)
            nodes, lenders = nodes[some], around[some, unlike[some].argmax(axis=1)]
            before = self._worth[nodes]
            self._offer(nodes, u[lenders])
            gained = nodes[self._worth[nodes] - before > self._lag * np.abs(before)]
            if not len(nodes := np.unique(self._grid.neighbours[gained])):
                break

    def _offer(self, nodes: Indices, u: Array) -> Array:
        """Q for these controls, each of which is taken if it is better."""
        if not len(nodes):
            return np.empty(0)
        moves, worth = self.stage.moves(self._grid, self._grid.nodes[nodes], u), self._worth[nodes]
        found = moves.worth(self._value, self._curvature[nodes])
        better = np.flatnonzero(found > worth + TIE * np.abs(worth))
        self.best.replace_rows(nodes[better], moves.rows(better))
        self._worth[nodes[better]] = found[better]
        return found
