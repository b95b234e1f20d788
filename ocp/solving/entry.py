"""`solve`: check the request, choose the strategy, and make a Plan of its result.

The rarer strategies are imported where they are needed, to keep the command's start short.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.detection import detect
from ocp.direct.guess import first_guess
from ocp.direct.ipopt import ONE_AT_A_TIME, Options
from ocp.direct.mesh import even_mesh
from ocp.direct.refinement import passes, well_scaled
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, UnverifiedWarning, require_choice
from ocp.interrupts import interruptible
from ocp.model.model import Model
from ocp.plan.arcs import name_arcs
from ocp.plan.assembly import final_multipliers, named_curves
from ocp.plan.plan import Optimality, Plan
from ocp.problem.notes import NoteWarning, notes_on
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fading import as_written, fading_rate, in_current_value
from ocp.solving.fallbacks import indirect_obstacle, refusal, solve_with_fallbacks
from ocp.solving.improvement import best_finite_plan
from ocp.solving.request import needs_horizon_search, plain_model, require_solvable
from ocp.solving.seeding import Seed, continued
from ocp.solving.starts import begun, first_solutions
from ocp.solving.turnpike import closest_approach, nearest_steady_state
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import Verdict
from ocp.verification.residuals import Residuals

METHODS = tuple(method.value for method in Method)
# A plain solve is reproducible to about ten digits with this.
PLAIN_TUNING = {"tol": 1e-11}


def solve(
    problem: Problem,
    *,
    horizon: float | str | None = None,
    method: str = "auto",
    backend: str = "casadi",
    solver: str = "ipopt",
    intervals: int | None = None,
    seed: Plan | None = None,
    ipopt: Options | None = None,
    log: bool = False,
) -> Plan:
    """The optimal plan; one that fails a check comes with an `UnverifiedWarning`.

    `method="auto"` gives the most accurate plan that passes its checks. `intervals` asks for one
    plain solve on that many equal intervals. The indirect method starts from `seed`, an earlier
    plan, if its arcs still hold. `ipopt` has options for IPOPT, and `log` prints IPOPT's log.
    """
    require_solvable(problem)
    require_choice("method", method, METHODS)
    engine = Engine.chosen(backend, solver, ipopt, log)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    for note in notes_on(problem):
        warnings.warn(note, NoteWarning, stacklevel=2)
    plan = quiet_solve(
        problem, engine, Method(method), intervals, None if seed is None else Seed(seed)
    )
    if plan.warning:
        warnings.warn(plan.warning, UnverifiedWarning, stacklevel=2)
    return plan


def quiet_solve(
    problem: Problem,
    engine: Engine,
    method: Method = Method.AUTO,
    intervals: int | None = None,
    seed: Seed | None = None,
) -> Plan:
    """`solve` for callers that have checked the request and report the verdict themselves."""
    if method is Method.INDIRECT and (obstacle := indirect_obstacle(problem)):
        raise InputError(refusal(obstacle))
    with interruptible(), ONE_AT_A_TIME, np.errstate(all="ignore"):
        if problem.horizon == math.inf and intervals is None:
            from ocp.solving.infinite import solve_infinite

            return _plan(*solve_infinite(problem, engine, method), engine)
        if intervals is None and (rate := fading_rate(problem)):
            found = _finite(in_current_value(problem, rate), engine, method)
            found = as_written(found, problem, rate)
        else:
            found = _finite(problem, engine, method, intervals, seed)
        return _plan(found, nearest_steady_state(found.residuals), engine)


def _finite(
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
    from ocp.solving.diagnosis import feasible_guess, unexplained

    guess = feasible_guess(model, failure, engine)
    try:
        if intervals is not None:
            return _plain(model, guess, engine, intervals)
        if not needs_horizon_search(model.problem):
            return best_finite_plan([begun(passes(model, guess, engine))], engine, method)
    except CollocationError as error:
        failure = error
    raise unexplained(model, failure)


def _plain(model: Model, guess: Trajectory, engine: Engine, intervals: int) -> Candidate:
    mesh = even_mesh(model, intervals)
    residuals = Residuals(model, well_scaled(model, mesh, guess, engine, PLAIN_TUNING))
    route = f"Radau collocation on {intervals} equal intervals"
    advice = "Leave out the intervals, so that the mesh is refined and the switches are exact."
    return Candidate(residuals, detect(residuals), Method.DIRECT, route, advice=advice)


def _plan(found: Candidate, steady: SteadyState | None, engine: Engine) -> Plan:
    residuals, model = found.residuals, found.residuals.model
    horizon = math.inf if model.problem.horizon == math.inf else found.trajectory.horizon
    return Plan(
        problem=model.problem,
        method=found.method.value,
        route=found.route,
        backend=engine.backend,
        solver=engine.solver,
        objective=model.system.sign * found.trajectory.objective + 0.0,
        horizon=horizon,
        arcs=name_arcs(model, found.sequence),
        steady_state=steady,
        approach=closest_approach(residuals, steady) if steady else None,
        final_multipliers={} if model.tail else final_multipliers(residuals),
        checks=found.verdict.checks,
        unchecked=tuple(map(str, found.verdict.unchecked)),
        doubts=found.doubts,
        _curves=named_curves(residuals, horizon),
        _optimality=_optimality(found.verdict),
        _theorem=str(found.verdict.theorem or ""),
        _advice=found.advice,
        _seeded=found.seeded,
    )


def _optimality(verdict: Verdict) -> Optimality:
    if verdict.theorem:
        return Optimality.GLOBAL
    return Optimality.LOCAL if verdict.strict else Optimality.NECESSARY
