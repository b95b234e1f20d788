"""Where to start: from a shorter plan if the horizon is long, and from several guesses if the
model can have several local optima."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ocp.direct.collocation import COLD, HOT, WARM, CollocationError, Engine
from ocp.direct.guess import constant_guesses, has_curves, relaxation_guess, within_bounds
from ocp.direct.ipopt import Options
from ocp.direct.refinement import Pass, passes
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.solving.turnpike import closest_approach, steady_row, steady_state_beside
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import destinations, has_outbreak, has_thresholds
from ocp.verification.residuals import Residuals

# Relaxation times of the slowest mode within which a plan shows its whole shape, and how much
# longer a horizon must be for the shorter plan to save time (both empirical).
SHORT, WORTH_SHORTENING = 30.0, 1.5
# The slowest mode is sought on every eighth interval of a guess, as eigenvalues are costly.
STRIDE = 8
# A short plan has reached a steady state within this scaled distance. It stays there no later
# than this share of the way, since the rest is its exit (both empirical).
REACHED, LATEST_STAY = 0.3, 0.8
# A constant control that beats a solution by this share is beyond its mesh's error.
CLEAR_LEAD = 0.02
# Two coarse solutions are one if their objectives and their stocks agree to these shares, at
# this many times (empirical).
SAME_OBJECTIVE, SAME_STOCKS, COMPARED_TIMES = 2e-4, 0.05, 50
# A guess relaxes to a steady state by at most exp(-30), beyond which it is there to rounding.
MOST_DECAYS = 30
# A start after a failure gets half of IPOPT's usual iterations, on one mesh.
BRIEF: Options = {"max_iter": 200}


class CoarseSolution(NamedTuple):
    """A solution on the first mesh, and the refinements that would follow."""

    first: Pass
    later: Iterator[Pass]

    @property
    def model(self) -> Model:
        return self.first.residuals.model

    @property
    def objective(self) -> float:
        return self.first.objective

    @property
    def least_objective(self) -> float:
        return self.first.least_objective

    def passes(self) -> Iterator[Pass]:
        return chain([self.first], self.later)


def coarse_solution(
    model: Model, guess: Trajectory, engine: Engine, start: Options
) -> CoarseSolution:
    return begun(passes(model, guess, engine, start=start))


def begun(solutions: Iterator[Pass]) -> CoarseSolution:
    return CoarseSolution(next(solutions), solutions)


def first_solutions(model: Model, engine: Engine) -> list[CoarseSolution]:
    """The distinct local optima that the first guesses lead to, the best first."""
    guesses = constant_guesses(model)
    if model.delayed:
        from ocp.direct.suppression import suppression_guess

        if (shot := suppression_guess(model, guesses[0])) is not None:
            with suppress(CollocationError):
                return [coarse_solution(model, shot, engine, HOT)]
    shorter = _shorter(model, guesses[0])
    if shorter is None:
        return _from_guesses(model, guesses, engine)
    # On long intervals a cold start can leap to any equilibrium, an extinct one too.
    best, *others = _from_guesses(shorter, constant_guesses(shorter), engine)
    found = [coarse_solution(model, stretched(best.first.residuals, model), engine, HOT)]
    guesses = [stretched(one.first.residuals, model) for one in others]
    return distinct(found + multistart(model, engine, guesses, found))


def _from_guesses(model: Model, guesses: list[Trajectory], engine: Engine) -> list[CoarseSolution]:
    t = np.concatenate([guess.edges[:-1] for guess in guesses])
    several = has_thresholds(model, t, np.vstack([guess.values[:, 0] for guess in guesses]))
    others = [*guesses, *ways_to_steady_states(model)] if several else []
    if not several:
        first = np.array([guess.values[0, 0] for guess in guesses])
        others = guesses[1:] if has_outbreak(model, first) else []
    try:
        found = [coarse_solution(model, guesses[0], engine, COLD)]
    except CollocationError:
        if not (found := multistart(model, engine, others or guesses)):
            raise
        others = []
    margin = CLEAR_LEAD * found[0].first.residuals.objective_scale
    if not others and guesses[0].objective > found[0].objective + margin:
        # The barrier has pushed the solver out of the guess's own, better, basin.
        others = guesses[:1]
    return distinct(found + multistart(model, engine, others, found))


def multistart(
    model: Model, engine: Engine, guesses: list[Trajectory], known: Sequence[CoarseSolution] = ()
) -> list[CoarseSolution]:
    """The new optima near these guesses. CasADi looks, and the chosen back end solves again."""
    seen = list(known)
    for guess in guesses:
        own = Model(model.problem, guess.horizon) if model.free_horizon else model
        found = quick_solution(own, guess, engine)
        if found and not any(_alike(found, other) for other in seen):
            solved = found.first.residuals.trajectory
            own = Model(model.problem, solved.horizon) if model.free_horizon else model
            with suppress(CollocationError):
                seen.append(coarse_solution(own, solved, engine, WARM))
    return seen[len(known) :]


def quick_solution(
    model: Model, guess: Trajectory, engine: Engine, tuning: Options = WARM
) -> CoarseSolution | None:
    """The optimum near a guess that may lead nowhere, by the quicker back end."""
    quick = replace(engine, backend="casadi", patient=False)
    with suppress(CollocationError):
        return coarse_solution(model, within_bounds(model, guess), quick, tuning)
    return None


def distinct(found: list[CoarseSolution]) -> list[CoarseSolution]:
    """The best first. Of those that only their meshes set apart, the earliest stands for all."""
    kept: list[CoarseSolution] = []
    for one in found:
        if not any(_alike(one, other) for other in kept):
            kept.append(one)
    return sorted(kept, key=lambda one: -one.objective)


def _alike(one: CoarseSolution, other: CoarseSolution) -> bool:
    first, second = one.first.residuals, other.first.residuals
    close = abs(one.objective - other.objective) < SAME_OBJECTIVE * first.objective_scale
    return (
        close
        and distance(one.model, first.trajectory, second.trajectory, first.scales) < SAME_STOCKS
    )


def distance(model: Model, one: Trajectory, other: Trajectory, scales: Array) -> float:
    """The greatest scaled gap between two plans' stocks, or between their free horizons."""
    horizons, x = sorted([one.horizon, other.horizon]), model.columns.x
    t = np.linspace(0, horizons[0], COMPARED_TIMES)
    gap = np.abs((one.at(t) - other.at(t))[:, x] / scales[x]).max()
    return float(max(gap, (1 - horizons[0] / horizons[1]) * model.free_horizon))


