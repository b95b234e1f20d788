"""A finite horizon: the usual start first, and other starts if the optimiser gives up."""

from dataclasses import replace

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.detection import detect
from ocp.direct.guess import first_guess
from ocp.direct.mesh import even_mesh
from ocp.direct.refinement import well_scaled
from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fallbacks import solve_with_fallbacks
from ocp.solving.improvement import best_finite_plan
from ocp.solving.request import needs_horizon_search, plain_model
from ocp.solving.seeding import Seed, continued
from ocp.solving.starts import first_solutions
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# A plain solve is reproducible to about ten digits with this.
PLAIN_TUNING = {"tol": 1e-11}


def solve_finite(
    problem: Problem,
    engine: Engine,
    method: Method,
    intervals: int | None = None,
    seed: Seed | None = None,
) -> Candidate:
    try:
        return _first_try(problem, engine, method, intervals, seed)
    except CollocationError as error:
        return _second_try(Model(problem), error, engine, method, intervals)


def _first_try(
    problem: Problem, engine: Engine, method: Method, intervals: int | None, seed: Seed | None
) -> Candidate:
    if intervals is not None:
        if method is Method.INDIRECT:
            raise InputError("Equal intervals are for the direct method. Leave out one of the two.")
        model = plain_model(problem, intervals)
        return _plain(model, first_guess(model), engine, intervals)
    if needs_horizon_search(problem):
        from ocp.solving.free_time import search_horizon

        return search_horizon(problem, engine, method)
    if seed is not None and method is not Method.DIRECT and (found := continued(problem, seed)):
        return found
    model = Model(problem)
    try:
        return best_finite_plan(first_solutions(model, engine), engine, method)
    except CollocationError:
        from ocp.solving.corners import has_corners, rounded_passes

        if not has_corners(problem):
            raise
    found = solve_with_fallbacks(model, rounded_passes(model, engine), engine, method)
    return replace(found, route=f"{found.route}, after rounding the corners of abs, min and max")


def _second_try(
    model: Model, failure: CollocationError, engine: Engine, method: Method, intervals: int | None
) -> Candidate:
    from ocp.solving.diagnosis import no_plan
    from ocp.solving.free_time import search_horizon
    from ocp.solving.restarts import restarted

    coarse, start = restarted(model, failure, engine)
    guess = coarse[0].first.residuals.trajectory
    try:
        if intervals is not None:
            found = _plain(Model(model.problem, guess.horizon), guess, engine, intervals)
        elif needs_horizon_search(model.problem):
            found = search_horizon(model.problem, engine, method, guess)
        else:
            found = best_finite_plan(coarse, engine, method)
    except CollocationError as error:
        raise no_plan(model, error, [start]) from None
    return replace(found, route=f"{found.route}, started from {start}")


def _plain(model: Model, guess: Trajectory, engine: Engine, intervals: int) -> Candidate:
    mesh = even_mesh(model, intervals)
    residuals = Residuals(model, well_scaled(model, mesh, guess, engine, PLAIN_TUNING))
    route = f"Radau collocation on {intervals} equal intervals"
    advice = "Leave out the intervals, so that the mesh is refined and the switches are exact."
    return Candidate(residuals, detect(residuals), Method.DIRECT, route, advice=advice)
