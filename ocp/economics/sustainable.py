"""Sustainable yield and profit as functions of the controls."""

from itertools import product

import casadi as ca
import numpy as np

from ocp.dynamics.bifurcation import Branch, bifurcations
from ocp.dynamics.rest import RestProblem, balances_of, data_of
from ocp.dynamics.search import find_equilibria, random_starts
from ocp.dynamics.spectrum import linearisation
from ocp.economics.steady_state import SteadyState, earnings, point_of
from ocp.numerics.batch import Array
from ocp.numerics.continuation import trace_branches
from ocp.numerics.curves import ImplicitCurve
from ocp.numerics.jacobians import compile_residuals
from ocp.numerics.multistart import distinct
from ocp.numerics.newton import newton_holding
from ocp.numerics.nonlinear import SquareSystem, TrialPoints
from ocp.problem.problem import Problem

# How many cells away an equilibrium is tried as a start.
SPREAD = 8
# The remaining limits are empirical.
# Searches of the cells that are still blank.
ROUNDS = 3
# One search has this many Jacobian entries to share out, within these limits on a cell's starts.
BUDGET, MIN_STARTS, MAX_STARTS = 400_000, 2, 200
# Newton iterations from a neighbouring cell's equilibrium.
ITERATIONS = 15
# A yield must be greater by this share to count as another branch's, and not as rounding.
IMPROVEMENT = 1e-9


def sustainable_curves(
    problem: Problem, span: tuple[float, float]
) -> list[tuple[Branch, Array, Array]]:
    """Each branch of equilibria in the one control that has a catch, its yield and its profit."""
    rest, curves = RestProblem(problem), []
    for branch in bifurcations(problem, {problem.controls[0].name: span}).branches:
        columns = [*branch.states.values(), *branch.algebraics.values(), branch.values]
        profit, catch, _ = earnings(rest, np.column_stack(columns))
        if catch.any():
            curves.append((branch, catch, profit))
    return curves


def sustainable_ray(
    problem: Problem, through: SteadyState, direction: Array, span: tuple[float, float]
) -> tuple[Array, Array, Array]:
    """The multiples s, the yield and the profit along the branch with controls s * `direction`.

    Only the branch `through` one steady state is followed, and its stability is not tested. So
    this is quick with many states.
    """
    rest, point = RestProblem(problem), point_of(through)
    e, count, multiple = rest.equations, rest.controls.start, ca.SX.sym("multiple")
    rows = ca.vertcat(ca.substitute(balances_of(e), e.u, multiple * direction), 0)
    linearise = compile_residuals(ca.vertcat(e.x, e.z, multiple), data_of(e), rows)
    system = SquareSystem(
        lambda points: linearise(points, rest.data),
        np.append(rest.lower[:count], span[0]),
        np.append(rest.upper[:count], span[1]),
        np.append(rest.can_vanish[:count], False),
    )
    seed = np.append(point[:count], point[count:] @ direction / (direction @ direction))[None]
    held = system.factored & (seed == 0)
    curve = ImplicitCurve(system, span, rest.sizes_among(point[None])[:count])
    (branch,) = trace_branches(curve, TrialPoints(seed, held, held))
    nodes = np.array([node.point for node in branch.nodes])
    profit, catch, _ = earnings(rest, np.hstack([nodes[:, :-1], nodes[:, -1:] * direction]))
    return nodes[:, -1], catch, profit


def sustainable_surfaces(problem: Problem, levels: Array) -> tuple[Array, Array]:
    """The yield and profit at controls along the last axis of `levels`.

    Each is at the stable equilibrium with the greatest yield, and NaN where none was found.
    """
    rest, grid = RestProblem(problem), levels.reshape(-1, levels.shape[-1])
    best = np.full((len(grid), rest.size), np.nan)
    for seed in range(ROUNDS):
        # The cells that are still blank share the whole budget of starts.
        if (blank := np.isnan(best[:, 0])).any():
            best[blank] = _best_stable(rest, grid[blank], seed)
    best = _spread(rest, levels, best)
    profit, catch, _ = earnings(rest, best)
    surfaces = np.where(np.isnan(best[:, 0]), np.nan, [catch, profit])
    catch, profit = surfaces.reshape(2, *levels.shape[:-1])
    return catch, profit


def _best_stable(rest: RestProblem, grid: Array, seed: int) -> Array:
    tries = int(np.clip(BUDGET // (rest.size**2 * len(grid)), MIN_STARTS, MAX_STARTS))
    starts = random_starts(rest, rest.nominal, tries * len(grid), seed)
    starts[:, rest.controls] = np.repeat(grid, tries, axis=0)
    points = find_equilibria(rest.system, rest, starts).points
    catch = earnings(rest, points).catch
    best = np.full((len(grid), rest.size), np.nan)
    for cell, level in enumerate(grid):
        here = np.flatnonzero((points[:, rest.controls] == level).all(axis=1))
        rows = sorted(here[distinct(points[here])], key=lambda row: -catch[row])
        best[cell] = next((points[row] for row in rows if _is_stable(rest, points[row])), np.nan)
    return best


def _spread(rest: RestProblem, levels: Array, best: Array) -> Array:
    """Let each branch grow from cell to cell while it is stable and yields more."""
    grid = levels.reshape(len(best), -1)
    for _ in range(SPREAD):
        before = best
        for axis, shift in product(range(levels.ndim - 1), (1, -1)):
            beside = np.roll(best.reshape(*levels.shape[:-1], -1), shift, axis)
            best = _improved(rest, grid, best, beside.reshape(best.shape))
        if np.array_equal(best, before, equal_nan=True):
            break
    return best


def _improved(rest: RestProblem, grid: Array, best: Array, beside: Array) -> Array:
    """`best`, with the branches that a cell's own starts missed and its neighbour's met."""
    cells = np.flatnonzero(~np.isnan(beside[:, 0]))
    if not cells.size:
        return best
    starts, improved = beside[cells], best.copy()
    starts[:, rest.controls] = grid[cells]
    held = rest.is_control | rest.can_vanish & (starts == 0)
    solved = newton_holding(rest.system, starts, held, ITERATIONS)
    points = solved.trials.points
    new, old = (earnings(rest, each).catch for each in (points, best[cells]))
    better = np.isnan(best[cells, 0]) | (new > old + IMPROVEMENT * np.abs(old))
    for row in np.flatnonzero(solved.converged & better):
        if _is_stable(rest, points[row]):
            improved[cells[row]] = points[row]
    return improved


def _is_stable(rest: RestProblem, point: Array) -> bool:
    roots = linearisation(rest, point, rest.data).roots()
    return bool(len(roots) and roots[0].real < 0)
