"""A System together with the numbers of one problem."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.model.equations import equations_of, parameter_values, series_coefficients_at
from ocp.model.forcing import Forcing, forcing_of, generic_values
from ocp.model.lagged_controls import ControlLags
from ocp.model.lapses import lapsed_at
from ocp.model.renewals import Renewals, renewals_of
from ocp.model.system import UNREACHED, System
from ocp.model.terms import Terms, chosen_terms, peak
from ocp.numerics.batch import Array, Batch, Indices, Mask
from ocp.numerics.guards import MANY_STATES, NEGLIGIBLE, SAME_TIME, finite
from ocp.numerics.krylov import arnoldi, generic_starts
from ocp.problem.problem import Problem

# A control below this share of its range is 0 but for the optimiser's barrier (empirical).
IDLE_CONTROL = 1e-7
# With an idle control, the stocks count as worth at least this share of the payoff (empirical).
LEAST_STOCK_VALUE = 1e-2
# Each stock counts as worth this share of the dearest, so that a costate of 0 has a scale.
LEAST_COSTATE_SHARE = 1e-4


class Tail(NamedTuple):
    """The steady state in which an infinite plan ends: its row of values, mode and worth.

    With a `period` it is a point on a cycle, and the plan's last lap repeats for ever.
    """

    values: Array
    mode: tuple[int, ...]
    value: float
    period: float = 0.0


class Model:
    """`horizon` is the problem's own, a first guess where it is free, or where a tail begins."""

    def __init__(self, problem: Problem, horizon: float | None = None, tail: Tail | None = None):
        self.problem, self.tail = problem, tail
        self.system = system = _system_of(problem)
        self.columns, self.n, self.m = system.columns, system.n, system.m
        self.discount = problem.discount
        self.free_horizon = problem.horizon is None
        self.horizon_range = problem.horizon_range or (0.0, np.inf)
        given = horizon or problem.horizon or problem.horizon_guess
        self.horizon = given or _middle(*self.horizon_range)
        self.control_bounds = np.array([(u.min, u.max) for u in problem.controls]).reshape(-1, 2).T
        # Any value of an idle control is as good as another; the one nearest to 0 is taken.
        self.control_bounds[:, system.idle] = np.clip(0, *self.control_bounds)[system.idle]
        self.bounds = np.array([(v.min, v.max) for v in (*problem.states, *problem.algebraics)]).T
        self.initial = np.array([state.initial for state in problem.states], dtype=float)
        self.final = np.array([state.final for state in problem.states], dtype=float)
        # The constant states that a plan chooses.
        self.chosen = np.flatnonzero(system.constant & np.isnan(self.initial))
        # The other states whose start it chooses.
        self.free_starts = np.flatnonzero(~system.constant & np.isnan(self.initial))
        self.absent = (self.initial == 0) & system.invariant
        self.lags = np.array([delay.value for delay in problem.delays])
        self.delayed = bool(self.lags.any())
        self.control_lags = ControlLags(
            system, self.lags, self.control_bounds, endless=tail is not None
        )
        parameters = [[self.discount], self.bounds.ravel(), self.final, self.horizon_range]
        first = series_coefficients_at(problem, np.zeros(()))
        self.parameters = np.concatenate([parameter_values(problem), *parameters, first])
        self._forcings: dict[float, Forcing] = {}

    @property
    def settles(self) -> bool:
        """Whether the plan ends in a steady state."""
        return self.tail is not None and not self.tail.period

    @property
    def delay_obstacle(self) -> str | None:
        """Why the conditions at the ends are not those of `model.ends`, if they are not."""
        for lag, index in zip(self.lags, self.system.equations.lagged_columns, strict=True):
            state = self.problem.states[index] if index < self.n else None
            if lag and state and state.initial is None and not state.history:
                return f"the free start of {state.name} is also its history under a delay"
        return None

    def forcing_until(self, end: float) -> Forcing:
        """A free horizon's is taken over its whole range, so that a mesh may stretch."""
        if self.free_horizon and np.isfinite(self.horizon_range[1]):
            end = self.horizon_range[1]
        known = [reach for reach in self._forcings if reach >= end * (1 - SAME_TIME)]
        if not known:
            self._forcings[end] = forcing_of(self.problem, self.system.equations, end)
        return self._forcings[min(known, default=end)]

    def resolving(self, edges: Array, per_feature: float) -> Array:
        """The edges, with enough added for the equations' own dependence on time."""
        return self.forcing_until(edges[-1]).resolving(edges, per_feature)

    @cached_property
    def breaks(self) -> Array:
        """The times inside the horizon at which the equations have a kink or a jump."""
        times = self.forcing_until(self.horizon).breaks
        times = times[times < self.horizon * (1 - SAME_TIME)]
        return self.control_lags.with_breaks(times, self.horizon)

    @cached_property
    def renewals(self) -> Renewals:
        return renewals_of(self.problem, self.system, self.breaks, self.horizon)

    @cached_property
    def watched(self) -> list[int]:
        """The limits on stocks that only constant states move. A plan can touch one, but has no
        control with which to stay on it."""
        return [
            index
            for index in np.flatnonzero(self.renewals.massive.any(axis=(0, 1))).tolist()
            if (limit := self.system.limits[index]).order == UNREACHED
            and not (limit.stepwise or limit.equality)
        ]

    def lapsed(self, edges: Array) -> Mask:
        """Whether each limit says nothing on each interval; see `lapses`."""
        return lapsed_at(self.problem, self.system, (edges[:-1] + edges[1:]) / 2)

    def equalities(self, edges: Array) -> Mask:
        """Whether each limit is an equality that is in force on each interval."""
        equal = self.system.equalities
        return equal & ~self.lapsed(edges) if equal.any() else np.tile(equal, (len(edges) - 1, 1))

    def equal_ends(self, edges: Array) -> Mask:
        """Likewise for each restriction on the ends."""
        last, first = self.equalities(edges)[[-1, 0]]
        equal = [
            end.equality if end.limit is None else (first if end.at_start else last)[end.limit]
            for end in self.system.ends
        ]
        return np.array(equal, dtype=bool)

    def excess_sizes(self, edges: Array, terms: Terms, scales: Array) -> Array:
        """The largest size of each limit's terms. One that lapses may hold them all at 0 while it
        is in force, as a closure does, so there each variable counts at its scale."""
        sizes = terms.excess_size.reshape(-1 if terms.excess.size else 1, len(self.system.limits))
        if (lapses := self.lapsed(edges).any(axis=0)).any():
            typical = self.terms(edges[1:, None], scales, self.series_coefficients(edges))
            sizes = np.vstack([sizes, typical.excess_size[:, 0] * lapses])
        return peak(sizes)

    def series_coefficients(self, edges: Array) -> Array:
        """The series' pieces on each interval, shaped to broadcast over its nodes."""
        return series_coefficients_at(self.problem, (edges[:-1, None] + edges[1:, None]) / 2)

    def generic_row(self) -> Array:
        """Values that are in no way special, with no prices."""
        row = np.zeros(self.columns.count)
        row[self.columns.primal] = generic_values(self.problem)
        return row

    def history(self, t: Array, start: Array) -> Array:
        """The columns up to the last control, at times before 0."""
        system = self.system
        inputs = [system.t, system.start, system.series_coefficients, system.parameters]
        batch = system.compiled("history", lambda: Batch(inputs, [system.equations.history]))
        series_coefficients = series_coefficients_at(self.problem, t)
        return batch(t[..., None], start, series_coefficients, self.parameters)[0]

    def lagged(self, t: Array, values: Callable[[Array], Array]) -> Array:
        """What is read with a delay at each time, given the rows of values from time 0 on."""
        lagged = np.empty((*t.shape, len(self.lags)))
        for delay, index in enumerate(self.system.equations.lagged_columns):
            then = t - self.lags[delay]
            before = self.history(np.minimum(then, 0), values(np.zeros(1))[0, : self.n])
            later = values(np.maximum(then, 0))
            lagged[..., delay] = np.where(then < 0, before[..., index], later[..., index])
        return lagged

    def terms(
        self, t: Array, values: Array, series_coefficients: Array, lagged: Array | None = None
    ) -> Terms:
        return Terms(*self.only(Terms._fields, t, values, series_coefficients, lagged))

    def only(
        self,
        names: tuple[str, ...],
        t: Array,
        values: Array,
        series_coefficients: Array,
        lagged: Array | None = None,
    ) -> list[Array]:
        """These fields of `terms`, without the cost of the others."""
        if lagged is None:
            lagged = values[..., self.system.equations.lagged_columns]
        batch = self.system.compiled(names, lambda: chosen_terms(self.system, names))
        return batch(t[..., None], values, lagged, series_coefficients, self.parameters)

    def _point(self, t: Array, values: Array) -> list[Array]:
        return [t[..., None], values, series_coefficients_at(self.problem, t), self.parameters]

    def slopes(self, t: Array, values: Array, *, by_states: bool = True) -> Array:
        """The derivatives of the rates by the states, or else by the controls."""
        if self.n <= MANY_STATES:
            return self.system.linearisation(*self._point(t, values))[not by_states]
        rates, found = self.system.sparse_linearisation[not by_states](*self._point(t, values))
        return found.blocks(rates[..., 0].size).reshape(
            *rates.shape, self.n if by_states else self.m
        )

    def projected(self, t: Array, values: Array, *, in_motion: bool = False) -> tuple[Array, Array]:
        """V' and V' A V at each point, where A has those slopes and V spans its outermost modes.

        With few states V is the identity. With many, `in_motion` prefers the modes that now move.
        """
        if self.n <= MANY_STATES:
            slopes = self.slopes(t, values)
            return np.eye(self.n), finite(slopes)
        rates, found = self.system.sparse_linearisation[0](*self._point(t, values))
        starts = (
            rates.reshape(-1, self.n) if in_motion else generic_starts(rates[..., 0].size, self.n)
        )
        parts = arnoldi(lambda rows: (found @ rows.ravel()).reshape(rows.shape), starts)
        basis, small = (part.reshape(*rates.shape[:-1], *part.shape[1:]) for part in parts)
        return basis, small

    def spectrum(self, t: Array, values: Array) -> NDArray[np.complex128]:
        """The eigenvalues of the state equations at each point; of many states, the outermost."""
        return np.linalg.eigvals(self.projected(t, values)[1]).astype(complex)

    def fastest_rate(self, t: Array, values: Array) -> float:
        """The fastest rate at which the states relax or grow at these points."""
        fastest = np.abs(self.spectrum(t, values)).max()
        return float(max(fastest, abs(self.discount), 1 / self.horizon))

    @cached_property
    def steered(self) -> Indices:
        """The columns that a Schedule sets: the controls, and then the chosen states."""
        return np.asarray(np.r_[self.columns.u, self.chosen])

    @cached_property
    def steered_bounds(self) -> Array:
        return np.hstack([self.control_bounds, self.bounds[:, self.chosen]])

    @cached_property
    def _chosen_columns(self) -> tuple[Indices, Array]:
        """Those of the constant states and the controls, and the range of each."""
        constant = np.flatnonzero(self.system.constant)
        lower, upper = np.hstack([self.bounds[:, constant], self.control_bounds])
        return np.r_[constant, self.columns.u], upper - lower

    def scales(self, values: Array) -> Array:
        """A positive typical size for each column of some rows of values."""
        columns = self.columns
        scales: Array = np.abs(values).reshape(-1, columns.count).max(axis=0)
        chosen, span = self._chosen_columns
        idle = (scales[chosen] < IDLE_CONTROL * span) & np.isfinite(span)
        scales[chosen] = np.where(idle, span, scales[chosen])
        for state, control in self.system.ramps:
            # Such a state is a control in all but name, and its rate is idle when it is.
            spans = np.diff([self.bounds[:, state], self.control_bounds[:, control]])[:, 0]
            if np.isfinite(spans).all() and scales[state] < IDLE_CONTROL * spans[0]:
                scales[[state, columns.u.start + control]], idle = spans, np.array(True)
        scales[columns.x] = np.where(
            (scales[columns.x] > NEGLIGIBLE) & ~self.absent, scales[columns.x], 1.0
        )
        value = columns.stock_value(scales)
        if idle.any() or len(self.chosen) or not self.system.values_states:
            # Where it never pays to act, or no payoff reads a state that moves, the costates may be
            # only rounding noise, and give no scale.
            t = np.zeros(())
            payoff = self.terms(t, scales, series_coefficients_at(self.problem, t)).running_size[0]
            value = max(value, LEAST_STOCK_VALUE * np.nan_to_num(payoff, posinf=0) * self.horizon)
        least = LEAST_COSTATE_SHARE * value / scales[columns.x]
        scales[columns.costates] = np.maximum(scales[columns.costates], least)
        return np.where(scales > NEGLIGIBLE, scales, 1.0)


def _middle(shortest: float, longest: float) -> float:
    """A first guess at a free horizon: the geometric mean of its limits, where it has both."""
    if np.isfinite(longest):
        return float(np.sqrt((shortest or longest / 4) * longest))
    return max(2 * shortest, 1.0)


def _system_of(problem: Problem) -> System:
    equations = equations_of(problem)
    variables = (*problem.states, *problem.algebraics)
    kind = (
        problem.sense,
        problem.horizon is None,
        tuple(delay.value > 0 for delay in problem.delays),
        tuple((v.min == 0, np.isfinite(v.min), np.isfinite(v.max)) for v in variables),
        tuple((state.initial is None, state.final is None) for state in problem.states),
        tuple(state.period == np.inf for state in problem.states),
    )
    return equations.compiled(("system", kind), lambda: System(problem, equations))
