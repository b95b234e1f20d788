"""Optimal steady states: the constant solutions of the maximum principle."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ocp.dynamics.rest import RestProblem
from ocp.economics.conditions import Conditions
from ocp.economics.scope import economic_rest
from ocp.economics.second_order import improving_frequencies
from ocp.economics.stationary import LOCAL_ROUNDS, solve_from, stationary_points, with_multipliers
from ocp.economics.steady_state import SteadyState, steady_state_at
from ocp.numerics.batch import Array, Mask
from ocp.numerics.multistart import without_continua
from ocp.problem.problem import Problem

# A guess starts on a bound, or with a constraint active, if within these shares of the sizes
# involved. They are empirical, and a wrong choice is corrected.
NEAR_BOUND, NEAR_ACTIVE = 1e-5, 1e-4


def optimal_steady_states(problem: Problem) -> list[SteadyState]:
    """Those that a search finds: first with every state inside its bounds, then the best first.

    A point that fails the Legendre-Clebsch condition is left out. One that fails only against
    slow departures, as between two attracting steady states, has `second_order` false.
    """
    rest = economic_rest(problem)
    conditions = Conditions(rest, problem.discount)
    roots, _ = stationary_points(conditions)
    roots, isolated = without_continua(conditions.system(per_capita=False), roots, rest.typical)
    found = [
        replace(state, isolated=bool(alone))
        for point, held, alone in zip(roots.points, roots.held, isolated, strict=True)
        if (state := _if_maximal(conditions, point, held))
    ]

    def rank(state: SteadyState) -> tuple[bool, float]:
        inside = all(part.min < state.states[part.name] < part.max for part in problem.states)
        return not inside, -conditions.sign * state.profit

    return sorted(found, key=rank)


def steady_state_near(
    problem: Problem,
    states: ArrayLike,
    controls: ArrayLike,
    algebraics: ArrayLike,
    costates: ArrayLike,
) -> SteadyState | None:
    """The optimal steady state that Newton's method reaches from a guess, if it reaches one."""
    rest = economic_rest(problem)
    conditions = Conditions(rest, problem.discount)
    guess = np.concatenate([np.ravel(part) for part in (states, algebraics, controls)], dtype=float)
    reach = NEAR_BOUND * np.abs(rest.nominal)
    low, high = guess <= rest.lower + reach, guess >= rest.upper - reach
    guess = np.where(low, rest.lower, np.where(high, rest.upper, guess))
    point = np.zeros((1, conditions.size))
    if problem.algebraics:
        point = with_multipliers(conditions, guess[None])
    point[0, : rest.size] = guess
    point[0, conditions.costates] = conditions.sign * np.ravel(costates)
    active = np.zeros((1, 0), dtype=bool)
    if problem.path:
        residuals, sizes, _ = conditions.evaluate(point)
        active = (residuals > -NEAR_ACTIVE * sizes)[:, conditions.multipliers]
    starts = conditions.trials(point, (low | high)[None], active)
    roots = solve_from(conditions, starts, rounds=LOCAL_ROUNDS, per_capita=False)
    return _if_maximal(conditions, roots.points[0], roots.held[0]) if len(roots) else None


def _if_maximal(conditions: Conditions, point: Array, held: Mask) -> SteadyState | None:
    improving = improving_frequencies(conditions, point, held)
    if improving[-1]:
        return None
    return replace(priced(conditions, point, held), second_order=not improving.any())


def priced(conditions: Conditions, point: Array, held: Mask) -> SteadyState:
    """The steady state at a solution of the conditions, with its shadow prices."""
    rest = conditions.rest
    multipliers = _multipliers(conditions, point, held)
    return replace(
        steady_state_at(rest, point[: rest.size]),
        costates=rest.named(rest.states, conditions.sign * point[conditions.costates]),
        multipliers=multipliers,
        kinds=_kinds(conditions, point, held),
    )


def _multipliers(conditions: Conditions, point: Array, held: Mask) -> dict[str, float]:
    rest = conditions.rest
    found = {
        limit.text: float(value) if limit.equality else max(float(value), 0.0)
        for limit, value, idle in zip(
            rest.problem.path,
            point[conditions.multipliers],
            held[conditions.multipliers],
            strict=True,
        )
        if not idle
    }
    gradients = conditions.evaluate(point).residuals[rest.size :]
    for index in np.flatnonzero(_bound(rest, point, held)):
        variable, gradient = rest.variables[index], gradients[index]
        side = ">= min" if point[index] == variable.min else "<= max"
        if gradient:
            found[f"{variable.name} {side}"] = abs(float(gradient))
    return found


def _bound(rest: RestProblem, point: Array, held: Mask) -> Mask:
    """The states and algebraic variables that a bound holds; extinction needs no holding."""
    extinct = rest.can_vanish & (point[: rest.size] == 0)
    bound: Mask = held[: rest.size] & ~extinct & ~rest.is_control
    return bound


def _kinds(conditions: Conditions, point: Array, held: Mask) -> dict[str, str]:
    rest = conditions.rest
    constrained = np.zeros(len(rest.problem.controls), dtype=bool)
    bound, active = _bound(rest, point, held), ~held[conditions.multipliers]
    if bound.any() or active.any():
        slopes = conditions.second(point).toarray()[: conditions.size - rest.size, : rest.size] != 0
        # Follow the constraints back through the rates until they reach controls.
        reached = bound | slopes[rest.controls.start :][active].any(axis=0)
        for _ in range(rest.size):
            if (constrained := (reached & ~held[: rest.size])[rest.controls]).any():
                break
            reached |= slopes[: rest.controls.start][reached[: rest.controls.start]].any(axis=0)
    free = np.where(conditions.compiled.linear, "singular", "interior")
    values = point[rest.controls]
    kinds = np.select(
        [values == rest.lower[rest.controls], values == rest.upper[rest.controls], constrained],
        ["min", "max", "boundary"],
        free,
    )
    return {part.name: str(kind) for part, kind in zip(rest.problem.controls, kinds, strict=True)}
