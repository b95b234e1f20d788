"""The bang arcs by which a linear control joins a state constraint of third order.

With g''' = u - u_arc, the plan bounces. From each touch the control stays on the bound that left
it, goes to the other and comes back, and the next bounce is about a sixth as long. A plan ends
them with one that lands exactly on the arc. Its last switch `steers`, as in `indirect.fuller`.
An exit is an entry with time reversed. All the times here are only guesses for Newton's method.
"""

from dataclasses import replace

import numpy as np

from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import Landing

# From the self-similar solution with u_arc midway between the bounds: each bounce against the one
# before, the last bang arc of one that ends in a touch against one that lands, and the lengths of
# the three bang arcs of one that lands.
RATIO, CUT_SHORT = 0.166, 0.778
LENGTHS = np.array([1.995, 1.695, 0.7])


def switches_after(sequence: ArcSequence, end: Landing, touch: float) -> Array:
    """The distances from a touch to the control's switches on the way to the arc."""
    times = np.array([one.time for one in sequence.switches if end.control in one.changes])
    distances: Array = np.sort((touch - times) * end.outward)
    return distances[(distances > 0) & (distances < abs(end.time - touch))]


def lands(sequence: ArcSequence, end: Landing) -> bool:
    return bool(end.touches) and len(switches_after(sequence, end, end.touches[0])) == 2


def with_first_bounce(sequence: ArcSequence, end: Landing, share: float) -> ArcSequence:
    """Landing by the last whole bounce that a mesh shows; else by a new one, at this share."""
    for touch in end.touches:
        if len(switches := switches_after(sequence, end, touch)) >= 2:
            lengths = np.diff(switches[:2], prepend=0)
            return _bounced(
                sequence, end, touch, np.append(lengths, lengths[0] * LENGTHS[2] / LENGTHS[0])
            )
    touch = (end.time, *end.touches)[-1]
    arcs = sequence.arcs_of(end.control or 0)
    last = min(
        (
            abs(touch - time)
            for _, *ends in arcs
            for time in ends
            if (time - touch) * end.outward > 0
        )
    )
    return _bounced(sequence, end, touch, share * RATIO * last * LENGTHS / LENGTHS[2])


def with_next_bounce(sequence: ArcSequence, end: Landing) -> ArcSequence:
    switches = switches_after(sequence, end, end.touches[0])
    lengths = np.diff([0, *switches, abs(end.time - end.touches[0])])
    touch = end.time + end.outward * (1 - CUT_SHORT) * lengths[-1]
    return _bounced(sequence, end, touch, RATIO * lengths)


def _bounced(sequence: ArcSequence, end: Landing, touch: float, lengths: Array) -> ArcSequence:
    """With bang arcs of these lengths from a touch on, and then the constraint's arc."""
    entry, control = end.entry, end.control or 0
    level = int(sequence.modes_at(np.array(touch + end.outward * sequence.shortest))[control])
    first, second, last = (touch - end.outward * np.cumsum(lengths)).tolist()
    for times, changes in (
        ((touch, end.time - end.outward * sequence.shortest), {entry: 1, control: 0}),
        ((touch, last), {entry: 0, control: level}),
        ((first, second), {control: -level}),
    ):
        sequence = sequence.painted(min(times), max(times), changes)
    return sequence.touched(touch, entry)


def steered(sequence: ArcSequence, end: Landing) -> ArcSequence:
    """With the last switch before the arc, and no other of that control's bounces, steering."""
    own = [one for one in sequence.switches if end.control in one.changes]
    outside = [one for one in own if (one.time - end.time) * end.outward > 0]
    last = min(outside, key=lambda one: abs(one.time - end.time))
    switches = (one._replace(steers=True) if one is last else one for one in sequence.switches)
    return replace(sequence, switches=tuple(switches))
