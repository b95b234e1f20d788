"""The rows that impose path constraints where states have just been chosen.

Radau's points leave out an interval's start. Elsewhere that is the end of the interval before, but
a free start or a renewal begins with values that no point has seen.
"""

from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.renewals import Renewals
from ocp.model.system import pattern_of
from ocp.numerics.batch import Array, Indices, Mask


class Openings(NamedTuple):
    """A row for each of these intervals and path constraints, which counts if it is `imposed`."""

    intervals: Indices
    limits: list[int]
    imposed: Mask


def openings_of(
    model: Model, renewals: Renewals, renewed: Indices, *, from_start: bool
) -> Openings:
    """`renewed` has the interval that each renewal begins."""
    paths = len(model.problem.path)
    free = {end.limit for end in model.system.ends if end.at_start and from_start}
    imposed = np.vstack(
        [np.array([i in free for i in range(paths)], bool), renewals.massive[1, :, :paths]]
    )
    # No unknown stands for an algebraic variable there; see `with_first_instants`.
    imposed &= ~pattern_of(model.system.path, model.system.z).any(axis=1)
    rows, limits = imposed.any(axis=1), np.flatnonzero(imposed.any(axis=0))
    return Openings(np.append(0, renewed)[rows], limits.tolist(), imposed[rows][:, limits])


def with_first_instants(model: Model, phases: list[Array], length: float) -> list[Array]:
    """A watched limit on an algebraic variable has no row at an opening. Where it jumps, a first
    interval of this length puts an edge, and so a row, at all but the same time."""
    system, renewals = model.system, model.renewals
    on_algebraics = pattern_of(system.excess, system.z).any(axis=1)
    if not (limits := [limit for limit in model.watched if on_algebraics[limit]]):
        return phases
    times = renewals.times[renewals.massive[1][:, limits].any(axis=1)].tolist()
    times += [0.0] * any(end.at_start and end.limit in limits for end in system.ends)
    return [
        np.union1d(edges, edges[0] + length)
        if edges[0] in times and edges[0] + length < edges[-1]
        else edges
        for edges in phases
    ]
