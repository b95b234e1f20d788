"""Square nonlinear equations F(x) = 0 within bounds, and how well a root of them is fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.equilibration import Equilibrated, equilibrate
from ocp.numerics.jacobians import Linearised

# A relative residual that rounding alone can cause: some fifty machine epsilons.
ROUNDING = 1e-14
# An equilibrated Jacobian with a singular value below this is singular (empirical).
RANK_TOLERANCE = 1e-9


class SquareSystem(NamedTuple):
    """Square equations within bounds. `evaluate` gives residuals, their sizes and the Jacobian.

    Where `factored` is set, equation j has variable j as a factor. Newton's method divides it
    out, as in a per-capita growth rate, so that extinction does not attract every start.
    """

    evaluate: Callable[[Array], Linearised]
    lower: Array
    upper: Array
    factored: Mask

    def residuals(self, points: Array) -> Array:
        return self.evaluate(points).residuals

    def jacobian(self, points: Array) -> Array:
        return self.evaluate(points).slopes.toarray()


@dataclass(frozen=True)
class TrialPoints:
    """Points, one a row. Each holds some variables still and drops as many equations."""

    points: Array
    held: Mask
    dropped: Mask

    def __getitem__(self, rows: Mask | Indices) -> "TrialPoints":
        return TrialPoints(self.points[rows], self.held[rows], self.dropped[rows])

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: "TrialPoints") -> "TrialPoints":
        return TrialPoints(
            np.vstack([self.points, other.points]),
            np.vstack([self.held, other.held]),
            np.vstack([self.dropped, other.dropped]),
        )


@np.errstate(all="ignore")
def is_singular(system: SquareSystem, roots: TrialPoints) -> Mask:
    """Whether each root's Jacobian is singular, as it is at a fold or along a continuum."""
    return equilibrated(system, roots).least_singular_values() < RANK_TOLERANCE


@np.errstate(all="ignore")
def error_bound(system: SquareSystem, roots: TrialPoints) -> Array:
    """How far from each root a point can be and still pass for it: |J^-1| s ROUNDING."""
    equations = equilibrated(system, roots)
    reach = ROUNDING * equations.inverse_row_sums() * equations.units
    return np.where(roots.held | (roots.points == 0), 0, reach)


def equilibrated(system: SquareSystem, trials: TrialPoints) -> Equilibrated:
    """Newton's equations at each trial, with rows and columns of size 1."""
    linear, points, divided = system.evaluate(trials.points), trials.points, None
    if system.factored.any():
        divided = np.where(system.factored & (points != 0), linear.residuals / points, 0)
    return equilibrate(linear, divided, trials.held, trials.dropped)
