"""The maximum principle with delayed states (Kharatishvili, 1961; Göllmann, Kern and Maurer, 2009).

The state x(t) acts now, and again after each delay. So the costate equation has an advanced term:

    costates'(t) = discount costates(t) - L_x(t) - sum_lags exp(-discount lag) L_lagged(t + lag),

where a term is 0 once t + lag is past the horizon. The other conditions keep their form.

Seen from one instant, what is read at other times is a given signal of time, as a series is.
With each signal written as its Taylor polynomial, a `Regime` differentiates along the flow as it
does without delays. The advanced term keeps its dependence on x(t) itself, which may be all the
curvature that a singular arc has.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.polynomials import lobatto, locate, node_times

# A sample belongs to the side of a jump on which its interval lies, judged this share inside it.
INSET = 1e-4
# Stands for a delay's number where there is none; `lags` has a 0 appended for it.
NO_LAG = -1


class Tap(NamedTuple):
    """A column of the values, read one delay `ahead` and another `behind`."""

    ahead: int
    behind: int
    column: int


class Reading(NamedTuple):
    """A signal at some times: its level and two derivatives, along a first axis.

    Where it is `planned`, it comes from that `position` of that `interval`; elsewhere from the
    history, or from past the horizon.
    """

    derivatives: Array
    interval: Indices
    position: Array
    planned: Mask


class Retarded:
    """`system` has the advanced term, and takes `coefficients` in the place of the series' own.

    Those are `given` (numbers that are constant on an interval), the time `now` about which the
    signals are expanded, and the signals' `levels` and `slopes`.
    """

    def __init__(self, plain: System, firsts: tuple[int, ...]) -> None:
        """`firsts` has, for each delay, the first that is as long, or NO_LAG if it is 0."""
        self._plain, self._firsts = plain, firsts
        self._leaders = sorted(set(firsts) - {NO_LAG})
        self.now = ca.SX.sym("now")
        self._signals: dict[Tap, Symbolic] = {}
        self._given = [plain.series_coefficients]
        lagged = self._lagged_at(NO_LAG)
        self._advanced = sum(map(self._advanced_term, self._leaders), ca.SX(plain.n, 1))
        self.taps = list(self._signals)
        self.given = column(self._given)
        self.levels, self.slopes, self._bends = (
            column(signal[order] for signal in self._signals.values()) for order in range(3)
        )
        self.system = system = copy(plain)
        system.linear = plain.linear
        for name in ("rates", "residuals", "excess", "hamiltonian", "switching", "stationarity"):
            setattr(system, name, ca.substitute(getattr(plain, name), plain.lagged, lagged))
        lagrangian = ca.substitute(plain.lagrangian, plain.lagged, lagged)
        own = plain.discount * plain.costates - ca.gradient(lagrangian, plain.x)
        system.costate_rates = own - self._advanced
        system.series_coefficients = column(
            [self.given, self.now, self.levels, self.slopes, self._bends]
        )

    def _signal(self, tap: Tap) -> Symbolic:
        level, slope, bend = ca.vertsplit(self._signals.setdefault(tap, ca.SX.sym("signal", 3)))
        since = self._plain.t - self.now
        return level + since * (slope + since * bend / 2)

    def _lagged_at(self, ahead: int) -> Symbolic:
        """The delayed states one delay from now, of which some are the present states."""
        pairs = zip(self._firsts, self._plain.equations.lagged_columns, strict=True)
        return column(
            self._plain.x[state] if behind == ahead else self._signal(Tap(ahead, behind, state))
            for behind, state in pairs
        )

    def _advanced_term(self, ahead: int) -> Symbolic:
        """weight dL(t + reach)/dx(t), where both numbers are 0 past the horizon."""
        plain = self._plain
        weight, reach = ca.SX.sym("weight"), ca.SX.sym("reach")
        series = ca.SX.sym("series", plain.series_coefficients.numel())
        self._given += [weight, reach, series]
        slopes, term = ca.gradient(plain.lagrangian, plain.lagged), ca.SX(plain.n, 1)
        for delay, state in enumerate(plain.equations.lagged_columns):
            if self._firsts[delay] == ahead:
                term[state] += slopes[delay]
        row = column(
            self._signal(Tap(ahead, NO_LAG, index)) if ca.depends_on(term, value) else value
            for index, value in enumerate(ca.vertsplit(plain.values))
        )
        present = column([plain.t, plain.values, plain.lagged, plain.series_coefficients])
        later = column([plain.t + reach, row, self._lagged_at(ahead), series])
        return weight * ca.substitute(term, present, later)

    def reads_bends(self, expression: Symbolic) -> bool:
        """Whether it needs a signal's second derivative, which holds a control's rate of change."""
        return bool(ca.depends_on(ca.substitute(expression, self.now, self._plain.t), self._bends))

    def at_present(self, expressions: Symbolic) -> Symbolic:
        """As functions of t, the values, `given`, `levels` and `slopes` alone."""
        bends = ca.SX.zeros(self._bends.numel())
        expanded = column([self.now, self._bends])
        return ca.substitute(expressions, expanded, column([self._plain.t, bends]))

    def given_on(self, model: Model, edges: Array, points: Array) -> Array:
        """The numbers for `given` at these points of every interval."""
        t = node_times(edges, points.clip(INSET, 1 - INSET))
        parts = [series_coefficients_at(model.problem, t)]
        for lag in model.lags[self._leaders]:
            within = t + lag < edges[-1]
            weights = np.stack([np.exp(-model.discount * lag) * within, lag * within], axis=-1)
            parts += [weights, series_coefficients_at(model.problem, t + lag * within)]
        return np.concatenate(parts, axis=-1)

    def readings(
        self, model: Model, edges: Array, values: Array, points: Array
    ) -> Iterator[Reading]:
        """Each tap's signal at these points of every interval of a plan."""
        lags = np.append(model.lags, 0.0)
        for ahead, behind, index in self.taps:
            yield read(model, edges, values, points, index, lags[ahead] - lags[behind])

    def coefficients(self, model: Model, edges: Array, values: Array, points: Array) -> Array:
        """The numbers for `system.series_coefficients` at these points of every interval."""
        found = np.stack([one.derivatives for one in self.readings(model, edges, values, points)])
        signals = [np.moveaxis(found[:, order], 0, -1) for order in range(3)]
        now = node_times(edges, points)[..., None]
        return np.concatenate([self.given_on(model, edges, points), now, *signals], axis=-1)

    def coefficients_at_rest(self, model: Model, t: float, row: Array) -> Array:
        """Those of a plan that stays at one row of values, with no horizon in sight."""
        series = series_coefficients_at(model.problem, np.array(t))
        ahead = [[np.exp(-model.discount * lag), 0, *series] for lag in model.lags[self._leaders]]
        levels = row[[tap.column for tap in self.taps]]
        return np.concatenate([series, *ahead, [t], levels, 0 * levels, 0 * levels])

    def costate_terms(
        self, model: Model, t: Array, values: Array, coefficients: Array
    ) -> list[Array]:
        """The costates' rates, and the advanced term in them."""
        system = self.system
        inputs = [system.t, system.values, system.series_coefficients, system.parameters]
        outputs = [system.costate_rates, self._advanced]
        batch = system.compiled("costate terms", lambda: Batch(inputs, outputs))
        return batch(t[..., None], values, coefficients, model.parameters)


