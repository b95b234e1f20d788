"""Simulation of a plan that was made for this problem or for another."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ocp.dynamics.instructions import Instructions
from ocp.dynamics.limits import TAIL, Breach
from ocp.dynamics.open_loop import OpenLoop
from ocp.dynamics.simulation import Simulation, follow
from ocp.errors import InputError, NoSolutionError
from ocp.numerics.guards import SAME_TIME
from ocp.plan.plan import Plan
from ocp.problem.messages import listing
from ocp.problem.problem import Problem
from ocp.verification.findings import LIMIT

# States within this share of their size of a plan's are on its path: a hundred times the error
# that a verified plan may have on each interval.
SAME_PATH = 100 * LIMIT


def applied(problem: Problem, plan: Plan) -> Simulation:
    run = _followed(problem, plan, plan_instructions(problem, plan))
    return replace(
        run,
        breaches=(*run.breaches, *_horizon_breaches(problem, plan)),
        notes=(*run.notes, *plan_notes(problem, plan), *_departure_notes(problem, plan, run)),
    )


def plan_instructions(problem: Problem, plan: Plan) -> Instructions:
    _require_same_names(problem, plan)
    if abs(problem.start - plan.problem.start) > SAME_TIME * abs(problem.start):
        raise InputError(
            f"The plan starts at t = {plan.problem.start:.12g}, and this problem at"
            f" {problem.start:.12g}. Set time.start={plan.problem.start:.12g}, or solve again."
        )
    return Instructions(
        texts={control.name: "the plan's" for control in problem.controls},
        decisions={one.name: plan.decisions[one.name] for one in problem.decisions},
        curves=_curves(problem, plan),
        starts=dict(_free_starts(problem, plan)),
        error=LIMIT,
    )


def _followed(problem: Problem, plan: Plan, policy: Instructions) -> Simulation:
    """An endless run that keeps to the plan until well after that has settled would stay at its
    steady state, but for rounding. If rounding then carries it off, it is ended earlier."""
    length = plan_length(problem, plan)
    whole = cache(partial(follow, problem, policy, length))
    if problem.autonomous and problem.horizon == math.inf == plan.known_until:
        with suppress(NoSolutionError):
            if _departure(whole(), plan) is None:
                return whole()
        with suppress(NoSolutionError):
            rested = max(2 * _settling_time(plan), 1 / problem.discount)
            if _departure(run := follow(problem, policy, min(rested, length)), plan) is None:
                return run
    return whole()


def _settling_time(plan: Plan) -> float:
    """From the start until the states and controls no longer differ from their last values."""
    variables = (*plan.problem.states, *plan.problem.controls)
    values = np.array([plan[one.name](plan.t) for one in variables]).T
    moving = (np.abs(values - values[-1]) > SAME_PATH * np.abs(values).max(axis=0)).any(axis=1)
    return float(plan.t[np.flatnonzero(moving).max(initial=-1) + 1] - plan.t[0])


def _departure(run: Simulation, plan: Plan) -> float | None:
    """When the states first differ from the plan's."""
    if any(state.name not in run.states for state in plan.problem.states):
        return float(run.t[0])
    t = np.minimum(run.t, plan.known_until)
    apart = np.zeros(len(t), dtype=bool)
    for name in (state.name for state in plan.problem.states):
        planned = plan[name](t)
        apart |= np.abs(run.states[name] - planned) > SAME_PATH * np.abs(planned).max()
    return float(t[apart.argmax()]) if apart.any() else None


def _require_same_names(problem: Problem, plan: Plan) -> None:
    """A decision of the plan's may serve as a control here, which is then constant."""
    wanted, offered = ([one.name for one in each.controls] for each in (problem, plan.problem))
    if set(offered).difference(wanted) or set(wanted).difference(offered, plan.decisions):
        raise InputError(
            f"The plan's controls are {listing(offered) or 'none'}, and this problem's are"
            f" {listing(wanted) or 'none'}. Apply it to a problem with the same controls."
        )
    for decision in problem.decisions:
        if decision.name not in plan.decisions:
            raise InputError(
                f"The plan has no value for the decision {decision.name}. Give one by"
                f" `with_values`, or --set {decision.name}=VALUE in a command."
            )


def _curves(problem: Problem, plan: Plan) -> OpenLoop | None:
    mesh = plan[plan.problem.states[0].name]
    pieces = [
        np.full(mesh.pieces.shape, plan.decisions[one.name])
        if one.name in plan.decisions
        else plan[one.name].pieces
        for one in problem.controls
    ]
    return OpenLoop(mesh.edges - mesh.edges[0], np.stack(pieces, axis=-1)) if pieces else None


def _free_starts(problem: Problem, plan: Plan) -> Iterator[tuple[str, float]]:
    known = {state.name for state in plan.problem.states}
    for name in (state.name for state in problem.states if state.initial is None):
        if ("states", name, "initial") in problem.chosen:
            continue
        if name not in known:
            raise InputError(
                f"{name} has a free start, and is no state of the plan. Set {name}.initial to a"
                " value."
            )
        yield name, float(plan[name].pieces[0, 0])


def plan_length(problem: Problem, plan: Plan) -> float:
    """How long to integrate for. A free horizon is the plan's."""
    wanted, known = problem.horizon or plan.horizon, plan.known_until - plan.problem.start
    if wanted == math.inf and problem.horizon is None:
        raise InputError("The horizon is free, and the plan has no end. Give a horizon.")
    if wanted == math.inf == plan.horizon:
        if problem.discount:
            return min(TAIL / problem.discount, known)
        if known == math.inf:
            raise InputError(
                "Without a discount, the simulation has no end. Give a finite horizon."
            )
        return known
    if wanted > known + SAME_TIME * abs(plan.known_until):
        raise InputError(
            f"The plan is known for a horizon of {known:.12g}, and this problem's is {wanted:.12g}."
            " Give a horizon no longer than the plan's, or solve for a longer one."
        )
    return wanted


def _horizon_breaches(problem: Problem, plan: Plan) -> Iterator[Breach]:
    if problem.horizon_range:
        low, high = problem.horizon_range
        excesses = {f"below its min, {low:g}": low - plan.horizon}
        excesses[f"above its max, {high:g}"] = plan.horizon - high
        for words, excess in excesses.items():
            if excess > LIMIT * plan.horizon:
                yield Breach(f"the horizon is {words},", plan.end, excess, plan.end)


def plan_notes(problem: Problem, plan: Plan) -> Iterator[str]:
    used = {one.name for one in (*problem.controls, *problem.decisions)}
    for name, value in plan.decisions.items():
        if name not in used:
            own = problem.parameters.get(name)
            why = "has no such decision" if own is None else f"sets it to {own:.6g}"
            yield f"The plan's {name} = {value:.6g} is not used: this problem {why}."
    if not plan.verified:
        yield "The plan is unverified, so even its own problem may give another outcome."


def _departure_notes(problem: Problem, plan: Plan, run: Simulation) -> Iterator[str]:
    if plan.verified and problem == plan.problem and (apart := _departure(run, plan)) is not None:
        yield (
            f"This is the plan's own problem, yet from t = {apart:.6g} the states leave the plan's."
            " Without feedback, the model magnifies the smallest errors in the controls."
        )