def _shorter(model: Model, guess: Trajectory) -> Model | None:
    if model.free_horizon or not model.problem.autonomous or not model.m:
        return None
    if has_curves(model.problem):
        return None
    slowest = np.abs(model.spectrum(guess.edges[:-1:STRIDE], guess.values[::STRIDE, 0])).min(axis=1)
    rate = min(slowest.mean(), 1 / max(model.lags, default=TINY))
    if rate * model.horizon < WORTH_SHORTENING * SHORT:
        return None
    return Model(model.problem, SHORT / rate)


def stretched(short: Residuals, model: Model) -> Trajectory:
    """The short plan with a stay at its steady state, or at its middle if it has none."""
    plan, steady = short.trajectory, steady_state_beside(short)
    if steady is not None and (approach := closest_approach(short, steady))["distance"] < REACHED:
        time, row = approach["time"], steady_row(model, steady)
    else:
        time, row = plan.horizon / 2, plan.at(plan.horizon / 2)
    return plan.held(min(time, LATEST_STAY * plan.horizon), row, model.horizon - plan.horizon)


def ways_to_steady_states(model: Model) -> Iterator[Trajectory]:
    for steady in destinations(model):
        target = steady_row(model, steady)
        rate = model.fastest_rate(np.zeros(1), target[None])
        yield relaxation_guess(model, target, min(model.horizon * rate, MOST_DECAYS))
