"""What to change in a sequence of arcs whose solution breaks a condition.

This is an active-set method in time. With switching function phi, each fault has its remedies:

    phi of the wrong sign on a bound     the other bound, or a free arc
    a free control beyond a bound        an arc on that bound
    phi not 0 on a singular arc          a short arc on a bound
    a limit exceeded                     an arc on which it is active
    a limit's multiplier below 0         an arc on which it is not
    either, where a control is pinched   an arc on the other side of the pinch
    a limit of higher order exceeded     a point where it is touched, or an arc
    one of third order or more exceeded  a touch; an arc if that happens between many
    an arc of no length, or less         drop it, or let its switches pass each other
    phi all but 0 on a run of bang arcs  one singular arc

A new arc's times are only a guess for the next solve, so the constants here are all empirical.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp.direct.contacts import ends_with_mass, retreats
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import of_high_order
from ocp.trajectory.pinches import own_limits, side_of
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import SATURATED, Residuals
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
# A fault extends as far as its violation is above this share of the greatest.
FAULT_EDGE = 1e-3
# A new arc for a wrong sign takes one of this many parts of the fault, and starts at any knot
# that is within TOUCHING of its own length from the fault's end.
CORE_PARTS, TOUCHING = 3, 0.02
# As shares of a fault's length: how far it may overlap a knot and still lie on one side, and the
# gap to a knot below which the new arc is drawn up to it.
OVERLAP, ADJOINING = 1e-3, 0.3
# Half the length of a trial burst, in units of the fastest time scale.
BURST = 0.01
# A lone bang arc is no arc if phi presses on it by less than this share of the tolerance.
UNPRESSED = 1e-2
# A plan that touches a limit of high order leaves out the touches that matter less than this.
LANDING_FAULT = LIMIT / 4


@dataclass(frozen=True)
class Fault:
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
    contacts = list(_contact_repairs(residuals, mended, tolerance))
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


def _contact_repairs(
    residuals: Residuals, sequence: ArcSequence, tolerance: float
) -> Iterator[ArcSequence]:
    """Drop a point mass that pulls, and add one where a state constraint needs it."""
    model, plan, edges = residuals.model, residuals.trajectory, residuals.trajectory.edges
    leads = model.control_lags.leads
    for switch in sequence.switches:
        for entry in () if switch.lands else switch.touches:
            edge = np.abs(edges[1:-1] - switch.time - leads[entry - model.m]).argmin()
            if residuals.masses[edge, entry - model.m] < -tolerance:
                yield sequence.touched(switch.time, entry, on=False)
    for index, limit in enumerate(model.system.limits):
        entry = model.m + index
        marked = [switch.time for switch in sequence.switches if entry in switch.touches]
        if residuals.room.min(initial=0) < -tolerance:
            ends = ends_with_mass(model, plan, sequence, index)
            yield from (sequence.touched(time, entry) for time in ends if time not in marked)
        if of_high_order(model, index):
            yield from _with_more_touches(residuals, sequence, index, tolerance)
            continue
        broken = (
            _stretches(residuals, residuals.led_excess[..., index], tolerance)
            if limit.order > 0 and index not in model.watched
            else ()
        )
        for _, at, start, end in sorted(broken, reverse=True)[:1]:
            beside = [t for t in marked if abs(t - (start + end) / 2) < end - start]
            if (
                not beside
                and end < sequence.horizon
                and not sequence.modes_at(residuals.t[at])[entry]
                and (limit.order > 1 or retreats(model, plan, sequence, index, residuals.t[at]))
            ):
                yield sequence.touched(float(residuals.t[at]), entry)


def _with_more_touches(
    residuals: Residuals, sequence: ArcSequence, limit: int, tolerance: float
) -> Iterator[ArcSequence]:
    """A limit of high order is touched where it is exceeded most.

    Touches that only imitate an arc exceed it in each gap, so three in a row suggest one.
    """
    entry = residuals.model.m + limit
    peaks = [
        float(residuals.t[at])
        for _, at, _, end in sorted(_stretches(residuals, residuals.excess[..., limit], tolerance))
        if end < sequence.horizon and not sequence.modes_at(residuals.t[at])[entry]
    ]
    if not peaks:
        return
    marked = [one.time for one in sequence.switches if entry in one.touches and not one.lands]
    gaps = np.intersect1d(np.searchsorted(marked, peaks) - 1, np.arange(len(marked) - 1))
    for run in np.split(gaps, np.flatnonzero(np.diff(gaps) > 1) + 1):
        if len(run) > 2:
            start, end = marked[run[0]], marked[run[-1] + 1]
            if len(np.unique(sequence.modes_at(np.linspace(start, end)), axis=0)) == 1:
                yield sequence.painted(start, end, {entry: 1})
    yield sequence.touched(peaks[-1], entry)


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
        for size, at, start, end in _stretches(
            residuals, residuals.led_excess[..., index], tolerance
        ):
            held = [j for j in limit.controls if modes[at][j]]
            freed = [{entry: 1, j: 0} for j in held]
            remedies = [{entry: 1}, *freed] if len(held) < len(limit.controls) else freed
            settled = modes[at][entry] or of_high_order(model, index)
            yield Fault(size, start, end, [] if settled else remedies)
        signed = not limit.equality
        wrong = -residuals.led_multipliers[..., index] * signed * modes[..., entry]
        for size, at, start, end in _stretches(residuals, wrong, tolerance):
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

    for size, at, start, end in _stretches(residuals, -levels * switching, tolerance):
        if size < LIMIT and _steered(sequence, start, end):
            continue
        if other := _held_from(residuals, control, 0, -int(levels[at]), at):
            yield Fault(size, start, end, [other])
            continue
        remedies = [*bang(-int(levels[at])), {control: 0}]
        first, last = _core(sequence, start, end) if linear else (start, end)
        yield Fault(size, first, last, remedies if linear else remedies[::-1])
    for level in possible:
        side = int(level > 0)
        outside = -residuals.room[side, ..., control] * (levels == 0)
        for size, _, start, end in _stretches(residuals, outside, tolerance):
            # A singular arc must be left well before its control reaches the bound.
            yield Fault(size, *_widened(sequence, start, end, share=float(linear)), bang(level))
        for size, _, start, end in _stretches(residuals, saturation[side], SATURATED):
            yield Fault(
                SATURATION_WEIGHT * size, *_widened(sequence, start, end, share=0.0), bang(level)
            )
    drift = np.abs(switching) * (levels == 0) * linear
    for size, at, start, end in _stretches(residuals, drift, DRIFT_ALLOWANCE * tolerance):
        level = int(np.sign(switching[at]))
        first, last = _burst(residuals, sequence, float(residuals.t[at]), start, end)
        yield Fault(size, first, last, bang(level) + bang(-level))


def _stretches(
    residuals: Residuals, violation: Array, tolerance: float
) -> Iterator[tuple[float, tuple[int, int], float, float]]:
    """Each stretch on which `violation` is positive: its size, its peak and its ends."""
    flat, t = np.nan_to_num(violation).ravel(), residuals.t.ravel()
    if flat.max() <= tolerance:
        return
    between = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    turns = np.flatnonzero(np.diff(flat > FAULT_EDGE * flat.max(), prepend=False, append=False))
    for first, stop in turns.reshape(-1, 2):
        top = int(first + flat[first:stop].argmax())
        if flat[top] > tolerance:
            peak = divmod(top, violation.shape[1])
            yield float(flat[top]), peak, float(between[first]), float(between[stop])


def _core(sequence: ArcSequence, start: float, end: float) -> tuple[float, float]:
    """A new arc is shorter than the fault that it mends, and starts at any knot that it touches."""
    length = (end - start) / CORE_PARTS
    at_start, at_end = (np.abs(sequence.knots - t).min() < TOUCHING * length for t in (start, end))
    if at_start:
        return start, start + length
    if at_end:
        return end - length, end
    first = start + length
    return first, first + length


def _widened(sequence: ArcSequence, start: float, end: float, share: float) -> tuple[float, float]:
    """Longer by `share` on each side, or by half that on one if a knot holds the other.

    If a singular control crosses its bound at s = 0, an arc on the bound from s = -a has
    phi ~ (s + a)^2 (2 a - s). From a longer guess Newton's method finds the double root instead.
    """
    length, knots = end - start, sequence.knots
    earliest = knots[knots <= start + OVERLAP * length][-1]
    latest = knots[knots >= end - OVERLAP * length][0]
    middle = (earliest + latest) / 2
    if start - earliest < ADJOINING * length:
        return earliest, min(end + share * length / 2, max(end, middle))
    if latest - end < ADJOINING * length:
        return max(start - share * length / 2, min(start, middle)), latest
    return max(start - share * length, earliest), min(end + share * length, latest)


def _burst(
    residuals: Residuals, sequence: ArcSequence, time: float, start: float, end: float
) -> tuple[float, float]:
    """A very short arc at the end or break that a singular arc cannot pass, else at `time`."""
    length = BURST / residuals.fastest_rate
    fixed = np.concatenate([[0.0], residuals.model.breaks, [sequence.horizon]])
    inside = fixed[(fixed >= start - length) & (fixed <= end + length)]
    if len(inside):
        time = float(inside[np.abs(inside - time).argmin()])
    return max(time - length, 0.0), min(time + length, sequence.horizon)
