"""Where the rule for one stock and an infinite horizon jumps or meets a bound.

A control that is held through a step turns a jump into a ramp, as wide as the stock's move in that
step. Each ramp is put back as a jump, at a place that does not depend on the grid:

- a Skiba point, where the path up and the path down are worth the same;
- a switch without noise, at the singular steady state, or where the paths through it earn most;
- under noise or a period, where the controls of the two sides have the same Q.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ocp.economics.steady_state import SteadyState
from ocp.hjb.line import Line, value_along
from ocp.hjb.scheme import Scheme, Solution
from ocp.numerics.batch import Array, Indices

# On a ramp, the step's end moves by about a cell for each cell. On a smooth rule it is O(dt).
STEEP = 0.2
# A smaller change than this share of a control's size is not told from the search's jitter.
LEAST_JUMP = 2e-2
# Under a period there are no ramps, and a jump is this many times the change in the next cells.
SUDDEN = 5.0
# Within this share of its size a control is on its bound. Finite tables are in single precision.
ON_BOUND = 1e-6
# The cells left on each side of a ramp, whose values the jump has disturbed.
CLEARANCE = 3
# A place is sought to this share of the ramp, which is near the rounding of a smooth maximum.
PLACING = 1e-6


class Mark(NamedTuple):
    """A threshold at `x`, within a ramp from `low` to `high`, or else with both equal to it."""

    kind: Literal["switch", "skiba"]
    x: float
    low: float
    high: float
    below: Array
    above: Array


class Marker:
    """`line` is the rule with its ramps made jumps, and `marks` are its thresholds in order."""

    def __init__(self, scheme: Scheme, solution: Solution, steady: Sequence[SteadyState]) -> None:
        self._scheme, self._flow, self._solution = scheme, scheme.flow, solution
        self._steady, self._stage = steady, scheme.stage(scheme.steps[0])
        self._table = Line(solution.table.grid.axes[0], np.asarray(solution.table.controls[0]))
        self._exact = not (scheme.period or scheme.flow.noisy)
        ramps = list(self._ramps())
        self.line = self._centred(ramps) if self._exact else self._table
        for mark in ramps:
            self.line = self.line.with_jump(mark.low, mark.high, mark.x)
        # A Skiba point is placed by paths through the switches, so those come first.
        jumps = [self._placed(mark) for mark in sorted(ramps, key=lambda one: one.kind == "skiba")]
        self.marks = sorted([*jumps, *self._contacts(jumps)], key=lambda mark: mark.x)

    def _rates(self, x: Array, u: Array) -> Array:
        return self._flow.rates(0, x[:, None], u)[:, 0]

    def _ramps(self) -> Iterator[Mark]:
        x, u, dt = self._table.x, self._table.u, self._stage.length
        changes = (np.abs(np.diff(u, axis=0)) / self._flow.sizes[1:]).max(axis=1)
        beside = np.maximum(np.r_[0, changes[:-1]], np.r_[changes[1:], 0])
        steep, stride = changes > np.maximum(LEAST_JUMP, SUDDEN * beside), np.zeros(len(x))
        if not self._scheme.period:
            push = dt * np.abs(self._rates(x[1:], u[1:]) - self._rates(x[1:], u[:-1]))
            steep, stride = steep | (push > STEEP * np.diff(x)), dt * np.abs(self._rates(x, u))
        for first, last in _clusters(x, np.flatnonzero(steep), stride):
            a, b = max(first - CLEARANCE, 0), min(last + CLEARANCE, len(x) - 1)
            sizes = np.maximum(self._flow.sizes[1:], np.abs(u[[a, b]]).max(axis=0))
            change = np.abs(u[b] - u[a]) / sizes
            clear = (a > 0 or self._is_held(0, u[b])) and (
                b < len(x) - 1 or self._is_held(-1, u[a])
            )
            if clear and change.max() > LEAST_JUMP:
                yield self._ramp(a, b, int(change.argmax()))

    def _is_held(self, end: int, inner: Array) -> bool:
        """Whether this end of the grid is a limit, which the controls from inside would cross.
        At any other, a jump comes from the grid's edge, or from an extinct stock."""
        x, limits = self._table.x[[end]], self._flow.limits
        outward = self._rates(x, inner[None])[0] * (1 if end else -1) > 0
        return bool(limits.names and x[0] == limits.box[end, 0] and outward)

    def _ramp(self, a: int, b: int, j: int) -> Mark:
        """Its first place leaves the area under the control that changes most as it was."""
        x, u = self._table.x[a : b + 1], self._table.u[a : b + 1]
        place = x[0] + np.trapezoid((u[:, j] - u[-1, j]) / (u[0, j] - u[-1, j]), x)
        down, up = self._rates(x[[0, -1]], u[[0, -1]])
        parting = down < 0 < up and not self._flow.noisy and a > 0 and b < len(self._table.x) - 1
        return Mark(
            "skiba" if parting else "switch", place.clip(x[0], x[-1]), x[0], x[-1], u[0], u[-1]
        )

    def _centred(self, ramps: list[Mark]) -> Line:
        """A held control is the best one for the middle of its step, to second order."""
        x, u = self._table.x, self._table.u
        middles = x + self._stage.length / 2 * self._rates(x, u)
        cuts = [
            0,
            *x.searchsorted([end for mark in ramps for end in (mark.low, mark.high)]),
            len(x) - 1,
        ]
        centred = u.copy()
        for a, b in zip(cuts[::2], cuts[1::2], strict=True):
            if b > a and (np.diff(part := middles[a : b + 1]) > 0).all():
                centred[a : b + 1] = Line(part, u[a : b + 1]).continued(x[a : b + 1])
        return Line(x, centred.clip(self._scheme.controls.low, self._scheme.controls.high))

    def _placed(self, mark: Mark) -> Mark:
        place, there = self._place(mark)
        self.line = self.line.with_jump(mark.low, mark.high, place, there)
        return mark._replace(x=place, below=self.line.at(mark.low), above=self.line.at(mark.high))

    def _place(self, mark: Mark) -> tuple[float, Array | None]:
        """The jump's place, and the controls exactly there if they are known."""
        problem, x = self._flow.problem, self._table.x
        if mark.low == x[0] or mark.high == x[-1]:
            return (x[0], mark.below) if mark.low == x[0] else (x[-1], mark.above)
        if not self._exact:
            return _root(lambda s: self._advantage(mark, s), mark), None
        if mark.kind == "skiba":
            return _root(lambda s: self._up_less_down(mark, s), mark), None
        for steady in self._steady:
            (rest,) = steady.states.values()
            if mark.low <= rest <= mark.high and "singular" in steady.kinds.values():
                return rest, np.array([steady.controls[u.name] for u in problem.controls])
        options = {"xatol": PLACING * (mark.high - mark.low)}
        bounds = mark.low, mark.high
        return minimize_scalar(self._loss, bounds=bounds, args=(mark,), options=options).x, None

    def _loss(self, place: float, mark: Mark) -> float:
        line = self.line.with_jump(mark.low, mark.high, place)
        return -sum(value_along(line, self._flow, start) for start in (mark.low, mark.high))

    def _up_less_down(self, mark: Mark, start: float) -> float:
        width = mark.high - mark.low
        lines = (
            self.line.with_jump(mark.low, mark.high, start + side * PLACING * width)
            for side in (-1, 1)
        )
        up, down = (value_along(line, self._flow, start) for line in lines)
        return up - down

    def _advantage(self, mark: Mark, place: float) -> float:
        """Of the controls above over those below: in Q under a period, and else in H."""
        grid, value, flow = self._solution.table.grid, self._solution.value, self._flow
        x, u = np.full((2, 1), place), np.array([mark.below, mark.above])
        if self._scheme.held_in_noise:
            return place - mark.x
        if self._scheme.period:
            return float(np.diff(self._stage.moves(grid, x, u).carried(value))[0])
        slope = np.interp(place, grid.axes[0], np.gradient(value, grid.axes[0]))
        bend = np.interp(place, grid.axes[0], grid.second_differences[0] @ value)
        terms = (
            flow.running(0, x, u)
            + slope * flow.rates(0, x, u)
            + bend * flow.noise(0, x, u) ** 2 / 2
        )
        return float(terms[1, 0] - terms[0, 0])

    def _contacts(self, jumps: list[Mark]) -> Iterator[Mark]:
        """Where a control leaves a bound without a jump. Its line from inside is carried to it."""
        x, u, controls = self.line.x, self.line.u, self._scheme.controls
        stride = self._stage.length * np.abs(self.line.rates(self._flow, x)) * self._exact
        for j, size in enumerate(self._flow.sizes[1:]):
            for bound in (controls.low[j], controls.high[j]):
                on = np.abs(u[:, j] - bound) <= ON_BOUND * size
                for first, last in _clusters(x, np.flatnonzero(np.diff(on)), stride):
                    clear = first > CLEARANCE and last < len(x) - 1 - CLEARANCE
                    alone = not any(one.low <= x[last] and x[first] <= one.high for one in jumps)
                    if clear and alone and on[first] != on[last]:
                        edge, way = (last, 1) if on[first] else (first, -1)
                        away = way * max(stride[edge], CLEARANCE * np.ptp(x[edge - 1 : edge + 2]))
                        near, far = self.line.at(x[edge] + away * np.array([1, 2]))[:, j] - bound
                        share = np.clip(near / (far - near), 0, 2) if far != near else 1
                        place = float(x[edge] + away * (1 - share))
                        sides = self.line.at(place).copy()
                        sides[j] = bound
                        yield Mark("switch", place, place, place, sides, sides)


def _clusters(x: Array, cells: Indices, stride: Array) -> Iterator[tuple[int, int]]:
    """The first and last node of each run of `cells` that lie within a step's stride, or a few
    cells, of one another."""
    reach = np.maximum(stride[cells], stride[cells + 1])
    apart = np.diff(x[cells]) > np.maximum(reach[:-1], reach[1:])
    apart &= np.diff(cells) > 2 * CLEARANCE + 1
    for run in np.split(cells, np.flatnonzero(apart) + 1) if len(cells) else ():
        yield int(run[0]), int(run[-1]) + 1


def _root(difference: Callable[[float], float], mark: Mark) -> float:
    """Within the ramp. If there is none, the first place stands, and levels will differ by it."""
    if not difference(mark.low) * difference(mark.high) < 0:
        return mark.x
    return float(brentq(difference, mark.low, mark.high, xtol=PLACING * (mark.high - mark.low)))
