"""The arcs that the switching function phi asks for, everywhere at once.

A control that enters H concavely is on a bound wherever phi, taken at that bound, presses on it.
A linear one is read from a mesh by the bathtub principle: the effort of an interval goes where phi
is highest (Lieb and Loss, 2001). Once its switch times are optimal, a wrong sign of
phi has one of two remedies:

    from a switch up to a turn of phi    a singular arc as far as that turn, where phi' = 0
    anywhere else                        a short arc on the other bound, about its peak

Either can shrink to nothing, so the next solve can only gain.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.ordering import runs_of
from ocp.solving.stretches import CORE_PARTS
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import NEAR_BOUND, Residuals
from ocp.verification.slivers import LONGEST_RUN, slivers

# A scaled phi of the wrong sign by less than this is left, since its remedy would be a sliver.
TOLERANCE = 0.7 * LIMIT
# A scaled phi that changes by more than this rounding error across a break jumps there.
JUMP = 1e-9
# So many intervals in a row with the control between its bounds are a singular arc (empirical).
FEWEST_SINGULAR = 4
# A smooth table asks for a burst at each row. Where a singular arc crosses so many rows with a
# scaled phi below SLIGHT, a finer mesh can smear those to within the checks' limit (measured).
FEWEST_SMEARED, SLIGHT = 10, 1e-4
# The shares of an interval at which phi is ranked.
RANKED = np.linspace(0, 1, 33)
# A fault begins at a switch if it is within this share of the way to its peak, and a trial burst
# takes this share of its singular phase (both empirical).
ADJOINING, BURST = 0.05, 0.1


class Patch(NamedTuple):
    """A control's new level from one time to another."""

    start: float
    end: float
    level: int


def patched(sequence: ArcSequence, control: int, patches: list[Patch]) -> ArcSequence:
    """Where two overlap, the later wins."""
    levels, starts, _ = map(np.array, zip(*sequence.arcs_of(control), strict=True))
    times = np.union1d(starts, [time for patch in patches for time in patch[:2]])
    times = times[times < sequence.horizon]
    levels = levels[np.searchsorted(starts, times, side="right") - 1]
    for start, end, level in patches:
        levels[times.searchsorted(start) : times.searchsorted(end)] = level
    kept = np.append(True, np.diff(levels) != 0)
    return sequence.with_arcs(control, times[kept], levels[kept])


def pressed_arcs(residuals: Residuals, control: int) -> list[Patch]:
    """All the arcs of a control that enters concavely."""
    model, t = residuals.model, _times(residuals).ravel()
    patches = [Patch(0.0, t[-1], 0)]
    for level, bound in zip((-1, 1), model.control_bounds[:, control], strict=True):
        if np.isfinite(bound):
            values = residuals.values.copy()
            values[..., model.columns.u.start + control] = bound
            (phi,) = model.only(("switching",), residuals.t, values, residuals.series_coefficients)
            push = np.nan_to_num(level * phi[..., control]).ravel()
            patches += [Patch(start, end, level) for start, _, end, _ in _above_zero(t, push)]
    return patches


def bathtub_arcs(residuals: Residuals, control: int) -> list[Patch]:
    """All the arcs of a linear control, from a mesh that assumed none."""
    model, edges = residuals.model, residuals.trajectory.edges
    lower, upper = model.control_bounds[:, control]
    means = residuals.values[..., model.columns.u.start + control] @ residuals.nodes.weights
    at_lower, at_upper = residuals.on_bound[..., control].all(axis=2)
    levels = np.where(at_lower, -1, at_upper)
    patches = list(map(Patch, edges, edges[1:], levels))
    ranked = residuals.nodes.values_at(RANKED)
    for k in _switching_intervals(residuals, control, np.flatnonzero(levels == 0)):
        phi = ranked @ residuals.switching[k, :, control]
        t = np.linspace(edges[k], edges[k + 1], len(RANKED))
        water = np.quantile(phi, np.clip((upper - means[k]) / (upper - lower), 0, 1))
        patches.append(Patch(t[0], t[-1], -1))
        patches += [Patch(start, end, 1) for start, _, end, _ in _above_zero(t, phi - water)]
    return patches


def _switching_intervals(residuals: Residuals, control: int, free: Indices) -> Iterator[int]:
    """Those of the `free` intervals that are on no singular arc. None can pass a jump of phi."""
    model, phi = residuals.model, residuals.switching[..., control]
    starts = residuals.t[1:, :1], residuals.values[1:, :1]
    (before,) = model.only(("switching",), *starts, residuals.series_coefficients[:-1])
    jumps = np.abs(before[:, 0, control] / residuals.local.switching[1:, control] - phi[1:, 0])
    on_break = np.isin(residuals.trajectory.edges, model.breaks)
    for run in np.split(free, 1 + np.flatnonzero((np.diff(free) > 1) | (jumps[free[:-1]] > JUMP))):
        rough = np.abs(phi[run]).max(initial=0) > SLIGHT
        for piece in np.split(run, np.flatnonzero(on_break[run] & rough)):
            yield from piece if len(piece) < FEWEST_SINGULAR else ()


