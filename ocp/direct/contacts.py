"""Where a plan on a mesh meets a state constraint with a point mass, or too briefly for an arc.

A mass on a constraint g <= 0 of first order moves a control's switching function in the direction
that raises dg/dt. So it can stand only where that control has no more to give:

    a touch    on an arc on the bound that retreats from the constraint, which it just suffices for;
    an entry   from that bound;
    an exit    to the other bound, which advances, and no longer keeps up.

Any other contact of first order, such as one at a switch, is a short arc.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import TINY
from ocp.numerics.ordering import runs_of
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import of_high_order
from ocp.trajectory.pinches import control_slopes, rivals_of
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# An interior-point solution leaves no slack or multiplier at exactly 0. Scaled, a slack below
# NEAR is none, and a mean multiplier above PRICED is one (both empirical).
NEAR, PRICED = 1e-4, 1e-4
# A limit is active on an interval that stays within this of it, or that is NEAR it and PRICED.
TIGHT = 1e-5
# Below this share of the greatest, an interval's mass may be the barrier's. A contact is a touch
# if two intervals have the second share of its mass (both empirical).
SLIGHT_MASS, LUMPED = 1e-4, 0.95
# An interval that starts further than this from a state constraint is only the approach to it.
APPROACHING = 2e-3
# An arc that the mesh does not show starts as this share of an interval (empirical).
SHORT_ARC = 0.2
# A speed towards a limit below this share of the fastest is only rounding.
AT_REST = 1e-12


def with_contacts(residuals: Residuals, sequence: ArcSequence) -> ArcSequence:
    """With each priced contact that has no arc, and the masses at the ends of those that do."""
    model = residuals.model
    for index, limit in enumerate(model.system.limits):
        if limit.order == 0 or limit.equality:
            continue
        lone = _lone_touches if of_high_order(model, index) else _lone_contacts
        for time in list(lone(residuals, sequence, index)):
            sequence = _with_contact(residuals, sequence, index, time)
        for time in list(ends_with_mass(model, residuals.trajectory, sequence, index)):
            sequence = sequence.touched(time, model.m + index)
    return sequence


def _lone_contacts(residuals: Residuals, sequence: ArcSequence, limit: int) -> Iterator[float]:
    model, t, excess = (
        residuals.model,
        residuals.t.ravel(),
        residuals.led_excess[..., limit].ravel(),
    )
    masses = np.repeat(
        residuals.integral(residuals.led_multipliers)[:, limit], residuals.nodes.count
    )
    rivals = rivals_of(model.system, limit)
    for first, stop in runs_of(excess > -APPROACHING):
        on_arc = sequence.modes_at(t[first:stop])[:, model.m :][:, rivals].any()
        # A contact at a renewal is found with it.
        on_arc |= np.ptp(np.searchsorted(model.renewals.times, t[[first, stop - 1]])) > 0
        priced = masses[first:stop].max() > PRICED * t[-1] / len(residuals.widths)
        inside = first > 0 and stop < len(t)
        if priced and inside and not on_arc and excess[first:stop].max() > -NEAR:
            time = t[first + excess[first:stop].argmax()]
            if can_cross(residuals, limit, np.array([time])).all():
                yield float(time)


def _lone_touches(residuals: Residuals, sequence: ArcSequence, limit: int) -> Iterator[float]:
    for stretch, is_arc in priced_stretches(residuals, limit):
        t, excess = residuals.t[stretch].ravel(), residuals.excess[stretch, :, limit].ravel()
        time = float(t[excess.argmax()])
        on_arc = is_arc and sequence.modes_at(t)[:, residuals.model.m + limit].any()
        if not on_arc and 0 < time < sequence.horizon:
            yield time


def priced_stretches(residuals: Residuals, limit: int) -> Iterator[tuple[slice, bool]]:
    """The intervals of each contact with a limit of high order, and whether it is an arc.

    The gaps between its touches are too shallow to show in the slack, but have no multiplier.
    """
    slack = -residuals.excess[..., limit]
    masses = residuals.integral(residuals.multipliers)[:, limit] * (slack.min(axis=1) < NEAR)
    least = np.maximum(PRICED * residuals.widths, SLIGHT_MASS * masses.max())
    priced = np.flatnonzero(masses > least)
    gaps = [slack[a + 1 : b].max(initial=0) > TIGHT for a, b in pairwise(priced)]
    for group in np.split(priced, np.flatnonzero(gaps) + 1) if len(priced) else ():
        own = masses[group[0] : group[-1] + 1]
        lumped = np.convolve(own, [1, 1]).max() > LUMPED * own.sum()
        yield slice(group[0], group[-1] + 1), not lumped


def can_cross(residuals: Residuals, limit: int, t: Array) -> Mask:
    """At each time, whether some controls would carry the states through a limit from on it.

    If none would, it restricts nothing (Nagumo's condition), and its price is the mesh's error:
    so with a stock that decays towards its floor. Only linear controls can tell, by their bounds.
    """
    model, controls = residuals.model, list(residuals.model.system.limits[limit].controls)
    plain = not (model.delayed or model.system.algebraic_count or model.system.constant.any())
    if not (
        plain and model.system.limits[limit].order == 1 and model.system.linear[controls].all()
    ):
        return np.ones(len(t), dtype=bool)
    rows, x = residuals.trajectory.at(t), model.columns.x
    found = contact(model, limit, t, rows)
    normal = found.normal[..., 0] * residuals.scales[x]
    size = np.linalg.norm(normal, axis=1) + TINY
    rows[:, x] -= found.level[..., 0] * normal * residuals.scales[x] / size[:, None] ** 2
    bounds = np.where(
        control_slopes(model, residuals.trajectory, limit, t) > 0,
        *model.control_bounds[::-1, controls],
    )
    rows[:, model.columns.u.start + np.array(controls)] = bounds
    speed = contact(model, limit, t, rows).speed[:, 0, 0]
    return np.asarray(~(speed < AT_REST * size * residuals.fastest_rate))


def _with_contact(
    residuals: Residuals, sequence: ArcSequence, limit: int, time: float
) -> ArcSequence:
    model, plan = residuals.model, residuals.trajectory
    entry, controls = model.m + limit, model.system.limits[limit].controls
    width = float(residuals.widths[np.searchsorted(plan.edges[1:-1], time)])
    if model.system.limits[limit].order > 1 or all(
        retreats(model, plan, sequence, limit, t) for t in (max(time - width, 0), time)
    ):
        return sequence.touched(time, entry)
    own = [one for one in sequence.switches if one.changes.keys() & set(controls)]
    nearest = min(own, key=lambda one: abs(one.time - time), default=None)
    if nearest is not None and abs(nearest.time - time) <= width:
        if nearest.pinned:
            return sequence.touched(nearest.time, entry)
        time, control = nearest.time, min(nearest.changes.keys() & set(controls))
    else:
        levels = sequence.modes_at(np.array(time))
        control = min(controls, key=lambda j: abs(levels[j]))
    half = SHORT_ARC * width / 2
    return sequence.painted(time - half, time + half, {entry: 1, control: 0})


def retreats(
    model: Model, plan: Trajectory, sequence: ArcSequence, limit: int, time: float
) -> bool:
    """Whether every control of a first-order limit is on the bound that retreats from it."""
    return bool((_advance(model, plan, limit, time, sequence.modes_at(np.array(time))) < 0).all())


def ends_with_mass(
    model: Model, plan: Trajectory, sequence: ArcSequence, limit: int
) -> Iterator[float]:
    """Of the arcs on a limit of first order: entries from a retreat, and exits to an advance."""
    if model.system.limits[limit].order != 1:
        return
    for switch, (before, after) in zip(sequence.switches, pairwise(sequence.modes), strict=True):
        entering = switch.changes.get(model.m + limit)
        if entering is not None and not switch.pinned:
            outside, sign = (before, -1) if entering else (after, 1)
            if (_advance(model, plan, limit, switch.time, np.array(outside)) == sign).all():
                yield switch.time


def _advance(model: Model, plan: Trajectory, limit: int, time: float, mode: Indices) -> Array:
    """For each of the limit's controls: 1 on the bound that raises dg/dt, -1 on the other, or 0."""
    levels = mode[list(model.system.limits[limit].controls)]
    return np.asarray(np.sign(control_slopes(model, plan, limit, np.array([time]))[0]) * levels)
