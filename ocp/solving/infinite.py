"""The infinite horizon: the best of the plans that settle in an optimal steady state."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ocp.direct.collocation import HOT, WARM, WINDOW, CollocationError, Engine
from ocp.direct.detection import detect
from ocp.direct.guess import heading
from ocp.direct.refinement import Pass
from ocp.economics.optimal import optimal_steady_states, steady_state_near
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, NoSolutionError
from ocp.indirect.manifold import approach_rate
from ocp.model.model import Model, Tail
from ocp.plan.arcs import LEVELS
from ocp.problem.problem import Problem
from ocp.solving.exhaustion import LATEST, exhausting, is_exhausted
from ocp.solving.fallbacks import solve_with_fallbacks
from ocp.solving.search import Candidate
from ocp.solving.starts import CoarseSolution, best_start, coarse_solution
from ocp.solving.turnpike import closest_approach, steady_row
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# The plan has settled when it is within exp(-DECAYS) of the steady state.
DECAYS = 17.0
ARRIVED = 3e-7
# A rival this far below the best, as a share of it, cannot catch up by refinement.
OUT_OF_REACH = 2e-3
MOST_WINDOWS = 40
# With a delay the tail's value leaves out the recent past, which disturbs the plan's last part.
TRUSTED = 0.7


def solve_infinite(problem: Problem, engine: Engine, method: str) -> tuple[Candidate, SteadyState]:
    _require_steady_end(problem)
    states = _candidates(problem)
    exhausted = [steady for steady in states if is_exhausted(_model(problem, steady, 1.0))]
    horizons = [(one, _settling_time(problem, one)) for one in states if one not in exhausted]
    attracting = [(steady, horizon) for steady, horizon in horizons if horizon]
    hasty = replace(engine, patient=problem.discount == 0 or len(attracting) == 1)
    routes = [_route(problem, steady, horizon, hasty) for steady, horizon in attracting]
    arrivals = [exhausting(_model(problem, steady, 1.0), engine, method) for steady in exhausted]
    # A steady state that was not reached may be out of reach, or the guess may have been poor.
    long = _long_plan(problem, engine) if None in (*routes, *arrivals) else None
    if long is not None:
        routes = [
            route or _route(problem, *pair, engine, long)
            for route, pair in zip(routes, attracting, strict=True)
        ]
    coarse = [
        (route, steady) for route, (steady, _) in zip(routes, attracting, strict=True) if route
    ]
    finished = [(found, one) for found, one in zip(arrivals, exhausted, strict=True) if found]
    finished += _finished(coarse, engine, method)
    if not finished:
        raise NoSolutionError(_no_route(problem, states, len(attracting) + len(exhausted)))
    value = max(found.residuals.objective_scale for found, _ in finished)

    def merit(pair: tuple[Candidate, SteadyState]) -> float:
        return pair[0].trajectory.objective + 1e-7 * value * pair[0].verdict.verified

    best = max(finished, key=merit)
    if long and long.trajectory.objective - best[0].trajectory.objective > 5 * OUT_OF_REACH * value:
        raise NoSolutionError(
            f"{problem.origin}: no infinite-horizon plan was found that does as well as the best"
            f" over a horizon of {long.trajectory.horizon:.4g}. Give that horizon instead."
        )
    return best


def _finished(
    routes: list[tuple[CoarseSolution, SteadyState]], engine: Engine, method: str
) -> Iterator[tuple[Candidate, SteadyState]]:
    leading = max((route.objective for route, _ in routes), default=0.0)
    for route, steady in routes:
        residuals = route.first.residuals
        if leading - route.objective < OUT_OF_REACH * residuals.objective_scale:
            try:
                yield (
                    _trusted(solve_with_fallbacks(residuals.model, route.passes(), engine, method)),
                    steady,
                )
            except NoSolutionError:
                if route.objective == leading:
                    raise


def _long_plan(problem: Problem, engine: Engine) -> Residuals | None:
    """A coarse plan over a finite horizon, beyond which all but nothing counts."""
    with suppress(CollocationError):
        if problem.discount > 0:
            return best_start(Model(problem, LATEST / problem.discount), engine).first.residuals
    return None


def _trusted(found: Candidate) -> Candidate:
    model, whole = found.residuals.model, found.trajectory
    if not model.delayed:
        return found
    count = int(np.searchsorted(whole.edges, TRUSTED * whole.horizon))
    kept = replace(whole, edges=whole.edges[: count + 1], values=whole.values[:count])
    residuals = Residuals(model, kept)
    return replace(found, residuals=residuals, sequence=detect(residuals))


def _require_steady_end(problem: Problem) -> None:
    if not problem.autonomous:
        raise InputError(
            f"{problem.origin}: time.horizon: an infinite plan ends in a steady state, and this"
            " model has none because it depends on t or on a series. Give a long finite horizon."
            " If t is there only to discount, use objective.discount instead."
        )
    if problem.final or any(state.final is not None for state in problem.states):
        raise InputError(
            f"{problem.origin}: time.horizon: an infinite plan has no final time for a final"
            " value or constraint to hold at. Remove those, or give a finite horizon."
        )


def _candidates(problem: Problem) -> list[SteadyState]:
    """Effort is free of cost and effect once its stock is gone, so each bound is tried there."""
    found = optimal_steady_states(problem)
    for steady in [one for one in found if 0 in one.states.values()]:
        for control, side in product(problem.controls, ("min", "max")):
            controls = {**steady.controls, control.name: getattr(control, side)}
            if np.isfinite(controls[control.name]) and controls != steady.controls:
                parts = (steady.states, controls, steady.algebraics, steady.costates)
                other = steady_state_near(problem, *([*part.values()] for part in parts))
                if other is not None and not any(_same(other, one) for one in found):
                    found.append(other)
    return found


def _same(one: SteadyState, other: SteadyState) -> bool:
    rows = [[*steady.states.values(), *steady.controls.values()] for steady in (one, other)]
    return bool(np.allclose(rows[0], rows[1], rtol=1e-7, atol=0))


def _model(problem: Problem, steady: SteadyState, horizon: float) -> Model:
    plain = Model(problem, horizon)
    system, values = plain.system, steady_row(plain, steady)
    levels = (LEVELS.get(kind, 0) for kind in steady.kinds.values())
    mode = (*levels, *(int(limit.name in steady.multipliers) for limit in system.limits))
    value = system.sign * steady.present_value if problem.discount > 0 else 0.0
    return Model(problem, horizon, Tail(values, mode, value))


def _heading(model: Model, decays: float) -> Trajectory:
    assert model.tail is not None
    return heading(model, model.tail.values, decays)


def _settling_time(problem: Problem, steady: SteadyState) -> float | None:
    """None if the steady state does not attract, or if staying in it has no finite worth."""
    model = _model(problem, steady, 1.0)
    assert model.tail is not None
    guess = _heading(model, DECAYS)
    sizes = model.terms(guess.times, guess.values, np.zeros(0)).running_size
    if problem.discount <= 0 and abs(steady.profit) > 1e-12 * np.nan_to_num(sizes).max():
        return None
    jacobian = np.nan_to_num(model.linearisation(np.zeros(()), model.tail.values)[0])
    fastest_rate = max(np.abs(np.linalg.eigvals(jacobian)).max(), problem.discount) or 1.0
    dying = (model.tail.values[model.columns.x] == 0) & model.system.invariant & ~model.absent
    if (np.diag(jacobian)[dying] > 0).any():
        return None
    model = _model(problem, steady, 1 / fastest_rate)
    rate = approach_rate(model, model.scales(guess.values))
    if rate is None:
        rate = fastest_rate / 10 if steady.second_order else 0.0
    return min(DECAYS / rate + 5 / fastest_rate, _longest(problem)) if rate else None


def _longest(problem: Problem) -> float:
    return WINDOW / 2 * MOST_WINDOWS / problem.discount if problem.discount > 0 else np.inf


def _route(
    problem: Problem,
    steady: SteadyState,
    horizon: float,
    engine: Engine,
    long: Residuals | None = None,
) -> CoarseSolution | None:
    """Lengthen the coarse plan until it has arrived, or plainly will not.

    It starts as a `long` finite plan does, if one is given.
    """
    approach = closest_approach(long, steady) if long else None
    if approach and approach["distance"] > 0.1:
        return None
    route, before = None, np.inf
    for _ in range(5):
        model = _model(problem, steady, horizon)
        guess = _heading(model, 2 * DECAYS)
        if long and approach:
            guess = long.trajectory.held(approach["time"], steady_row(model, steady), horizon)
        try:
            coarse = coarse_solution(model, guess, engine, HOT if long else WARM)
        except CollocationError:
            break
        distance = _distance(coarse.first)
        route = coarse if distance < 1e-2 else route
        stuck = distance > 0.9 * before and (route is not None or distance >= before * 0.999)
        if distance < ARRIVED or stuck or horizon >= _longest(problem):
            break
        before, horizon = distance, min(2 * horizon, _longest(problem))
    return route


def _distance(solved: Pass) -> float:
    """From the steady state, over the last tenth of the plan: a late dash is not an arrival."""
    residuals = solved.residuals
    assert residuals.model.tail is not None
    end = residuals.trajectory.horizon * (TRUSTED if residuals.model.delayed else 1)
    states, late = residuals.columns.x, (residuals.t >= 0.9 * end) & (residuals.t <= end)
    gaps = residuals.values[late][:, states] - residuals.model.tail.values[states]
    return float(np.abs(gaps / residuals.scales[states]).max())


def _no_route(problem: Problem, states: list[SteadyState], attracting: int) -> str:
    if not states:
        cause = "no optimal steady state was found"
    elif problem.discount <= 0 and not attracting:
        cause = (
            "without discounting the objective is finite only if the plan settles where the"
            " running payoff is 0, and no such optimal steady state attracts"
        )
    elif not attracting:
        cause = f"none of the {len(states)} optimal steady states attracts; the optimum may cycle"
    else:
        cause = "no optimal steady state that attracts can be reached from the start"
    return (
        f"{problem.origin}: there is no infinite-horizon plan, because {cause}."
        " See `ocp steady`, or give a long finite horizon."
    )
