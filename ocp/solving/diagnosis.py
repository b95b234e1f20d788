"""Why a problem has no plan, in its own terms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.direct.refinement import passes
from ocp.errors import InputError, NoSolutionError
from ocp.model.equations import placed_expressions
from ocp.model.model import Model
from ocp.problem.expression import FLOATS
from ocp.problem.problem import Problem
from ocp.solving.probing import scope_at, size_of, values_of
from ocp.trajectory.trajectory import Trajectory


def feasible_guess(model: Model, error: CollocationError, engine: Engine) -> Trajectory:
    """A start that meets the constraints, after a failure. If there is none, raise the cause."""
    origin, guess = model.problem.origin, first_guess(model)
    if undefined := _undefined_at_start(model, guess):
        raise InputError(f"{origin}: {undefined}")
    nearest, broken = _least_violation(model, guess, Engine(engine.backend, engine.solver))
    if broken:
        raise NoSolutionError(
            f"{origin}: the problem is infeasible. The nearest plan found misses"
            f" {' and '.join(broken)}. Loosen that, or widen the controls' bounds or the horizon."
        )
    if runaway := _unbounded(model, guess, error.last):
        raise NoSolutionError(f"{origin}: {runaway}")
    if nearest is None:
        raise unexplained(model, error)
    shared = model.columns.z.stop
    values = np.zeros((*nearest.values.shape[:2], model.columns.count))
    values[..., :shared], values[..., model.columns.costates] = nearest.values[..., :shared], 0
    return replace(guess, edges=nearest.edges, values=values)


def unexplained(model: Model, error: CollocationError) -> NoSolutionError:
    return NoSolutionError(
        f"{model.problem.origin}: no plan was found. The optimiser gave up because {error.cause}."
        " A `guess` for each control, a `min` and `max` that keep every expression defined, or"
        " more intervals if you chose them, may help."
    )


def _undefined_at_start(model: Model, guess: Trajectory) -> str | None:
    problem, calls = model.problem, []

    def watched(name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            value = FLOATS[name](*arguments)
            if not math.isfinite(value) and all(map(math.isfinite, arguments)):
                shown = [f"{argument:g}" for argument in arguments]
                calls.append("({})^{}".format(*shown) if name == "power" else f"{name}({shown[0]})")
            return value

        return call

    functions = {name: watched(name) for name in FLOATS}
    for place, expression in placed_expressions(problem):
        time = model.horizon if place in ("objective.terminal", "constraints.final") else 0.0
        scope = scope_at(model, guess, time)
        if math.isfinite(expression.evaluate(scope, functions)):
            continue
        while bad := [
            n for n in expression.names & problem.formulas.keys() if not math.isfinite(scope[n])
        ]:
            place, expression = f"definitions.{min(bad)}", problem.formulas[min(bad)]
            expression.evaluate(scope, functions)
        moving = sorted(expression.names - problem.parameters.keys())
        where = ", ".join(f"{name} = {scope[name]:g}" for name in moving)
        return (
            f'{place}: "{expression.text}" is not a number at the start'
            f"{f', where {where}' if where else ''}: it "
            f"{f'takes {calls[-1]}' if calls else 'divides by zero'}. Change the term or the"
            " initial value, or give a `guess` or bounds within which it is defined."
        )
    return None


@dataclass(frozen=True)
class _Demand:
    """A restriction as text that is positive where it is broken."""

    name: str
    excess: str
    size: float


def _demands(model: Model, guess: Trajectory, along: bool) -> list[_Demand]:
    problem, found = model.problem, []
    place, constraints = ("path", problem.path) if along else ("final", problem.final)
    for one in constraints:
        excess = f"abs({one.excess.text})" if one.equality else one.excess.text
        found.append((f'the {place} constraint "{one.text}"', excess))
    for index, state in enumerate(problem.states):
        name, floor = state.name, state.min > -np.inf and not model.system.invariant[index]
        if state.final is not None and not along:
            found.append(
                (f"states.{name}.final = {state.final:g}", f"abs({name} - ({state.final}))")
            )
        if floor and along:
            found.append((f"states.{name}.min = {state.min:g}", f"({state.min}) - {name}"))
        if state.max < np.inf and along:
            found.append((f"states.{name}.max = {state.max:g}", f"{name} - ({state.max})"))
    return [_Demand(name, text, size_of(text, model, guess)) for name, text in found]


def _relaxed(
    problem: Problem, demands: list[_Demand], along: bool, invariant: list[bool]
) -> Problem:
    """The problem of breaking some restrictions as little as possible."""
    tables = problem.to_dict()
    penalty = " + ".join(f"(max(0, {one.excess})/{one.size})^2" for one in demands)
    tables["objective"] = {"sense": "minimize", "running" if along else "terminal": penalty}
    tables["constraints"] = {"path": [] if along else [one.text for one in problem.path]}
    for state, kept in zip(tables["states"].values(), invariant, strict=True):
        for key in ["final", *(["max"] * along), *(["min"] * (along and not kept))]:
            state.pop(key, None)
    return Problem.from_dict(tables, problem.origin)


def _least_violation(
    model: Model, guess: Trajectory, engine: Engine
) -> tuple[Trajectory | None, list[str]]:
    """The plan that breaks the constraints least, and by how much it misses each.

    The final constraints are given up first, and those along the path only if need be.
    """
    for along in (False, True):
        demands = _demands(model, guess, along)
        if not demands:
            continue
        relaxed = Model(_relaxed(model.problem, demands, along, model.system.invariant))
        try:
            *_, last = islice(passes(relaxed, first_guess(relaxed), engine), 2)
        except CollocationError:
            continue
        nearest = last.residuals.trajectory
        times = nearest.edges if along else nearest.edges[-1:]
        misses = [(values_of(one.excess, relaxed, nearest, times), one) for one in demands]
        broken = [
            f"{one.name} by {miss.max():.4g}" + (f" at t = {times[miss.argmax()]:.4g}" * along)
            for miss, one in sorted(misses, key=lambda pair: -pair[0].max() / pair[1].size)
            if miss.max() > 1e-5 * one.size
        ]
        return nearest, broken
    return None, []


def _unbounded(model: Model, guess: Trajectory, last: Trajectory) -> str | None:
    problem, columns = model.problem, model.columns
    groups = (("controls", problem.controls, columns.u), ("states", problem.states, columns.x))
    for section, variables, part in groups[0 if model.m else 1 :]:
        values = np.nan_to_num(last.values[..., part]).reshape(-1, len(variables))
        growth = np.abs(values).max(axis=0) / model.scales(guess.values)[part]
        if growth.max() > 1e4:
            name, own = variables[int(growth.argmax())].name, values[:, growth.argmax()]
            side = "max" if own.max() > -own.min() else "min"
            return (
                f"the problem looks unbounded: {name} {'grows' if side == 'max' else 'falls'}"
                f" without limit. Give {section}.{name}.{side}, or check the signs in the rates"
                " and the objective, and objective.sense."
            )
    return None
