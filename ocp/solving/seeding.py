"""Solving from an earlier plan, with no direct solve at all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.plain.form import PlainForm
from ocp.plan.assembly import seed_from
from ocp.plan.plan import Plan
from ocp.plan.seeds import plain_plan
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate
from ocp.solving.fallbacks import INDIRECT, indirect_obstacle
from ocp.solving.improvement import may_have_several_optima
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_outbreak

Start: TypeAlias = tuple[Trajectory, ArcSequence]
_STARTS: WeakKeyDictionary[Plan, tuple[object, Start]] = WeakKeyDictionary()


class Seed(NamedTuple):
    """An earlier plan; those `before` it, nearest first, and their weights extrapolate it.

    One that is only a `shortcut` is dropped where a fresh solve would try several starts.
    """

    plan: Plan
    before: Sequence[tuple[Plan, float]] = ()
    shortcut: bool = False

    def plain(self, form: PlainForm) -> "Seed | None":
        """For the plain form. None if the plan's own was not kept, or has other variables."""
        if not isinstance(self.plan, Plan) or _names(self.plan.problem) != _names(form.written):
            raise InputError("The seed must be a Plan with the same states and controls.")
        plans = [plain_plan(one) for one in (self.plan, *(one for one, _ in self.before))]
        if any(_names(one.problem) != _names(form.problem) or one.problem.start for one in plans):
            return None
        weights = (weight for _, weight in self.before)
        return Seed(plans[0], [*zip(plans[1:], weights, strict=True)], self.shortcut)


def continued(problem: Problem, seed: Seed) -> Candidate | None:
    """The extremal with the seed's own arcs, if it is verified."""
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
    if not found.verdict.verified or (seed.shortcut and _has_rival_basins(found)):
        return None
    return found


def _has_rival_basins(found: Candidate) -> bool:
    """An outbreak is looked for as in a first guess: with no prices, under several controls."""
    if found.verdict.theorem:
        return False
    model, values = found.residuals.model, found.trajectory.values
    rows, controls = np.tile(values[0, 0], (2, 1)), values[..., model.columns.u]
    rows[:, model.columns.u] = controls.min(axis=(0, 1)), controls.max(axis=(0, 1))
    rows[:, model.columns.costates] = rows[:, model.columns.multipliers] = 0
    return may_have_several_optima(found) or has_outbreak(model, rows)


def _names(problem: Problem) -> list[list[str]]:
    groups = (problem.states, problem.controls, problem.algebraics)
    return [[variable.name for variable in group] for group in groups]


def _as_start(model: Model, plan: Plan) -> Start:
    """A sweep extrapolates from each plan several times, so this is kept while the plan lives."""
    key = model.system, model.horizon, model.breaks.tobytes()
    known = _STARTS.get(plan)
    if known is None or known[0] != key:
        known = _STARTS[plan] = key, seed_from(model, plan)
    return known[1]


def _predicted(model: Model, seed: Seed) -> Start:
    """Plans on one mesh extrapolate so well that a single Newton step is often enough."""
    last, sequence = _as_start(model, seed.plan)
    values, knots = last.values.copy(), sequence.knots.copy()
    for plan, weight in seed.before:
        other, arcs = _as_start(model, plan)
        if other.values.shape != values.shape or arcs.outline != sequence.outline:
            return last, sequence
        values += weight * (other.values - last.values)
        knots += weight * (arcs.knots - sequence.knots)
    return replace(last, values=values).warped(sequence.knots, knots), sequence.with_knots(knots)
