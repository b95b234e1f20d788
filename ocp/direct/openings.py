"""The rows that impose path constraints where states have just been chosen.

Radau's points leave out an interval's start. Elsewhere that is the end of the interval before, but
a free start or a renewal begins with values that no point has seen.
"""

from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.renewals import Renewals
from ocp.model.system import pattern_of
from ocp.numerics.batch import Indices, Mask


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
    # No unknown stands for an algebraic variable there.
    imposed &= ~pattern_of(model.system.path, model.system.z).any(axis=1)
    rows, limits = imposed.any(axis=1), np.flatnonzero(imposed.any(axis=0))
    return Openings(np.append(0, renewed)[rows], limits.tolist(), imposed[rows][:, limits])
