"""A mesh that has an edge one lag after each of its edges.

A control jumps at every edge, and a delayed one again a lag later. Inside an interval that jump
would be smeared, and the smeared control could leave its bounds.
"""

from bisect import bisect_left, insort

import numpy as np

from ocp.numerics.batch import Array

# An edge that is asked for gives way to an echo within this share of its intervals (empirical).
NEAR = 0.35
# Edges closer than this share of the horizon are one.
SAME_EDGE = 1e-9
# A short lag, or several with no common measure, repeat an edge too often. The mesh may grow
# by this factor or to this many intervals, and is otherwise left as it is (both empirical).
MOST_GROWTH, AFFORDABLE = 4, 600


def aligned(edges: Array, lags: Array, fixed: Array) -> Array:
    """About as fine as `edges` everywhere, and through the `fixed` times exactly."""
    end, widths = float(edges[-1]), np.diff(edges)
    same, most = SAME_EDGE * end, max(MOST_GROWTH * len(edges), AFFORDABLE)
    found = [0.0, *fixed.tolist(), end]

    def is_new(time: float, near: float) -> bool:
        return time < end and bisect_left(found, time - near) == bisect_left(found, time + near)

    def repeat(time: float) -> None:
        waiting = [time]
        while waiting and len(found) <= most:
            for echo in (waiting.pop() + lags).tolist():
                if is_new(echo, same):
                    insort(found, echo)
                    waiting.append(echo)

    for time in found.copy():
        repeat(time)
    for time, width in zip(edges[1:-1].tolist(), np.minimum(widths[:-1], widths[1:]), strict=True):
        if is_new(time, max(NEAR * width, same)):
            insort(found, time)
            repeat(time)
    return np.array(found) if len(found) <= most else edges
