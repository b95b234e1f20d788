"""A free horizon where delays or a series' breaks keep the mesh from stretching."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.direct.refinement import passes
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fallbacks import INDIRECT
from ocp.solving.improvement import best_finite_plan, better
from ocp.solving.starts import first_solutions
from ocp.verification.residuals import Residuals
from ocp.verification.rivals import rivals

# Horizons tried across the range, and then Brent's steps around the best, to this share of the
# range. Each is a whole solve, of one pass or of DEPTH passes of refinement.
SCAN, MOST_STEPS, ACCURACY, DEPTH = 7, 20, 1e-4, 3
# No horizon below this share of the longest is tried, as its mesh would have no width.
SHORTEST = 1e-6
# Brent's method never lands on a corner, so each within this share of the range is tried too.
NEAR_CORNER = 1e-2


def search_horizon(problem: Problem, engine: Engine, method: Method) -> Candidate:
    """Search over fixed horizons, and again around the end of any rival that does better."""
    shortest, longest = Model(problem).horizon_range
    grid = np.linspace(max(shortest, SHORTEST * longest), longest, SCAN)
    best = _at_horizon(problem, _best_horizon(problem, engine, grid), engine, method)
    ends = [one.end for one in rivals(best.residuals, best.sequence)[:1] if one.lead > 0]
    for end in ends:
        around = np.clip(end + NEAR_CORNER * longest * np.array([-1, 0, 1]), *grid[[0, -1]])
        best = better(
            best, _at_horizon(problem, _best_horizon(problem, engine, around), engine, method)
        )
    return best


def _at_horizon(problem: Problem, horizon: float, engine: Engine, method: Method) -> Candidate:
    """The indirect method then frees the time, where it applies."""
    fixed, free = _fixed(problem, horizon), Model(problem, horizon)
    found = best_finite_plan(first_solutions(fixed, engine), engine, method)
    freed = _freed(found, free)
    if found.method is Method.INDIRECT:
        exact = INDIRECT.run(free, freed.sequence, freed.trajectory)
        if exact is not None and exact.verdict.verified:
            crossed = Model(problem, exact.trajectory.horizon).breaks
            return exact if len(crossed) == len(free.breaks) else freed
    return freed


def _fixed(problem: Problem, horizon: float) -> Model:
    return Model(problem.with_values({"time.horizon": horizon}))


def _best_horizon(problem: Problem, engine: Engine, grid: Array) -> float:
    from scipy.optimize import minimize_scalar

    def loss(horizon: float, depth: int = DEPTH) -> float:
        model = _fixed(problem, float(horizon))
        try:
            *_, last = islice(passes(model, first_guess(model), engine), depth)
        except CollocationError:
            return np.inf
        return -last.residuals.trajectory.objective

    longest = Model(problem).horizon_range[1]
    best = int(np.argmin([loss(horizon, 1) for horizon in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    options = {"xatol": ACCURACY * longest, "maxiter": MOST_STEPS}
    inside = float(minimize_scalar(loss, bounds=bracket, options=options).x)
    # The best horizon is often an end of the range, or a jump of a series.
    corners = np.concatenate([grid[[0, -1]], Model(problem, longest).breaks])
    return float(
        min([*corners[np.abs(corners - inside) < NEAR_CORNER * longest], inside], key=loss)
    )


def _freed(found: Candidate, model: Model) -> Candidate:
    """The same plan as one of the free problem, with the horizon's bounds priced."""
    prices = np.append(found.trajectory.end_multipliers, [0.0, 0.0])
    pull = Residuals(model, replace(found.trajectory, end_multipliers=prices)).ends.horizon[0]
    on_bound = np.array(model.horizon_range) == model.horizon
    prices = np.append(prices[:-2], np.maximum([-pull, pull], 0) * on_bound)
    held = found.sequence.held | {len(prices) - 2 + int(i) for i in np.flatnonzero(prices[-2:])}
    return replace(
        found,
        residuals=Residuals(model, replace(found.trajectory, end_multipliers=prices)),
        sequence=replace(found.sequence, held=held),
        route=f"{found.route}, with a search over the horizon",
    )
