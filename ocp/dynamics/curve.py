"""The equilibria of a problem as curves in its states, its algebraic variables and one value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
from ocp.dynamics.spectrum import Linearisation, linearisation
from ocp.model.equations import Equations
from ocp.numerics.batch import Array, Mask
from ocp.numerics.delay_roots import Roots
from ocp.numerics.multistart import start_count
from ocp.numerics.newton import newton
from ocp.numerics.nonlinear import NonlinearSystem, Trials, compile_residuals, is_singular
from ocp.problem.problem import Problem

STARTS = 1500


class Family:
    """A point is the states and the algebraic variables, then the value of what varies."""

    def __init__(
        self, ends: tuple[Problem, Problem], name: str, span: tuple[float, float], levels: Array
    ) -> None:
        self.rest = rest = RestProblem(ends[0], Equations(ends[0]))
        e, other, count = rest.equations, RestProblem(ends[1], rest.equations), rest.controls.start
        require_constant_in_time(e, balances_of(e), "equilibria")
        self.span = span
        self._given = np.concatenate([levels, rest.data])
        names = [control.name for control in ends[0].controls] + list(e.parameter_names)
        self._varied = names.index(name)
        given = ca.vertsplit(ca.vertcat(e.u, data_of(e)))
        unknowns = ca.vertcat(unknowns_of(e)[:count], given.pop(self._varied))
        batch = compile_residuals(unknowns, ca.vertcat(*given), ca.vertcat(balances_of(e), 0))
        fixed = np.delete(self._given, self._varied)
        self.system = NonlinearSystem(
            lambda points: batch(points, fixed),
            np.append(np.minimum(rest.lower, other.lower)[:count], span[0]),
            np.append(np.maximum(rest.upper, other.upper)[:count], span[1]),
            np.append(rest.can_vanish[:count], False),
        )
        found = self._seeds()
        regular = ~is_singular(self.system, found)
        self.seeds, self.has_continuum = found[regular], (~regular).sum() > 2
        padded = np.zeros((len(self.seeds), rest.size))
        padded[:, :count] = self.seeds.points[:, :count]
        self.sizes = rest.sizes_among(padded)[:count]

    def _seeds(self) -> Trials:
        """Each start has a value of its own, so that a short or closed branch is met too."""
        (low, high), rest = self.span, self.rest
        count = start_count(STARTS, rest.size)
        shares = np.random.default_rng(3).permutation((np.arange(count) + 0.382) / count)
        shares[::4] **= 4
        values = low + (high - low) * shares
        starts = random_starts(rest, rest.nominal, count)[:, : rest.controls.start]
        return find_equilibria(self.system, rest, np.column_stack([starts, values]))

    def units(self, point: Array) -> Array:
        """What counts as a change of 1 near `point`, in each coordinate."""
        width = self.span[1] - self.span[0]
        value = min(width, 5 * max(abs(point[-1]), 0.01 * width))
        return np.append(4 * np.maximum(np.abs(point[:-1]), 0.05 * self.sizes), value)

    def linearisation(self, point: Array) -> Linearisation:
        given = self._given.copy()
        given[self._varied] = point[-1]
        levels, data = np.split(given, [len(self.rest.problem.controls)])
        return linearisation(self.rest, np.append(point[:-1], levels), data)


@dataclass(frozen=True, eq=False)
class Node:
    """A point of a branch, on which the `held` variables stay at an edge."""

    family: Family
    held: Mask
    point: Array

    @cached_property
    def units(self) -> Array:
        return self.family.units(self.point)

    @cached_property
    def roots(self) -> Roots:
        return self.family.linearisation(self.point).roots()

    @cached_property
    def unstable(self) -> int:
        """How many roots are right of the imaginary axis."""
        return int((self.roots.real > 1e-11 * np.abs(self.roots).max(initial=0)).sum())

    def at(self, point: Array) -> "Node":
        return Node(self.family, self.held, point)

    def distance(self, other: "Node") -> float:
        return float(np.linalg.norm((other.point - self.point) / self.units))

    def tangent(self, along: Array) -> Array:
        """The branch's direction on the side of `along`, with a length of 1 in `units`."""
        free = ~self.held
        slopes = (self.family.system.jacobian(self.point) * self.units)[free][:-1, free]
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        slopes /= np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
        direction = np.zeros(len(free))
        direction[free] = np.linalg.qr(slopes.T, mode="complete").Q[:, -1]
        return np.asarray(np.copysign(1, direction @ (along / self.units)) * direction * self.units)

    def corrected(self, guess: Array, direction: Array) -> "Node | None":
        """The point of the branch in the plane through `guess` that is normal to `direction`."""
        system, normal = self.family.system, direction / self.units**2

        def evaluate(points: Array) -> list[Array]:
            residuals, sizes, slopes = system.evaluate(points)
            residuals[:, -1], slopes[:, -1] = (points - guess) @ normal, normal
            sizes[:, -1] = np.abs(normal) @ (np.abs(guess) + self.units)
            return [residuals, sizes, slopes]

        everywhere = np.full(len(guess), np.inf)
        plane = NonlinearSystem(evaluate, -everywhere, everywhere, system.factored)
        found = newton(plane, Trials(guess[None], self.held[None], self.held[None]), 10).roots
        return self.at(found.points[0]) if len(found) else None

    def towards(self, other: "Node", share: float) -> "Node | None":
        chord = other.point - self.point
        return self.corrected(self.point + share * chord, chord)


def bracket(first: Node, last: Node, test: Callable[[Node], float]) -> tuple[Node, Node, Node]:
    """Close nodes on both sides of a change in the sign of `test`, and the zero between them.

    The zero is interpolated and never solved for, because the equations may be singular there.
    """

    def share() -> float:
        before, after = test(first), test(last)
        return float(np.clip(before / (before - after), 0, 1)) if before != after else 0.5

    for attempt in range(40):
        if first.distance(last) < 2e-6:
            break
        middle = float(np.clip(share(), 0.06, 0.94)) if attempt % 5 < 4 else 0.5
        inner = [first.towards(last, middle + offset) for offset in (-0.05, 0.05)]
        nodes = [first, *filter(None, inner), last]
        signs = [test(node) > 0 for node in nodes]
        if len(nodes) == 2 or signs[0] == signs[-1]:
            break
        change = signs.index(signs[-1])
        first, last = nodes[change - 1 : change + 1]
    return first, first.at(first.point + share() * (last.point - first.point)), last
