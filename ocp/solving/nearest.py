"""The plan that breaks the constraints least, as far as a local optimiser can tell.

It minimises the sum of (max(0, excess)/size)^2: at the end for the final constraints, and if
those along the path cannot be met either, its integral for them.
"""

from dataclasses import dataclass
from itertools import islice

import casadi as ca

from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.refinement import ESTIMATE_SAFETY, passes
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.probing import size_of, values_of
from ocp.trajectory.trajectory import Trajectory

# A constraint is missed if by more than this share of its size. A barrier method leaves a squared
# penalty about the square root of its tolerance from 0.
MISSED = 1e-4
# One refinement shows how far the mesh has moved the result.
PASSES = 2


@dataclass(frozen=True)
class Nearest:
    """`misses` are in words, the worst first. It is `resolved` if its mesh cannot explain them."""

    trajectory: Trajectory
    misses: tuple[str, ...]
    resolved: bool


@dataclass(frozen=True)
class _Demand:
    """A restriction as text that is positive where it is broken."""

    name: str
    excess: str
    size: float


def limit_names(model: Model) -> list[str]:
    """Each of the system's limits, as the problem file has it."""
    return [name for name, _ in _limits(model)]


def final_names(model: Model) -> list[str]:
    return [name for name, _ in _finals(model.problem)]


def _limits(model: Model) -> list[tuple[str, str]]:
    problem, found = model.problem, _constraints(model.problem, "path")
    for index, side in model.system.bound_limits:
        variable, key = (*problem.states, *problem.algebraics)[index], "max" if side > 0 else "min"
        place, bound = "states" if index < model.n else "algebraics", getattr(variable, key)
        name = f"{place}.{variable.name}.{key} = {bound:g}"
        found.append((name, f"({side})*({variable.name} - ({bound}))"))
    return found


def _finals(problem: Problem) -> list[tuple[str, str]]:
    return _constraints(problem, "final") + [
        (f"states.{one.name}.final = {one.final:g}", f"abs({one.name} - ({one.final}))")
        for one in problem.states
        if one.final is not None
    ]


def _constraints(problem: Problem, place: str) -> list[tuple[str, str]]:
    return [
        (
            f'the {place} constraint "{one.text}"',
            f"abs({one.excess.text})" if one.equality else one.excess.text,
        )
        for one in getattr(problem, place)
    ]


def _relaxed(model: Model, demands: list[_Demand], along: bool) -> Problem:
    problem, tables = model.problem, model.problem.to_dict()
    penalty = " + ".join(f"(max(0, {one.excess})/{one.size})^2" for one in demands)
    tables["objective"] = {"sense": "minimize", "running" if along else "terminal": penalty}
    tables["constraints"] = {"path": [] if along else [one.text for one in problem.path]}
    variables = [*tables["states"].values(), *tables.get("algebraics", {}).values()]
    for variable in variables:
        variable.pop("final", None)
    for index, side in model.system.bound_limits if along else ():
        del variables[index]["max" if side > 0 else "min"]
        # A stock that cannot turn negative must still be kept from doing so on a coarse mesh.
        if side < 0 < model.bounds[0, index] and _is_stock(model, index):
            variables[index]["min"] = 0
    return Problem.from_dict(tables, problem.origin)


def _is_stock(model: Model, index: int) -> bool:
    system = model.system
    return index < model.n and bool(
        ca.substitute(system.rates[index], system.x[index], 0).is_zero()
    )


def nearest_plan(model: Model, guess: Trajectory, engine: Engine) -> Nearest | None:
    """The final constraints are given up first, and those along the path only if need be."""
    for along, restrictions in (False, _finals(model.problem)), (True, _limits(model)):
        if not (demands := _demands(model, restrictions, guess)):
            continue
        relaxed = Model(_relaxed(model, demands, along), guess.horizon)
        try:
            *_, last = islice(passes(relaxed, _for(relaxed, guess), engine), PASSES)
        except CollocationError:
            continue
        found = last.residuals.trajectory
        error = (last.errors.sum() + last.change) * last.residuals.objective_scale
        resolved = bool(ESTIMATE_SAFETY * error < abs(found.objective)) or last.settled
        return Nearest(_for(model, found), _misses(relaxed, found, demands, along), resolved)
    return None


def misses_of(model: Model, path: Trajectory) -> tuple[str, ...]:
    """What any path that follows the equations misses, along the way and at the end."""
    return tuple(
        miss
        for along, restrictions in ((True, _limits(model)), (False, _finals(model.problem)))
        for miss in _misses(model, path, _demands(model, restrictions, path), along)
    )


def _demands(
    model: Model, restrictions: list[tuple[str, str]], sizing: Trajectory
) -> list[_Demand]:
    return [_Demand(name, text, size_of(text, model, sizing)) for name, text in restrictions]


def _for(model: Model, other: Trajectory) -> Trajectory:
    """The states and controls of a relative with other constraints, as a guess for this model."""
    guess = other.for_relative(model)
    guess.values[..., model.columns.costates] = guess.values[..., model.columns.prices] = 0
    return guess


def _misses(model: Model, plan: Trajectory, demands: list[_Demand], along: bool) -> tuple[str, ...]:
    times = plan.edges if along else plan.edges[-1:]
    misses = [(values_of(one.excess, model, plan, times), one) for one in demands]
    return tuple(
        f"{one.name} by {miss.max():.4g}" + (f" at t = {times[miss.argmax()]:.4g}" * along)
        for miss, one in sorted(misses, key=lambda pair: -pair[0].max() / pair[1].size)
        if miss.max() > MISSED * one.size
    )
