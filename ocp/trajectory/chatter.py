"""The bang arcs at the ends of a singular arc of second order, and guesses for more or fewer.

Near such a junction the plan's distance y from the singular arc obeys y'' = u - u_singular, and
the fourth derivative of phi is proportional to the same. Let |u - u_singular| be b on the arc
beside the junction, of length m, and a on the one before. At a distance s from the junction,

    phi ~ b s^4 - (a + b) max(s - m, 0)^4.

So the arc before, which begins where phi = 0, has the length n = m / ((1 + a / b)^(1/4) - 1).
An exit is an entry with time reversed. All the times here are only guesses for Newton's method.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.ordering import runs_of
from ocp.numerics.polynomials import node_times, radau
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import regimes_of
from ocp.trajectory.trajectory import Trajectory

# New arcs take at most this share of the singular arc, which leaves room for its other end.
ROOM = 0.3
# A mesh rings at the arc's ends, so its control is the median over these shares of its length.
INTO_THE_ARC = np.linspace(0.02, 0.5, 9)
# That control is taken to be at least this share of its range from each bound (empirical).
LEAST_GAP = 0.02


class Bang(NamedTuple):
    level: int
    length: float


@dataclass(frozen=True)
class Junction:
    """An end of a singular arc of length `room`, and the bang arcs beside it, nearest first.

    They lie in the direction `outward`: -1 at an entry, and 1 at an exit. `singular` is the
    control's value on the arc, and `gaps` has its distance from each level's bound.
    """

    control: int
    time: float
    outward: int
    room: float
    bangs: tuple[Bang, ...]
    singular: float
    gaps: dict[int, float]

    def at(self, distance: float) -> float:
        return self.time + self.outward * distance


def junctions(model: Model, sequence: ArcSequence, seed: Trajectory) -> list[Junction]:
    regimes = regimes_of(model, sequence, seed)
    found: list[Junction] = []
    for control in range(model.m):
        singular = [control in regime.second_order for regime in regimes]
        for start, end in sequence.knots[runs_of(singular)].tolist():
            found += _ends_of(model, sequence, seed, control, (start, end))
    return found


def _ends_of(
    model: Model, sequence: ArcSequence, seed: Trajectory, control: int, arc: tuple[float, float]
) -> Iterator[Junction]:
    (start, end), arcs = arc, list(sequence.arcs_of(control))
    lower, upper = model.control_bounds[:, control]
    before = [one for one in reversed(arcs) if one[1] < start]
    after = [one for one in arcs if one[2] > end]
    for time, outward, beside in ((start, -1, before), (end, 1, after)):
        if beside:
            on_bounds = takewhile(lambda one: one[0], beside)
            bangs = tuple(Bang(level, last - first) for level, first, last in on_bounds)
            inside = seed.at(time - outward * (end - start) * INTO_THE_ARC)
            u = float(np.median(inside[:, model.columns.u][:, control]))
            least = LEAST_GAP * (upper - lower)
            gaps = {-1: max(u - lower, least), 1: max(upper - u, least)}
            yield Junction(control, time, outward, end - start, bangs, u, gaps)


def deepened(sequence: ArcSequence, junction: Junction) -> ArcSequence:
    """With one more bang arc at the junction.

    The last arc, of length l, took the speed y' from a l to 0. Now it takes it from r w to -w,
    and the new one back to 0. The ratio n / m gives r, and y = 0 needs (r^2 - 1) w^2 = (a l)^2.
    """
    level, length = junction.bangs[0]
    a, b = junction.gaps[level], junction.gaps[-level]
    r = a / b / ((1 + a / b) ** 0.25 - 1) - 1
    w = a * length / np.sqrt(r**2 - 1)
    delay = (r * w - a * length) / b
    longer, new = delay + (r + 1) * w / a - length, w / b
    share = min(1, ROOM * junction.room / (longer + new))
    if len(junction.bangs) > 1:
        sequence = _moved(sequence, junction.at(length), junction.at(length - share**2 * delay))
    sequence = _inward(sequence, junction, (0, share * longer), level)
    return _inward(sequence, junction, (share * longer, share * (longer + new)), -level)


def shallower(sequence: ArcSequence, junction: Junction) -> ArcSequence:
    """Without the last bang arc, nor the part of the one before that it made up for."""
    level, length = junction.bangs[0]
    undone = length * junction.gaps[level] / junction.gaps[-level]
    return _inward(sequence, junction, (-length - min(undone, junction.bangs[1].length / 2), 0), 0)


def with_burst(
    model: Model, sequence: ArcSequence, junction: Junction, seed: Trajectory
) -> ArcSequence:
    """With a first bang arc, where the mesh shows only a surplus of the control near the junction.

    The arc has the integral of that surplus, and its centre.
    """
    reach, nodes = sorted([junction.time, junction.at(-ROOM * junction.room)]), radau(3)
    edges = np.unique(seed.edges.clip(reach[0], reach[1]))
    controls = seed.on(edges, nodes.points)[..., model.columns.u][..., junction.control]
    surplus: Array = (controls - junction.singular) * np.diff(edges)[:, None] * nodes.weights
    level = 1 if surplus.sum() > 0 else -1
    length = min(abs(surplus.sum()) / junction.gaps[level], ROOM * junction.room)
    distances = np.abs(node_times(edges, nodes.points) - junction.time)
    centre = np.average(distances, weights=surplus**2) if surplus.any() else 0.0
    gap = max(float(centre) - length / 2, 0.0)
    sequence = _moved(sequence, junction.time, junction.at(-gap))
    return _inward(sequence, junction, (gap, gap + length), level)


def _moved(sequence: ArcSequence, time: float, to: float) -> ArcSequence:
    knots = sequence.knots.copy()
    nearest = np.abs(knots - time).argmin()
    if sequence.movable(free_horizon=False)[nearest]:
        knots[nearest] = to
    return sequence.with_knots(knots).untangled()


def _inward(
    sequence: ArcSequence, junction: Junction, depths: tuple[float, float], level: int
) -> ArcSequence:
    """With this level between two depths into the singular arc, and no empty phase at either."""
    times = sorted(junction.at(-depth) for depth in depths)
    sequence = sequence.painted(times[0], times[1], {junction.control: level})
    for time in times:
        same = np.flatnonzero(sequence.knots[1:-1] == time)
        sequence = sequence.fused(int(same[1])) if len(same) > 1 else sequence
    return sequence
