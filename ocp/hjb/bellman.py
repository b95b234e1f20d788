"""The discrete Bellman equation, V = max over u of Q(x, u), on one grid.

For an infinite horizon it is solved by policy iteration (Howard's method): the value of the present
rule from a sparse linear system, then the best controls for that value, until nothing is gained.
For a finite one it is stepped back from the terminal payoff, with the diffusion implicit.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ocp.budget import Activity, charge
from ocp.errors import NoSolutionError
from ocp.hjb.choice import Chooser
from ocp.hjb.held import HeldScheme
from ocp.hjb.moves import Moves
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid, matrix_of

# The share of the tolerance that unfinished iteration may leave.
ITERATION_SHARE = 0.01
# A threshold can move by as little as one step a round. From a coarser rule, five are usual.
MOST_ROUNDS = 200
# V can stand still for one round while a threshold crosses a steady state, so two are waited for.
QUIET_ROUNDS = 2
# Up to this many nodes, and for one state, LU is quicker than BiCGSTAB (measured).
DIRECT_NODES = 5000
# BiCGSTAB needs about as many iterations as a path takes steps to settle. It starts again, in
# case it has broken down, after this many.
KRYLOV_ITERATIONS, KRYLOV_STARTS = 1500, 4
# At the horizon, and from one period to the next, the search starts far from the best control.
# It goes on until it gains nothing, for at most this many rounds (empirical).
SEARCH_ROUNDS = 8
# At level 1, the share of V that controls may lose by lagging, over all the steps. It falls as the
# scheme's other errors do, and so shows in the changes between levels.
LAG = 1e-2
# V is kept at this many times, which show how its curvature changes along a path.
KEPT_VALUES = 24
# A linear solve's work for each node, in the budget's units, by the number of states (measured).
SOLVE_WORK = (0.3, 2.0, 3.0)


def solve_on(
    grid: Grid, scheme: GridScheme, tolerance: float, coarse: GridSolution | None
) -> GridSolution:
    """Iteration leaves a small share of the `tolerance` in the value at the start."""
    size = scheme.size_of(coarse.at(scheme.flow.start)[0]) if coarse else scheme.scale
    accuracy = ITERATION_SHARE * tolerance * size / scheme.scale
    if scheme.held_in_noise:
        return HeldScheme(grid, scheme).solve(accuracy, coarse)
    if scheme.endless:
        return _policy_iteration(grid, scheme, accuracy, coarse)
    return _stepped_back(grid, scheme)


def _policy_iteration(
    grid: Grid, scheme: GridScheme, accuracy: float, coarse: GridSolution | None
) -> GridSolution:
    chooser = Chooser(grid, scheme, coarse.table.at(0, grid.nodes) if coarse else None)
    value = coarse.at(grid.nodes) if coarse else np.zeros(grid.size)
    if not coarse:
        chooser.improve(value)
    residual = accuracy * scheme.scale * (1 - chooser.stage.discount_factor)
    quiet = 0
    for done in range(MOST_ROUNDS):
        before, value = value, _evaluated(grid, chooser.best, value, residual)
        settled = (np.abs(value - before) <= accuracy * (scheme.scale + np.abs(value))).all()
        quiet = quiet + 1 if done and settled else 0
        # V is short by at most the greatest gain over 1 - discount factor. A search gives no
        # such bound, since it may gain nothing only because its radius was too wide.
        if quiet == QUIET_ROUNDS or (
            (chooser.improve(value) - value).max() <= residual and not scheme.search
        ):
            return GridSolution(value, scheme.table(grid, chooser.best.u[None]))
    raise NoSolutionError(
        f"Policy iteration had not settled after {MOST_ROUNDS} rounds. The value may be unbounded;"
        " `solve` can tell. Otherwise bound the controls more tightly."
    )


def _evaluated(grid: Grid, rule: Moves, guess: Array, residual: float) -> Array:
    """The V with V = Q(x, u) for these controls. The matrix is a diagonally dominant M-matrix."""
    charge(Activity.PROGRAMMING, SOLVE_WORK[len(grid.axes) - 1] * grid.size)
    matrix = sparse.eye_array(grid.size) - matrix_of(rule.corners, rule.weights, grid.size)
    for i in range(rule.spread.shape[1]):
        matrix = matrix - sparse.diags_array(rule.spread[:, i]) @ grid.second_differences[i]
    # With a unit diagonal, a narrow cell's row weighs no more than the others.
    weights = 1 / matrix.diagonal()
    matrix, reward = sparse.diags_array(weights) @ matrix, weights * rule.reward
    if len(grid.axes) > 1 and grid.size > DIRECT_NODES:
        value = guess
        for _ in range(KRYLOV_STARTS):
            found, failed = linalg.bicgstab(
                matrix, reward, value, rtol=1e-14, atol=residual, maxiter=KRYLOV_ITERATIONS
            )
            if not failed:
                return np.asarray(found)
            errors = [np.abs(matrix @ one - reward).max() for one in (found, value)]
            value = found if errors[0] < errors[1] else value + reward - matrix @ value
    return np.asarray(linalg.splu(matrix.tocsc()).solve(reward))


def _stepped_back(grid: Grid, scheme: GridScheme) -> GridSolution:
    steps = scheme.steps
    lag = LAG / scheme.level**2 / len(steps)
    value = np.nan_to_num(scheme.flow.terminal(grid.nodes))
    chooser = Chooser(grid, scheme, None, lag)
    controls = np.empty((len(steps), *chooser.best.u.shape), dtype=np.float32)
    later, every = [], math.ceil(len(steps) / KEPT_VALUES)
    for k in reversed(range(len(steps))):
        if scheme.may_focus and (len(steps) - 1 - k) % every == 0:
            later.append((float(steps[k][-1]), value))
        if not scheme.repeats(steps[k], chooser.stage.times):
            chooser.move_to(scheme.stage(steps[k]))
        far = scheme.search and (scheme.period or k == len(steps) - 1)
        worth = _settled(chooser, value, lag) if far else chooser.improve(value)
        best = chooser.best
        value = grid.diffusion(best.spread)(best.carried(value)) if scheme.flow.noisy else worth
        controls[k] = best.u
    return GridSolution(value, scheme.table(grid, controls), tuple(later))


def _settled(chooser: Chooser, value: Array, lag: float) -> Array:
    """The best Q, after rounds of search on one V. They say nothing of how the next V differs."""
    worth = chooser.improve(value)
    for _ in range(SEARCH_ROUNDS):
        before, worth = worth, chooser.improve(value)
        if (worth - before <= lag * np.abs(worth)).all():
            break
    chooser.wake()
    return worth
