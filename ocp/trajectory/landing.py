"""The touches beside an arc on a state constraint of third or higher order, and guesses for more.

Near the arc's end the constraint g <= 0 of order q obeys

    d^(2q) g / dt^(2q) ~ mu - mu_arc,

where the multiplier mu is a measure. The optimum reaches the arc through infinitely many touches,
each with a point mass (Robbins, 1980). The pattern repeats itself: the distances to the point at
which they accumulate shrink by a fixed ratio, and the gaps below the constraint by its 2q-th power.

A plan has the first few touches and then a `Landing`: q masses at given times, the last of which
begins the arc. They have no condition of their own, and are what the arc's 2q invariants need. An
exit is an entry with time reversed.
"""

from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.junctions import regimes_of
from ocp.trajectory.trajectory import Trajectory


class Pattern(NamedTuple):
    """With a touch at 0 and the accumulation at 1, the later ones are at 1 - ratio^j.

    Their masses add up to what mu_arc would from `even_from` on. A landing runs on past the
    accumulation by `overshoot`, which keeps its masses positive if its length is 20% off.
    """

    ratio: float
    even_from: float
    overshoot: float


# By order. On a cycle from one touch to the next, g is a polynomial of degree 2q whose k-th
# derivative shrinks by ratio^(2q - k), for k < 2q - 1. The ratio is the greatest for which there
# is one.
PATTERNS = {
    3: Pattern(0.319489, 0.4733, 0.2),
    4: Pattern(0.546173, 0.2719, 0.1),
    5: Pattern(0.682754, 0.1787, 0.03),
    6: Pattern(0.767904, 0.1262, 0.0),
}


class Landing(NamedTuple):
    """An end of an arc of length `room`, on the limit that is this `entry` of the mode.

    The touches lie in the direction `outward`: -1 at an entry, and 1 at an exit. `touches` has the
    times of those with conditions of their own, and `masses` those of the landing, nearest first.
    A linear `control` that jumps there from a bound needs `bounces` in place of those masses.
    """

    entry: int
    order: int
    time: float
    outward: int
    room: float
    touches: tuple[float, ...]
    masses: tuple[float, ...]
    control: int | None = None

    @property
    def pattern(self) -> Pattern:
        return PATTERNS[self.order]

    @property
    def complete(self) -> bool:
        return len(self.masses) == self.order and bool(self.touches)

    @property
    def shares(self) -> Array:
        """Each mass's distance from the touch, as a share of the accumulation's."""
        count = np.arange(self.order)
        spread = self.pattern.overshoot * count / (self.order - 1)
        return np.asarray(1 - self.pattern.ratio ** (count + 1) + spread)

    @property
    def span(self) -> float:
        """From the last touch to the accumulation, as the arc's end now stands."""
        return float(abs(self.time - self.touches[0]) / self.shares[-1])


def of_high_order(model: Model, limit: int) -> bool:
    """Whether a limit's arcs may need landings, and the indirect method can give them."""
    own = model.system.limits[limit]
    return own.order in PATTERNS and not (own.equality or model.delayed or model.renewals)


def landings(model: Model, sequence: ArcSequence, seed: Trajectory) -> list[Landing]:
    """The order at each is half the count of the invariants that the arc brings.

    Beside a singular arc it is less than the limit's own, since a state then acts as the control.
    """
    ends = [
        (knot, switch, entry)
        for knot, switch in enumerate(sequence.switches, 1)
        for entry in switch.changes
        if entry >= model.m and of_high_order(model, entry - model.m) and not switch.pinned
    ]
    regimes, found = regimes_of(model, sequence, seed) if ends else [], []
    for knot, switch, entry in ends:
        inside, outside = regimes[knot - 1 : knot + 1][:: -1 if switch.changes[entry] else 1]
        order = len(set(inside.invariants) - set(outside.invariants)) // 2
        controls = model.system.limits[entry - model.m].controls
        jumping = [j for j in controls if j in switch.changes and model.system.linear[j]]
        if order in PATTERNS:
            landing = _landing(sequence, switch, entry, order)
            found.append(landing._replace(control=jumping[0]) if jumping else landing)
    return found


def _landing(sequence: ArcSequence, end: Switch, entry: int, order: int) -> Landing:
    outward = -1 if end.changes[entry] else 1
    room = next(b - a for level, a, b in sequence.arcs_of(entry) if level and end.time in (a, b))
    switches = sequence.switches[::outward]
    beside = takewhile(lambda one: entry not in one.changes, switches[switches.index(end) + 1 :])
    contacts = [end, *(one for one in beside if entry in one.touches)]
    masses = tuple(one.time for one in takewhile(lambda one: one.lands == outward, contacts))
    touches = tuple(one.time for one in contacts[1:] if not one.lands)
    return Landing(entry, order, end.time, outward, room, touches, masses)


def landed(sequence: ArcSequence, landing: Landing, touch: float, span: float) -> ArcSequence:
    """With a last touch at this time, and the landing for an accumulation `span` beyond it."""
    entry, outward = landing.entry, landing.outward
    *masses, end = (touch - outward * span * landing.shares).tolist()
    for time in landing.masses[1:]:
        sequence = sequence.touched(time, entry, on=False)
    switches = [
        one._replace(time=end, lands=outward)
        if one.time == landing.time and entry in one.changes
        else one
        for one in sequence.switches
    ]
    switches += [Switch(time, {}, touches=frozenset([entry]), lands=outward) for time in masses]
    return replace(sequence, switches=tuple(switches)).touched(touch, entry)


def tidied(sequence: ArcSequence, kept: list[Landing]) -> ArcSequence:
    """Without what is left of other landings, and without the touches that lie on an arc."""
    times = {time for landing in kept for time in landing.masses}
    switches = []
    for one, before, after in zip(
        sequence.switches, sequence.modes, sequence.modes[1:], strict=False
    ):
        stray = bool(one.lands) and one.time not in times
        touches = frozenset(
            entry for entry in one.touches if not (stray or before[entry] * after[entry])
        )
        switches.append(one._replace(touches=touches, lands=0 if stray else one.lands))
    return replace(sequence, switches=tuple(switches)).untangled()


def without_arc(sequence: ArcSequence, landing: Landing, ends: list[Landing]) -> ArcSequence:
    """Without the arc of one of the landings `ends`. Each of its own leaves one touch."""
    start, end = next(
        (a, b)
        for level, a, b in sequence.arcs_of(landing.entry)
        if level and landing.time in (a, b)
    )
    own = [one for one in ends if one.entry == landing.entry and one.time in (start, end)]
    firsts = {(one.time, *one.masses)[-1] for one in own}
    switches = (one._replace(lands=0) if one.time in firsts else one for one in sequence.switches)
    sequence = replace(sequence, switches=tuple(switches)).painted(start, end, {landing.entry: 0})
    for time in firsts:
        sequence = sequence.touched(time, landing.entry)
    return sequence
