"""The most profitable of the equilibria that share the greatest yield."""

import numpy as np

from ocp.dynamics.rest import RestProblem
from ocp.dynamics.search import edge_values
from ocp.economics.conditions import Conditions
from ocp.economics.stationary import LOCAL_ROUNDS, solve_from, with_multipliers
from ocp.economics.steady_state import earnings
from ocp.numerics.batch import Array, Mask
from ocp.numerics.multistart import sample_faces
from ocp.numerics.newton import newton_holding

# Few, since only the spare controls are searched (empirical).
STARTS = 24
# Yields that differ by less than this share are equal (empirical).
TIE = 1e-11
# A control is moved by this share of its size to see whether the yield notices (empirical).
NUDGE = 0.05


def most_profitable(rest: RestProblem, points: Array) -> Array:
    """The best of `points` by yield, and then by profit, with its spare controls put to use."""
    catch = earnings(rest, points).catch.max()
    point = _best_with_yield(rest, points, catch)
    spare = _spare_controls(rest, point, catch)
    if not spare.any():
        return point
    return _best_with_yield(rest, np.vstack([point, _reoptimised(rest, point, spare)]), catch)


def _best_with_yield(rest: RestProblem, points: Array, catch: float) -> Array:
    tied = points[_yields(rest, points, catch)]
    sign = 1 if rest.problem.sense == "maximize" else -1
    return np.asarray(tied[np.argmax(sign * earnings(rest, tied).profit)])


def _yields(rest: RestProblem, points: Array, catch: float) -> Mask:
    return np.asarray(np.abs(earnings(rest, points).catch - catch) <= TIE * abs(catch))


def _spare_controls(rest: RestProblem, point: Array, catch: float) -> Mask:
    """Those that can move without changing the yield, like an effort on an extinct species."""
    step = NUDGE * np.maximum(np.abs(point), np.abs(rest.typical))
    nudged = point + np.diag(np.where(point + step <= rest.upper, step, -step))[rest.controls]
    held = np.tile(rest.is_control | rest.can_vanish & (point == 0), (len(nudged), 1))
    solved = newton_holding(rest.system, nudged.clip(rest.lower, rest.upper), held)
    spare = rest.is_control.copy()
    spare[rest.controls] = solved.converged & _yields(rest, solved.trials.points, catch)
    return spare


def _reoptimised(rest: RestProblem, point: Array, spare: Mask) -> Array:
    """The equilibria near `point` at which the profit is stationary in the spare controls."""
    fixed = rest.is_control & ~spare | rest.can_vanish & (point == 0)
    narrowed = RestProblem(rest.problem, rest.equations)
    narrowed.lower[fixed] = narrowed.upper[fixed] = point[fixed]
    conditions = Conditions(narrowed, 0.0)
    edges = [each if free else [] for each, free in zip(edge_values(rest), spare, strict=True)]
    pins, _ = sample_faces(edges + [[0.0]] * len(rest.problem.path), STARTS)
    pinned, active = np.hsplit(~np.isnan(pins), [rest.size])
    points = np.where(pinned, pins[:, : rest.size], point)
    starts = conditions.trials(with_multipliers(conditions, points), pinned | fixed, active)
    return solve_from(conditions, starts, rounds=LOCAL_ROUNDS, per_capita=True).points[
        :, : rest.size
    ]
