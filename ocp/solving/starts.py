"""Where to start: from a shorter plan if the horizon is long, and from several guesses if the
model can have several local optima."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.direct.collocation import COLD, HOT, WARM, CollocationError, Engine
from ocp.direct.guess import constant_guesses, heading
from ocp.direct.ipopt import Options
from ocp.direct.refinement import Pass, passes
from ocp.economics.optimal import optimal_steady_states
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.numerics.batch import Batch
from ocp.solving.turnpike import closest_approach, steady_row, steady_state_beside
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

MOST_STEADY_STATES = 4
# Relaxation times of the slowest mode within which a plan shows its whole shape.
SHORT = 30.0


class CoarseSolution(NamedTuple):
    """A coarse solution, and the refinements that would follow."""

    first: Pass
    later: Iterator[Pass]

    @property
    def objective(self) -> float:
        return self.first.residuals.trajectory.objective

    def passes(self) -> Iterator[Pass]:
        return chain([self.first], self.later)


def coarse_solution(
    model: Model, guess: Trajectory, engine: Engine, start: Options
) -> CoarseSolution:
    later = passes(model, guess, engine, start=start)
    return CoarseSolution(next(later), later)


def best_start(model: Model, engine: Engine) -> CoarseSolution:
    guesses = constant_guesses(model)
    shorter = _shorter(model, guesses[0])
    if shorter is None:
        found = _from_guesses(model, guesses, engine)
    else:
        # On long intervals a cold start can leap to any equilibrium, an extinct one too.
        best, *others = _from_guesses(shorter, constant_guesses(shorter), engine)
        found = [coarse_solution(model, _stretched(best.first.residuals, model), engine, HOT)]
        found += multistart(
            model, [_stretched(one.first.residuals, model) for one in others], engine
        )
    return max(found, key=lambda one: one.objective)


def _from_guesses(model: Model, guesses: list[Trajectory], engine: Engine) -> list[CoarseSolution]:
    """The distinct local optima that were found, the best first."""
    others = [*guesses, *_headings(model)] if _has_thresholds(model, guesses) else []
    try:
        found = [coarse_solution(model, guesses[0], engine, COLD)]
    except CollocationError:
        if not (found := multistart(model, others or guesses, engine)):
            raise
        others = []
    margin = 0.02 * found[0].first.residuals.objective_scale
    if not others and guesses[0].objective > found[0].objective + margin:
        # The barrier has pushed the solver out of the guess's own, better, basin.
        others = guesses[:1]
    return _distinct(found + multistart(model, others, engine, found))


def multistart(
    model: Model, guesses: list[Trajectory], engine: Engine, known: Sequence[CoarseSolution] = ()
) -> list[CoarseSolution]:
    """The new optima near these guesses. CasADi looks, and the chosen back end solves again."""
    quick, seen = replace(engine, backend="casadi", patient=False), list(known)
    for guess in guesses:
        with suppress(CollocationError):
            found = coarse_solution(model, guess, quick, WARM)
            if len(_distinct([*seen, found])) > len(_distinct(seen)):
                seen.append(coarse_solution(model, found.first.residuals.trajectory, engine, WARM))
    return seen[len(known) :]


def _distinct(found: list[CoarseSolution]) -> list[CoarseSolution]:
    """The best first. Of those that only their meshes set apart, the earliest stands for all."""
    kept: list[CoarseSolution] = []
    for one in found:
        if not any(_alike(one.first.residuals, other.first.residuals) for other in kept):
            kept.append(one)
    return sorted(kept, key=lambda one: -one.objective)


def _alike(one: Residuals, other: Residuals) -> bool:
    plans, states = (one.trajectory, other.trajectory), one.columns.x
    halfway = [plan.at(plan.horizon / 2)[states] / one.scales[states] for plan in plans]
    close = abs(plans[0].objective - plans[1].objective) < 2e-4 * one.objective_scale
    return close and bool(np.abs(halfway[0] - halfway[1]).max() < 0.05)


def _shorter(model: Model, guess: Trajectory) -> Model | None:
    if model.free_horizon or not model.problem.autonomous or not model.m:
        return None
    slowest = np.abs(model.spectrum(guess.edges[:-1:8], guess.values[::8, 0])).min(axis=1)
    rate = min(slowest.mean(), 1 / max(model.lags, default=1e-300))
    if rate * model.horizon < 1.5 * SHORT:
        return None
    return Model(model.problem, SHORT / rate)


def _stretched(short: Residuals, model: Model) -> Trajectory:
    """The short plan with a stay at its steady state, or at its middle if it has none."""
    plan, steady = short.trajectory, steady_state_beside(short)
    if steady is not None and (approach := closest_approach(short, steady))["distance"] < 0.3:
        time, row = approach["time"], steady_row(model, steady)
    else:
        time, row = plan.horizon / 2, plan.at(plan.horizon / 2)
    return plan.held(min(time, 0.8 * plan.horizon), row, model.horizon - plan.horizon)


def _has_thresholds(model: Model, guesses: list[Trajectory]) -> bool:
    """Whether a state's growth is convex in itself, or two states hold each other down."""
    system = model.system

    def build() -> Batch:
        rates = system.equations.at_rest(system.rates)
        bends = column(ca.hessian(rates[i], system.x[i])[0] for i in range(system.n))
        harm = ca.fmax(-ca.jacobian(rates, system.x), 0)
        rivalry = ca.sum1(ca.vec(ca.triu(harm * harm.T, False)))
        inputs = [system.t, system.values, system.series_coefficients, system.parameters]
        return Batch(inputs, [column([bends, rivalry])])

    values = np.stack([guess.values[:, 0] for guess in guesses for _ in range(2)])
    values[::2, :, model.columns.x] *= 0.3
    t, series_coefficients = (
        guesses[0].edges[:-1, None],
        model.series_coefficients(guesses[0].edges)[:, 0],
    )
    return bool(
        (
            system.compiled("thresholds", build)(t, values, series_coefficients, model.parameters)[
                0
            ]
            > 0
        ).any()
    )


def _headings(model: Model) -> Iterator[Trajectory]:
    if not model.problem.autonomous or not model.m:
        return
    found = [one for one in optimal_steady_states(model.problem) if one.second_order]
    for steady in found[:MOST_STEADY_STATES]:
        if any(steady.states.values()):
            target = steady_row(model, steady)
            fastest_rate = model.fastest_rate(np.zeros(1), target[None])
            yield heading(model, target, min(model.horizon * fastest_rate, 30))
