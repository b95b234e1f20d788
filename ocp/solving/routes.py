"""The steady states in which an infinite plan can end, and a coarse plan to each."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ocp.direct.collocation import HOT, WARM, WINDOW, CollocationError, Engine
from ocp.direct.guess import relaxation_guess
from ocp.economics.optimal import optimal_steady_states, steady_state_near
from ocp.economics.steady_state import SteadyState
from ocp.indirect.manifold import approach_rate
from ocp.model.model import Model, Tail
from ocp.plan.arcs import LEVELS
from ocp.problem.problem import Problem
from ocp.solving.arrival import distance_left
from ocp.solving.starts import (
    CoarseSolution,
    coarse_solution,
)
from ocp.solving.turnpike import closest_approach, steady_row
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# The plan has settled when it is within exp(-DECAYS), or 4e-8, of the steady state. Before the
# decay sets in, it is given this many of the fastest time scales.
DECAYS, TRANSIENT = 17.0, 5.0
# Scaled distances from the steady state: at which a plan has arrived, with room below the checks'
# limit; at which it is on its way; and from which a finite plan is a useful guess (empirical).
ARRIVED, ON_THE_WAY, PASSES_BY = 3e-7, 1e-2, 0.1
# Doubling the horizon must cut the distance by this share for a plan that is on its way, and by
# this for one that is not; it is doubled at most so often (all empirical).
PROGRESS, LEAST_PROGRESS, MOST_DOUBLINGS = 0.1, 1e-3, 5
# A limit on effort: the windows of a heavily discounted plan.
MOST_WINDOWS = 40
# Where the rate of approach is unknown, it is taken as this share of the fastest (empirical).
ASSUMED_RATE = 0.1
# Steady states, or a profit and 0, that agree to these shares differ only by rounding.
SAME_STATE, NO_PROFIT = 1e-7, 1e-12


@dataclass(frozen=True)
class Destination:
    """A steady state that attracts, and a first estimate of the time to settle in it."""

    steady: SteadyState
    horizon: float


def steady_ends(problem: Problem) -> list[SteadyState]:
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
    return bool(np.allclose(rows[0], rows[1], rtol=SAME_STATE, atol=0))


def tail_model(problem: Problem, steady: SteadyState, horizon: float) -> Model:
    plain = Model(problem, horizon)
    system, values = plain.system, steady_row(plain, steady)
    levels = (LEVELS.get(kind, 0) for kind in steady.kinds.values())
    mode = (*levels, *(int(limit.name in steady.multipliers) for limit in system.limits))
    value = system.sign * steady.present_value if problem.discount > 0 else 0.0
    return Model(problem, horizon, Tail(values, mode, value))


def _relaxing(model: Model, decays: float) -> Trajectory:
    assert model.tail is not None
    return relaxation_guess(model, model.tail.values, decays)


def settling_time(problem: Problem, steady: SteadyState) -> float | None:
    """None if the steady state does not attract, or if staying in it has no finite worth."""
    model = tail_model(problem, steady, 1.0)
    assert model.tail is not None
    guess = _relaxing(model, DECAYS)
    sizes = model.terms(guess.times, guess.values, np.zeros(0)).running_size
    if problem.discount <= 0 and abs(steady.profit) > NO_PROFIT * np.nan_to_num(sizes).max():
        return None
    jacobian = np.nan_to_num(model.slopes(np.zeros(()), model.tail.values))
    fastest_rate = (
        max(np.abs(model.spectrum(np.zeros(()), model.tail.values)).max(), problem.discount) or 1.0
    )
    dying = (model.tail.values[model.columns.x] == 0) & model.system.invariant & ~model.absent
    if (np.diag(jacobian)[dying] > 0).any():
        return None
    model = tail_model(problem, steady, 1 / fastest_rate)
    rate = approach_rate(model, model.scales(guess.values))
    if rate is None:
        rate = ASSUMED_RATE * fastest_rate if steady.second_order else 0.0
    return DECAYS / rate + TRANSIENT / fastest_rate if rate else None


def longest_route(problem: Problem) -> float:
    """The horizon beyond which a plan is not followed."""
    return WINDOW / 2 * MOST_WINDOWS / problem.discount if problem.discount > 0 else np.inf


def route_to(
    problem: Problem,
    destination: Destination,
    engine: Engine,
    long: Residuals | None = None,
) -> CoarseSolution | None:
    """Lengthen the coarse plan until it has arrived, or plainly will not.

    It starts as a `long` finite plan does, if one is given.
    """
    steady, horizon = destination.steady, destination.horizon
    approach = closest_approach(long, steady) if long else None
    if approach and approach["distance"] > PASSES_BY:
        return None
    route, before = None, np.inf
    for _ in range(MOST_DOUBLINGS):
        model = tail_model(problem, steady, horizon)
        guess = _relaxing(model, 2 * DECAYS)
        if long and approach:
            guess = long.trajectory.held(approach["time"], steady_row(model, steady), horizon)
        try:
            coarse = coarse_solution(model, guess, engine, HOT if long else WARM)
        except CollocationError:
            break
        distance = distance_left(coarse.first)
        route = coarse if distance < ON_THE_WAY else route
        stuck = distance > (1 - (PROGRESS if route else LEAST_PROGRESS)) * before
        if distance < ARRIVED or stuck or horizon >= longest_route(problem):
            break
        before, horizon = distance, min(2 * horizon, longest_route(problem))
    return route


def may_circle(problem: Problem, steady: SteadyState) -> bool:
    """Whether the stocks would spiral away from it under its own controls, as towards a cycle."""
    model = Model(problem, 1.0)
    rates = model.spectrum(np.zeros(1), steady_row(model, steady)[None])
    return bool(((rates.real > 0) & (rates.imag != 0)).any())