def mending_patches(
    residuals: Residuals, sequence: ArcSequence, control: int, *, smearing: bool
) -> tuple[list[Patch], bool]:
    """For a linear control whose switch times are optimal; and whether any bursts were spared."""
    t, phi = _times(residuals), residuals.switching[..., control]
    levels, knots = np.array(sequence.modes)[:, control], sequence.knots
    phase = np.searchsorted(knots[1:-1], t.mean(axis=1), side="right")
    wrong = np.where(levels[phase, None], -levels[phase, None] * phi, np.abs(phi))
    faulty = wrong.max(axis=1) > TOLERANCE
    spared = _smooth_phases(levels, phase, wrong.max(axis=1))[phase] & smearing
    movable = sequence.movable(free_horizon=False)
    # The other level at each knot, less its own: 2 in size for a switch and 1 for a junction.
    steps = np.abs(np.diff(levels, prepend=levels[0], append=levels[-1])) * movable
    patches: list[Patch] = []
    for k in np.unique(phase[faulty & ~spared]):
        own = slice(*np.searchsorted(phase, [k, k + 1]))
        times = np.r_[knots[k], t[own].ravel()[1:-1].clip(*knots[k : k + 2]), knots[k + 1]]
        if levels[k]:
            patches += _on_a_bound(times, wrong[own].ravel(), levels[k], steps[k : k + 2])
        else:
            room = residuals.room[:, own, :, control].mean(axis=(1, 2))
            patches += _on_a_singular_arc(times, phi[own].ravel(), room, steps[k : k + 2])
    if not patches:
        runs = (run for run in slivers(residuals, sequence, LIMIT) if run.control == control)
        patches = [Patch(run.start, run.end, 0) for run in runs if run.count > LONGEST_RUN]
    return patches, bool((faulty & spared).any())


def _smooth_phases(levels: Indices, phase: Indices, wrong: Array) -> Mask:
    """Whether each phase is on a singular arc whose bursts can be smeared."""
    arc = np.cumsum(np.diff(levels, prepend=levels[0]) != 0)
    worst = np.zeros(arc[-1] + 1)
    np.maximum.at(worst, arc[phase], wrong)
    return np.asarray(
        (levels == 0) & ((np.bincount(arc) >= FEWEST_SMEARED) & (worst < SLIGHT))[arc]
    )


def _on_a_bound(t: Array, wrong: Array, level: int, steps: Indices) -> Iterator[Patch]:
    first, last = t[0], t[-1]
    for start, peak, end, size in _above_zero(t, wrong):
        before = steps[0] * (start - first <= ADJOINING * (peak - start))
        after = steps[1] * (last - end <= ADJOINING * (end - peak))
        # A fault that begins at a junction is only that junction's own error.
        if size < TOLERANCE or 1 in (before, after):
            continue
        if before and peak < last:
            yield Patch(first, peak, 0)
        elif after and peak > first:
            yield Patch(peak, last, 0)
        else:
            early, late = (peak + (time - peak) / CORE_PARTS for time in (start, end))
            yield Patch(early, late, -level)


def _on_a_singular_arc(t: Array, phi: Array, room: Array, steps: Indices) -> Iterator[Patch]:
    """It is on a bound if its control is, and else needs a burst beside each break."""
    first, last = t[0], t[-1]
    if room.min() < NEAR_BOUND:
        yield Patch(first, last, 2 * int(room.argmin()) - 1)
        return
    if not steps[0]:
        yield Patch(first, first + BURST * (last - first), int(np.sign(phi[0])))
    if not steps[1]:
        yield Patch(last - BURST * (last - first), last, int(np.sign(phi[-1])))


def needless_bursts(sequence: ArcSequence, control: int, breaks: Array) -> list[Patch]:
    """Singular arcs in the place of bang arcs that interrupt one where there is no break."""
    return [
        Patch(start, end, 0)
        for ((before, *_), (level, start, end)), (_, (after, *_)) in pairwise(
            pairwise(sequence.arcs_of(control))
        )
        if level and not (before or after)
        if breaks.searchsorted(start) == breaks.searchsorted(end, side="right")
    ]


def _times(residuals: Residuals) -> Array:
    """Those of the samples, with the ends of each interval exactly on its edges."""
    edges = residuals.trajectory.edges
    return np.column_stack([edges[:-1], residuals.t[:, 1:-1], edges[1:]])


def _above_zero(t: Array, values: Array) -> Iterator[tuple[float, float, float, float]]:
    """The start, peak, end and height of each stretch on which a broken line is above 0."""

    def crossing(k: int) -> float:
        if k in (0, len(t)):
            return float(t[min(k, len(t) - 1)])
        return float(t[k - 1] + (t[k] - t[k - 1]) * values[k - 1] / (values[k - 1] - values[k]))

    for first, stop in runs_of(values > 0).tolist():
        top = first + values[first:stop].argmax()
        yield crossing(first), float(t[top]), crossing(stop), float(values[top])
