"""The infinite horizon: the best of the plans that settle in an optimal steady state.

A plan is solved towards each steady state that attracts. A long finite plan, which needs no
steady state, shows other ways to them, and whether anything does better than all of them.
If so, or if none is reached, the plan is that of `truncation`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.detection import detect
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, NoSolutionError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.exhaustion import LATEST, exhausting, is_exhausted
from ocp.solving.improvement import TIE, best_plan, better
from ocp.solving.routes import (
    TRUSTED,
    Destination,
    route_to,
    settling_time,
    steady_ends,
    tail_model,
)
from ocp.solving.starts import (
    CoarseSolution,
    distinct,
    first_solutions,
    multistart,
)
from ocp.solving.turnpike import NEAR, closest_approach, steady_row
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_thresholds
from ocp.verification.findings import Condition
from ocp.verification.residuals import Residuals

# The end of a long finite plan is discounted by 6e-6, and selling off there gains less than this.
END_EFFECT = 1e-4
# A settled plan that a finite one beats by this share is not worth returning, even unverified.
FAR_BEHIND = 1e-2


def solve_infinite(
    problem: Problem, engine: Engine, method: Method
) -> tuple[Candidate, SteadyState | None]:
    _require_open_end(problem)
    states = steady_ends(problem) if problem.autonomous else []
    exhausted = [one for one in states if is_exhausted(tail_model(problem, one, 1.0))]
    timed = [(one, settling_time(problem, one)) for one in states if one not in exhausted]
    search = _Routes(problem, engine, [Destination(one, time) for one, time in timed if time])
    arrivals = [exhausting(tail_model(problem, one, 1.0), engine, method) for one in exhausted]
    plans = [found for found in arrivals if found]
    if routes := search.first(doubtful=len(plans) < len(arrivals)):
        plans += _finished(routes, search, plans, method)
    best = _against(reduce(better, plans), search.long_plans) if plans else None
    if best is None or best.verdict.fails(Condition.SECOND_VARIATION, Condition.RIVALS):
        best = _unsettled(best, search, method)
    return best, _steady_end(best, states)


class _Routes:
    """Coarse infinite plans. `long_plans` keeps the finite ones that were solved on the way."""

    def __init__(self, problem: Problem, engine: Engine, destinations: list[Destination]) -> None:
        self.problem, self.engine, self.destinations = problem, engine, destinations
        self.long_model = (
            Model(problem, LATEST / problem.discount) if problem.discount > 0 else None
        )
        self.long_plans: list[CoarseSolution] = []

    def first(self, *, doubtful: bool) -> list[CoarseSolution]:
        """Straight to each destination; and by long plans, if there may be other ways."""
        hasty = replace(self.engine, patient=not self.long_model or len(self.destinations) == 1)
        tried = [route_to(self.problem, one, hasty) for one in self.destinations]
        routes = [route for route in tried if route]
        plans = (route.first.residuals.trajectory for route in routes)
        several = any(has_thresholds(routes[0].model, p.edges[:-1], p.values[:, 0]) for p in plans)
        if doubtful or several or len(routes) < len(tried):
            routes += self._along(self.solve_long())
        return distinct(routes)

    def solve_long(self) -> list[CoarseSolution]:
        with suppress(CollocationError):
            if self.long_model is not None:
                self.long_plans = first_solutions(self.long_model, self.engine)
        return self.long_plans

    def restart(
        self, guesses: list[Trajectory], known: Sequence[CoarseSolution]
    ) -> list[CoarseSolution]:
        if self.long_model is None:
            models = (
                tail_model(self.problem, one.steady, one.horizon) for one in self.destinations
            )
            return [
                found for one in models for found in multistart(one, self.engine, guesses, known)
            ]
        found = multistart(self.long_model, self.engine, guesses, self.long_plans if known else [])
        self.long_plans = distinct(self.long_plans + found)
        return self._along(found)

    def _along(self, found: list[CoarseSolution]) -> list[CoarseSolution]:
        """The routes that start as the best of these long plans does."""
        tried = (
            route_to(self.problem, destination, self.engine, long.first.residuals)
            for long in distinct(found)[:1]
            for destination in self.destinations
        )
        return [route for route in tried if route]


def _finished(
    routes: list[CoarseSolution], search: _Routes, others: list[Candidate], method: Method
) -> list[Candidate]:
    """The best plan that the routes lead to, unless one of the `others` is far ahead of them."""
    reach = routes[0].objective + FAR_BEHIND * routes[0].first.residuals.objective_scale
    if any(other.objective > reach for other in others):
        return []
    return [_trusted(best_plan(routes, search.restart, search.engine, method))]


def _against(best: Candidate, long_plans: list[CoarseSolution]) -> Candidate | None:
    """The plan, marked if a finite one does better, as a cycle may; None if it does by far."""
    if not long_plans or best.beaten_by:
        return best
    long, scale = long_plans[0], best.residuals.objective_scale
    if long.least_objective < best.objective + END_EFFECT * scale:
        return best
    if long.objective > best.objective + FAR_BEHIND * scale:
        return None
    cause = (
        "no infinite-horizon plan was found that does as well as the best over a horizon of"
        f" {long.model.horizon:.4g}"
    )
    return replace(best.beaten(long.objective, cause), advice="Give that horizon instead.")


def _unsettled(settled: Candidate | None, search: _Routes, method: Method) -> Candidate:
    """The plan that assumes no steady end, unless the one that has `settled` does as well."""
    from ocp.solving.truncation import solve_truncated

    try:
        found = solve_truncated(search.problem, search.engine, method, search.long_plans)
    except NoSolutionError:
        if settled is None:
            raise
        return settled
    if settled is None:
        return found
    lead = (found.objective - settled.objective) / settled.residuals.objective_scale
    return found if lead > TIE and found.verdict.feasible else settled


def _steady_end(found: Candidate, states: list[SteadyState]) -> SteadyState | None:
    """The steady state in which the plan ends, or else one that it comes near."""
    if found.residuals.model.tail is not None:
        return min(states, key=lambda one: _distance_from_tail(found, one))
    distances = [closest_approach(found.residuals, one)["distance"] for one in states]
    return states[int(np.argmin(distances))] if min(distances, default=NEAR) < NEAR else None


def _distance_from_tail(found: Candidate, steady: SteadyState) -> float:
    model = found.residuals.model
    assert model.tail is not None
    gaps = (steady_row(model, steady) - model.tail.values) / found.residuals.scales
    return float(np.abs(gaps[np.r_[model.columns.x, model.columns.u]]).max())


def _trusted(found: Candidate) -> Candidate:
    model, whole = found.residuals.model, found.trajectory
    if not model.delayed:
        return found
    residuals = Residuals(model, whole.until(TRUSTED * whole.horizon))
    return replace(found, residuals=residuals, sequence=detect(residuals))


def _require_open_end(problem: Problem) -> None:
    if problem.final or any(state.final is not None for state in problem.states):
        raise InputError(
            f"{problem.origin}: time.horizon: an infinite plan has no final time for a final"
            " value or constraint to hold at. Remove those, or give a finite horizon."
        )
