"""Solving from an earlier plan, with no direct solve at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.plan.assembly import seed_from
from ocp.plan.plan import Plan
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate
from ocp.solving.fallbacks import INDIRECT, indirect_obstacle
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory


@dataclass(frozen=True)
class Seed:
    """An earlier plan; those `before` it, nearest first, and their weights extrapolate it."""

    plan: Plan
    before: Sequence[tuple[Plan, float]] = ()


def continued(problem: Problem, seed: Seed) -> Candidate | None:
    """The extremal with the seed's own arcs, if it is verified."""
    if not isinstance(seed.plan, Plan) or _names(seed.plan.problem) != _names(problem):
        raise InputError("The seed must be a Plan with the same states and controls.")
    model = Model(problem, None if problem.horizon else float(seed.plan.t[-1]))
    if indirect_obstacle(problem):
        return None
    trajectory, sequence = _predicted(model, seed)
    if np.diff(sequence.knots).min() <= 0:
        return None
    once = replace(INDIRECT, most_solves=1, route=f"{INDIRECT.route}, from an earlier plan")
    found = once.run(model, sequence, trajectory)
    if found is None or found.flawed:
        return None
    found = replace(found, seeded=True)
    return found if found.verdict.verified else None


def _names(problem: Problem) -> list[list[str]]:
    groups = (problem.states, problem.controls, problem.algebraics)
    return [[variable.name for variable in group] for group in groups]


def _predicted(model: Model, seed: Seed) -> tuple[Trajectory, ArcSequence]:
    """Plans on one mesh extrapolate so well that a single Newton step is often enough."""
    last, sequence = seed_from(model, seed.plan)
    values, knots = last.values.copy(), sequence.knots.copy()
    for plan, weight in seed.before:
        other, arcs = seed_from(model, plan)
        if other.values.shape != values.shape or arcs.outline != sequence.outline:
            return last, sequence
        values += weight * (other.values - last.values)
        knots += weight * (arcs.knots - sequence.knots)
    return replace(last, values=values).warped(sequence.knots, knots), sequence.with_knots(knots)
