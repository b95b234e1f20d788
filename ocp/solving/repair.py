"""What to change in a sequence of arcs whose solution breaks a condition."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.residuals import Residuals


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
        options = [sequence.swapped(phase, 1e3 * shortest), sequence.fused(phase)]
    # A burst of negative length is a burst on the other bound.
    for control in range(model.m):
        for level, start, end in _level_runs(sequence, control):
            if level and end < start and np.isfinite(model.control_bounds[int(level < 0), control]):
                first, last = _within(sequence, end, start)
                flipped = tidy.painted(first, last, {control: -level})
                beside = tidy.modes_at(np.array([first, last]))[:, control]
                options.insert(int(beside.any()) * len(options), flipped)
    return options


def simplified(model: Model, sequence: ArcSequence) -> ArcSequence:
    """Without the bursts between a singular arc and a bound, which may have been ringing."""
    simple = sequence
    for control in range(model.m):
        runs = list(_level_runs(sequence, control))
        for (before, *_), (level, start, end), (after, *_) in zip(
            runs, runs[1:], runs[2:], strict=False
        ):
            at_break = ((model.breaks >= start) & (model.breaks <= end)).any()
            if level and not (before and after) and not at_break and model.system.linear[control]:
                simple = simple.painted(start, end, {control: 0})
    return simple


def _level_runs(sequence: ArcSequence, control: int) -> Iterator[tuple[int, float, float]]:
    own = [(0.0, sequence.first[control])]
    own += [(s.time, s.changes[control]) for s in sequence.switches if control in s.changes]
    for (start, level), (end, _) in pairwise([*own, (sequence.horizon, 0)]):
        yield level, start, end


def _within(sequence: ArcSequence, start: float, end: float) -> tuple[float, float]:
    """The stretch, slid to lie inside the horizon."""
    shift = max(0.0, -start) - max(0.0, end - sequence.horizon)
    return max(start + shift, 0.0), min(end + shift, sequence.horizon)


def repairs(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> list[ArcSequence]:
    """Sequences that might mend the worst fault above `tolerance`; none if there is none."""
    mended = _with_ends_mended(residuals, sequence, tolerance)
    faults = [fault for fault in _faults(residuals, sequence, tolerance) if fault.remedies]
    if not faults:
        return [mended] if mended != sequence else []
    worst = max(faults, key=lambda fault: fault.size)
    options = [mended.painted(worst.start, worst.end, remedy) for remedy in worst.remedies]
    # A seasonal model has the same fault in every season.
    alike = [f for f in faults if f.remedies[0] == worst.remedies[0] and f.size > worst.size / 5]
    if len(alike) > 2:
        options.insert(0, mended)
        for fault in alike:
            options[0] = options[0].painted(fault.start, fault.end, fault.remedies[0])
    return [*([mended] if mended != sequence else []), *options]


def _with_ends_mended(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> ArcSequence:
    if residuals.model.tail is not None:
        return sequence
    held = set(sequence.held)
    ends = zip(residuals.model.system.ends, *residuals.end_slack, strict=True)
    for index, (end, excess, multiplier) in enumerate(ends):
        if excess > tolerance or end.equality:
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
        for size, at, start, end in _stretches(residuals, residuals.excess[..., index], tolerance):
            held = [j for j in limit.controls if modes[at][j]]
            freed = [{entry: 1, j: 0} for j in held]
            remedies = [{entry: 1}] * (len(held) < len(limit.controls)) + freed
            yield Fault(size, start, end, remedies if not modes[at][entry] else [])
        signed = not limit.equality and limit.order < 2
        wrong = -residuals.multipliers[..., index] * signed * modes[..., entry]
        for size, _, start, end in _stretches(residuals, wrong, tolerance):
            banged = [
                {entry: 0, j: level} for j in limit.controls[:1] for level in _levels(model, j)
            ]
            yield Fault(size, start, end, [{entry: 0}, *banged])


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
        remedies = [*bang(-int(levels[at])), {control: 0}]
        first, last = _core(sequence, start, end) if linear else (start, end)
        yield Fault(size, first, last, remedies if linear else remedies[::-1])
    for level in possible:
        side = int(level > 0)
        outside = -residuals.room[side, ..., control] * (levels == 0)
        for size, _, start, end in _stretches(residuals, outside, tolerance):
            # A singular arc must be left well before its control reaches the bound.
            yield Fault(size, *_widened(sequence, start, end, 1.0 * linear), bang(level))
        for size, _, start, end in _stretches(residuals, saturation[side], 1e-9):
            yield Fault(100 * size, *_widened(sequence, start, end, 0.0), bang(level))
    adrift = np.abs(switching) * (levels == 0) * linear
    for size, at, start, end in _stretches(residuals, adrift, 100 * tolerance):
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
    turns = np.flatnonzero(np.diff(flat > 1e-3 * flat.max(), prepend=False, append=False))
    for first, stop in turns.reshape(-1, 2):
        top = int(first + flat[first:stop].argmax())
        if flat[top] > tolerance:
            peak = divmod(top, violation.shape[1])
            yield float(flat[top]), peak, float(between[first]), float(between[stop])


def _core(sequence: ArcSequence, start: float, end: float) -> tuple[float, float]:
    """A new arc is shorter than the fault that it mends, and starts at any knot that it touches."""
    length = (end - start) / 3
    near = [np.abs(sequence.knots - time).min() < 0.02 * length for time in (start, end)]
    first = start if near[0] else end - length if near[1] else start + length
    return first, end if near[1] and not near[0] else first + length


def _widened(sequence: ArcSequence, start: float, end: float, share: float) -> tuple[float, float]:
    """Longer by `share` on each side, or by twice that on one if a knot holds the other."""
    length, knots = end - start, sequence.knots
    earliest, latest = (
        knots[knots <= start + 1e-3 * length][-1],
        knots[knots >= end - 1e-3 * length][0],
    )
    if start - earliest < 0.3 * length:
        return earliest, min(end + 2 * share * length, max(end, (earliest + latest) / 2))
    if latest - end < 0.3 * length:
        return max(start - 2 * share * length, min(start, (earliest + latest) / 2)), latest
    return max(start - share * length, earliest), min(end + share * length, latest)


def _burst(
    residuals: Residuals, sequence: ArcSequence, time: float, start: float, end: float
) -> tuple[float, float]:
    """A very short arc at the end or break that a singular arc cannot pass, else at `time`."""
    length = 0.01 / residuals.fastest_rate
    fixed = np.concatenate([[0.0], residuals.model.breaks, [sequence.horizon]])
    inside = fixed[(fixed >= start - length) & (fixed <= end + length)]
    if len(inside):
        time = float(inside[np.abs(inside - time).argmin()])
    return max(time - length, 0.0), min(time + length, sequence.horizon)
