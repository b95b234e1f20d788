"""What to change in a sequence of arcs whose solution breaks a condition.

This is an active-set method in time. With switching function phi, each fault has its remedies:

    phi of the wrong sign on a bound     the other bound, or a free arc
    a free control beyond a bound        an arc on that bound
    phi not 0 on a singular arc          a short arc on a bound
    a limit exceeded                     an arc on which it is active
    a limit's multiplier below 0         an arc on which it is not
    either, where a control is pinched   an arc on the other side of the pinch
    an arc of no length, or less         drop it, or let its switches pass each other
    phi all but 0 on a run of bang arcs  one singular arc

Point masses are mended in `contact_repair`. The constants here are all empirical.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.solving.contact_repair import contact_repairs
from ocp.solving.stretches import OVERLAP, burst, core, stretches, widened
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import of_high_order
from ocp.trajectory.pinches import own_limits, side_of
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import NEAR_BOUND, SATURATED, Residuals
from ocp.verification.slivers import slivers

# Switches that pass each other start this many vanishing lengths apart, so as not to fuse again.
SWAP_GAP = 1e3
# Faults within this factor of the worst, with its remedy, are mended at once if there are so many.
ALIKE_FACTOR, FEWEST_ALIKE = 5, 3
# A push above SATURATED on a singular control at its bound is a fault. The bound hides how far
# the control would go, so it ranks as SATURATION_WEIGHT times as large.
SATURATION_WEIGHT = 100
# On a singular arc phi carries the mesh's error, so it is allowed this many times the tolerance.
DRIFT_ALLOWANCE = 100
# A lone bang arc is no arc if phi presses on it by less than this share of the tolerance.
UNPRESSED = 1e-2
# A plan that touches a limit of high order leaves out the touches that matter less than this.
LANDING_FAULT = LIMIT / 4


class Fault(NamedTuple):
    """A stretch of time on which a condition fails, and the modes that might be right there."""

    size: float
    start: float
    end: float
    remedies: list[dict[int, int]]


def after_collapse(model: Model, sequence: ArcSequence) -> list[ArcSequence]:
    """Sequences to try when an arc has shrunk to nothing, or ends before it starts."""
    lengths, shortest = np.diff(sequence.knots), sequence.shortest
    tidy = sequence.untangled(shortest)
    phase = int(lengths.argmin())
    options = [tidy]
    if tidy.outline == sequence.outline and 0 < phase < len(lengths) - 1:
        options = [sequence.swapped(phase, gap=SWAP_GAP * shortest), sequence.fused(phase)]
    # An arc on a constraint of higher order shrinks to a touch.
    for index, limit in enumerate(model.system.limits):
        if (
            limit.order > 1
            and sequence.modes[phase][model.m + index]
            and 0 < phase < len(lengths) - 1
        ):
            time = float(sequence.knots[phase : phase + 2].mean())
            options.insert(0, tidy.touched(time, model.m + index))
    # A burst of negative length is a burst on the other bound.
    for control in range(model.m):
        for level, start, end in sequence.arcs_of(control):
            if level and end < start and np.isfinite(model.control_bounds[int(level < 0), control]):
                first, last = _within(sequence, end, start)
                flipped = tidy.painted(first, last, {control: -level})
                beside = tidy.modes_at(np.array([first, last]))[:, control]
                # Inside a free arc it is the likeliest option, and beside a bound the least.
                options.insert(len(options) if beside.any() else 0, flipped)
    return options


def without_slivers(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> ArcSequence:
    """With a singular arc in the place of the bang arcs that only imitate one."""
    runs = [run for run in slivers(residuals, sequence, LIMIT) if run.count > 1]
    for run in [*runs, *slivers(residuals, sequence, UNPRESSED * tolerance)]:
        if (
            residuals.model.system.linear[run.control]
            and 0 < run.start < run.end < sequence.horizon
            and not _steered(sequence, run.start, run.end)
        ):
            sequence = sequence.painted(run.start, run.end, {run.control: 0})
    return sequence


def _steered(sequence: ArcSequence, start: float, end: float) -> bool:
    """Whether a stretch has the arc that stands for the rest of a chatter, and its wrong sign."""
    margin = OVERLAP * (end - start)
    return any(one.steers and start - margin < one.time < end + margin for one in sequence.switches)


def _within(sequence: ArcSequence, start: float, end: float) -> tuple[float, float]:
    """The stretch, slid to lie inside the horizon."""
    shift = max(0.0, -start) - max(0.0, end - sequence.horizon)
    return max(start + shift, 0.0), min(end + shift, sequence.horizon)


def repairs(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> list[ArcSequence]:
    """Sequences that might mend the worst fault above `tolerance`; none if there is none."""
    touched = {entry - residuals.model.m for one in sequence.switches for entry in one.touches}
    if any(of_high_order(residuals.model, limit) for limit in touched):
        tolerance = max(tolerance, LANDING_FAULT)
    mended = _with_ends_mended(residuals, sequence, tolerance)
    faults = [fault for fault in _faults(residuals, sequence, tolerance) if fault.remedies]
    contacts = list(contact_repairs(residuals, mended, tolerance))
    if not faults:
        return [*contacts, *[mended] * (mended != sequence)]
    worst = max(faults, key=lambda fault: fault.size)
    options = [mended.painted(worst.start, worst.end, remedy) for remedy in worst.remedies]
    model = residuals.model
    if any(entry < model.m and not model.system.linear[entry] for entry in worst.remedies[0]):
        # A nonlinear control jumps with the equations, so its new arc may end on their break.
        pinned = options[0].on_breaks()
        options = [pinned] * (pinned != options[0]) + options
    # A seasonal model has the same fault in every season.
    large = [fault for fault in faults if fault.size > worst.size / ALIKE_FACTOR]
    alike = [fault for fault in large if fault.remedies[0] == worst.remedies[0]]
    if len(alike) >= FEWEST_ALIKE:
        options.insert(0, mended)
        for fault in alike:
            options[0] = options[0].painted(fault.start, fault.end, fault.remedies[0])
    return [*contacts, *([mended] if mended != sequence else []), *options]


def _with_ends_mended(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> ArcSequence:
    if residuals.model.tail is not None:
        return sequence
    held = set(sequence.held)
    equalities = residuals.model.equal_ends(residuals.trajectory.edges)
    ends = zip(equalities, *residuals.end_slack, strict=True)
    for index, (equal, excess, multiplier) in enumerate(ends):
        if excess > tolerance or equal:
            held.add(index)
        elif multiplier < -tolerance:
            held.discard(index)
    return replace(sequence, held=frozenset(held))


def _faults(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> Iterator[Fault]:
    model, modes = residuals.model, residuals.modes(sequence)
    saturation = residuals.saturation(sequence)
    for control in range(model.m):
        own = modes[..., control], saturation[..., control]
        yield from _control_faults(residuals, sequence, control, *own, tolerance)
    for index, limit in enumerate(model.system.limits):
        entry = model.m + index
        for size, at, start, end in stretches(
            residuals, residuals.led_excess[..., index], tolerance
        ):
            held = [j for j in limit.controls if modes[at][j]]
            freed = [{entry: 1, j: 0} for j in held]
            remedies = [{entry: 1}, *freed] if len(held) < len(limit.controls) else freed
            settled = modes[at][entry] or of_high_order(model, index)
            yield Fault(size, start, end, [] if settled else remedies)
        signed = not limit.equality
        wrong = -residuals.led_multipliers[..., index] * signed * modes[..., entry]
        for size, at, start, end in stretches(residuals, wrong, tolerance):
            remedies = [{entry: 0}]
            for j in limit.controls[:1]:
                remedies += [{entry: 0, j: level} for level in _levels(model, j)]
                if limit.order < 2 and len(limit.controls) == 1:
                    side = side_of(model, residuals.trajectory, index, residuals.t[at[0]].mean())
                    if other := _held_from(residuals, j, limit.order, -side, at):
                        remedies = [{entry: 0, **other}]
            yield Fault(size, start, end, remedies)


def _held_from(
    residuals: Residuals, control: int, order: int, side: int, at: tuple[int, int]
) -> dict[int, int]:
    """The mode's entries for a restriction that the control meets on that side, if there is one."""
    model, plan = residuals.model, residuals.trajectory
    if order == 0 and residuals.room[int(side > 0), at[0], :, control].max() < LIMIT:
        return {control: side}
    for limit in own_limits(model.system, control, order):
        met = residuals.excess[at[0], :, limit].min() > -LIMIT
        if met and side_of(model, plan, limit, residuals.t[at[0]].mean()) == side:
            return {control: 0, model.m + limit: 1}
    return {}


