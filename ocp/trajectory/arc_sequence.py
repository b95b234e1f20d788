"""The sequence of arcs of all the controls, as a first mode and the switches that follow."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.model.regime import Mode
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.polynomials import graded

# An arc below this share of the horizon has vanished (empirical).
SHORTEST_ARC = 1e-9
# No first mesh has an interval below this share of the horizon, however stiff the model.
SHORTEST_INTERVAL = 1e-8


class Switch(NamedTuple):
    """New entries of the mode. A pinned switch sits on a break, and may change nothing.

    So may one that `leaps` from one peak of the Hamiltonian to another in some free controls, or
    at which the plan `touches` state constraints, named by their entries, with a point mass.
    A switch that `steers` is timed to reach a singular arc of second order, and not by a zero of
    its switching function. One that `lands` belongs to a `Landing`, and keeps its distance from the
    last touch before it (-1) or the first after it (1).
    """

    time: float
    changes: Mapping[int, int]
    pinned: bool = False
    leaps: frozenset[int] = frozenset()
    touches: frozenset[int] = frozenset()
    steers: bool = False
    lands: int = 0


@dataclass(frozen=True)
class ArcSequence:
    """`held` lists the restrictions on the ends that are active."""

    first: Mode
    switches: tuple[Switch, ...]
    horizon: float
    held: frozenset[int] = frozenset()

    @cached_property
    def knots(self) -> Array:
        return np.array([0.0, *(switch.time for switch in self.switches), self.horizon])

    @cached_property
    def modes(self) -> list[Mode]:
        """The mode of each phase, from one knot to the next."""
        modes = [self.first]
        for switch in self.switches:
            modes.append(_changed(modes[-1], switch.changes))
        return modes

    @property
    def shortest(self) -> float:
        """The length at which an arc has shrunk to nothing."""
        return SHORTEST_ARC * self.horizon

    @property
    def outline(self) -> Hashable:
        """What remains when the times are forgotten."""
        return tuple(self.modes), tuple(switch.touches for switch in self.switches), self.held

    def movable(self, free_horizon: bool) -> Mask:
        """Which knots are unknowns."""
        return np.array([False, *(not switch.pinned for switch in self.switches), free_horizon])

    def modes_at(self, t: Array) -> Indices:
        phase = np.searchsorted(self.knots[1:-1], t, side="right")
        return np.array(self.modes, dtype=np.intp)[phase]

    def arcs_of(self, control: int) -> Iterator[tuple[int, float, float]]:
        """The level, start and end of each of one control's arcs."""
        own = [(0.0, self.first[control])]
        own += [(s.time, s.changes[control]) for s in self.switches if control in s.changes]
        for (start, level), (end, _) in pairwise([*own, (self.horizon, 0)]):
            yield level, start, end

    def phase_edges(self, first: float, growth: float, widest: float) -> list[Array]:
        """Edges for each phase: width = min(first + growth * distance from a junction, widest)."""
        first = max(first, SHORTEST_INTERVAL * self.horizon)
        return [a + (b - a) * graded(b - a, first, growth, widest) for a, b in pairwise(self.knots)]

    def with_knots(self, knots: Sequence[float] | Array) -> "ArcSequence":
        """The same switches in the same order, at new times."""
        timed = zip(self.switches, knots[1:-1], strict=True)
        switches = tuple(switch._replace(time=float(time)) for switch, time in timed)
        return replace(self, switches=switches, horizon=float(knots[-1]))

    def with_modes(self, modes: Indices) -> "ArcSequence":
        """The same times with another problem's mode, a row, in each phase."""
        first, *later = modes.tolist()
        pairs = zip(self.switches, later, strict=True)
        switches = (Switch(one.time, dict(enumerate(mode)), one.pinned) for one, mode in pairs)
        return ArcSequence(tuple(first), tuple(switches), self.horizon)

    def unsteered(self) -> "ArcSequence":
        if not any(switch.steers for switch in self.switches):
            return self
        return replace(self, switches=tuple(one._replace(steers=False) for one in self.switches))

    def with_breaks(self, breaks: Array) -> "ArcSequence":
        taken = {switch.time for switch in self.switches if switch.pinned}
        added = [Switch(float(time), {}, True) for time in breaks if time not in taken]
        return self._rebuilt(self.first, [*self.switches, *added])

    def painted(self, start: float, end: float, changes: Mapping[int, int]) -> "ArcSequence":
        """A new arc: the entries `changes` from `start` to `end`, and as before elsewhere."""
        after = self.modes_at(np.array(end))
        switches = [
            switch._replace(
                changes=_without(switch.changes, changes),
                touches=switch.touches.difference(changes),
            )
            if start <= switch.time <= end
            else switch
            for switch in self.switches
        ]
        if end < self.horizon:
            switches.append(Switch(end, {entry: int(after[entry]) for entry in changes}))
        if start <= 0:
            return self._rebuilt(_changed(self.first, changes), switches)
        return self._rebuilt(self.first, [*switches, Switch(start, changes)])

    def with_arcs(self, control: int, starts: Array, levels: Indices) -> "ArcSequence":
        """With all of one control's arcs replaced. A switch that falls on a break is pinned."""
        new = dict(zip(starts[1:].tolist(), levels[1:].tolist(), strict=True))
        switches = []
        for switch in self.switches:
            own = {control: new.pop(switch.time)} if switch.time in new else {}
            others = _without(switch.changes, {control: 0})
            switches.append(switch._replace(changes=others | own))
        switches += [Switch(time, {control: level}) for time, level in new.items()]
        return self._rebuilt(_changed(self.first, {control: int(levels[0])}), switches)

    def without_empty_phases(self, shortest: float) -> "ArcSequence":
        """With the switches around each phase that is no longer than `shortest` made one."""
        first, kept = self.first, list[Switch]()
        for switch in self.switches:
            if not kept and switch.time <= shortest and not switch.pinned:
                first = _changed(first, switch.changes)
            elif (
                kept
                and switch.time - kept[-1].time <= shortest
                and not (switch.pinned and kept[-1].pinned)
            ):
                kept[-1] = _fused(kept[-1], switch)
            else:
                kept.append(switch)
        inside = [one for one in kept if one.pinned or one.time < self.horizon - shortest]
        return self._rebuilt(first, inside)

    def touched(self, time: float, entry: int, *, on: bool = True) -> "ArcSequence":
        """With or without a point mass of one limit, at the switch at `time` or at a new one."""
        there = next((one for one in self.switches if one.time == time), Switch(time, {}))
        touches = there.touches | {entry} if on else there.touches - {entry}
        others = [one for one in self.switches if one is not there]
        return self._rebuilt(self.first, [*others, there._replace(touches=touches)])

    def untangled(self, shortest: float = 0.0) -> "ArcSequence":
        """Drop each arc no longer than `shortest`, and put switches that crossed in order."""
        first, switches = self.first, list(self.switches)
        while (pair := _vanished_arc(switches, shortest)) is not None:
            earlier, later = pair
            switches[earlier] = _fused(switches[earlier], switches.pop(later))
        for switch in switches:
            if switch.time <= shortest and not switch.pinned:
                first = _changed(first, switch.changes)
        inside = [s for s in switches if s.pinned or shortest < s.time < self.horizon - shortest]
        return self._rebuilt(first, inside)

    def swapped(self, phase: int, gap: float) -> "ArcSequence":
        """Let the two switches around an empty phase pass each other."""
        knots = self.knots.copy()
        if self.switches[phase - 1].pinned:
            knots[phase + 1] = knots[phase] - gap
        else:
            knots[phase] = knots[phase + 1] + gap
        return self.with_knots(knots).untangled()

    def on_breaks(self) -> "ArcSequence":
        """With each switch that stands exactly on a break pinned there."""
        sequence = self
        for phase in np.flatnonzero(np.diff(self.knots[1:-1]) == 0)[::-1].tolist():
            if any(switch.pinned for switch in sequence.switches[phase : phase + 2]):
                sequence = sequence.fused(phase + 1)
        return sequence

    def fused(self, phase: int) -> "ArcSequence":
        """Make one switch of the two around an empty phase."""
        switches = list(self.switches)
        switches[phase - 1 : phase + 1] = [_fused(*switches[phase - 1 : phase + 1])]
        return self._rebuilt(self.first, switches)

    def _rebuilt(self, first: Mode, switches: Sequence[Switch]) -> "ArcSequence":
        mode, kept = first, []
        for switch in sorted(switches, key=lambda switch: switch.time):
            changes = {key: value for key, value in switch.changes.items() if mode[key] != value}
            if changes or switch.pinned or switch.leaps or switch.touches:
                same = len(changes) == len(switch.changes)
                kept.append(switch if same else switch._replace(changes=changes))
                mode = _changed(mode, changes) if changes else mode
        return replace(self, first=first, switches=tuple(kept))


def _changed(mode: Mode, changes: Mapping[int, int]) -> Mode:
    return tuple(changes.get(entry, value) for entry, value in enumerate(mode))


def _fused(earlier: Switch, later: Switch) -> Switch:
    pinned = [switch.time for switch in (earlier, later) if switch.pinned]
    time = pinned[0] if pinned else (earlier.time + later.time) / 2
    changes, touches = {**earlier.changes, **later.changes}, earlier.touches | later.touches
    return Switch(time, changes, bool(pinned), touches=touches)


def _without(changes: Mapping[int, int], entries: Mapping[int, int]) -> dict[int, int]:
    return {entry: value for entry, value in changes.items() if entry not in entries}


def _vanished_arc(switches: Sequence[Switch], shortest: float) -> tuple[int, int] | None:
    for entry in {entry for switch in switches for entry in switch.changes}:
        own = [index for index, switch in enumerate(switches) if entry in switch.changes]
        for earlier, later in pairwise(own):
            if switches[later].time - switches[earlier].time <= shortest:
                return earlier, later
    return None
