"""Solving the conditions of an optimal steady state, from one guess or from everywhere.

This is an active-set method (Nocedal and Wright, Numerical Optimization, 2006). Newton's method
solves the conditions as equations, for a guess of which bounds and constraints are active. One
whose multiplier has the wrong sign is then released, one that is broken is added, and it repeats.
"""

import numpy as np

from ocp.dynamics.search import edge_values, random_starts
from ocp.economics.conditions import Conditions
from ocp.economics.steady_state import earnings
from ocp.numerics.batch import Array
from ocp.numerics.multistart import distinct, sample_faces, start_count
from ocp.numerics.newton import NewtonResult, newton, newton_holding
from ocp.numerics.nonlinear import TrialPoints, is_singular

# These limits are all empirical.
STARTS = 240
# Newton iterations to bring a start to an equilibrium, and to solve the conditions from there.
EQUILIBRIUM_ITERATIONS, ITERATIONS = 15, 30
# Rounds of correcting the active set: when the starts cannot cover every one, and from near by.
SEARCH_ROUNDS, LOCAL_ROUNDS = 6, 4
# A stock below this share of its greatest equilibrium is on its way to 0.
VANISHING = 1e-9
# Added to each profit, as a share of the greatest, so that rounding error compares equal to 0.
PROFIT_OFFSET = 1e-8


def stationary_points(conditions: Conditions) -> tuple[TrialPoints, Array]:
    """The distinct solutions that a search finds, and the plain equilibria met on its way."""
    rest = conditions.rest
    count = start_count(STARTS, conditions.size)
    switches = [[0.0] if inequality else [] for inequality in conditions.inequalities]
    pins, every_face = sample_faces(edge_values(rest) + switches, count)
    pinned, active = ~np.isnan(pins[:, : rest.size]), ~np.isnan(pins[:, rest.size :])
    points = np.where(pinned, pins[:, : rest.size], random_starts(rest, rest.typical, count))
    held = rest.is_control | (pinned & rest.can_vanish & (points == 0))
    solved = newton_holding(rest.system, points, held, EQUILIBRIUM_ITERATIONS)
    # Every other start is an equilibrium; the rest reach what no sampled control sustains.
    moved = solved.converged & (np.arange(count) % 2 == 0)
    points = np.where(moved[:, None] & ~pinned, solved.trials.points, points)
    starts = conditions.trials(with_multipliers(conditions, points), pinned, active)
    roots = solve_from(
        conditions, starts, rounds=1 if every_face else SEARCH_ROUNDS, per_capita=True
    )
    return _distinct(conditions, roots, solved.roots.points), solved.roots.points


def with_multipliers(conditions: Conditions, points: Array) -> Array:
    """Points of rest, extended by the costates and weights that minimise H's squared gradient."""
    rest = conditions.rest
    points = np.hstack([points, np.zeros((len(points), conditions.size - rest.size))])
    residuals, _, slopes = conditions.evaluate(points)
    values, prices = points[:, : rest.size], slice(rest.size, conditions.multipliers.start)
    # A derivative times its variable has the payoff's units, whatever the variable's are.
    weights = np.where((values == rest.lower) | (values == rest.upper), 0, np.abs(values))
    with np.errstate(all="ignore"):
        rows = conditions.derivatives
        points[:, prices] = slopes.least_squares(rows, prices, weights, -residuals[:, rows])
    return points


def solve_from(
    conditions: Conditions, starts: TrialPoints, *, rounds: int, per_capita: bool
) -> TrialPoints:
    """The valid solutions that `starts` lead to, correcting their active sets between rounds."""
    system, found = conditions.system(per_capita=per_capita), starts[np.arange(0)]
    for _ in range(rounds):
        outcome = newton(system, starts, ITERATIONS)
        valid, starts = _update_active_sets(conditions, outcome)
        found += valid
        if not len(starts):
            break
    return found


def _update_active_sets(
    conditions: Conditions, outcome: NewtonResult
) -> tuple[TrialPoints, TrialPoints]:
    """The valid solutions, and new starts for the trials that had a wrong active set."""
    rest, trials = conditions.rest, outcome.trials
    with np.errstate(all="ignore"):
        leaving, switching = (
            fault & outcome.converged[:, None] for fault in conditions.sign_violations(trials)
        )
    blocked = outcome.blocked[:, : rest.size]
    wrong = np.asarray(np.hstack([leaving, blocked, switching]).any(axis=1))
    valid = trials[outcome.converged & ~wrong]
    if not wrong.any():
        return valid, trials[wrong]
    points = trials.points.copy()
    values = points[:, : rest.size]
    with np.errstate(invalid="ignore"):
        nearest = np.where(values - rest.lower < rest.upper - values, rest.lower, rest.upper)
    values[blocked] = nearest[blocked]
    pinned = trials.held[:, : rest.size] & ~leaving | blocked
    active = trials.held[:, conditions.multipliers] == switching
    retried = conditions.trials(points, pinned, active)[wrong]
    return valid, retried[distinct(retried.points)]


def _distinct(conditions: Conditions, roots: TrialPoints, equilibria: Array) -> TrialPoints:
    """One root for each state and profit: a regular one if there is one, with least control."""
    rest = conditions.rest
    roots = roots[distinct(roots.points)]
    singular = is_singular(conditions.system(per_capita=False), roots)
    # A stock that tends to 0 as its price tends to infinity is a limit of near misses, not a root.
    values = np.abs(roots.points[:, : rest.size])
    greatest = np.abs(equilibria).max(axis=0, initial=0)
    vanishing = rest.can_vanish & (values > 0) & (values < VANISHING * greatest)
    order = np.lexsort((values[:, rest.controls].sum(axis=1), singular))
    roots = roots[order[~(singular & vanishing.any(axis=1))[order]]]
    profit = earnings(rest, roots.points[:, : rest.size]).profit
    roots, profit = roots[np.isfinite(profit)], np.abs(profit[np.isfinite(profit)])
    keys = np.column_stack(
        [roots.points[:, rest.states], profit + PROFIT_OFFSET * profit.max(initial=0)]
    )
    return roots[distinct(keys)]