def _levels(model: Model, control: int) -> list[int]:
    return [
        level for level in (-1, 1) if np.isfinite(model.control_bounds[int(level > 0), control])
    ]


def _control_faults(
    residuals: Residuals,
    sequence: ArcSequence,
    control: int,
    levels: Indices,
    saturation: Array,
    tolerance: float,
) -> Iterator[Fault]:
    model, switching = residuals.model, residuals.switching[..., control]
    possible = _levels(model, control)
    linear = model.system.linear[control]
    released = {
        model.m + i: 0
        for i, limit in enumerate(model.system.limits)
        if limit.controls == (control,)
    }

    def bang(level: int) -> list[dict[int, int]]:
        return [{control: level, **released}] if level in possible else []

    for size, at, start, end in stretches(residuals, -levels * switching, tolerance):
        if size < LIMIT and _steered(sequence, start, end):
            continue
        if other := _held_from(residuals, control, 0, -int(levels[at]), at):
            yield Fault(size, start, end, [other])
            continue
        remedies = [*bang(-int(levels[at])), {control: 0}]
        first, last = core(sequence, start, end) if linear else (start, end)
        yield Fault(size, first, last, remedies if linear else remedies[::-1])
    for level in possible:
        side = int(level > 0)
        outside = -residuals.room[side, ..., control] * (levels == 0)
        for size, _, start, end in stretches(residuals, outside, tolerance):
            # A singular arc must be left well before its control reaches the bound.
            yield Fault(size, *widened(sequence, start, end, share=float(linear)), bang(level))
        # The direct method keeps a nonlinear control within its bounds, at the cost of its phi.
        beside = (residuals.room[side, ..., control] < NEAR_BOUND).any(axis=1, keepdims=True)
        pushed = level * switching * beside * (levels == 0) * (not linear)
        for size, _, start, end in stretches(residuals, pushed, DRIFT_ALLOWANCE * tolerance):
            if (
                residuals.room[side, ..., control][
                    (start <= residuals.t) & (residuals.t <= end)
                ].min()
                < NEAR_BOUND
            ):
                yield Fault(size, *widened(sequence, start, end, share=0.0), bang(level))
        for size, _, start, end in stretches(residuals, saturation[side], SATURATED):
            yield Fault(
                SATURATION_WEIGHT * size, *widened(sequence, start, end, share=0.0), bang(level)
            )
    drift = np.abs(switching) * (levels == 0) * linear
    for size, at, start, end in stretches(residuals, drift, DRIFT_ALLOWANCE * tolerance):
        level = int(np.sign(switching[at]))
        first, last = burst(residuals, sequence, float(residuals.t[at]), start, end)
        yield Fault(size, first, last, bang(level) + bang(-level))
