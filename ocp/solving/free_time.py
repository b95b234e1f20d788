"""A free horizon where delays or a series' breaks keep the mesh from stretching."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.direct.refinement import passes
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.fallbacks import INDIRECT, solve_with_fallbacks
from ocp.solving.search import Candidate
from ocp.verification.residuals import Residuals

SCAN = 7


def search_horizon(problem: Problem, engine: Engine, method: str) -> Candidate:
    """ArcSearch over fixed horizons; the indirect method then frees the time, where it applies."""
    horizon = _best_horizon(problem, engine)
    fixed, free = _fixed(problem, horizon), Model(problem, horizon)
    found = solve_with_fallbacks(fixed, passes(fixed, first_guess(fixed), engine), engine, method)
    freed = _freed(found, free)
    if found.method == "indirect":
        exact = INDIRECT.run(free, freed.sequence, freed.trajectory)
        if exact is not None and exact.verdict.verified:
            crossed = Model(problem, exact.trajectory.horizon).breaks
            return exact if len(crossed) == len(free.breaks) else freed
    return freed


def _fixed(problem: Problem, horizon: float) -> Model:
    return Model(problem.with_values({"time.horizon": horizon}))


def _best_horizon(problem: Problem, engine: Engine) -> float:
    from scipy.optimize import minimize_scalar

    def loss(horizon: float, depth: int = 3) -> float:
        model = _fixed(problem, float(horizon))
        try:
            *_, last = islice(passes(model, first_guess(model), engine), depth)
        except CollocationError:
            return np.inf
        return -last.residuals.trajectory.objective

    shortest, longest = Model(problem).horizon_range
    grid = np.linspace(max(shortest, 1e-6 * longest), longest, SCAN)
    best = int(np.argmin([loss(horizon, 1) for horizon in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, SCAN - 1)]
    options = {"xatol": 1e-4 * longest, "maxiter": 20}
    inside = float(minimize_scalar(loss, bounds=bracket, options=options).x)
    # The best horizon is often an end of the range, or a jump of a series.
    corners = np.concatenate([grid[[0, -1]], Model(problem, longest).breaks])
    return float(min([*corners[np.abs(corners - inside) < 1e-2 * longest], inside], key=loss))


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
