"""An infinite plan that repeats a cycle of pulses, where far too many count to solve for each.

If a plan is back at time t + P where it was at time t, the value V from there on satisfies

    V = W + exp(-discount P) (V + costates . (x(t + P) - x(t))),

where W is what the cycle earns, and the last term prices the slight gap. The cycle is taken from
a finite plan, whose horizon bends its period a little, so the plan is never verified.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# A first estimate of the period is the median of this many gaps between pulses.
GAPS = 3
# Pulses from this share of the horizon on are disturbed by its end (empirical).
UNDISTURBED = 0.8
# A cycle closes if its gap is below this share of its swing; a damped one loses more (empirical).
CLOSED = 0.02
# The times at which a cycle's swing is sampled.
SAMPLES = 50


class Cycle(NamedTuple):
    """`gap` is the scaled distance between the states at its ends, as a share of their swing."""

    gap: float
    start: float
    end: float


def pulse_times(sequence: ArcSequence, controls: int) -> Array:
    """Where a control leaves a bound, for the control and bound with which that is most often."""
    times = (
        [end for level, _, end in list(sequence.arcs_of(control))[:-1] if level == bound]
        for control in range(controls)
        for bound in (-1, 1)
    )
    return np.array(max(times, key=len, default=[]))


def first_period(pulses: Array) -> float:
    """Infinite if there are too few pulses to tell."""
    return float(np.median(np.diff(pulses)[:GAPS])) if len(pulses) > GAPS else np.inf


def closed_cycle(residuals: Residuals, sequence: ArcSequence) -> Cycle | None:
    """The stretch between two pulses that comes nearest to closing, if it is near enough."""
    plan, x = residuals.trajectory, residuals.columns.x

    def cycle(start: float, end: float) -> Cycle:
        states = (plan.at(np.linspace(start, end, SAMPLES)) / residuals.scales)[:, x]
        gap = np.abs(states[-1] - states[0]).max() / np.ptp(states, axis=0).max()
        return Cycle(float(gap), start, end)

    pulses = pulse_times(sequence, residuals.model.m)
    cycles = (cycle(*ends) for ends in combinations(pulses[pulses < UNDISTURBED * plan.horizon], 2))
    return min((one for one in cycles if one.gap < CLOSED), default=None)


def repeating(residuals: Residuals, cycle: Cycle) -> Trajectory:
    """The plan up to the cycle's end, with the value of repeating the cycle for ever."""
    model, columns, plan = residuals.model, residuals.columns, residuals.trajectory
    plan = plan.cut(np.union1d(plan.edges, [cycle.start, cycle.end]))
    before, kept = (plan.until(t).valued(model, residuals.nodes) for t in (cycle.start, cycle.end))
    first, last = plan.at(cycle.start), plan.at(cycle.end)
    gap = np.exp(-model.discount * cycle.end) * last[columns.costates] @ (last - first)[columns.x]
    rounds = -1 / np.expm1(-model.discount * (cycle.end - cycle.start))
    value = before.objective + (kept.objective - before.objective + gap) * rounds
    return replace(kept, objective=float(value))
