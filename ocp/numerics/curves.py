"""Points on a curve F(x, p) = 0: its tangent, a corrector, and where a function changes sign.

The tangent t spans the null space of F'. The pseudo-arclength corrector solves F(y) = 0 together
with t . (y - guess) = 0, which stays regular at a fold (Keller, 1977). Lengths and angles are
measured in local units, so the units of the variables do not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.numerics.jacobians import Linearised
from ocp.numerics.newton import newton_holding
from ocp.numerics.nonlinear import SquareSystem

# These limits are all empirical.
# A variable's unit is this multiple of its value, which counts as at least this share of its size.
VARIABLE_UNIT, VARIABLE_FLOOR = 4, 0.05
# The same for the parameter, whose size is the width of its range; no unit is wider than that.
PARAMETER_UNIT, PARAMETER_FLOOR = 5, 0.01
# Beyond this many variables the units grow as the root of their number, so that a change in all
# of them takes no more steps.
FEW_VARIABLES = 10
# A corrector that needs more iterations is better served by a shorter step.
CORRECTOR_ITERATIONS = 10
# The length of a final bracket. Interpolation across it has an error of the order of its square.
BRACKET_LENGTH, BRACKET_ITERATIONS = 2e-6, 40
# New nodes stand this share of the bracket on either side of the secant's zero, which is kept
# SECANT_MARGIN from the ends so that both are inside.
STRADDLE, SECANT_MARGIN = 0.05, 0.06
# One iteration in so many bisects, in case the secant creeps up from one side.
BISECTION_PERIOD = 5


@dataclass(frozen=True, eq=False)
class ImplicitCurve:
    """A point is the variables, of typical `sizes`, and then a parameter within `span`.

    The last equation of `system` is empty, and leaves room for the corrector's.
    """

    system: SquareSystem
    span: tuple[float, float]
    sizes: Array

    def units(self, point: Array) -> Array:
        """What counts as a change of 1 near `point`, in each coordinate."""
        width = self.span[1] - self.span[0]
        variables = VARIABLE_UNIT * np.maximum(np.abs(point[:-1]), VARIABLE_FLOOR * self.sizes)
        variables *= np.sqrt(max(len(variables) / FEW_VARIABLES, 1))
        parameter = PARAMETER_UNIT * max(abs(point[-1]), PARAMETER_FLOOR * width)
        return np.append(variables, min(width, parameter))


@dataclass(frozen=True, eq=False)
class Node:
    """A point of a branch, on which the `held` variables stay at an edge."""

    curve: ImplicitCurve
    held: Mask
    point: Array

    @cached_property
    def units(self) -> Array:
        return self.curve.units(self.point)

    def at(self, point: Array) -> "Node":
        return Node(self.curve, self.held, point)

    def distance(self, other: "Node") -> float:
        return float(np.linalg.norm((other.point - self.point) / self.units))

    def tangent(self, along: Array) -> Array:
        """The branch's direction on the side of `along`, with a length of 1 in `units`."""
        direction = self._null_vector
        return np.asarray(np.copysign(1, direction @ (along / self.units)) * direction * self.units)

    @cached_property
    def _null_vector(self) -> Array:
        free, direction = np.flatnonzero(~self.held), np.zeros(len(self.held))
        slopes = self.curve.system.evaluate(self.point).slopes
        direction[free] = slopes.null_vector(free[:-1], free, self.units)
        return direction

    def corrected(self, guess: Array, direction: Array) -> "Node | None":
        """The point of the branch in the plane through `guess` that is normal to `direction`."""
        system, normal = self.curve.system, direction / self.units**2

        def evaluate(points: Array) -> Linearised:
            residuals, sizes, slopes = system.evaluate(points)
            residuals[:, -1] = (points - guess) @ normal
            sizes[:, -1] = np.abs(normal) @ (np.abs(guess) + self.units)
            return Linearised(residuals, sizes, slopes.with_last_row(normal))

        everywhere = np.full(len(guess), np.inf)
        plane = SquareSystem(evaluate, -everywhere, everywhere, system.factored)
        found = newton_holding(plane, guess[None], self.held[None], CORRECTOR_ITERATIONS).roots
        return self.at(found.points[0]) if len(found) else None

    def towards(self, other: "Node", share: float) -> "Node | None":
        chord = other.point - self.point
        return self.corrected(self.point + share * chord, chord)


def bracket(first: Node, last: Node, test: Callable[[Node], float]) -> tuple[Node, Node, Node]:
    """Close nodes on both sides of a change in the sign of `test`, and the zero between them.

    This is regula falsi, safeguarded by bisection. The zero is interpolated and never solved for,
    because the equations may be singular there.
    """

    def share() -> float:
        before, after = test(first), test(last)
        return float(np.clip(before / (before - after), 0, 1)) if before != after else 0.5

    for attempt in range(BRACKET_ITERATIONS):
        if first.distance(last) < BRACKET_LENGTH:
            break
        bisect = (attempt + 1) % BISECTION_PERIOD == 0
        middle = 0.5 if bisect else float(np.clip(share(), SECANT_MARGIN, 1 - SECANT_MARGIN))
        inner = [first.towards(last, middle + offset) for offset in (-STRADDLE, STRADDLE)]
        nodes = [first, *filter(None, inner), last]
        signs = [test(node) > 0 for node in nodes]
        if len(nodes) == 2 or signs[0] == signs[-1]:
            break
        change = signs.index(signs[-1])
        first, last = nodes[change - 1 : change + 1]
    return first, first.at(first.point + share() * (last.point - first.point)), last