def retarded(model: Model) -> Retarded:
    lags = model.lags.tolist()
    firsts = tuple(lags.index(lag) if lag else NO_LAG for lag in lags)
    return model.system.compiled(("retarded", firsts), lambda: Retarded(model.system, firsts))


def read(
    model: Model, edges: Array, values: Array, points: Array, index: int, shift: float
) -> Reading:
    """One column of a plan, `shift` after these points of every interval."""
    t = node_times(edges, points) + shift
    inside = node_times(edges, points.clip(INSET, 1 - INSET)) + shift
    interval, before = locate(edges, inside)[0], inside < 0
    planned = ~before & (inside <= edges[-1])
    widths = np.diff(edges)[interval]
    widths = np.where(widths > 0, widths, 1.0)
    position = np.where(planned, (t - edges[interval]) / widths, 1.0)
    nodes, pieces = lobatto(values.shape[1]), values[interval, :, index]
    basis, slopes = nodes.values_at(position), nodes.slopes_at(nodes.points).T
    rises = pieces - pieces[..., :1]
    series = [pieces, rises @ slopes, rises @ slopes @ slopes]
    found = np.stack([(basis * part).sum(axis=-1) / widths**k for k, part in enumerate(series)])
    if before.any():
        past = _history(model, np.minimum(t[before], 0), inside[before], values[0, 0, : model.n])
        found[:, before] = past[..., index]
    return Reading(found, interval, position, planned)


def _history(model: Model, t: Array, inside: Array, start: Array) -> Array:
    """The states before time 0 with two derivatives, which count as 0 where they have a pole."""
    system = model.system

    def build() -> Batch:
        states = column(
            system.equations.of([state.history]) if state.history else system.start[index]
            for index, state in enumerate(model.problem.states)
        )
        slopes = ca.jacobian(states, system.t)
        inputs = [system.t, system.start, system.series_coefficients, system.parameters]
        return Batch(inputs, [states, slopes, ca.jacobian(slopes, system.t)])

    batch = system.compiled("history's derivatives", build)
    series = series_coefficients_at(model.problem, inside)
    found = np.stack(batch(t[:, None], start, series, model.parameters))
    found[1:] = np.nan_to_num(found[1:], posinf=0, neginf=0)
    return found


def delay_obstacle(model: Model) -> str | None:
    """Why the conditions at the ends are not those of `model.ends`, if they are not."""
    if model.tail is not None or model.problem.horizon == np.inf:
        return "the model has a delay and an infinite horizon"
    for lag, index in zip(model.lags, model.system.equations.lagged_columns, strict=True):
        state = model.problem.states[index]
        if lag and state.initial is None and not state.history:
            return f"the free start of {state.name} is also its history under a delay"
    return None
