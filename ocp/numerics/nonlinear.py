"""Square nonlinear equations F(x) = 0 within bounds, scaled so that units do not matter.

The size of residual i is s_i = sum over all inputs v_j of |v_j dF_i/dv_j|, so that F_i / s_i is
a componentwise relative backward error (Higham, Accuracy and Stability of Numerical Algorithms,
2002). The equilibrated Jacobian has its rows divided by s, then its columns by their maxima.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic

# A relative residual that rounding alone can cause: some fifty machine epsilons.
ROUNDING = 1e-14
# Added to the diagonal of the equilibrated Jacobian, so that a singular one still gives a step.
DIAGONAL_SHIFT = 1e-11
# An equilibrated Jacobian with a singular value below this is singular (empirical).
RANK_TOLERANCE = 1e-9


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

    def residuals(self, points: Array) -> Array:
        return self.evaluate(points)[0]

    def jacobian(self, points: Array) -> Array:
        return self.evaluate(points)[2]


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


def compile_residuals(unknowns: Symbolic, data: Symbolic, residuals: Symbolic) -> Batch:
    """Residuals, their sizes and their Jacobian, as a function of (unknowns, data).

    A residual's size is how much it can change when every input changes by all of itself, so
    residual / size is a relative backward error.
    """
    inputs = ca.vertcat(unknowns, data)
    slopes = ca.jacobian(residuals, inputs)
    # fmax drops the 0 * inf of a term such as sqrt(x) at 0.
    sizes = ca.sum2(ca.fmax(ca.fabs(ca.mtimes(slopes, ca.diag(inputs))), 0))
    return Batch([unknowns, data], [residuals, sizes], [slopes[:, : unknowns.numel()]])


def is_singular(system: SquareSystem, roots: Trials) -> Mask:
    """Whether each root's Jacobian is singular, as it is at a fold or along a continuum."""
    with np.errstate(all="ignore"):
        matrix = np.nan_to_num(equilibrated(system, roots)[0])
    singular: Mask = np.linalg.svd(matrix, compute_uv=False)[:, -1] < RANK_TOLERANCE
    return singular


def error_bound(system: SquareSystem, roots: Trials) -> Array:
    """How far from each root a point can be and still pass for it: |J^-1| s ROUNDING."""
    with np.errstate(all="ignore"):
        matrix, _, units, _ = equilibrated(system, roots)
    inverse = np.linalg.inv(np.nan_to_num(matrix) + DIAGONAL_SHIFT * np.eye(matrix.shape[-1]))
    reach = ROUNDING * np.abs(inverse).sum(axis=2) * units
    return np.where(roots.held | (roots.points == 0), 0, reach)


def equilibrated(system: SquareSystem, trials: Trials) -> tuple[Array, Array, Array, Mask]:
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
