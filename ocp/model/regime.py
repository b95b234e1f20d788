"""The maximum principle in one mode, as an index-1 differential-algebraic system.

A mode has an entry for each control (-1 at its minimum, 1 at its maximum, 0 free) and then one
for each limit (1 if active). The free controls and multipliers must satisfy some equations. One
that does not yet involve a new unknown, such as a switching function on a singular arc, is
differentiated in time until it does; its earlier forms are invariants, which must hold where
the arc begins. Each step takes d/dt + damping, so that errors in the invariants decay.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model, peak
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic

Mode: TypeAlias = tuple[int, ...]
# What an equation comes from: ("control", j), ("limit", i), ("residual", i) or ("price", i).
Source: TypeAlias = tuple[str, int]

MOST_DERIVATIVES = 2
PROBES = 12


@dataclass
class Equation:
    """`pivot` is the unknown that it determines, as a position in `Regime.free`."""

    source: Source
    expression: Symbolic
    earlier: list[Symbolic] = field(default_factory=list)
    pivot: int | None = None


class Regime:
    """`regular` is false if some equation never reached an unknown, as in Fuller's problem."""

    def __init__(self, system: System, mode: Mode, points: list[Array], scales: Array) -> None:
        self.system, self.mode = system, mode
        self._damping = ca.SX.sym("damping")
        self._inputs = [
            system.t,
            system.values,
            system.series_coefficients,
            system.parameters,
            self._damping,
        ]
        self.free = _free_columns(system, mode)
        self._y = system.values[system.columns.differential]
        self._w = column(system.values[index] for index in self.free)
        self._flow = column([system.rates, system.costate_rates])
        self._rows = np.zeros((PROBES, 0, len(self.free)))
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

    def _stated(self) -> Iterator[Equation]:
        system = self.system
        algebraics = range(system.algebraic_count)
        active = [i for i, on in enumerate(self.mode[system.m :]) if on]
        yield from (Equation(("residual", i), system.residuals[i]) for i in algebraics)
        yield from (Equation(("limit", i), system.excess[i]) for i in active)
        yield from (Equation(("price", i), system.stationarity[i]) for i in algebraics)
        # A control that a limit has determined leaves its own equation to the limit's multiplier.
        taken = {equation.pivot for equation in self.equations}
        free = [j for j in range(system.m) if self.mode[j] == 0]
        for j in sorted(free, key=lambda j: (system.linear[j], free.index(j) not in taken)):
            yield Equation(("control", j), system.switching[j])

    def _reduce(self, equation: Equation, points: list[Array], scales: Array) -> None:
        while True:
            gradient = Batch(self._inputs, [ca.gradient(equation.expression, self._w)])
            row = gradient(*points)[0] * scales[self.free]
            row *= _significant(row)
            pivots = [known.pivot for known in self.equations if known.pivot is not None]
            shares = np.linalg.solve(self._rows[..., pivots].mT, row[:, pivots, None]).mT
            rest = row - (shares @ self._rows)[:, 0]
            if (new := _significant(rest)).any():
                equation.pivot = self._pivot(equation.source, np.abs(rest[0]) * new)
                self._rows = np.concatenate([self._rows, row[:, None]], axis=1)
                return
            if len(equation.earlier) == MOST_DERIVATIVES:
                return
            equation.earlier.append(equation.expression)
            rate = self._time_derivative(equation.expression, bool(row.any()))
            equation.expression = rate + self._damping * equation.expression

    def _pivot(self, source: Source, sizes: Array) -> int:
        (kind, index), columns, free = source, self.system.columns, np.array(self.free)
        preferences = {
            "control": [free == columns.u.start + index, free >= columns.prices.start],
            "residual": [free >= columns.z.start],
        }
        preferred = (sizes * among for among in preferences.get(kind, []))
        return int(next((some for some in preferred if some.any()), sizes).argmax())

    def _time_derivative(self, expression: Symbolic, reads_unknowns: bool) -> Symbolic:
        def along_flow(expressions: Symbolic) -> Symbolic:
            moving = column([self.system.t, self._y])
            return ca.jtimes(expressions, moving, column([1, self._flow]))

        if not reads_unknowns:
            return along_flow(expression)
        # The unknowns found so far move so as to keep their own equations at zero.
        known = [equation for equation in self.equations if equation.pivot is not None]
        held = column(equation.expression for equation in known)
        unknowns = column(self._w[equation.pivot] for equation in known)
        shares = ca.solve(ca.jacobian(held, unknowns).T, ca.gradient(expression, unknowns))
        return along_flow(expression) - ca.dot(shares, along_flow(held))

    def _with_jacobian(self, expressions: Symbolic) -> Batch:
        unknowns = column([self._y, self.system.t, self._w])
        return Batch(self._inputs, [expressions], [ca.jacobian(expressions, unknowns)])

    @cached_property
    def dynamics(self) -> Batch:
        """The flow and then the equations, with their Jacobian by (x, costates, t, free)."""
        equations = (equation.expression for equation in self.equations)
        return self._with_jacobian(column([self._flow, *equations]))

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
    return np.asarray(np.ptp(values, axis=0) < 0.05 * np.abs(values).min(axis=0))


def _free_columns(system: System, mode: Mode) -> list[int]:
    columns = system.columns
    return [
        *(columns.u.start + j for j in range(system.m) if mode[j] == 0),
        *range(columns.z.start, columns.prices.stop),
        *(columns.multipliers.start + i for i, on in enumerate(mode[system.m :]) if on),
    ]


def regime_of(model: Model, mode: Mode, t: float, values: Array, scales: Array) -> Regime:
    """For a model without delays; `values` is any point near an arc in that mode."""

    def build() -> Regime:
        columns, series_coefficients = (
            model.columns,
            series_coefficients_at(model.problem, np.array(t)),
        )
        sizes = scales.copy()
        terms = model.terms(np.array(t), scales, series_coefficients)
        flow = columns.stock_value(scales) / model.horizon
        sizes[columns.prices] = flow / peak(terms.residual_size)
        sizes[columns.multipliers] = flow / peak(terms.excess_size)
        # Step off the arc, to where a term vanishes only if it vanishes everywhere.
        noise = np.sin(np.arange((PROBES + 1) * columns.count) ** 2 + 1.0).reshape(PROBES + 1, -1)
        wobble = 1e-3 * (2 + noise[0]) + 1e-8 * noise[1:]
        generic = np.where(np.abs(values) > 1e-9 * sizes, values * (1 - wobble), wobble * sizes)
        generic[:, columns.multipliers] *= mode[model.m :]
        points = [
            np.array([t]),
            generic,
            series_coefficients,
            model.parameters,
            np.array([1 / model.horizon]),
        ]
        return Regime(model.system, mode, points, sizes)

    return model.system.compiled(("regime", mode), build)
