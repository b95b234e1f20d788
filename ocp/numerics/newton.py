"""Newton's method: solve J(x) d = -F(x), and move to x + d.

`newton` runs from many poor starts at once, within bounds, with tests that do not depend on
units. `newton_iteration` is the bare local iteration, for a start that is already close.
See Deuflhard, Newton Methods for Nonlinear Problems (2004), on scaling and on stopping by the
size of the correction.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.numerics.batch import Array, Mask
from ocp.numerics.nonlinear import ROUNDING, SquareSystem, TrialPoints, equilibrated

# The bound on the scaled residual and step at a root. The step is still taken, and at a simple
# root it squares the error, which leaves only rounding.
TOLERANCE = 1e-9
# The step must also be small beside the variable, or a drift towards 0 would pass for a root.
RELATIVE_STEP = 1e-7
# Steps shrink by 1/2 at a double root and 2/3 at a triple one; any slower is stagnation.
CONTRACTION = 0.7
# The longest step accepted at stagnation: a triple root is only fixed to ROUNDING^(1/3) = 2e-5.
STAGNANT_STEP = 1e-4
# Beyond this a term such as 1/x^2 can underflow to 0, and pass for a root.
LARGEST_ROOT = 1e60

# The remaining limits are empirical.
MAX_ITERATIONS = 40
# A start is given up once a variable has pushed against its bound this many times running.
MAX_PUSHES = 6
# A step that crosses a bound by less than this share of the way there lands on it.
LANDING_OVERSHOOT = 1e-3
# Any other step across a bound stops with this share of the way left.
BOUNDARY_MARGIN = 0.1
# Every ZERO_PERIOD iterations, a variable is tried at 0 if it is below ZERO_SIZE times its start
# and still moves by more than ZERO_MOTION times itself.
ZERO_PERIOD, ZERO_SIZE, ZERO_MOTION = 3, 1e-10, 0.05


class NewtonResult(NamedTuple):
    """Where each trial ended, whether that is a root, and which variables a bound stopped."""

    trials: TrialPoints
    converged: Mask
    blocked: Mask

    @property
    def roots(self) -> TrialPoints:
        return self.trials[self.converged]


def newton_iteration(
    x: NDArray[Any],
    correction: Callable[[NDArray[Any]], NDArray[Any]],
    *,
    rtol: float,
    atol: Array | float = 0.0,
    iterations: int,
) -> bool:
    """Repeat x -= correction(x) in place, and say whether |correction| <= rtol |x| + atol came.

    The correction is J^-1 F. A singular J, which raises LinAlgError, counts as failure.
    """
    for _ in range(iterations):
        try:
            step = correction(x)
        except np.linalg.LinAlgError:
            return False
        x -= step
        if (np.abs(step) <= rtol * np.abs(x) + atol).all():
            return True
    return False


@np.errstate(all="ignore")
def newton(
    system: SquareSystem, starts: TrialPoints, iterations: int = MAX_ITERATIONS
) -> NewtonResult:
    """Full steps from every start, cut short at the bounds and halved where F is undefined."""
    points, previous = starts.points.copy(), starts.points.copy()
    converged, lengths = np.zeros(len(starts), dtype=bool), np.full(len(starts), np.inf)
    pushes = np.zeros(points.shape, dtype=int)
    noise = ZERO_SIZE * np.where(points == 0, 1, np.abs(points))
    live = np.arange(len(starts))
    for iteration in range(iterations):
        if not live.size:
            break
        here, held = points[live], starts.held[live]
        # On the last iteration, any step counts as having stopped shrinking.
        before = lengths[live] * (iteration < iterations - 1)
        step, lengths[live], done = _step(
            system, TrialPoints(here, held, starts.dropped[live]), before
        )
        undefined = ~np.isfinite(step).all(axis=1)
        target = here + step
        if (iteration + 1) % ZERO_PERIOD == 0:
            # No relative test can pass on rounding noise about a true zero: try the zero.
            size = np.abs(target)
            target[(size < noise[live]) & (np.abs(step) > ZERO_MOTION * size)] = 0
        target, pushed = _within_bounds(system, here, target)
        target, pushed = np.where(held, here, target), pushed & ~held
        target[undefined] = (here[undefined] + previous[live[undefined]]) / 2
        previous[live[~undefined]], points[live], converged[live] = here[~undefined], target, done
        pushes[live] = (pushes[live] + 1) * (pushed & ~done[:, None])
        abandoned = (pushes[live].max(axis=1) >= MAX_PUSHES) | (undefined & (iteration == 0))
        live = live[~done & ~abandoned]
    converged &= (np.abs(points) < LARGEST_ROOT).all(axis=1)
    return NewtonResult(replace(starts, points=points), converged, pushes >= MAX_PUSHES // 2)


def newton_holding(
    system: SquareSystem, points: Array, held: Mask, iterations: int = MAX_ITERATIONS
) -> NewtonResult:
    """`newton`, with equation j dropped wherever variable j is held."""
    return newton(system, TrialPoints(points, held, held), iterations)


def _step(system: SquareSystem, trials: TrialPoints, before: Array) -> tuple[Array, Array, Mask]:
    """The steps (NaN where there is none), their lengths, and which trials then are roots."""
    equations = equilibrated(system, trials)
    scaled, residuals, units = equations.steps(), equations.residuals, equations.units
    scaled[trials.held & ~np.isnan(scaled)] = 0
    error, length = np.abs(residuals).max(axis=1), np.abs(scaled).max(axis=1)
    small = (np.abs(scaled * units) <= RELATIVE_STEP * np.abs(trials.points)) | (trials.points == 0)
    sharp = (error <= TOLERANCE) & (length <= TOLERANCE) & small.all(axis=1)
    # At a multiple or ill-conditioned root, rounding stops the steps from shrinking.
    stagnant = (error <= ROUNDING) & (length <= STAGNANT_STEP) & ~(length < CONTRACTION * before)
    done = (sharp | stagnant) & equations.exact & ~np.isnan(length)
    scaled[done[:, None] & ((trials.points == 0) | ~sharp[:, None])] = 0
    return scaled * units, length, done


def _within_bounds(system: SquareSystem, here: Array, target: Array) -> tuple[Array, Mask]:
    """The fraction-to-the-boundary rule in each variable, and where it cut the step short."""
    inside = np.clip(target, system.lower, system.upper)
    pushed = np.abs(target - inside) > LANDING_OVERSHOOT * np.abs(here - inside)
    return np.where(pushed, inside + BOUNDARY_MARGIN * (here - inside), inside), pushed
