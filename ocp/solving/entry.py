"""`solve`: check the request, choose the strategy, and make a Plan of its result.

The rarer strategies are imported where they are needed, to keep the command's start short.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ocp.budget import Cutoff, CutShort, spending
from ocp.direct.collocation import Engine
from ocp.direct.ipopt import ONE_AT_A_TIME, Options
from ocp.economics.steady_state import SteadyState
from ocp.errors import InputError, OcpError, UnverifiedWarning, require_choice
from ocp.interrupts import interruptible
from ocp.plain.form import PlainForm, plain_form
from ocp.plan.arcs import name_arcs
from ocp.plan.assembly import final_multipliers, named_curves
from ocp.plan.plan import Optimality, Plan
from ocp.problem.notes import NoteWarning, noise_notes, notes_on
from ocp.problem.problem import Problem
from ocp.solving.allowance import allowed_work, require_time_limit
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fading import without_fading
from ocp.solving.fallbacks import indirect_obstacle, refusal
from ocp.solving.finite import solve_finite
from ocp.solving.limits import require_workable_size
from ocp.solving.monitor import Monitor
from ocp.solving.request import require_solvable
from ocp.solving.seeding import Seed
from ocp.solving.turnpike import closest_approach, nearest_steady_state
from ocp.verification.findings import Verdict

METHODS = tuple(method.value for method in Method)

_Found: TypeAlias = tuple[Candidate, SteadyState | None]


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
    time_limit: float | None = None,
    sensitivity: bool = False,
    global_search: bool = False,
) -> Plan:
    """The optimal plan; one that fails a check comes with an `UnverifiedWarning`.

    `method="auto"` gives the most accurate plan that passes its checks. `intervals` asks for one
    plain solve on that many equal intervals. The indirect method starts from `seed`, an earlier
    plan, if its arcs still hold. `ipopt` has options for IPOPT, and `log` prints IPOPT's log.
    `sensitivity` adds the objective's derivative by each parameter. `global_search` goes on to
    look for better optima, and lists them in the plan's `search`.

    The search has a budget of work, or `time_limit` seconds in its place. When that is spent the
    result is the best feasible plan so far, and its `route` and `doubts` say so.
    """
    require_solvable(problem)
    require_choice("method", method, METHODS)
    if time_limit is not None:
        require_time_limit(time_limit)
    if global_search and intervals is not None:
        raise InputError(
            "A global search chooses its own meshes, and equal intervals ask for one plain solve."
            " Leave out one of the two."
        )
    engine = Engine.chosen(backend, solver, ipopt, log)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    for note in (*notes_on(problem), *noise_notes(problem)):
        warnings.warn(note, NoteWarning, stacklevel=2)
    start = None if seed is None else Seed(seed)
    plan = quiet_solve(
        problem,
        engine,
        Method(method),
        intervals,
        start,
        time_limit,
        sensitivity,
        global_search,
        limited=intervals is None and time_limit is None,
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
    time_limit: float | None = None,
    sensitivity: bool = False,
    global_search: bool = False,
    *,
    limited: bool = False,
) -> Plan:
    """`solve` for callers that have checked the request and report the verdict themselves.

    Only one that could have given a time limit is `limited` in the problem's size.
    """
    with interruptible(), ONE_AT_A_TIME, np.errstate(all="ignore"):
        form = plain_form(problem)
        if method is Method.INDIRECT and (obstacle := indirect_obstacle(form.problem)):
            raise InputError(refusal(obstacle))
        if limited:
            require_workable_size(form, engine.backend)
        # A plain solve has no fallbacks to bound, and its size is the user's choice.
        work = allowed_work(form.problem) if intervals is None else math.inf
        monitor = Monitor(form, engine, method, work, float(time_limit or math.inf))
        if time_limit is not None:
            monitor.work, monitor.timed = math.inf, True
        seed = seed and seed.plain(form)
        if global_search:
            found, plan = _searched(monitor, seed)
        else:
            try:
                with spending(monitor), _in_written_terms(form):
                    found, steady = _solved(monitor, intervals, seed)
            except CutShort as stop:
                found, steady = _so_far(monitor, stop.cutoff)
            plan = _plan(found, steady, monitor)
        if not sensitivity:
            return plan
        from ocp.solving.sensitivity import sensitivities

        return replace(plan, sensitivity=sensitivities(form, found))


@contextmanager
def _in_written_terms(form: PlainForm) -> Iterator[None]:
    try:
        yield
    except OcpError as error:
        error.args = (form.in_written_terms(str(error)),)
        raise


def _solved(monitor: Monitor, intervals: int | None, seed: Seed | None) -> _Found:
    problem, engine, method = monitor.problem, monitor.engine, monitor.method
    if problem.horizon == math.inf and intervals is None:
        from ocp.solving.infinite import solve_infinite

        return solve_infinite(problem, engine, method)
    if intervals is None:
        rewritten, back = without_fading(monitor)
        found = back(
            solve_finite(rewritten, engine, method, None, seed if rewritten is problem else None)
        )
    else:
        found = solve_finite(problem, engine, method, intervals, seed)
    return found, _steady_state(monitor.form, found)


def _searched(monitor: Monitor, seed: Seed | None) -> tuple[Candidate, Plan]:
    """The plain solve, and then the global search."""
    from ocp.solving.global_search import GlobalSearch
    from ocp.solving.search_result import result_of

    search, known = GlobalSearch(monitor), {}

    def plain_solve() -> Candidate:
        with _in_written_terms(monitor.form):
            try:
                found, steady = _solved(monitor, None, seed)
            except CutShort as stop:
                if stop.cutoff is not Cutoff.WORK:
                    raise
                monitor.work = math.inf
                found, steady = _so_far(monitor, stop.cutoff)
        known[found.residuals] = steady
        return found

    def result(cutoff: Cutoff | None) -> tuple[Candidate, Plan]:
        found, record = result_of(search, cutoff, partial(_plan, steady=None, monitor=monitor))
        steady = known.get(found.residuals)
        if found.residuals not in known and cutoff is None:
            steady = _steady_state(monitor.form, found)
        return found, replace(_plan(found, steady, monitor), search=record)

    monitor.conclude = lambda cutoff: result(cutoff)[1]
    try:
        with spending(monitor):
            search.run(plain_solve)
    except CutShort as stop:
        return result(stop.cutoff)
    return result(None)


def plan_so_far(monitor: Monitor, cutoff: Cutoff) -> Plan:
    """The best feasible plan of a search that was cut short; NoSolutionError if there is none."""
    with np.errstate(all="ignore"):
        if monitor.conclude is not None:
            return monitor.conclude(cutoff)
        return _plan(*_so_far(monitor, cutoff), monitor)


def _so_far(monitor: Monitor, cutoff: Cutoff) -> _Found:
    from ocp.solving.corner_advice import with_corner_named
    from ocp.solving.incumbent import concluded

    with _in_written_terms(monitor.form):
        found = with_corner_named(concluded(monitor, cutoff))
    # The search for steady states cannot be hurried.
    return found, _steady_state(monitor.form, found) if cutoff is Cutoff.WORK else None


def _steady_state(form: PlainForm, found: Candidate) -> SteadyState | None:
    """None where the plain form has more states, as its steady states are not the problem's."""
    same = len(form.problem.states) == len(form.written.states)
    return nearest_steady_state(found.residuals) if same else None


def _plan(found: Candidate, steady: SteadyState | None, monitor: Monitor) -> Plan:
    if not (found.advice or found.verdict.stationary):
        from ocp.solving.corner_advice import with_corner_named

        found = with_corner_named(found)
    residuals, model, engine = found.residuals, found.residuals.model, monitor.engine
    horizon = math.inf if model.problem.horizon == math.inf else found.trajectory.horizon
    plan = Plan(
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
    if monitor.form.problem is monitor.form.written:
        return plan
    from ocp.plan.written import in_written_names

    return in_written_names(monitor.form, plan, residuals, found.sequence)


def _optimality(verdict: Verdict) -> Optimality:
    if verdict.theorem:
        return Optimality.GLOBAL
    return Optimality.LOCAL if verdict.strict else Optimality.NECESSARY
