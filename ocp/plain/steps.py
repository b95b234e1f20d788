"""The times at which a whole number k(t) changes.

Cells of time are halved until interval arithmetic shows k to be constant on each, so that no window
is stepped over. Bisection then places each jump to rounding. A branch that reads a solution has no
such bounds, and `readout.branches` samples it instead.
"""

import math
from collections.abc import Callable

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.numerics.intervals import Interval, Tape, exactly

# Cells are halved down to this share of their time. A window that is shorter has too few digits
# to mesh, and may be only the rounding at a tangent.
NARROWEST = 1e-8
# Beyond this many cells in doubt, the meshes would not fit in memory.
MOST_CELLS = 100_000
# A time within ROUNDING of one with ROUND_DIGITS decimals, relatively, is that one.
ROUND_DIGITS, ROUNDING = 8, 1e-12


def find_steps(tape: Tape, lines: Callable[[Array], Array], edges: Array) -> tuple[Array, Array]:
    """The times from which k takes a new value, and those values.

    The tape reads t and the series' coefficients, which `lines` gives between the `edges`.
    """

    def enclosed(first: Array, last: Array) -> Interval:
        cells = Interval(first[:, None], last[:, None])
        found = tape.enclose([cells, exactly(lines((first + last) / 2))])
        return Interval(*(np.broadcast_to(side[..., 0], first.shape) for side in found))

    unit, (before, after) = min(edges[-1], 1.0), _doubtful_cells(enclosed, edges)
    old = enclosed(before, before).lower
    crossed = old != enclosed(after, after).lower
    before, after, old = before[crossed], after[crossed], old[crossed]
    for _ in range(math.ceil(math.log2(NARROWEST / np.finfo(float).eps))):
        middle = (before + after) / 2
        same = enclosed(middle, middle).lower == old
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    rounded = after.round(ROUND_DIGITS)
    after = np.where(np.abs(rounded - after) < ROUNDING * np.maximum(after, unit), rounded, after)
    times = np.union1d(edges, after)
    times = times[np.diff(times, prepend=-np.inf) > NARROWEST * np.maximum(times, unit)]
    # Off the middle, where a tangent may be.
    inside = times[:-1] + np.diff(times) / np.pi
    values = enclosed(inside, inside).lower
    new = np.diff(values, prepend=np.nan) != 0
    return times[:-1][new], values[new]


def _doubtful_cells(enclosed: Callable[[Array, Array], Interval], edges: Array) -> Array:
    """The starts and the ends of the narrow cells on which the number may change."""
    cells, unit, found = np.stack([edges[:-1], edges[1:]]), min(edges[-1], 1.0), []
    while cells.size:
        if cells.shape[1] > MOST_CELLS:
            raise InputError(
                "an if, mod or floor of time jumps too often to follow, or is not a number for a"
                " while. Check its argument, or shorten the horizon; an infinite one needs a"
                " discount if the jumps go on for ever."
            )
        cells = cells[:, np.not_equal(*enclosed(*cells))]
        narrow = cells[1] - cells[0] < NARROWEST * np.maximum(cells[1], unit)
        found.append(cells[:, narrow])
        first, last = cells[:, ~narrow]
        cells = np.hstack([[first, (first + last) / 2], [(first + last) / 2, last]])
    return np.hstack(found)
