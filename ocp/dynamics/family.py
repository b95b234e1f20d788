"""The equilibria of a problem as curves in its states, its algebraic variables and one value."""

import casadi as ca
import numpy as np

from ocp.dynamics.rest import (
    RestProblem,
    balances_of,
    data_of,
    require_constant_in_time,
    unknowns_of,
)
from ocp.dynamics.search import find_equilibria, random_starts
from ocp.dynamics.spectrum import linearisation
from ocp.model.equations import Equations
from ocp.numerics.batch import Array
from ocp.numerics.curves import ImplicitCurve, Node
from ocp.numerics.delay_roots import Roots
from ocp.numerics.jacobians import compile_residuals
from ocp.numerics.multistart import MAX_ISOLATED_SINGULAR, start_count
from ocp.numerics.nonlinear import SquareSystem, TrialPoints, is_singular
from ocp.problem.problem import Problem

# Enough to meet the short branches too (empirical).
STARTS = 1500
# Where in its cell each start's value lies: the golden section, which avoids round numbers.
CELL_OFFSET = 0.382
# A real part below this share of the largest root is taken for rounding error (empirical).
AXIS_TOLERANCE = 1e-11


class Family:
    """A point is the states and the algebraic variables, then the value of what varies."""

    def __init__(
        self, ends: tuple[Problem, Problem], name: str, span: tuple[float, float], levels: Array
    ) -> None:
        self.rest = rest = RestProblem(ends[0], Equations(ends[0]))
        e, other, count = rest.equations, RestProblem(ends[1], rest.equations), rest.controls.start
        require_constant_in_time(rest, balances_of(e), "equilibria")
        self._given = np.concatenate([levels, rest.data])
        names = [control.name for control in ends[0].controls] + list(e.parameter_names)
        self._varied = names.index(name)
        given = ca.vertsplit(ca.vertcat(e.u, data_of(e)))
        unknowns = ca.vertcat(unknowns_of(e)[:count], given.pop(self._varied))
        batch = compile_residuals(unknowns, ca.vertcat(*given), ca.vertcat(balances_of(e), 0))
        fixed = np.delete(self._given, self._varied)
        system = SquareSystem(
            lambda points: batch(points, fixed),
            np.append(np.minimum(rest.lower, other.lower)[:count], span[0]),
            np.append(np.maximum(rest.upper, other.upper)[:count], span[1]),
            np.append(rest.can_vanish[:count], False),
        )
        found = _seeds(rest, system, span)
        regular = ~is_singular(system, found)
        self.seeds, self.has_continuum = found[regular], (~regular).sum() > MAX_ISOLATED_SINGULAR
        padded = np.zeros((len(self.seeds), rest.size))
        padded[:, :count] = self.seeds.points[:, :count]
        self.curve = ImplicitCurve(system, span, rest.sizes_among(padded)[:count])
        self._roots: dict[Node, Roots] = {}

    def roots(self, node: Node) -> Roots:
        """The characteristic roots at a node, rightmost first."""
        if node not in self._roots:
            given = self._given.copy()
            given[self._varied] = node.point[-1]
            levels, data = np.split(given, [len(self.rest.problem.controls)])
            point = np.append(node.point[:-1], levels)
            self._roots[node] = linearisation(self.rest, point, data).roots()
        return self._roots[node]

    def growth_rates(self, node: Node) -> Array:
        """The real parts of the roots, with those that are on the axis to rounding set to 0."""
        roots = self.roots(node)
        on_axis = np.abs(roots.real) <= AXIS_TOLERANCE * np.abs(roots).max(initial=0)
        return np.where(on_axis, 0, roots.real)

    def unstable_count(self, node: Node) -> int:
        return int((self.growth_rates(node) > 0).sum())

    def is_stable(self, node: Node) -> bool:
        rates = self.growth_rates(node)
        return bool(len(rates) and rates[0] < 0)


def _seeds(rest: RestProblem, system: SquareSystem, span: tuple[float, float]) -> TrialPoints:
    """Each start has a value of its own, so that a short or closed branch is met too."""
    low, high = span
    count = start_count(STARTS, rest.size)
    shares = np.random.default_rng(3).permutation((np.arange(count) + CELL_OFFSET) / count)
    # A quarter crowd towards the low end, for a range that spans powers of ten.
    shares[::4] **= 4
    values = low + (high - low) * shares
    starts = random_starts(rest, rest.nominal, count)[:, : rest.controls.start]
    return find_equilibria(system, rest, np.column_stack([starts, values]))
