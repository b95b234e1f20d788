"""A Trajectory's columns under the problem's names and signs, and back again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocp.model.model import Model
from ocp.model.system import Limit
from ocp.numerics.batch import Array
from ocp.plan.arcs import sequence_of
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan
from ocp.plan.storage import GROUPS
from ocp.problem.parts import Variable
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals


def named_curves(residuals: Residuals, horizon: float) -> dict[str, dict[str, Curve]]:
    model, trajectory, columns = residuals.model, residuals.trajectory, residuals.columns
    problem, sign, values = model.problem, model.system.sign, trajectory.values
    switching = residuals.nodes.values_on(trajectory.nodes) @ residuals.terms.switching
    parts: list[tuple[Sequence[Variable | Limit], Array]] = [
        (problem.states, values[..., columns.x]),
        (problem.controls, np.clip(values[..., columns.u], *model.control_bounds)),
        (problem.algebraics, values[..., columns.z]),
        (problem.states, sign * values[..., columns.costates]),
        (problem.controls, sign * switching),
        (model.system.limits, values[..., columns.multipliers]),
    ]
    # Only a steady state says what an infinite plan does after its last interval.
    end = horizon if model.settles else trajectory.horizon
    curves = {
        group: {
            variable.name: Curve(
                trajectory.edges.copy(), found[..., index] + 0.0, end, end < horizon
            )
            for index, variable in enumerate(variables)
        }
        for group, (variables, found) in zip(GROUPS, parts, strict=True)
    }
    # A state's bound is listed only if it ever binds.
    for index, limit in enumerate(model.system.limits):
        if index >= len(problem.path) and residuals.multipliers[..., index].max() < LIMIT:
            del curves["multipliers"][limit.name]
    return curves


def final_multipliers(residuals: Residuals) -> dict[str, float]:
    """The shadow price at the horizon of each final constraint, and of each bound held there."""
    system, prices = residuals.model.system, residuals.trajectory.end_multipliers
    return {
        end.name: float(prices[index])
        for index, end in enumerate(system.ends)
        if index < system.final_count or residuals.end_slack[1][index] > LIMIT
    }


def seed_from(model: Model, plan: Plan) -> tuple[Trajectory, ArcSequence]:
    """An earlier plan as a start for this model; its longest phase absorbs a new horizon."""
    problem, columns, known = model.problem, model.columns, plan._curves
    first = plan[problem.states[0].name]
    values = np.zeros((*first.pieces.shape, columns.count))

    def stacked(group: str) -> Array:
        pieces = [curve.pieces for curve in known[group].values()]
        return np.stack(pieces, axis=-1) if pieces else values[..., :0]

    values[..., columns.x], values[..., columns.u] = stacked("states"), stacked("controls")
    values[..., columns.z] = stacked("algebraics")
    values[..., columns.costates] = model.system.sign * stacked("costates")
    for index, limit in enumerate(model.system.limits):
        if limit.name in known["multipliers"]:
            values[..., columns.multipliers.start + index] = plan.multiplier(limit.name).pieces
    ends = model.system.ends
    prices = np.array([plan.final_multipliers.get(end.name, 0.0) for end in ends])
    held = frozenset(np.flatnonzero(model.equal_ends(first.edges) | (prices > 0)).tolist())
    old = sequence_of(model, plan.arcs, float(first.edges[-1]))
    knots = old.knots.copy()
    knots[np.diff(knots).argmax() + 1 :] += model.horizon - old.horizon
    knots[-1] = model.horizon
    trajectory = Trajectory(first.edges, values, prices, np.nan).warped(old.knots, knots)
    return trajectory, replace(old.with_knots(knots), held=held)
