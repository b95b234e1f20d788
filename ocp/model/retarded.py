"""The maximum principle with delays (Kharatishvili, 1961; Göllmann, Kern and Maurer, 2009).

A state or a control acts now, and again after each delay. So its condition has an advanced term:

    costates'(t) = discount costates(t) - L_x(t) - sum_lags exp(-discount lag) L_x~(t + lag),
    switching(t) = L_u(t) + sum_lags exp(-discount lag) L_u~(t + lag),

where ~ marks the delayed copy, and a term is 0 once t + lag is past the horizon. Likewise a control
maximises the sum of H now and the discounted H one lag later. The other conditions keep their form.
Past the end of an infinite plan, the later values are those of its steady state.

Seen from one instant, what is read at other times is a signal of time, with symbols for its level
and its derivatives. So a `Regime` differentiates along the flow as it does without delays. What is
read a lag later, with that same lag, is the present value: it may be all the curvature that a
singular arc has. A limit with a lead (see `leads`) is stated that much later, and the present value
of its multiplier is the one at that time.
"""

from collections.abc import Iterator
from copy import copy
from fractions import Fraction
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.leads import exact_lags, limit_leads
from ocp.model.model import Model
from ocp.model.readings import INSET, Reading, read
from ocp.model.regime import FIRST_ORDER, SECOND_ORDER
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.polynomials import node_times

# Offsets in time are exact multiples of the longest delay, so that lags which cancel leave 0.
NOW = Fraction(0)
# The highest order of a limit whose boundary arcs a `Regime` solves under a delay.
HIGHEST_ORDER = 2


class Tap(NamedTuple):
    """A column of the values, read at an offset from the present."""

    offset: Fraction
    column: int


