"""Why no plan was found, in the problem's own terms, and claiming no more than is known."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ocp.direct.collocation import CollocationError
from ocp.direct.guess import first_guess
from ocp.errors import InputError, NoSolutionError
from ocp.model.equations import placed_expressions
from ocp.model.model import Model
from ocp.problem.expression import FLOATS
from ocp.solving.nearest import Nearest
from ocp.solving.probing import scope_at
from ocp.solving.unbounded import runaway
from ocp.trajectory.trajectory import Trajectory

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
    if side := runaway(model, guess, error.last):
        said += f" It left {side.name} very large, so {side.place} may be missing."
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
