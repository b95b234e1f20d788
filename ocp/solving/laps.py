"""A lap of a plan, from one time until its states are back there; and the plan that repeats it.

If a plan is back at time a + P where it was at time a, the value V from there on satisfies

    V = W + exp(-discount P) (V + costates . (x(a + P) - x(a))),

where W is what the lap earns, and the last term prices the slight gap.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocp.indirect.periodic import lap_knot
from ocp.model.model import Model, Tail
from ocp.model.regimes import regime_of
from ocp.numerics.batch import Array, Mask
from ocp.numerics.polynomials import split
from ocp.problem.problem import Problem
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# The states are back once their gap is below this share of their swing (empirical).
BACK = 0.2
# A scaled swing below this may be a mesh's ringing about a steady state (empirical).
LEAST_SWING = 1e-2
# From this share of its horizon on, a finite plan is disturbed by its end (empirical).
UNDISTURBED = 0.8
# A plan is sampled so many times in each interval. Every few samples may start a lap.
SAMPLES, STRIDE = 16, 4
# A limit on effort, since each start is compared with all later samples.
MOST_STARTS = 400


class Lap(NamedTuple):
    """`gap` is the scaled distance between the states at its ends, as a share of their swing."""

    start: float
    end: float
    gap: float = 0.0

    @property
    def period(self) -> float:
        return self.end - self.start


def laps(residuals: Residuals, sequence: ArcSequence, turns: int = 1) -> Iterator[Lap]:
    """Those of up to so many turns, the earliest first. Both ends are well inside one mode."""
    plan = residuals.trajectory
    t = split(plan.edges, np.full(len(plan.values), SAMPLES))
    t = t[t < UNDISTURBED * plan.horizon]
    states = (plan.at(t) / residuals.scales)[:, residuals.columns.x]
    modes, room = sequence.modes_at(t), _room(residuals, sequence, t)
    for first in range(STRIDE, len(t), STRIDE)[:MOST_STARTS]:
        for back, gap in islice(_returns(states[first:]), turns):
            last = first + round(back)
            enough = min(room[first:last].max(), t[last] - t[first]) / 2
            if min(room[first], room[last]) > enough and (modes[first] == modes[last]).all():
                yield Lap(float(t[first]), float(np.interp(first + back, range(len(t)), t)), gap)


def _room(residuals: Residuals, sequence: ArcSequence, t: Array) -> Array:
    """The time to the nearest switch. Phases with more invariants than the others have none.

    An invariant, as of a singular arc, takes the place of one of the conditions that close a lap.
    """
    knots = sequence.knots
    middles = (knots[:-1] + knots[1:]) / 2
    phases = zip(sequence.modes, middles, residuals.trajectory.at(middles), strict=True)
    regimes = (regime_of(residuals.model, *phase, residuals.scales) for phase in phases)
    counts = np.array([len(regime.invariants) for regime in regimes])
    phase = np.searchsorted(knots, t, side="right") - 1
    plainest: Mask = counts[phase] == min(counts[1:-1], default=counts[-1])
    return np.minimum(t - knots[phase], knots[phase + 1] - t) * plainest


def _returns(states: Array) -> Iterator[tuple[float, float]]:
    """Each row, with a fraction, at which they come near the first row again; and the gap there."""
    offsets = states - states[0]
    distances = np.linalg.norm(offsets, axis=1)
    swings = np.maximum.accumulate(distances)
    near = (distances < BACK * swings) & (swings > LEAST_SWING)
    turning = (distances[1:-1] < distances[:-2]) & (distances[1:-1] < distances[2:])
    for row in 1 + np.flatnonzero(near[1:-1] & turning):
        step = (states[row + 1] - states[row - 1]) / 2
        fraction = np.clip(-offsets[row] @ step / (step @ step), -0.5, 0.5)
        gap = np.linalg.norm(offsets[row] + fraction * step) / swings[row]
        yield float(row + fraction), float(gap)


def repeated(
    plan: Trajectory, sequence: ArcSequence, lap: Lap, count: int = 0
) -> tuple[Trajectory, ArcSequence]:
    """Up to the lap's end, and `count` laps more. A pinned switch marks the start of the last."""
    plan = plan.cut(np.union1d(plan.edges, [lap.start, lap.end])).until(lap.end)
    first = int(np.searchsorted(plan.edges, lap.start))
    shifts = lap.period * np.arange(1, count + 1)
    edges = np.append(plan.edges, plan.edges[first + 1 :] + shifts[:, None])
    values = np.concatenate([plan.values, *[plan.values[first:]] * count])
    early = [one for one in sequence.switches if one.time < lap.end and not one.pinned]
    own = [one for one in early if one.time > lap.start]
    later = [one._replace(time=one.time + shift) for shift in shifts for one in own]
    marker = Switch(float(edges[first - len(plan.edges)]), {}, pinned=True)
    switches = sorted([*early, *later, marker], key=lambda one: one.time)
    return (
        replace(plan, edges=edges, values=values, end_multipliers=0 * plan.end_multipliers),
        ArcSequence(sequence.first, tuple(switches), float(edges[-1])),
    )


def last_lap(sequence: ArcSequence) -> Lap:
    """From the marker of `repeated` to the end."""
    return Lap(float(sequence.knots[lap_knot(sequence)]), sequence.horizon)


def for_ever(problem: Problem, plan: Trajectory, sequence: ArcSequence) -> Residuals:
    """A plan of the infinite problem, whose last lap repeats."""
    lap, finite = last_lap(sequence), Residuals(Model(problem, plan.horizon), plan)
    edge, columns = int(np.abs(plan.edges - lap.start).argmin()), finite.columns
    first, last = plan.values[edge, 0], plan.values[-1, -1]
    since = (finite.t[..., None] - lap.start).clip(0)
    earned = finite.integral(np.exp(-problem.discount * since) * finite.terms.running)[edge:].sum()
    gap = (first + last)[columns.costates] / 2 @ (last - first)[columns.x]
    decay = problem.discount * lap.period
    value = (earned + np.exp(-decay) * gap) / -np.expm1(-decay)
    model = Model(problem, plan.horizon, Tail(first, sequence.modes[-1], value, lap.period))
    return Residuals(model, plan.valued(model, finite.nodes))
