"""No simple rival may beat the plan. The other conditions see only plans near it.

Each rival is a schedule of constant controls, simulated from the plan's start, or from another if
that is free. Many are followed roughly. One that may be ahead is followed again closely, and counts
if it keeps every constraint.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import CLOSE, ROUGH, Effort
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT, Condition, Finding, Lead, measured
from ocp.verification.residuals import Residuals
from ocp.verification.schedules import last_time, rival_schedules, ways_to_steady_states

# A rough value within this share of the plan's may be above it. Only the best few are followed.
DOUBTFUL, MOST_FOLLOWED = 1e-3, 3
# A constraint counts as kept to within this share of its size: any more could buy the lead.
KEPT = 1e-9


class Rival(NamedTuple):
    """`lead` is its objective less the plan's, as a share; it ends at the time `end`."""

    schedule: Schedule
    outcome: Outcome
    end: float
    lead: float
    feasible: bool

    @property
    def restarts(self) -> bool:
        """Whether it has a start of its own."""
        return self.schedule.start is not None

    @property
    def guess(self) -> Trajectory:
        return self.outcome.polyline().until(self.end)


def check_rivals(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    feasible = [rival for rival in rivals(residuals, sequence) if rival.feasible]
    if feasible:
        yield measured(Condition.RIVALS, feasible[0].lead)
        yield from (Lead(rival.guess) for rival in feasible[:1] if rival.lead > LIMIT)


def rivals(residuals: Residuals, sequence: ArcSequence) -> list[Rival]:
    """The best first. An infinite horizon with no discount has none, as no run could end."""
    if last_time(residuals) == np.inf:
        return []
    found = _roughly(residuals, rival_schedules(residuals, sequence))
    held = [one.outcome for one in found if len(one.schedule.levels) == 1 and not one.restarts]
    found += _roughly(residuals, ways_to_steady_states(residuals, held))
    found.sort(key=lambda rival: -rival.lead)
    doubtful = [k for k, rival in enumerate(found) if rival.feasible and rival.lead > -DOUBTFUL]
    for count, k in enumerate(doubtful):
        close = followed(residuals, found[k].schedule, CLOSE) if count < MOST_FOLLOWED else None
        found[k] = close or found[k]._replace(feasible=False)
    return sorted(found, key=lambda rival: -rival.lead)


def _roughly(residuals: Residuals, schedules: Iterator[Schedule]) -> list[Rival]:
    """Each is followed once, though several rules may give it."""
    distinct: dict[bytes, Schedule] = {}
    for schedule in schedules:
        distinct.setdefault(schedule.key, schedule)
    own = list(distinct.values())
    runs = zip(own, residuals.simulator.run_all(own, ROUGH), strict=True)
    return list(filter(None, (_rated(residuals, one, run) for one, run in runs if run)))


def followed(residuals: Residuals, schedule: Schedule, effort: Effort) -> Rival | None:
    """None if it cannot be simulated."""
    outcome = residuals.simulator.run(schedule, effort)
    return _rated(residuals, schedule, outcome) if outcome else None


def _rated(residuals: Residuals, schedule: Schedule, outcome: Outcome) -> Rival | None:
    """Under a free horizon it stops at its best time."""
    model, (values, excess) = residuals.model, outcome.if_stopped()
    if model.tail is not None:
        values = outcome.earned
    t, kept = outcome.t.ravel(), _kept(residuals, outcome, excess)
    allowed = t >= (model.horizon_range[0] if model.free_horizon else t[-1])
    allowed &= np.isfinite(values.ravel())
    if not allowed.any():
        return None
    feasible = allowed & kept
    stop = int(np.where(feasible if feasible.any() else allowed, values.ravel(), -np.inf).argmax())
    lead = (values.flat[stop] - residuals.trajectory.objective) / residuals.objective_scale
    return Rival(schedule, outcome, float(t[stop]), float(lead), bool(kept[stop]))


def _kept(residuals: Residuals, outcome: Outcome, final: Array) -> Mask:
    """For each time, whether every constraint would have been kept if the plan ended then."""
    system, kept = residuals.model.system, np.ones(outcome.t.size, dtype=bool)
    if system.limits:
        excess = outcome.terms().excess / residuals.excess_sizes
        excess = np.where(system.equalities, np.abs(excess), excess)
        kept = np.logical_and.accumulate((excess <= KEPT).all(axis=-1).ravel())
    if system.final_count:
        equal = [end.equality for end in system.ends[: system.final_count]]
        excess = np.where(equal, np.abs(final), final) / residuals.end_sizes[: system.final_count]
        kept &= (excess <= KEPT).all(axis=-1).ravel()
    return kept
