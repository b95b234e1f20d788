"""Which branch of each if, mod, floor, abs, min and max holds, and the times at which that changes.

Every value has three rows. The first is at the time asked for. The second is at a probe just beside
it, and decides every branch, so that either side of a jump can be had whatever the rounding. The
third is the second with the variables moved by their own error: two sides of a comparison that
differ by less than that are equal, as a stock is to the limit along which it runs.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.problem.expression import ARRAYS, COMPARED, Functions
from ocp.problem.parser import COMPARISONS

VALUE, PROBE, MOVED = range(3)
# The gaps between a cell's samples; a prime, so that they seldom keep step with a season.
GAPS = 17
# A cell with more suspect gaps than this is sampled too thinly to trust the others.
CROWDED = 4
# In units of the rounding of time: a window narrower than this is not looked for, and a jump is
# placed to within that.
NARROWEST, PLACED = 1e4, 1 / 64
# A branch that is suspect in more gaps than this at once is given up, to bound memory.
MOST_GAPS = 20_000


class BranchRecord:
    """`functions` evaluates expressions at `count` times. For each branch that they meet, it keeps
    a whole number in `levels`, and in `margins` how far that is from changing."""

    def __init__(self, count: int) -> None:
        self.shape = (3, count)
        self.levels: list[Array] = []
        self.margins: list[Array] = []
        self.functions: Functions = {
            **ARRAYS,
            **{sign: partial(self._compared, sign) for sign in COMPARISONS},
            "floor": self._floor,
            "mod": lambda a, b: a - b * self._floor(np.divide(a, b)),
            "abs": lambda a: self._corner(np.maximum, a, -a),
            "min": lambda *terms: reduce(partial(self._corner, np.minimum), terms),
            "max": lambda *terms: reduce(partial(self._corner, np.maximum), terms),
        }

    def _probed(self, value: Array) -> tuple[Array, Array]:
        rows = np.broadcast_to(value, self.shape)
        return rows[PROBE], np.nan_to_num(np.abs(rows[MOVED] - rows[PROBE]))

    def _kept(self, level: Array, margin: Array) -> Array:
        self.levels.append(np.nan_to_num(level))
        self.margins.append(margin)
        return level

    def _compared(self, sign: str, a: Array, b: Array) -> Array:
        (left, left_blur), (right, right_blur) = self._probed(a), self._probed(b)
        margin = np.maximum(np.abs(left - right) - left_blur - right_blur, 0)
        return self._kept(1.0 * COMPARED[sign](np.sign(left - right) * margin, 0), margin)

    def _floor(self, a: Array) -> Array:
        raised = np.add(*self._probed(a))
        return self._kept(np.floor(raised), np.abs(raised - np.rint(raised)))

    def _corner(self, choose: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
        self._compared("<", a, b)
        return choose(a, b)


def changes(branches_at: Callable[[Array], BranchRecord], edges: Array, rounding: float) -> Array:
    """The times between the edges at which a branch changes.

    Each cell is sampled. Each gap over which a level changes, or a margin dips towards 0, becomes a
    cell in its turn, until it is narrower than the `rounding` of time.
    """
    if not (count := len(branches_at(edges[:1]).levels)):
        return edges[:0]
    cells = np.stack([edges[:-1] + rounding, edges[1:] - rounding])
    cells, found = cells[:, cells[0] < cells[1]], [edges[:0]]
    followed = np.ones(count, dtype=bool)
    while cells.size:
        t = np.linspace(cells[0], cells[1], GAPS + 1, axis=-1)
        seen, gap = branches_at(t.ravel()), (cells[1] - cells[0])[:, None] / GAPS
        changed = np.diff(np.reshape(seen.levels, (count, *t.shape))) != 0
        suspect = changed | _dips(np.reshape(seen.margins, (count, *t.shape)))
        suspect |= suspect.sum(axis=-1, keepdims=True) > CROWDED
        first = changed & (changed.cumsum(axis=-1) == 1)
        suspect = np.where(gap > NARROWEST * rounding, suspect, first)
        followed &= suspect.sum(axis=(1, 2)) <= MOST_GAPS
        kept, placed = suspect[followed].any(axis=0), gap <= PLACED * rounding
        found.append(t[:, 1:][kept & placed])
        cells = np.stack([t[:, :-1][kept & ~placed], t[:, 1:][kept & ~placed]])
    return np.unique(np.concatenate(found))


def _dips(margins: Array) -> Mask:
    """The gaps beside a least sample that is nearer to 0 than its second difference."""
    ends = [(0, 0), (0, 0), (1, 1)]
    bend = np.pad(np.abs(np.diff(margins, 2)), ends, mode="edge")
    beside = np.pad(margins, ends, constant_values=np.inf)
    low = (margins <= np.minimum(beside[..., :-2], beside[..., 2:])) & (margins < bend)
    return np.asarray(low[..., :-1] | low[..., 1:])
