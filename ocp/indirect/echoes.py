"""A mesh with an edge wherever a delay repeats a break.

A jump at a knot returns one delay later in the states, and one delay earlier in the costates, and
so on from each of those times. Every echo is one derivative smoother than its source (Bellen and
Zennaro, 2003), except on a singular or boundary arc: there the control undoes the smoothing, and
jumps at every echo.
"""

from dataclasses import dataclass, replace

import numpy as np

from ocp.numerics.batch import Array, Indices

# Edges closer than this share of the horizon are one: slopes between them would be mostly rounding.
SAME_EDGE = 1e-9
# Delays with no common measure have echoes without end. The later ones are the weaker, and
# beyond this many are left to the refinement (empirical).
MOST_ECHOES = 500


@dataclass(frozen=True)
class Edges:
    """Each lies at its offset from the knot that is its anchor, and moves with it."""

    anchors: Indices
    offsets: Array

    def times(self, knots: Array) -> Array:
        return np.asarray(knots[self.anchors] + self.offsets)

    def joined(self, other: "Edges") -> "Edges":
        return Edges(np.append(self.anchors, other.anchors), np.append(self.offsets, other.offsets))

    def picked(self, chosen: Indices) -> "Edges":
        return replace(self, anchors=self.anchors[chosen], offsets=self.offsets[chosen])


def echoed(
    knots: Array, lags: Array, generations: int, fixed: Array, *, endless: bool = False
) -> Edges:
    """In order: the knots, their echoes, and some `fixed` times. An `endless` end has no echo."""
    steps = np.unique(np.outer(lags[lags > 0], [-1, 1]))
    found = newest = Edges(np.arange(len(knots)), np.zeros(len(knots)))
    newest = newest.picked(np.arange(len(knots) - endless))
    for _ in range(generations):
        moved = Edges(newest.anchors.repeat(len(steps)), (newest.offsets[:, None] + steps).ravel())
        newest = _new(moved, found, knots)
        if not len(newest.anchors) or len(found.anchors) > MOST_ECHOES:
            break
        found = found.joined(newest)
    found = found.joined(_new(Edges(np.zeros(len(fixed), np.intp), fixed), found, knots))
    return found.picked(np.argsort(found.times(knots), kind="stable"))


def _new(edges: Edges, known: Edges, knots: Array) -> Edges:
    """Those inside the horizon that differ from the known ones and from each other."""
    edges = edges.picked(np.argsort(edges.times(knots), kind="stable"))
    t, taken, near = edges.times(knots), np.sort(known.times(knots)), SAME_EDGE * knots[-1]
    apart = np.searchsorted(taken, t - near) == np.searchsorted(taken, t + near)
    apart &= np.diff(t, prepend=-np.inf) > near
    return edges.picked(np.flatnonzero(apart & (t > 0) & (t < knots[-1])))
