"""The infinite horizon: the best of the plans that settle in an optimal steady state.

A plan is solved towards each steady state that attracts. A long finite plan, which needs no
steady state, shows other ways to them, and whether anything does better than all of them.
If so, or if none is reached, the plan is that of `truncation`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ocp.budget import Portion
from ocp.direct.collocation import CollocationError, Engine
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, NoSolutionError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.exhaustion import LATEST, exhausting, is_exhausted
from ocp.solving.free_time import fixed_model
from ocp.solving.horizons import SPAN
from ocp.solving.improvement import TIE, best_plan, better, finished
from ocp.solving.routes import (
    Destination,
    longest_route,
    may_circle,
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
    stretched,
)
from ocp.solving.turnpike import NEAR, closest_approach, steady_row
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_thresholds
from ocp.verification.findings import Condition

# The end of a long finite plan is discounted by 6e-6, and selling off there gains less than this.
END_EFFECT = 1e-4
# A settled plan that a finite one beats by this share is not worth returning, even unverified.
FAR_BEHIND = 1e-2
# A steady state may only seem to attract, so the routes get this share of the work (empirical).
ROUTES_SHARE = 0.4


class _End(NamedTuple):
    """A steady state, and how a plan could end in it.

    It has an `arrival` if it is best reached in a finite time, and is a `destination` if it
    attracts. It is `doubtful` if only a long finite plan can show what happens near it.
    """

    steady: SteadyState
    arrival: Candidate | None = None
    destination: Destination | None = None
    doubtful: bool = False


def solve_infinite(
    problem: Problem, engine: Engine, method: Method
) -> tuple[Candidate, SteadyState | None]:
    _require_open_end(problem)
    states = steady_ends(problem) if problem.autonomous else []
    ends = [_end_in(problem, steady, engine, method) for steady in states]
    search = _Routes(problem, engine, [end.destination for end in ends if end.destination])
    plans = [end.arrival for end in ends if end.arrival]
    if routes := search.first(doubtful=any(end.doubtful for end in ends)):
        plans += _finished(routes, search, plans, method)
    best = _against(reduce(better, plans), search) if plans else None
    if best is None or best.verdict.fails(Condition.SECOND_VARIATION, Condition.RIVALS):
        best = _unsettled(best, search, method)
    return best, _steady_end(best, states)


class LongPlans:
    """Makes infinite plans of long finite ones, each in its own basin."""

    def __init__(self, problem: Problem, engine: Engine, method: Method) -> None:
        self.problem, self.engine, self.method = problem, engine, method
        states = steady_ends(problem) if problem.autonomous else []
        lasting = (one for one in states if not is_exhausted(tail_model(problem, one, 1.0)))
        ends = (_lasting_end(problem, steady) for steady in lasting)
        self.destinations = [end.destination for end in ends if end.destination]

    def continued(self, long: CoarseSolution, *, thorough: bool) -> Candidate:
        """If `thorough`, any better plan that its checks lead to."""
        search = _Routes(self.problem, self.engine, self.destinations)
        search.long_plans, best = [long], None
        if routes := distinct(search.along([long])):
            if thorough:
                found = best_plan(routes, search.restart, self.engine, self.method)
            else:
                found = finished(routes[0], self.engine, self.method)
            best = _against(found, search)
        if best is not None and not best.beaten_by:
            return best
        if long.model.system.linear.any():
            # Its longer horizon would otherwise be solved afresh, from the first guesses.
            longer = fixed_model(long.model.problem, SPAN / LATEST * long.model.horizon)
            guess = stretched(long.first.residuals, longer)
            search.long_plans = multistart(longer, self.engine, [guess]) or [long]
        return _unsettled(best, search, self.method)


def _end_in(problem: Problem, steady: SteadyState, engine: Engine, method: Method) -> _End:
    model = tail_model(problem, steady, 1.0)
    if is_exhausted(model):
        arrival = exhausting(model, engine, method)
        return _End(steady, arrival, doubtful=arrival is None)
    return _lasting_end(problem, steady)


def _lasting_end(problem: Problem, steady: SteadyState) -> _End:
    if (time := settling_time(problem, steady)) is None:
        return _End(steady)
    if time > longest_route(problem):
        # The discount leaves nothing of the plan long before it could settle.
        return _End(steady, doubtful=True)
    return _End(steady, None, Destination(steady, time), may_circle(problem, steady))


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
        routes: list[CoarseSolution] = []
        with Portion(ROUTES_SHARE if self.long_model else np.inf).drawn_on():
            for destination in self.destinations:
                routes += filter(None, [route_to(self.problem, destination, hasty)])
        plans = (route.first.residuals.trajectory for route in routes)
        several = any(has_thresholds(routes[0].model, p.edges[:-1], p.values[:, 0]) for p in plans)
        if doubtful or several or len(routes) < len(self.destinations):
            routes += self.along(self.solve_long())
        return distinct(routes)

    def solve_long(self) -> list[CoarseSolution]:
        with suppress(CollocationError):
            if self.long_model is not None:
                self.long_plans = first_solutions(self.long_model, self.engine)
        return self.long_plans

    def long_plan_above(self, value: float) -> CoarseSolution | None:
        """The best one, if it is. Its mesh is refined while the error leaves that in doubt."""
        if not self.long_plans:
            return None
        long = self.long_plans[0]
        while long.least_objective < value < long.objective and (finer := next(long.later, None)):
            self.long_plans[0] = long = long._replace(first=finer)
        return long if long.least_objective >= value else None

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
        return self.along(found)

    def along(self, found: list[CoarseSolution]) -> list[CoarseSolution]:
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
    return [best_plan(routes, search.restart, search.engine, method)]


def _against(best: Candidate, search: _Routes) -> Candidate | None:
    """The plan, marked if a finite one does better, as a cycle may; None if it does by far."""
    scale = best.residuals.objective_scale
    long = None if best.beaten_by else search.long_plan_above(best.objective + END_EFFECT * scale)
    if long is None:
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
    """The steady state in which the plan ends, or else one that it comes near. A cycle has none."""
    if (tail := found.residuals.model.tail) is not None:
        if tail.period:
            return None
        return min(states, key=lambda one: _distance_from_tail(found, one))
    distances = [closest_approach(found.residuals, one)["distance"] for one in states]
    return states[int(np.argmin(distances))] if min(distances, default=NEAR) < NEAR else None


def _distance_from_tail(found: Candidate, steady: SteadyState) -> float:
    model = found.residuals.model
    assert model.tail is not None
    gaps = (steady_row(model, steady) - model.tail.values) / found.residuals.scales
    return float(np.abs(gaps[np.r_[model.columns.x, model.columns.u]]).max())


def _require_open_end(problem: Problem) -> None:
    if problem.final or any(state.final is not None for state in problem.states):
        raise InputError(
            f"{problem.origin}: time.horizon: an infinite plan has no final time for a final"
            " value or constraint to hold at. Remove those, or give a finite horizon."
        )
