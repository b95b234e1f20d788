"""Newton's method from many starts at once, with tests that do not depend on units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic

# Added to the diagonal of the balanced Jacobian, so that a singular one still gives a step.
SHIFT = 1e-11
# A relative residual that rounding alone can cause.
ROUNDING = 1e-14
# Beyond this a term such as 1/x^2 can underflow to 0, and pass for a root.
FAR = 1e60
# A start is given up once a variable has pushed against its bound this many times running.
PATIENCE = 6


@dataclass(frozen=True)
class SquareSystem:
    """Square equations within bounds. `evaluate` gives residuals, their sizes and the Jacobian.

    Where `factored` is set, equation j has variable j as a factor. Newton's method divides it
    out, as in a per-capita growth rate, so that extinction does not attract every start.
    """

    evaluate: Callable[[Array], list[Array]]
    lower: Array
    upper: Array
    factored: Mask


@dataclass(frozen=True)
class Trials:
    """Points, one a row. Each holds some variables still and drops as many equations."""

    points: Array
    held: Mask
    dropped: Mask

    def __getitem__(self, rows: Mask | Indices) -> "Trials":
        return Trials(self.points[rows], self.held[rows], self.dropped[rows])

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(
            np.vstack([self.points, other.points]),
            np.vstack([self.held, other.held]),
            np.vstack([self.dropped, other.dropped]),
        )


@dataclass(frozen=True)
class Outcome:
    """Where each trial ended, whether that is a root, and which variables a bound stopped."""

    trials: Trials
    converged: Mask
    blocked: Mask

    @property
    def roots(self) -> Trials:
        return self.trials[self.converged]


def linearised(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Batch:
    """Residuals, their sizes and their Jacobian, as a function of (unknowns, data).

    A residual's size is how much it can change when every input changes by all of itself, so
    residual / size is a relative backward error.
    """
    inputs = ca.vertcat(unknowns, data)
    slopes = ca.jacobian(residuals, inputs)
    # fmax drops the 0 * inf of a term such as sqrt(x) at 0.
    sizes = ca.sum2(ca.fmax(ca.fabs(ca.mtimes(slopes, ca.diag(inputs))), 0))
    return Batch([unknowns, data], [residuals, sizes], [slopes[:, : unknowns.numel()]])


def newton(system: SquareSystem, starts: Trials, iterations: int = 40) -> Outcome:
    points, previous = starts.points.copy(), starts.points.copy()
    converged, lengths = np.zeros(len(starts), dtype=bool), np.full(len(starts), np.inf)
    pushes = np.zeros(points.shape, dtype=int)
    noise = 1e-10 * np.where(points == 0, 1, np.abs(points))
    live = np.arange(len(starts))
    with np.errstate(all="ignore"):
        for iteration in range(iterations):
            if not live.size:
                break
            here, held = points[live], starts.held[live]
            trials = Trials(here, held, starts.dropped[live])
            before = lengths[live] * (iteration < iterations - 1)
            step, lengths[live], done = _step(system, trials, before)
            lost = ~np.isfinite(step).all(axis=1)
            target = here + step
            if iteration % 3 == 2:
                # No relative test can pass on rounding noise about a true zero: try the zero.
                target[(np.abs(target) < noise[live]) & (np.abs(step) > 0.05 * np.abs(target))] = 0
            target, pushed = _within_bounds(system, here, target)
            target, pushed = np.where(held, here, target), pushed & ~held
            target[lost] = (here[lost] + previous[live[lost]]) / 2
            previous[live[~lost]], points[live], converged[live] = here[~lost], target, done
            pushes[live] = (pushes[live] + 1) * (pushed & ~done[:, None])
            live = live[~done & (pushes[live].max(axis=1) < PATIENCE) & ~(lost & (iteration == 0))]
    converged &= (np.abs(points) < FAR).all(axis=1)
    return Outcome(replace(starts, points=points), converged, pushes >= PATIENCE // 2)


def is_singular(system: SquareSystem, roots: Trials) -> Mask:
    """Whether each root's Jacobian is singular, as it is at a fold or along a continuum."""
    with np.errstate(all="ignore"):
        matrix = np.nan_to_num(_balanced(system, roots)[0])
    singular: Mask = np.linalg.svd(matrix, compute_uv=False)[:, -1] < 1e-9
    return singular


