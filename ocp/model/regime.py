"""The maximum principle in one mode, as an index-1 differential-algebraic system.

A mode has an entry for each control (-1 at its minimum, 1 at its maximum, 0 free) and then one
for each limit (1 if active). With y = (x, costates) and w the free controls and multipliers,

    y' = flow(t, y, w),    0 = g(t, y, w).

An equation g_0 that does not yet involve a new unknown, such as a switching function on a
singular arc, is replaced by

    g_(k+1) = dg_k/dt + damping g_k

until it does. Its earlier forms are invariants, which must vanish where the arc begins. Once
g_(k+1) = 0 holds, an error in g_k decays as exp(-damping t), where plain differentiation would
let it drift (Baumgarte, 1972; Hairer and Wanner, 1996).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge
from ocp.model.equations import column
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.guards import MANY_STATES
from ocp.numerics.sums import jacobian, size_of

if TYPE_CHECKING:
    from ocp.numerics.sparse import SparseJacobian

# A singular control appears in this derivative of its switching function, on an arc of first
# order and on one of second.
FIRST_ORDER, SECOND_ORDER = 2, 4
# A true value varies between the probes by far less than this share; rounding noise, by far more.
NOISE_SPREAD = 0.05
# Terms that cancel exactly leave less than this share of their size.
CANCELLED = 1e-12


class Kind(StrEnum):
    """The condition that an equation states."""

    CONTROL = "control"  # dLagrangian/du = 0
    LIMIT = "limit"  # excess = 0
    RESIDUAL = "residual"  # an algebraic equation of the problem
    PRICE = "price"  # dLagrangian/dz = 0


Mode: TypeAlias = tuple[int, ...]
# An equation's kind, and the number of its control, limit or algebraic variable.
Source: TypeAlias = tuple[Kind, int]


@dataclass
class Equation:
    """`pivot` is the unknown that it determines, as a position in `Regime.free`."""

    source: Source
    expression: Symbolic
    earlier: list[Symbolic] = field(default_factory=list)
    pivot: int | None = None


class Regime:
    """`regular` is false if some equation reached no unknown in `most_derivatives`.

    `second_order` lists the controls that are singular of that order. What vanishes identically is
    judged at the `points`, which are the probes of `regimes`.
    """

    def __init__(
        self, system: System, mode: Mode, points: list[Array], scales: Array, most_derivatives: int
    ) -> None:
        self.system, self.mode, self._most_derivatives = system, mode, most_derivatives
        self.damping = ca.SX.sym("damping")
        self._inputs = [*system.point, self.damping]
        self.free = _free_columns(system, mode)
        self._y = system.values[system.columns.differential]
        self._w = column(system.values[index] for index in self.free)
        self._rows = np.zeros((len(points[1]), 0, len(self.free)))
        self.equations: list[Equation] = []
        for equation in self._stated():
            self._reduce(equation, points, scales)
            self.equations.append(equation)
        self.regular = all(equation.pivot is not None for equation in self.equations)
        self.invariants = [
            (equation.source, order)
            for equation in self.equations
            for order in range(len(equation.earlier))
        ]
        self.second_order = [
            one.source[1]
            for one in self.equations
            if one.source[0] is Kind.CONTROL and len(one.earlier) >= SECOND_ORDER
            if one.pivot is None or self.free[one.pivot] < system.columns.u.stop
        ]

    def _stated(self) -> Iterator[Equation]:
        system = self.system
        algebraics = range(system.algebraic_count)
        active = [i for i, on in enumerate(self.mode[system.m :]) if on]
        yield from (Equation((Kind.RESIDUAL, i), system.residuals[i]) for i in algebraics)
        yield from (Equation((Kind.LIMIT, i), system.excess[i]) for i in active)
        yield from (Equation((Kind.PRICE, i), system.stationarity[i]) for i in algebraics)
        # A control that a limit has determined leaves its own equation to the limit's multiplier.
        taken = {equation.pivot for equation in self.equations}
        free = [j for j in range(system.m) if self.mode[j] == 0]
        switching, normal = self._along_and_across(free)
        ranks = {j: (system.linear[j], j in normal, free.index(j) not in taken) for j in free}
        for j in sorted(free, key=ranks.__getitem__):
            yield Equation((Kind.CONTROL, j), switching[j])

    def _along_and_across(self, free: list[int]) -> tuple[dict[int, Symbolic], set[int]]:
        """The switching functions, recombined where nonlinear controls share a state constraint.

        With n its slopes by the controls, and p the one that it determines, each other control
        gets |n_p| (phi_j - phi_p n_j / n_p), whose slope is H's curvature along the constraint.
        Then p, which is listed, gets n . phi. For two controls this holds where n_p = 0 too.
        """
        system, normal = self.system, set[int]()
        switching = {j: system.switching[j] for j in free}
        others = [j for j in free if not system.linear[j]]
        for count, equation in enumerate(self.equations):
            pivot = equation.pivot if equation.earlier else None
            if pivot is None or pivot >= len(free) or (p := free[pivot]) not in others:
                continue
            others.remove(p)
            before = self.equations[:count]
            n = {
                j: self._total(equation.expression, self._by_control(j), before)
                for j in [p, *others]
            }
            if shared := [j for j in others if not n[j].is_zero()]:
                own = switching[p]
                switching[p] = sum(n[j] * switching[j] for j in [p, *shared])
                for j in others:
                    switching[j] = ca.sign(n[p]) * (n[p] * switching[j] - n[j] * own)
                normal.add(p)
        return switching, normal

    def _by_control(self, control: int) -> Callable[[Symbolic], Symbolic]:
        return lambda expressions: ca.jacobian(expressions, self.system.u[control])

    def _reduce(self, equation: Equation, points: list[Array], scales: Array) -> None:
        """Differentiate until dg/dw is independent of the rows of the equations before it."""
        while True:
            # With many singular controls this is long, and must heed a time limit.
            charge(Activity.SIMULATION)
            gradient = Batch(self._inputs, [ca.gradient(equation.expression, self._w)])
            row = gradient(*points)[0] * scales[self.free]
            row *= _significant(row)
            # A step of Gaussian elimination: rest = row - shares . rows is 0 at every pivot.
            pivots = [known.pivot for known in self.equations if known.pivot is not None]
            shares = np.linalg.solve(self._rows[..., pivots].mT, row[:, pivots, None]).mT
            rest = row - (shares @ self._rows)[:, 0]
            new = _significant(rest)
            if new.any() and self._hides_control(equation, points, scales):
                new[self.free.index(self.system.columns.u.start + equation.source[1])] = False
            if new.any():
                equation.pivot = self._pivot(equation, np.abs(rest[0]) * new)
                self._rows = np.concatenate([self._rows, row[:, None]], axis=1)
                return
            if len(equation.earlier) == self._most_derivatives:
                return
            equation.earlier.append(equation.expression)
            rate = self._time_derivative(equation.expression, bool(row.any()))
            equation.expression = ca.cse(rate + self.damping * equation.expression)

    def _hides_control(self, equation: Equation, points: list[Array], scales: Array) -> bool:
        """Whether g_k has a term b u in its own control, where b is 0 on the arc but not beside it.

        In g_2 that holds if b is a combination of g_0 and g_1. In g_3 it then always holds, since
        a control first appears in an even derivative (Kelley, Kopp and Moyer, 1967). The next
        derivative leaves out b du/dt. Leaving out b u itself would undo the damping.
        """
        (kind, control), order = equation.source, len(equation.earlier)
        last = min(self._most_derivatives, SECOND_ORDER)
        if kind is not Kind.CONTROL or not FIRST_ORDER <= order < last:
            return False
        if order > FIRST_ORDER:
            return True
        slope = self._total(equation.expression, self._by_control(control))
        return self.system.n > 1 and self._vanishes_with(slope, equation.earlier, points, scales)

    def _vanishes_with(
        self, term: Symbolic, invariants: list[Symbolic], points: list[Array], scales: Array
    ) -> bool:
        """All are affine in the costates, so one step in those puts the invariants at 0."""
        place, stacked = self.system.columns.costates, column([term, *invariants])
        batch = Batch(self._inputs, [stacked], [jacobian(stacked, self.system.values[place])])
        values, slopes = (part[0] for part in batch(*points))
        slopes = slopes * scales[place]
        sizes = np.abs(slopes).sum(axis=1)
        if not (np.isfinite(values + sizes).all() and sizes.all()):
            return False
        values, slopes = values / sizes, slopes / sizes[:, None]
        step = np.linalg.lstsq(slopes[1:], -values[1:])[0]
        return bool(np.abs(values + slopes @ step).max() < CANCELLED)

    def _pivot(self, equation: Equation, sizes: Array) -> int:
        """The unknown with the largest entry, among those natural to the equation if any."""
        kind, index = equation.source
        columns, free = self.system.columns, np.array(self.free)
        linear = columns.u.start + np.flatnonzero(self.system.linear)
        preferences = {
            Kind.CONTROL: [free == columns.u.start + index, free >= columns.prices.start],
            Kind.RESIDUAL: [free >= columns.z.start],
            Kind.LIMIT: [np.isin(free, linear)] if equation.earlier else [],
        }
        preferred = (sizes * among for among in preferences.get(kind, []))
        return int(next((some for some in preferred if some.any()), sizes).argmax())

    def _time_derivative(self, expression: Symbolic, reads_unknowns: bool) -> Symbolic:
        along_flow = self.system.along_flow
        return self._total(expression, along_flow) if reads_unknowns else along_flow(expression)

    def _total(
        self,
        expression: Symbolic,
        derivative: Callable[[Symbolic], Symbolic],
        among: list[Equation] | None = None,
    ) -> Symbolic:
        """The unknowns w found so far keep their own equations h at zero, so for a derivative D
        at fixed w, the total derivative of g is Dg - g_w inverse(h_w) Dh."""
        equations = self.equations if among is None else among
        known = [equation for equation in equations if equation.pivot is not None]
        if not known:
            return derivative(expression)
        held = column(equation.expression for equation in known)
        unknowns = column(self._w[equation.pivot] for equation in known)
        shares = ca.solve(ca.jacobian(held, unknowns).T, ca.gradient(expression, unknowns))
        return derivative(expression) - ca.dot(shares, derivative(held))

    def control_coefficients(self, control: int, count: int) -> Batch:
        """d(phi^(k))/du of a control that this regime holds, for k from 1, and the size of each.

        Its last argument is a row of scales.
        """

        def build() -> Batch:
            phi = self.system.switching[control]
            coefficients, scales = [], ca.SX.sym("scales", self.system.columns.count)
            for _ in range(count):
                phi = self._time_derivative(phi, ca.depends_on(phi, self._w))
                coefficients.append(self._total(phi, self._by_control(control)))
            sizes = size_of(column(coefficients), self.system.values, scales)
            return Batch([*self._inputs, scales], [column(coefficients), sizes])

        return self.system.compiled(("coefficients", self.mode, control), build)

    def _with_jacobian(self, expressions: Symbolic) -> Batch:
        unknowns = column([self._y, self.system.t, self._w])
        if self.system.n > MANY_STATES:
            return Batch(self._inputs, [expressions], [jacobian(expressions, unknowns)])
        # A few long equations hold most of the work, and reverse mode passes through each once.
        slopes = ca.jacobian(expressions, unknowns, {"allow_forward": False})
        return Batch(self._inputs, [expressions], [slopes])

    @property
    def _stacked(self) -> Symbolic:
        return column([self.system.flow, *(equation.expression for equation in self.equations)])

    @cached_property
    def dynamics(self) -> Batch:
        """The flow and then the equations, with their Jacobian by (x, costates, t, free)."""
        return self._with_jacobian(self._stacked)

    @cached_property
    def sparse_dynamics(self) -> "SparseJacobian":
        from ocp.numerics.sparse import SparseJacobian

        return SparseJacobian(
            self._inputs, self._stacked, column([self._y, self.system.t, self._w])
        )

    def slopes(self, *points: Array) -> Array:
        """The rows of that Jacobian for the equations alone."""
        first = self.system.columns.differential.stop
        if self.system.n <= MANY_STATES:
            return self.dynamics(*points)[1][..., first:, :]
        values, found = self.sparse_dynamics(*points)
        rows = np.arange(values.size).reshape(values.shape)[..., first:]
        blocks = found[rows.ravel()].blocks(values[..., 0].size)
        return blocks.reshape(*rows.shape, blocks.shape[-1])

    @cached_property
    def junction(self) -> Batch:
        """H, the controls and then the invariants, with their Jacobian as in `dynamics`."""
        invariants = (earlier for equation in self.equations for earlier in equation.earlier)
        return self._with_jacobian(column([self.system.hamiltonian, self.system.u, *invariants]))


def _significant(values: Array) -> Array:
    """Which columns are not zero, from their values at points that all but coincide.

    Terms that cancel leave no trace in the sparsity, and no threshold suits every scale. But
    what is left of them is rounding noise, which changes completely from one point to the next.
    """
    return np.asarray(np.ptp(values, axis=0) < NOISE_SPREAD * np.abs(values).min(axis=0))


def _free_columns(system: System, mode: Mode) -> list[int]:
    columns = system.columns
    return [
        *(columns.u.start + j for j in range(system.m) if mode[j] == 0),
        *range(columns.z.start, columns.prices.stop),
        *(columns.multipliers.start + i for i, on in enumerate(mode[system.m :]) if on),
    ]
