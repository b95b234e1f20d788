"""Other starts, when the first guesses lead to no solution: the most promising first."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.direct.collocation import COLD, WARM, CollocationError, Engine
from ocp.direct.guess import constant_guesses, first_guess, held_guess, within_bounds
from ocp.direct.ipopt import Options
from ocp.direct.shooting import shooting_guess
from ocp.model.model import Model
from ocp.solving.diagnosis import no_plan, require_defined
from ocp.solving.free_time import fixed_model
from ocp.solving.infeasibility import require_linear_feasible, require_within_reach
from ocp.solving.nearest import Nearest, misses_of, nearest_plan
from ocp.solving.request import needs_horizon_search
from ocp.solving.simulated_plans import constant_plans
from ocp.solving.starts import BRIEF, CoarseSolution, coarse_solution, distinct, stretched
from ocp.solving.unbounded import require_bounded, require_no_runaway
from ocp.trajectory.trajectory import Trajectory

# A free horizon is started from these shares of its range. Most aims are easier with more time.
HORIZON_SHARES = (1.0, 0.5, 0.25, 0.1)
# Continuation begins with this share of the horizon, and doubles it.
SHORTEST_SHARE = 1 / 8


class Restart(NamedTuple):
    """Solutions, the best first, and in words the start that led to them."""

    found: list[CoarseSolution]
    start: str


def restarted(model: Model, error: CollocationError, engine: Engine) -> Restart:
    """After a failure. If no start leads to a solution, raise with what is known of the cause.

    Where the horizon needs a search, the solutions are those of fixed horizons.
    """
    guess = first_guess(model)
    require_defined(model, guess)
    require_within_reach(model, model.scales(guess.values)[model.columns.x])
    require_no_runaway(model, guess, error.last, engine)
    if not model.delayed:
        for plan in constant_plans(model.problem)[:1]:
            require_bounded(plan.residuals)
    attempts, tried = _Attempts(model, engine), ["simulated controls"]
    for attempt in attempts.in_order():
        if attempt.found:
            return Restart(distinct(attempt.found), attempt.start)
        tried.append(attempt.start)
    raise no_plan(model, error, tried, attempts.nearest)


class _Attempts:
    def __init__(self, model: Model, engine: Engine) -> None:
        self.engine, self.free, self.models = engine, model.free_horizon, [model]
        if self.free:
            problem, (shortest, longest) = model.problem, model.horizon_range
            build = fixed_model if needs_horizon_search(problem) else Model
            horizons = shortest + np.array(HORIZON_SHARES) * (longest - shortest)
            self.models = [build(problem, float(horizon)) for horizon in horizons]
        self.model = self.models[0]

    def in_order(self) -> Iterator[Restart]:
        model = self.model
        if self.free:
            found = [self._from(one, first_guess(one), COLD) for one in self.models]
            yield Restart([one for some in found for one in some], "other horizons")
        if self.shot is not None:
            yield Restart(
                self._from(model, within_bounds(model, self.shot), WARM), "a search by shooting"
            )
        if self.nearest is not None:
            if not self.free:
                require_linear_feasible(model, self.nearest)
            if not self.nearest.misses:
                yield Restart(self._feasible(self.nearest.trajectory), "a feasible plan")
        yield Restart(self._from(model, held_guess(model), COLD), "states held at their start")
        if not self.free:
            yield Restart(self._lengthened(), "shorter horizons")

    @cached_property
    def shot(self) -> Trajectory | None:
        return shooting_guess(self.model, constant_guesses(self.model))

    @cached_property
    def nearest(self) -> Nearest | None:
        """By optimisation, or failing that by shooting."""
        model, shot = self.model, self.shot
        guess = within_bounds(model, shot) if shot else first_guess(model)
        # The user's options for IPOPT are meant for their problem, and not for this one.
        found = nearest_plan(model, guess, replace(self.engine, options={}))
        if found is None and shot and (misses := misses_of(model, shot)):
            return Nearest(guess, misses, resolved=False)
        return found

    def _from(self, model: Model, guess: Trajectory, tuning: Options) -> list[CoarseSolution]:
        with suppress(CollocationError):
            hasty = replace(self.engine, patient=False)
            return [coarse_solution(model, guess, hasty, {**tuning, **BRIEF})]
        return []

    def _feasible(self, guess: Trajectory) -> list[CoarseSolution]:
        """There is a plan, so the optimiser gets all its patience, with either barrier."""
        model = Model(self.model.problem, guess.horizon) if self.model.free_horizon else self.model
        for tuning in WARM, COLD:
            with suppress(CollocationError):
                return [coarse_solution(model, guess, self.engine, tuning)]
        return []

    def _lengthened(self) -> list[CoarseSolution]:
        """Continuation in the horizon: each plan, with a stay put in, starts one twice as long."""
        problem, horizon = self.model.problem, SHORTEST_SHARE * self.model.horizon
        model = Model(problem, horizon)
        found = self._from(model, first_guess(model), COLD)
        while found and horizon < self.model.horizon:
            model = Model(problem, horizon := 2 * horizon)
            guess = within_bounds(model, stretched(found[0].first.residuals, model))
            found = self._from(model, guess, WARM)
        return found
