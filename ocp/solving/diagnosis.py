"""Why no plan was found, in the problem's own terms, and claiming no more than is known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ocp.direct.collocation import COLD, CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.errors import InputError, NoSolutionError
from ocp.model.equations import placed_expressions
from ocp.model.model import Model
from ocp.problem.expression import FLOATS
from ocp.solving.nearest import Nearest
from ocp.solving.probing import scope_at
from ocp.solving.starts import coarse_solution
from ocp.solving.unbounded import LADDER, LEAST_STEP, SIDES, UNDIMINISHED
from ocp.trajectory.trajectory import Trajectory

# A variable has run away if the optimiser left it at this many times its size in the guess.
RUNAWAY = 1e4
# Three values are the fewest that show whether the gains diminish.
RUNGS = 3
# IPOPT holds the equations to 1e-9 of each state's size, so a floor below this has few digits.
FINEST_FLOOR = 1e-6


def no_plan(
    model: Model, error: CollocationError, tried: Sequence[str], nearest: Nearest | None = None
) -> NoSolutionError:
    """`tried` names the starts."""
    said = (
        f"{model.problem.origin}: no plan was found. The optimiser gave up because {error.cause}."
        f" It was started from {'; from '.join(tried)}."
    )
    if nearest is not None and nearest.misses:
        return NoSolutionError(
            f"{said} The nearest attempt misses {' and '.join(nearest.misses)}, which does not"
            " prove that every plan does. Loosen that, widen the controls' bounds or change the"
            " horizon; or, if you know roughly how it can be met, give each control a `guess` in t."
        )
    guess = first_guess(model)
    if nearest is not None:
        said += " One attempt met the constraints, to the optimiser's tolerance."
    for state, size in zip(model.problem.states, model.scales(guess.values), strict=False):
        if 0 < state.min < FINEST_FLOOR * size:
            said += (
                f" states.{state.name}.min is {state.min / size:.0e} of that state's size, which"
                " is too fine for the optimiser to resolve. Raise it."
            )
    if runaway := _runaway(model, guess, error.last):
        said += f" It left {runaway.name} very large, so {runaway.place} may be missing."
    return NoSolutionError(
        f"{said} A `guess` for each control, a `min` and `max` that keep every expression defined,"
        " or more intervals if you chose them, may help."
    )


def require_defined(model: Model, guess: Trajectory) -> None:
    """Raise if an expression is not a number at the start, and name the call at fault."""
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
        raise InputError(
            f'{problem.origin}: {place}: "{expression.text}" is not a number at the start'
            f"{f', where {where}' if where else ''}: it "
            f"{f'takes {calls[-1]}' if calls else 'divides by zero'}. Change the term or the"
            " initial value, or give a `guess` or bounds within which it is defined."
        )


class _Runaway(NamedTuple):
    """A variable, the key of the bound that it lacks, and its size in the guess with that sign."""

    name: str
    place: str
    size: float


def _runaway(model: Model, guess: Trajectory, last: Trajectory) -> _Runaway | None:
    """A control if there is one, since the states follow the controls."""
    problem, columns = model.problem, model.columns
    groups = (("controls", problem.controls, columns.u), ("states", problem.states, columns.x))
    for section, variables, part in groups[0 if model.m else 1 :]:
        sizes = model.scales(guess.values)[part]
        growth = np.nan_to_num(last.values[..., part]).reshape(-1, len(variables)) / sizes
        row, index = np.unravel_index(np.abs(growth).argmax(), growth.shape)
        variable, sign = variables[index], np.sign(growth[row, index])
        side = "max" if sign > 0 else "min"
        if abs(growth[row, index]) > RUNAWAY and np.isinf(getattr(variable, side)):
            return _Runaway(variable.name, f"{section}.{variable.name}.{side}", sign * sizes[index])
    return None


def _bounded(model: Model, guess: Trajectory, runaway: _Runaway, multiple: float) -> Model:
    """With that variable, and any control that could take its place, bounded."""
    problem, bound = model.problem, multiple * runaway.size
    limits = {
        f"controls.{control.name}.{side}": sign * multiple * size
        for control, size in zip(
            problem.controls, model.scales(guess.values)[model.columns.u], strict=True
        )
        for side, sign in SIDES
        if np.isinf(getattr(control, side))
    }
    limits |= {runaway.place: bound, f"{runaway.name}.guess": bound / 2}
    return Model(problem.with_values(limits), model.horizon)


def require_limited(model: Model, guess: Trajectory, last: Trajectory, engine: Engine) -> None:
    """Raise if a variable ran away, and plans with ever wider bounds on it earn ever more."""
    runaway = _runaway(model, guess, last)
    if runaway is None:
        return
    problem, bounds, found = model.problem, runaway.size * LADDER[:RUNGS], []
    try:
        for multiple in LADDER[:RUNGS]:
            bounded = _bounded(model, guess, runaway, multiple)
            hasty = replace(engine, patient=False)
            found.append(coarse_solution(bounded, first_guess(bounded), hasty, COLD))
    except (CollocationError, InputError):
        return
    earlier, later = (found[k + 1].least_objective - found[k].objective for k in (0, 1))
    if not later > UNDIMINISHED * earlier > LEAST_STEP * abs(found[0].objective):
        return
    shown = [
        f"{model.system.sign * one.objective:.3g} with a bound of {bound:.2g}"
        for one, bound in zip(found, bounds, strict=True)
    ]
    raise NoSolutionError(
        f"{problem.origin}: the problem is unbounded: {runaway.name}"
        f" {'grows' if runaway.size > 0 else 'falls'} without limit, and the objective improves all"
        f" the way. It is {', '.join(shown)}. Give {runaway.place}, or check the signs in the rates"
        " and the objective, and objective.sense."
    )
