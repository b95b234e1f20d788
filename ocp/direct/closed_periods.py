"""Periods in which its limits leave a held control one value: a closed year, or a closed catch.

Limits that meet leave the program no interior. So the state that holds the control is fixed, and
those limits are left out. Its costate then starts the period at some p, and not at 0. The limit
that p presses takes that as a point mass at its last instant s (see `model.renewals`):

    costate(t) -= p exp(discount (t - start))  up to s,    mass = p exp(discount (s - start)) / g_u.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.closing import closings
from ocp.model.contact import contact
from ocp.model.lapses import steps_read
from ocp.model.model import Model
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import SAME_BOUND
from ocp.trajectory.trajectory import Trajectory


class ClosedPeriod(NamedTuple):
    """On these `intervals` the state is at `level`, which keeps the limits that are `waived`.

    `sides` has the last interval and limit that hold it from below, and then those from above.
    """

    state: int
    intervals: slice
    level: float
    waived: Mask
    sides: tuple[tuple[int, int], ...]


def closed_periods(model: Model, edges: Array) -> Iterator[ClosedPeriod]:
    if not steps_read(model.problem, model.system):
        return
    renewals, renewed = model.renewals.among(edges)
    for state in model.chosen.tolist():
        ranges = _ranges(model, edges, state)
        starts = np.union1d([0, len(edges) - 1], renewed[renewals.chosen[:, state]])
        for first, stop in pairwise(starts.tolist()):
            own = ranges[:, first:stop]
            tightest = own.min(axis=(1, 2))
            if np.isclose(-tightest[0], tightest[1], rtol=SAME_BOUND, atol=0):
                lasts = (np.argwhere(side == side.min())[-1].tolist() for side in own)
                sides = tuple((first + interval, limit) for interval, limit in lasts)
                waived = np.isfinite(own).any(axis=0)
                yield ClosedPeriod(state, slice(first, stop), tightest[1] + 0.0, waived, sides)


def _ranges(model: Model, edges: Array, state: int) -> Array:
    """Minus the floor, and the ceiling, that each limit sets on each interval whatever the other
    variables are. Shaped (2, intervals, limits), and infinite where it sets none."""
    system, t = model.system, (edges[:-1] + edges[1:]) / 2
    ranges = np.full((2, len(t), len(system.limits)), np.inf)
    others = {one.name for one in model.problem.states} - {model.problem.states[state].name}
    for index, limit in enumerate(system.limits):
        slope = ca.gradient(system.excess[index], system.x[state])
        if slope.is_zero() or ca.depends_on(slope, system.x[state]) or not limit.order:
            continue
        if limit.stepwise and limit.reads.isdisjoint(others):
            line = contact(model, index, t, np.zeros((len(t), model.columns.count))).level[:, 0]
            level, slopes = line[:, 0], line[:, 1 + state]
            for side, sign in enumerate((-1, 1)):
                on = slopes != 0 if limit.equality else sign * slopes > 0
                ranges[side, on, index] = -sign * level[on] / slopes[on]
        else:
            for inwards, bound, signs in closings(model, edges, index, state):
                ranges[int(inwards > 0), signs != 0, index] = inwards * bound
    return ranges


def with_mass(model: Model, closed: ClosedPeriod, plan: Trajectory) -> Trajectory:
    """One inside the plan is left for the costate's jump to show."""
    first, column = closed.intervals.start, model.columns.costates.start + closed.state
    price, values = plan.values[first, 0, column], plan.values.copy()
    values[closed.intervals, :, closed.state] = closed.level
    last, limit = closed.sides[int(price > 0)]
    carried = price * np.exp(model.discount * (plan.times[first : last + 1] - plan.edges[first]))
    values[first : last + 1, :, column] -= carried
    multipliers = plan.end_multipliers.copy()
    for index, end in enumerate(model.system.ends if last == len(values) - 1 else ()):
        if end.limit == limit and not end.at_start:
            normal = contact(model, limit, plan.edges[-1:], values[-1, -1:]).normal
            multipliers[index] = carried[-1, -1] / normal[0, closed.state, 0]
    return replace(plan, values=values, end_multipliers=multipliers)
