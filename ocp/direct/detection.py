"""The sequence of arcs in a solution on a mesh that assumed none."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from ocp.direct.contacts import (
    APPROACHING,
    NEAR,
    PRICED,
    TIGHT,
    can_cross,
    priced_stretches,
    with_contacts,
)
from ocp.direct.reading import Reader
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.ordering import runs_of
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.junctions import leaps
from ocp.trajectory.landing import of_high_order
from ocp.trajectory.pinches import control_slopes, own_limits, pressure, rivals_of
from ocp.verification.residuals import Residuals

# An interior-point solution leaves no slack or multiplier at exactly 0, so these scaled
# thresholds, all empirical, tell which are. A restriction on the ends is held above this.
HELD_MULTIPLIER = 1e-7
# A control whose effect on the states is below this share of its greatest does nothing.
NO_EFFECT = 1e-4


def detect(residuals: Residuals) -> ArcSequence:
    model = residuals.model
    levels = _levels(residuals)
    tight = _tight_limits(residuals)
    for control, order in product(range(model.m), (0, 1)):
        _keep_the_pressed_side(residuals, control, order, levels[:, control], tight)
    active = _active_limits(residuals, levels, tight)
    first = [0] * (model.m + len(model.system.limits))
    switches: list[Switch] = []
    readers = [Reader(residuals, j, levels[:, j], active) for j in range(model.m)]
    for reader in readers:
        arcs = reader.arcs()
        for entry, value in reader.entries(arcs[0][1]).items():
            first[entry] = value or first[entry]
        for (_, before), (time, after) in pairwise(arcs):
            changes = reader.entries(after).items() - reader.entries(before).items()
            switches.append(Switch(time, dict(changes), time in model.breaks))
    switches = _merged(residuals, sorted(switches, key=lambda switch: switch.time))
    held = held_ends(residuals) - _left_to_rivals(residuals, active)
    found = ArcSequence(tuple(first), tuple(switches), residuals.trajectory.horizon, held)
    found = found.with_breaks(model.breaks).untangled()
    found = with_contacts(residuals, found)
    added = leaps(model, residuals.trajectory, found)
    return (
        replace(found, switches=(*found.switches, *added)).with_breaks(model.breaks)
        if added
        else found
    )


def held_ends(residuals: Residuals) -> frozenset[int]:
    if residuals.model.tail is not None:
        return frozenset()
    equal = residuals.model.equal_ends(residuals.trajectory.edges)
    ends = zip(equal, *residuals.end_slack, strict=True)
    return frozenset(
        index
        for index, (equal, excess, multiplier) in enumerate(ends)
        if equal or multiplier > max(abs(excess), HELD_MULTIPLIER)
    )


def _left_to_rivals(residuals: Residuals, active: NDArray[np.bool_]) -> set[int]:
    """The ends of limits whose control follows another limit there, which has the whole price."""
    system = residuals.model.system
    return {
        index
        for index, end in enumerate(system.ends)
        if end.limit is not None
        and not (on := active[0 if end.at_start else -1])[end.limit]
        and on[rivals_of(system, end.limit)].any()
    }


def _levels(residuals: Residuals) -> NDArray[np.int_]:
    levels = np.asarray(residuals.on_bound[1].all(axis=1), dtype=int)
    levels[residuals.on_bound[0].all(axis=1)] = -1
    # Once its stock is all but gone a control does nothing, and its value is the solver's whim.
    response = residuals.model.slopes(residuals.t[:, 1], residuals.values[:, 1], by_states=False)
    effect = (np.abs(response) / residuals.scales[residuals.columns.x, None]).max(axis=1)
    for control in np.flatnonzero(residuals.model.system.linear):
        effective = np.flatnonzero(effect[:, control] > NO_EFFECT * effect[:, control].max())
        if len(effective) and levels[effective[-1], control]:
            levels[effective[-1] :, control] = levels[effective[-1], control]
    # While an equality is in force, one of its controls follows it: the highest.
    equalities = residuals.model.equalities(residuals.trajectory.edges)
    for limit, holds in zip(residuals.model.system.limits, equalities.T, strict=True):
        if limit.equality and limit.order == 0:
            tied = np.array(limit.controls)
            stuck = np.flatnonzero(levels[:, tied].all(axis=1) & holds)
            levels[stuck, tied[levels[stuck][:, tied].argmax(axis=1)]] = 0
    return levels


def _tight_limits(residuals: Residuals) -> NDArray[np.bool_]:
    slack, priced = -residuals.led_excess, residuals.nodes.weights @ residuals.led_multipliers
    tight = (slack.max(axis=1) < TIGHT) | ((slack.min(axis=1) < NEAR) & (priced > PRICED))
    tight &= ~residuals.model.lapsed(residuals.trajectory.edges)
    for index, limit in enumerate(residuals.model.system.limits):
        if of_high_order(residuals.model, index):
            tight[:, index] = False
            for stretch, is_arc in priced_stretches(residuals, index):
                tight[stretch, index] = is_arc
        elif limit.order > 0:
            tight[:, index] &= slack[:, 0, index] < APPROACHING
            if (on := tight[:, index].copy()).any():
                tight[on, index] = can_cross(residuals, index, residuals.t[on].mean(axis=1))
            smooth = not residuals.model.system.linear[list(limit.controls)].any()
            if limit.order == 2 and smooth and residuals.model.delayed:
                tight[:, index] = _between_masses(tight[:, index], priced[:, index] > PRICED)
    return np.asarray(tight)


def _keep_the_pressed_side(
    residuals: Residuals,
    control: int,
    order: int,
    level: NDArray[np.int_],
    tight: NDArray[np.bool_],
) -> None:
    """Where several restrictions hold one control, leave the first that is pressed (`pinches`)."""
    model, own = residuals.model, own_limits(residuals.model.system, control, order)
    bound = level * (order == 0)
    # Limits that coincide share their price in any way, so one may be met and not seem tight.
    excess, some = residuals.led_excess[..., own], tight[:, own].any(axis=0)
    alike = np.abs(excess[..., None] - excess[..., None, some]).max(axis=1) < TIGHT
    met = (alike & tight[:, own][:, None, some]).any(axis=2)
    if not len(rows := np.flatnonzero(met.sum(axis=1) + np.abs(bound) > 1)):
        return
    t, plan = residuals.t[rows].mean(axis=1), residuals.trajectory
    slopes = np.hstack([control_slopes(model, plan, limit, t) for limit in own])
    sides = np.column_stack([bound[rows], np.sign(slopes) * met[rows]])
    pressures = pressure(model, plan, control, order, t)
    pressed = sides * pressures[:, None] > 0
    kept = (np.abs(sides) + pressed).argmax(axis=1)
    decisions = {one.name for one in model.problem.states if one.period == np.inf}
    for place, limit in enumerate(own, 1):
        shared = np.flatnonzero(pressed[:, place] & (pressed.sum(axis=1) > 1))
        if len(shared) > 1 and decisions & model.system.limits[limit].reads:
            whole = np.abs(pressures / slopes[:, place - 1])[shared]
            other = np.where(np.arange(len(own) + 1) == place, False, pressed[shared]).argmax(
                axis=1
            )
            kept[shared] = np.where(_its_turn(residuals, limit, rows[shared], whole), place, other)
    tight[np.ix_(rows, own)] = kept[:, None] == 1 + np.arange(len(own))
    level[rows] *= (kept == 0) | (order > 0)


def _its_turn(residuals: Residuals, limit: int, rows: Indices, whole: Array) -> Mask:
    """A decision may be best just where its limit meets another, as a fleet at its licence is.

    They then share the `whole` price, and only the limit's total is determined. So it takes all at
    first, up to a switch that the decision's own condition places, and that is at no break.
    """
    weights, edges = residuals.discounts[rows], residuals.trajectory.edges
    prices = residuals.values[rows, :, residuals.columns.multipliers.start + limit, None]
    own = residuals.widths[rows] @ (residuals.nodes.weights @ (weights * prices))[:, 0]
    totals = np.cumsum(residuals.widths[rows] * weights.mean(axis=(1, 2)) * whole)
    inner = (np.diff(rows) == 1) & ~np.isin(edges[rows[1:]], residuals.model.breaks)
    return np.arange(len(rows)) <= np.where(inner, np.abs(totals[:-1] - own), np.inf).argmin()


def _active_limits(
    residuals: Residuals, levels: NDArray[np.int_], tight: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    active = tight | residuals.model.equalities(residuals.trajectory.edges)
    for index, limit in enumerate(residuals.model.system.limits):
        active[:, index] &= (levels[:, limit.controls] == 0).any(axis=1)
    return active


def _between_masses(active: Mask, priced: Mask) -> Mask:
    """Each arc of second order without the intervals that hold the masses at its ends.

    A smooth control nears such a limit like t^3, so by its slack the arc seems too long. The mass
    at an end that lies too far out is negative, and under a delay Newton's method seldom recovers.
    """
    beside = np.pad(active & priced, 1, mode="edge")
    inner, kept = beside[:-2] & beside[1:-1] & beside[2:], active.copy()
    for first, stop in runs_of(active):
        if len(inside := first + np.flatnonzero(inner[first:stop])):
            kept[first : inside[0]] = kept[inside[-1] + 1 : stop] = False
    return kept


def _merged(residuals: Residuals, switches: list[Switch]) -> list[Switch]:
    """Controls that share an active limit change arcs together."""
    model, edges = residuals.model, residuals.trajectory.edges
    shared = [set(limit.controls) for limit in model.system.limits if len(limit.controls) > 1]

    def controls(switch: Switch) -> set[int]:
        limits = (
            model.system.limits[entry - model.m] for entry in switch.changes if entry >= model.m
        )
        own = {entry for entry in switch.changes if entry < model.m}
        return own | {j for limit in limits for j in limit.controls}

    merged: list[Switch] = []
    for switch in switches:
        last = merged[-1] if merged else None
        if last is not None:
            apart = np.ptp(np.searchsorted(edges, [last.time, switch.time]))
            together = any(group & controls(last) and group & controls(switch) for group in shared)
            if (apart <= 1 and together) or (last.pinned and last.time == switch.time):
                merged[-1] = last._replace(changes={**last.changes, **switch.changes})
                continue
        merged.append(switch)
    return merged
