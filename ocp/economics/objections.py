"""Which condition of an optimal steady state a point fails, by more than its rounding explains."""

import numpy as np

from ocp.dynamics.rest import RestProblem
from ocp.economics.conditions import Conditions
from ocp.economics.steady_state import earnings
from ocp.numerics.batch import Array
from ocp.numerics.newton import newton

# The relative error allowed for evaluating a rate, beyond the claim's own rounding (empirical).
EVALUATION_ERROR = 1e-12


def objections(conditions: Conditions, point: Array, units: Array) -> list[str]:
    """A sentence for each failure, where `units` is how far each value may be from the truth."""
    rest = conditions.rest
    nearby = point + np.vstack([np.zeros(rest.size), np.diag(units)])
    with np.errstate(all="ignore"):
        excess, allowed = _with_allowance(earnings(rest, nearby).excess)
        failures = _outside(rest, point, units) + _moving(rest, nearby)
        for limit, over, room in zip(rest.problem.path, excess, allowed, strict=True):
            if (abs(over) if limit.equality else over) > room:
                failures.append(f"The constraint {limit.text} is broken, by {abs(over):.6g}.")
        on_edge = (np.abs(point - rest.lower) <= units) | (np.abs(point - rest.upper) <= units)
        constrained = (excess >= -allowed).any() or (
            on_edge & ~rest.is_control & ~rest.can_vanish
        ).any()
        if not failures and not constrained:
            failures = _improvable(conditions, nearby, units)
    return failures


def _with_allowance(values: Array) -> tuple[Array, Array]:
    """The first row, and the total change that the roundings in the other rows make to it."""
    return values[0], np.nansum(np.abs(values[1:] - values[0]), axis=0)


def _outside(rest: RestProblem, point: Array, units: Array) -> list[str]:
    return [
        f"{part.name} = {value:g} is outside its bounds, {part.min:g} to {part.max:g}."
        for part, value, unit in zip(rest.variables, point, units, strict=True)
        if not part.min - unit <= value <= part.max + unit
    ]


def _moving(rest: RestProblem, nearby: Array) -> list[str]:
    residuals, sizes, _ = rest.system.evaluate(nearby)
    values, allowed = _with_allowance(residuals)
    failures = []
    for index in np.flatnonzero(~(np.abs(values) <= allowed + EVALUATION_ERROR * sizes[0])):
        part = rest.variables[index]
        title = f"The {part.label} equation" if part.label else f"The equation of {part.name}"
        left = f"d{part.name}/dt" if index < rest.states.stop else "its left side less its right"
        failures.append(
            f"{title} fails: {left} = {values[index]:.6g}, not 0. "
            f"Rounding explains at most {allowed[index]:.1g}."
        )
    return failures


def _improvable(conditions: Conditions, nearby: Array, units: Array) -> list[str]:
    """The controls whose switching function, with costates at rest, says that they should move."""
    rest, count = conditions.rest, len(nearby)
    points = np.hstack([nearby, np.zeros((count, conditions.size - rest.size))])
    idle = np.zeros((count, len(rest.problem.path)), dtype=bool)
    starts = conditions.trials(points, np.zeros(nearby.shape, dtype=bool), idle)
    starts.held[:, : rest.size] = starts.dropped[:, : rest.size] = True
    priced = newton(conditions.system(per_capita=False), starts)
    if not priced.converged.all():
        return []
    gradients, allowed = _with_allowance(conditions.evaluate(priced.trials.points)[0])
    failures = []
    for index in np.flatnonzero(rest.is_control):
        part, gradient = rest.variables[index], gradients[index]
        room = part.max - nearby[0, index] if gradient > 0 else nearby[0, index] - part.min
        if abs(gradient) > allowed[index] and room > units[index] / 2:
            failures.append(
                f"The point is an equilibrium, but the switching function of {part.name} is "
                f"{conditions.sign * gradient:.6g}, not 0: it pays to "
                f"{'raise' if gradient > 0 else 'lower'} {part.name}."
            )
    return failures
