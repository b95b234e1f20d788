"""Reading the table of a rule for one stock: where it jumps, and where it meets a bound.

A control that is held through a step turns a jump into a ramp, as wide as the stock's move in that
step. Under a period the holding is real, and so is such a ramp.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ocp.hjb.line import Line
from ocp.hjb.scheme import GridScheme
from ocp.numerics.batch import Array, Indices, Mask

# On a ramp, the step's end moves by about a cell for each cell. On a smooth rule it is O(dt).
STEEP = 0.2
# A smaller change than this share of a control's size is not told from the search's jitter.
LEAST_JUMP = 2e-2
# A jump within one cell is this many times the change in the cells beside it.
SUDDEN = 5.0
# Within this share of its size a control is on its bound.
ON_BOUND = 1e-9
# A bend in H below this share of its terms is rounding.
STRAIGHT = 1e-10
# A control that would carry the stock less than this share of the region across a limit, in the
# time 1/discount, only fades as the stock does.
LEAST_TRAVEL = 1e-3
# The cells left on each side of a ramp, whose values the jump has disturbed.
CLEARANCE = 3


class Mark(NamedTuple):
    """A threshold at about `x`, between `low` and `high`, and the controls on its two sides."""

    kind: Literal["switch", "skiba"]
    x: float
    low: float
    high: float
    below: Array
    above: Array
    # How far off `x` may be, while it is only read from the table.
    doubt: float = 0.0

    @property
    def jumps(self) -> bool:
        return self.below is not self.above


class TableReading:
    def __init__(self, scheme: GridScheme, table: Line, value: Array) -> None:
        self._value = value
        self._scheme, self._flow, self._x, self._u = scheme, scheme.flow, table.x, table.u
        self._dt = 0.0 if scheme.period else float(np.ptp(scheme.steps[0]))
        self._moves = self._dt * self._rates(table.x, table.u)
        self.ramps = list(self._ramps())

    def _rates(self, x: Array, u: Array) -> Array:
        return self._flow.rates(0, x[:, None], u)[:, 0]

    def _ramps(self) -> Iterator[Mark]:
        x, u, sizes = self._x, self._u, self._flow.sizes[1:]
        changes = (np.abs(np.diff(u, axis=0)) / sizes).max(axis=1)
        beside = np.maximum(np.r_[0, changes[:-1]], np.r_[changes[1:], 0])
        push = np.abs(self._moves[1:] - self._dt * self._rates(x[1:], u[:-1]))
        steep = (changes > np.maximum(LEAST_JUMP, SUDDEN * beside)) | (push > STEEP * np.diff(x))
        for a, b in self._clusters(np.flatnonzero(steep)):
            change = np.abs(u[b] - u[a]) / np.maximum(sizes, np.abs(u[[a, b]]).max(axis=0))
            lower, upper = a > 0 or self._holds(0, u[b]), b < len(x) - 1 or self._holds(-1, u[a])
            if lower and upper and change.max() > LEAST_JUMP:
                j = int(change.argmax())
                mark = self._ramp(*self._with_feet(a, b, j), j)
                if mark.kind == "skiba" or not (self._dt and self._is_concave(mark, j)):
                    yield mark

    def _with_feet(self, a: int, b: int, j: int) -> tuple[int, int]:
        """A ramp may leave a bound gently. It then begins there, if that is within its width."""
        x, on = self._x, np.any(self._on_bounds(j), axis=0)
        near = np.flatnonzero(on & (np.abs(x - x.clip(x[a], x[b])) <= x[b] - x[a]))
        return max(near[near <= a], default=a), min(near[near >= b], default=b)

    def _on_bounds(self, j: int) -> list[Mask]:
        controls, width = self._scheme.controls, ON_BOUND * self._flow.sizes[1 + j]
        return [
            np.abs(self._u[:, j] - bound[j]) <= width for bound in (controls.low, controls.high)
        ]

    def _is_concave(self, mark: Mark, j: int) -> bool:
        """Where V' is continuous and H strictly concave, a rule may be steep but has no jump."""
        flow, x, u = self._flow, np.array([[mark.x]]), np.tile(mark.below, (3, 1))
        u[:, j] = np.linspace(mark.below[j], mark.above[j], 3)
        slope = np.interp(mark.x, self._x, np.gradient(self._value, self._x))
        terms = np.c_[flow.running(0, x, u), slope * flow.rates(0, x, u)]
        return bool(np.diff(terms.sum(axis=1), 2)[0] < -STRAIGHT * np.abs(terms).max())

    def _holds(self, end: int, inner: Array) -> bool:
        """Whether this end of the grid is a limit, which the controls from inside would cross.
        At any other, a jump comes from the grid's edge, or from an extinct stock."""
        x, limits = self._x[[end]], self._flow.limits
        travel = self._rates(x, inner[None])[0] * (1 if end else -1) / self._flow.problem.discount
        outward = travel > LEAST_TRAVEL * self._flow.sizes[0]
        return bool(limits.names and x[0] == limits.box[end, 0] and outward)

    def _ramp(self, a: int, b: int, j: int) -> Mark:
        """Its first place leaves the area under the control that changes most as it was."""
        x, u = self._x[a : b + 1], self._u[a : b + 1]
        place = x[0] + np.trapezoid((u[:, j] - u[-1, j]) / (u[0, j] - u[-1, j]), x)
        down, up = self._rates(x[[0, -1]], u[[0, -1]])
        parting = down < 0 < up and not self._flow.noisy and a > 0 and b < len(self._x) - 1
        place = place.clip(x[0], x[-1])
        return Mark("skiba" if parting else "switch", place, x[0], x[-1], u[0], u[-1])

    def contacts(self) -> Iterator[tuple[int, Mark]]:
        """Where a control leaves a bound without a jump, each with that control's number."""
        x, u = self._x, self._u
        for j in range(u.shape[1]):
            for on in self._on_bounds(j):
                for a, b in self._clusters(np.flatnonzero(np.diff(on))):
                    alone = not any(one.low <= x[b] and x[a] <= one.high for one in self.ramps)
                    if a > 0 and b < len(x) - 1 and alone and on[a] != on[b]:
                        there, reach = u[a if on[a] else b], np.abs(self._moves[[a, b]]).max()
                        ends = np.clip([x[a] - reach, x[b] + reach], x[0], x[-1])
                        middle = (x[a] + x[b] + self._moves[[a, b]].mean()) / 2
                        yield j, Mark("switch", middle, ends[0], ends[1], there, there)

    def centred(self) -> Line:
        """The table, with each control moved to the middle of its step. It is the best one there
        to second order."""
        x, u, controls = self._x, self._u, self._scheme.controls
        middles, centred = x + self._moves / 2, u.copy()
        ends = [end for mark in self.ramps for end in (mark.low, mark.high)]
        cuts = [0, *x.searchsorted(ends), len(x) - 1]
        for a, b in zip(cuts[::2], cuts[1::2], strict=True):
            if b > a:
                rising = np.maximum.accumulate(middles[a : b + 1])
                centred[a : b + 1] = Line(rising, u[a : b + 1]).continued(x[a : b + 1])
        return Line(x, centred.clip(controls.low, controls.high))

    def _clusters(self, cells: Indices) -> Iterator[tuple[int, int]]:
        """Clear of each run of `cells` that lie within a step, or a few cells, of one another:
        the node before it and the node after."""
        reach = np.maximum(np.abs(self._moves[cells]), np.abs(self._moves[cells + 1]))
        apart = np.diff(self._x[cells]) > np.maximum(reach[:-1], reach[1:])
        apart &= np.diff(cells) > 2 * CLEARANCE + 1
        for run in np.split(cells, np.flatnonzero(apart) + 1) if len(cells) else ():
            yield max(run[0] - CLEARANCE, 0), min(run[-1] + 1 + CLEARANCE, len(self._x) - 1)