class Retarded:
    """`system` has the advanced terms, and takes `coefficients` in the place of the series' own.

    Those are `given` (numbers that are constant on an interval), and the signals' `levels`,
    `slopes` and second derivatives.
    """

    def __init__(self, plain: System, lags: tuple[Fraction, ...]) -> None:
        self._plain, self._lags, columns = plain, lags, plain.columns
        leads = limit_leads(plain, lags)
        # For each column, the offset at which it is the present value.
        self._leads = [*[NOW] * columns.multipliers.start, *leads]
        self._signals: dict[Tap, Symbolic] = {}
        self._instants: dict[Fraction, Symbolic] = {}
        late = plain.lagged[list(plain.equations.lagged_controls), 0]
        self._drives_algebraics = ca.depends_on(plain.residuals, late)
        self.system = system = copy(plain)
        system.linear = plain.linear
        for name in ("rates", "residuals", "stationarity"):
            setattr(system, name, self._at(NOW, getattr(plain, name)))
        system.excess = column(self._at(lead, plain.excess[i]) for i, lead in enumerate(leads))
        # The slopes of each limit by t and by the states.
        by = column([plain.t, plain.x])
        self.normals = [
            self._at(lead, ca.gradient(plain.excess[i], by)) for i, lead in enumerate(leads)
        ]
        self._advanced = [self._advanced_term(NOW, part) for part in (plain.x, plain.u)]
        system.costate_rates = self._at(NOW, plain.costate_rates) - self._advanced[0]
        system.switching = self._at(NOW, plain.switching) + self._advanced[1]
        acting = {lags[delay] for delay in plain.equations.lagged_controls} - {NOW}
        later = (self._later(NOW, lag, plain.hamiltonian) for lag in sorted(acting))
        system.hamiltonian = sum(later, self._at(NOW, plain.hamiltonian))

        self._rates: dict[Tap, Symbolic] = {}
        switching = system.switching[np.flatnonzero(plain.linear).tolist(), 0]
        if acting or self._read_by(switching):
            self._follow(switching, FIRST_ORDER)
        # How often a `Regime` may differentiate: as far as the signals are followed.
        self.most_derivatives = FIRST_ORDER
        for control in filter(self._acts_through_a_state, np.flatnonzero(plain.linear).tolist()):
            self._follow(system.switching[control], SECOND_ORDER)
            self.most_derivatives = SECOND_ORDER
        for index, limit in enumerate(plain.limits):
            if limit.order == HIGHEST_ORDER or (limit.order == 1 and leads[index]):
                steering = system.switching[list(limit.controls), 0]
                self._follow(column([system.excess[index], steering]), 2 * limit.order)
        self.taps = list(self._signals)
        self.given = column([plain.series_coefficients, *self._instants.values()])
        self.levels, self.slopes, self.bends = (
            column(signal[order] for signal in self._signals.values()) for order in range(3)
        )
        system.signals, system.signal_rates = self._moving()
        system.series_coefficients = column([self.given, self.levels, self.slopes, self.bends])

    def _value(self, offset: Fraction, index: int) -> Symbolic:
        if offset == self._leads[index]:
            return self._plain.values[index]
        signal: Symbolic = self._signals.setdefault(Tap(offset, index), ca.SX.sym("signal", 3))
        return signal[0]

    def _instant(self, offset: Fraction) -> Symbolic:
        """1 and the offset, which are both 0 outside the horizon, and then the series' pieces."""
        series = self._plain.series_coefficients
        if offset == NOW:
            return column([1, 0, series])
        return self._instants.setdefault(offset, ca.SX.sym("instant", 2 + series.numel()))

    def _at(self, offset: Fraction, expression: Symbolic) -> Symbolic:
        """An expression of the plain system, at an offset from the present."""
        plain = self._plain
        if offset != NOW and self._drives_algebraics:
            expression = _without_algebraics(plain, expression)
        pairs = zip(self._lags, plain.equations.lagged_columns, strict=True)
        taps = [Tap(offset, index) for index in range(plain.columns.count)]
        taps += [Tap(offset - lag, index) for lag, index in pairs]
        symbols = ca.vertsplit(column([plain.values, plain.lagged]))
        read = column(
            self._value(*tap) if ca.depends_on(expression, symbol) else 0
            for tap, symbol in zip(taps, symbols, strict=True)
        )
        instant = self._instant(offset)
        present = column([*symbols, plain.t, plain.series_coefficients])
        return ca.substitute(
            expression, present, column([read, plain.t + instant[1], instant[2:, 0]])
        )

    def _later(self, offset: Fraction, lag: Fraction, expression: Symbolic) -> Symbolic:
        """Its discounted value one lag after the offset, or 0 if that is past the horizon."""
        discount = ca.exp(-self._plain.discount * self._plain.equations.lags[self._lags.index(lag)])
        within = self._instant(offset + lag)[0]
        return ca.if_else(within, discount * self._at(offset + lag, expression), 0)

    def _advanced_term(self, offset: Fraction, symbols: Symbolic) -> Symbolic:
        """The discounted slopes of L at later times, by these symbols at the offset."""
        plain, total = self._plain, ca.SX.zeros(symbols.numel())
        slopes = ca.gradient(plain.lagrangian, plain.lagged)
        for lag in sorted(set(self._lags) - {NOW}):
            own = ca.DM([float(one == lag) for one in self._lags])
            term = ca.jacobian(plain.equations.present, symbols).T @ (own * slopes)
            if not term.is_zero():
                total += self._later(offset, lag, term)
        return total

    def _read_by(self, expression: Symbolic) -> list[Tap]:
        return [tap for tap, one in self._signals.items() if ca.depends_on(expression, one[0])]

    def _acts_through_a_state(self, control: int) -> bool:
        """Whether it is missing from all that two derivatives of its switching function read."""
        reached = self.system.switching[control]
        if self._read_by(reached):
            return False
        for _ in range(FIRST_ORDER):
            reached = column([reached, *self._present_rates(reached)])
        return not ca.depends_on(reached, self._plain.u[control])

    def _present_rates(self, expressions: Symbolic) -> list[Symbolic]:
        """Of the states and costates that they read now."""
        flow = ca.vertsplit(self.system.flow)
        pairs = zip(ca.vertsplit(self._plain.values), flow, strict=False)
        return [rate for value, rate in pairs if ca.depends_on(expressions, value)]

    def _follow(self, expressions: Symbolic, derivatives: int) -> None:
        """Give its own equation to each state and costate that so many derivatives will move.

        Their rates may hold the present control, which the slope of a signal would hide.
        """
        for _ in range(derivatives):
            taps = [tap for tap in self._read_by(expressions) if tap.column < 2 * self._plain.n]
            self._rates |= {tap: self._rate(tap) for tap in taps if tap not in self._rates}
            own = self._present_rates(expressions)
            expressions = column([expressions, *own, *(self._rates[tap] for tap in taps)])

    def _rate(self, tap: Tap) -> Symbolic:
        plain, (offset, index) = self._plain, tap
        rate = self._at(offset, plain.flow[index])
        if index >= plain.n:
            rate -= self._advanced_term(offset, plain.x[index - plain.n])
        if offset > NOW:
            return rate
        # Before the start, it is the history's slope.
        return ca.if_else(self._instant(offset)[0], rate, self._signals[tap][1])

    def _moving(self) -> tuple[Symbolic, Symbolic]:
        """The signals' levels and slopes, and the rates of both."""
        signals = self._signals.items()
        rates = (column([self._rates.get(tap, one[1]), one[2]]) for tap, one in signals)
        return column(one[:2] for _, one in signals), column(rates)

    def reads_bends(self, expression: Symbolic) -> bool:
        """Whether it needs the second derivative of a signal that has no equation for its first."""
        bends = column(one[2] for tap, one in self._signals.items() if tap not in self._rates)
        return bool(ca.depends_on(expression, bends))

    def offsets(self, model: Model) -> Array:
        """Each tap's offset, as a time."""
        return np.array([float(tap.offset) * model.lags.max() for tap in self.taps])

    def given_on(self, model: Model, edges: Array, points: Array) -> Array:
        """The numbers for `given` at these points of every interval."""
        t = node_times(edges, points.clip(INSET, 1 - INSET))
        parts = [series_coefficients_at(model.problem, t)]
        for offset in self._instants:
            shift = float(offset) * model.lags.max()
            within = (t + shift < (np.inf if model.tail else edges[-1])) & (t + shift >= 0)
            parts += [np.stack([within, shift * within], axis=-1)]
            parts += [series_coefficients_at(model.problem, t + shift * within)]
        return np.concatenate(parts, axis=-1)

    def readings(
        self, model: Model, edges: Array, values: Array, points: Array, *, led: bool = False
    ) -> Iterator[Reading]:
        """Each tap's signal at these points of every interval of a plan.

        Values that are `led` have each multiplier one lead before its time.
        """
        for offset, index in self.taps:
            shift = float(offset - led * self._leads[index]) * model.lags.max()
            yield read(model, edges, values, points, index, shift)

    def coefficients(self, model: Model, edges: Array, values: Array, points: Array) -> Array:
        """The numbers for `system.series_coefficients` at these points of every interval."""
        found = np.stack([one.derivatives for one in self.readings(model, edges, values, points)])
        signals = [np.moveaxis(found[:, order], 0, -1) for order in range(3)]
        return np.concatenate([self.given_on(model, edges, points), *signals], axis=-1)

    def coefficients_at_rest(self, model: Model, t: float, rows: Array) -> Array:
        """Those of a plan that stays at a row of values, with no horizon in sight; for each row."""
        shifts = np.array([0, *map(float, self._instants)]) * model.lags.max()
        now, *others = series_coefficients_at(model.problem, t + shifts)
        given = np.concatenate([now, *([1, 0, *series] for series in others)])
        levels = rows[..., [tap.column for tap in self.taps]]
        given = np.broadcast_to(given, (*rows.shape[:-1], len(given)))
        return np.concatenate([given, levels, 0 * levels, 0 * levels], axis=-1)

    def dual_terms(self, model: Model, t: Array, values: Array, coefficients: Array) -> list[Array]:
        """The costates' rates and the switching functions, and then the advanced term in each."""
        system = self.system
        outputs = [system.costate_rates, system.switching, *self._advanced]
        batch = system.compiled("dual terms", lambda: Batch(system.point, outputs))
        return batch(t[..., None], values, coefficients, model.parameters)


def _without_algebraics(system: System, expression: Symbolic) -> Symbolic:
    """With z and its prices after a Newton step on their equations, which shows how they follow.

    The step changes no value on a plan. Where the equations are linear it is exact from 0 too.
    """
    for unknowns, rows in ((system.prices, system.stationarity), (system.z, system.residuals)):
        slopes = ca.jacobian(rows, unknowns)
        first = unknowns if ca.depends_on(slopes, unknowns) else ca.SX.zeros(unknowns.numel())
        step = ca.solve(slopes, ca.substitute(rows, unknowns, first))
        expression = ca.substitute(expression, unknowns, first - step)
    return expression


def retarded(model: Model) -> Retarded:
    lags = exact_lags(model.lags.tolist())
    return model.system.compiled(("retarded", lags), lambda: Retarded(model.system, lags))
