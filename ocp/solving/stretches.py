"""The stretches of time on which a condition fails, and where on one a new arc is put.

A new arc's times are only a guess for the next solve, so the constants here are all empirical.
"""

from collections.abc import Iterator

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.ordering import runs_of
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.residuals import Residuals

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


def stretches(
    residuals: Residuals, violation: Array, tolerance: float
) -> Iterator[tuple[float, tuple[int, int], float, float]]:
    """Each stretch on which `violation` is positive: its size, its peak and its ends."""
    flat, t = np.nan_to_num(violation).ravel(), residuals.t.ravel()
    if flat.max() <= tolerance:
        return
    between = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    for first, stop in runs_of(flat > FAULT_EDGE * flat.max()):
        top = int(first + flat[first:stop].argmax())
        if flat[top] > tolerance:
            peak = divmod(top, violation.shape[1])
            yield float(flat[top]), peak, float(between[first]), float(between[stop])


def core(sequence: ArcSequence, start: float, end: float) -> tuple[float, float]:
    """A new arc is shorter than the fault that it mends, and starts at any knot that it touches."""
    length = (end - start) / CORE_PARTS
    at_start, at_end = (np.abs(sequence.knots - t).min() < TOUCHING * length for t in (start, end))
    if at_start:
        return start, start + length
    if at_end:
        return end - length, end
    first = start + length
    return first, first + length


def widened(sequence: ArcSequence, start: float, end: float, share: float) -> tuple[float, float]:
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


def burst(
    residuals: Residuals, sequence: ArcSequence, time: float, start: float, end: float
) -> tuple[float, float]:
    """A very short arc at the end or break that a singular arc cannot pass, else at `time`."""
    length = BURST / residuals.fastest_rate
    fixed = np.concatenate([[0.0], residuals.model.breaks, [sequence.horizon]])
    inside = fixed[(fixed >= start - length) & (fixed <= end + length)]
    if len(inside):
        time = float(inside[np.abs(inside - time).argmin()])
    return max(time - length, 0.0), min(time + length, sequence.horizon)