def uncertainty(system: SquareSystem, roots: Trials) -> Array:
    """How far from each root a point can be and still pass for it, in each variable."""
    with np.errstate(all="ignore"):
        matrix, _, units, _ = _balanced(system, roots)
    inverse = np.linalg.inv(np.nan_to_num(matrix) + SHIFT * np.eye(matrix.shape[-1]))
    reach = ROUNDING * np.abs(inverse).sum(axis=2) * units
    return np.where(roots.held | (roots.points == 0), 0, reach)


def _step(system: SquareSystem, trials: Trials, before: Array) -> tuple[Array, Array, Mask]:
    """The steps (NaN where there is none), their lengths, and which trials then are roots."""
    matrix, residuals, units, exact = _balanced(system, trials)
    broken = ~(np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1))
    matrix[broken] = 0
    np.einsum("kii->ki", matrix)[...] += SHIFT
    try:
        scaled = np.linalg.solve(matrix, -residuals[..., None])[..., 0]
    except np.linalg.LinAlgError:
        scaled = (np.linalg.pinv(matrix) @ -residuals[..., None])[..., 0]
    scaled[broken] = np.nan
    scaled[trials.held] = 0
    error, length = np.abs(residuals).max(axis=1), np.abs(scaled).max(axis=1)
    steady = (np.abs(scaled * units) <= 1e-7 * np.abs(trials.points)) | (trials.points == 0)
    sharp = (error <= 1e-9) & (length <= 1e-9) & steady.all(axis=1)
    # At a multiple or ill-conditioned root, rounding stops the steps from shrinking.
    stagnant = (error <= ROUNDING) & (length <= 1e-4) & ~(length < 0.7 * before)
    done = (sharp | stagnant) & exact & ~broken
    scaled[done[:, None] & ((trials.points == 0) | ~sharp[:, None])] = 0
    return scaled * units, length, done


def _balanced(system: SquareSystem, trials: Trials) -> tuple[Array, Array, Array, Mask]:
    """The Jacobian and residuals with rows and columns of size 1, and the columns' units.

    The last result says whether every residual that has no size is exactly zero.
    """
    residuals, sizes, matrix = system.evaluate(trials.points)
    if system.factored.any():
        divided = system.factored & (trials.points != 0)
        np.einsum("kii->ki", matrix)[...] -= np.where(divided, residuals / trials.points, 0)
    matrix = np.where(trials.dropped[:, :, None] | trials.held[:, None, :], 0, matrix)
    residuals = np.where(trials.dropped, 0, residuals)
    sized = (sizes > 0) & ~trials.dropped
    rows = np.where(sized, sizes, np.inf)
    columns = _or_one((np.abs(matrix) / rows[:, :, None]).max(axis=1))
    matrix /= columns[:, None, :]
    if not (sized | trials.dropped).all():
        rows = np.where(sized, sizes, _or_one(np.abs(matrix).max(axis=2)))
    matrix /= rows[:, :, None]
    trial, row = np.nonzero(trials.dropped)
    matrix[trial, row, np.nonzero(trials.held)[1]] = 1
    return matrix, residuals / rows, 1 / columns, (sized | (residuals == 0)).all(axis=1)


def _or_one(values: Array) -> Array:
    return np.where(values > 0, values, 1)


def _within_bounds(system: SquareSystem, here: Array, target: Array) -> tuple[Array, Mask]:
    """Land on a bound that a step barely crosses; otherwise go nine tenths of the way to it."""
    inside = np.clip(target, system.lower, system.upper)
    pushed = np.abs(target - inside) > 1e-3 * np.abs(here - inside)
    return np.where(pushed, inside + 0.1 * (here - inside), inside), pushed
