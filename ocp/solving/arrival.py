"""Whether an infinite plan has arrived at its steady state, and how much of it to keep."""

from dataclasses import replace

import numpy as np

from ocp.direct.refinement import Pass
from ocp.model.model import Model
from ocp.solving.candidate import Candidate
from ocp.verification.residuals import Residuals

# The distance is taken over this last share of the plan, since a late dash is not an arrival.
LAST_PART = 0.1
# With a delay the direct method's tail leaves out the recent past, which disturbs its last part.
TRUSTED = 0.7


def trusted(solved: Pass) -> Pass:
    """Without the part that the end disturbs."""
    model, whole = solved.residuals.model, solved.residuals.trajectory
    if model.tail is None or not model.delayed:
        return solved
    plan = whole.until(TRUSTED * whole.horizon)
    return replace(
        solved, residuals=Residuals(Model(model.problem, plan.horizon, model.tail), plan)
    )


def distance_left(solved: Pass) -> float:
    """The greatest from the steady state, over the last part of the plan."""
    residuals = trusted(solved).residuals
    assert residuals.model.tail is not None
    late, x = residuals.t >= (1 - LAST_PART) * residuals.trajectory.horizon, residuals.columns.x
    gaps = residuals.values[late][:, x] - residuals.model.tail.values[x]
    return float(np.abs(gaps / residuals.scales[x]).max())


def until_arrival(found: Candidate) -> Candidate:
    """An infinite plan stays at its steady state, so what an optimiser does after that is dropped.

    Where the control acts weakly, the optimiser's tolerance lets the states wander near the end.
    """
    model, plan, knots = found.residuals.model, found.trajectory, found.sequence.knots
    if model.tail is None or found.verdict.stationary:
        return found
    gaps = np.abs(plan.values[:, -1] - model.tail.values) / found.residuals.scales
    gaps[plan.edges[1:] <= knots[-2]] = np.inf
    end = plan.edges[1 + gaps[:, model.columns.differential].max(axis=1).argmin()]
    sequence = found.sequence.with_knots(np.append(knots[:-1], end))
    shorter = replace(found, residuals=Residuals(model, plan.until(end)), sequence=sequence)
    return shorter if shorter.verdict.stationary else found
