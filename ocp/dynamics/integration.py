"""Adaptive integration of a Flow, in stretches on each of which its equations are smooth.

A stretch ends at a time that is known beforehand, or where a branch on the states changes, which
is located by bisection on the last step. Delays are met by the method of steps: no step is longer
than the shortest delay, so a delayed state is read from steps already taken.
"""

import bisect
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from ocp.dynamics.branches import Branches, SwitchValues
from ocp.dynamics.flow import FLOOR, Flow
from ocp.dynamics.open_loop import OpenLoop
from ocp.dynamics.timetable import Timetable
from ocp.numerics.batch import Array, Batch, Indices
from ocp.numerics.guards import finite
from ocp.numerics.ordering import runs_of
from ocp.numerics.stepping import StepControl, StepFailure, Stepper

# The relative error of a step, near the least that double precision allows.
TOLERANCE = 1e-12
# A hundred steps at least, so that a brief pulse in the equations is not stepped over.
MIN_STEPS = 100
# Where to give up, with an allowance for the short steps after each restart (empirical).
MAX_STEPS, STEPS_PER_RESTART = 300_000, 100
# Branches change without end if they do so this often within this share of the horizon, which is
# faster than the steps could follow in any case.
CROWDED_EVENTS, CROWDED_SHARE = 40, 1e-3
# A population is followed down to this share of its size, because its recovery depends on how low
# it fell.
POPULATION_FLOOR = 1e-30
# The size assumed for a state that starts at 0, as a share of the smallest nominal size, and for
# a payoff that is 0 wherever it is probed (empirical).
UNKNOWN_SIZE = 1e-6
# How far beside the start the payoff is probed, as a share of the nominal sizes (empirical).
PROBE = 0.1

# The states at some times, one a row.
States: TypeAlias = Callable[[Array], Array]


class _Stretch(NamedTuple):
    """`now` is the flow's vector as it begins, and `side` chooses the side of each jump in time."""

    side: float
    now: Array
    regime: SwitchValues


class Orbit:
    """The solution, in time from the start. It ends early, with a `failure`, if it cannot go on.

    `restarts` has the time at which each stretch begins. At a jump, a value is the one after it,
    but at the end it is the one before. Controls that are `given` take the place of the levels.
    """

    def __init__(
        self,
        flow: Flow,
        end: float,
        tolerance: float = TOLERANCE,
        max_steps: int = MAX_STEPS,
        given: OpenLoop | None = None,
    ) -> None:
        self.flow, self.timetable, self._given = flow, Timetable(flow, end, given), given
        self._branches, self._lags = Branches(flow), [delay.value for delay in flow.problem.delays]
        self.restarts: list[float] = []
        self._stretches: list[_Stretch] = []
        self._events: list[float] = []
        self._periods = dict.fromkeys(flow.held, -1)
        # The algebraic variables at the end of each step, and where the next search starts.
        self._algebraics: list[Array] = []
        self._z = flow.z.copy()
        first = np.append(flow.start, np.zeros(flow.size - len(flow.start)))
        self._stepper = stepper = Stepper(self._rates, self._jacobian, first, self._after_step)
        self._restart()
        control = StepControl(
            rtol=tolerance,
            atol=tolerance * self._floors(end),
            max_step=min([end / MIN_STEPS, *filter(None, self._lags)]),
            max_steps=max_steps + STEPS_PER_RESTART * len(self.timetable.stops),
        )
        while not stepper.failure:
            stepper.advance_to(self.timetable.next_stop(stepper.times[-1]), control)
            if stepper.failure or stepper.times[-1] == end:
                break
            self._restart()
        self.times, self.last, self.failure = stepper.times, stepper.last, stepper.failure
        self._solution = stepper.interpolant() if len(self.times) > 1 else None

    def earned(self, times: Array) -> Array:
        """The discounted running payoff up to each time."""
        assert self._solution is not None
        return np.asarray(self._solution(times)[-1])

    def sliding(self) -> list[tuple[float, float]]:
        """From when to when it slides along a threshold."""
        on = [stretch.regime.beyond is not None for stretch in self._stretches]
        times = np.append(self.restarts, self.times[-1])
        return [(start, end) for start, end in times[runs_of(on)].tolist()]

    def elapsed(self, calendar: Array) -> Array:
        """Times from the start, which rounding does not take across a jump."""
        start, firsts = self.flow.problem.start, np.array(self.restarts)
        lasts = np.append(np.nextafter(firsts[1:], 0), self.times[-1])
        stretch = np.searchsorted(start + firsts[1:], calendar, side="right")
        return np.asarray(np.clip(calendar - start, firsts[stretch], lasts[stretch]))

    def inside(self, times: Array) -> Array:
        """Each time, moved into its stretch by more than rounding."""
        sides = np.array([stretch.side for stretch in self._stretches])[self._stretch_of(times)]
        return np.asarray(times + 2 * self.timetable.resolution * np.sign(sides - times))

    def evaluate(self, batch: Batch, times: Array) -> list[Array]:
        """Columns in the flow's symbols at each time. In sliding, the mean of the two branches."""
        here, there, shares = self.on_both_sides(batch, times)
        pairs = zip(here, there, strict=True)
        return [np.where(shares > 0, a + shares * (b - a), a) for a, b in pairs]

    def on_both_sides(self, batch: Batch, times: Array) -> tuple[list[Array], list[Array], Array]:
        """The columns on each side of the threshold along which it slides, if it does, and the
        share of the time that is spent on the second."""
        flow, rows, shares = self.flow, self.at(times), np.zeros((len(times), 1))
        here = batch(rows)
        sliding = np.array([one.regime.beyond is not None for one in self._stretches])
        stretches = self._stretch_of(times)
        for index in np.flatnonzero(sliding[stretches]):
            flow.now[:] = rows[index]
            shares[index] = self._branches.share(self._stretches[stretches[index]].regime)
            rows[index] = flow.now
        return here, batch(rows) if sliding.any() else here, shares

    def at(self, times: Array) -> Array:
        """The flow's whole vector at each time, one a row."""
        flow, solution, stretches = self.flow, self._solution, self._stretch_of(times)
        assert solution is not None
        count, sides = len(flow.x), np.array([one.side for one in self._stretches])[stretches]
        rows = self._vectors(times, sides, stretches, lambda t: solution(t)[:count].T)
        parts = flow.split(rows)
        if parts.totals.size:
            parts.totals[:] = solution(times)[count : count + parts.totals.shape[1]].T
        if parts.z.size:
            steps = np.searchsorted(self.times[1:-1], times, side="right")
            parts.z[:] = np.array(self._algebraics)[steps]
            for row in rows:
                flow.now[:] = row
                flow.solve_algebraics()
                row[:] = flow.now
        return rows

    def _stretch_of(self, times: Array) -> Indices:
        begun = bisect.bisect_left(self.restarts, self._stepper.times[-1])
        return np.searchsorted(self.restarts[1:begun], times, side="right")

    def _vectors(
        self,
        t: Array,
        sides: Array,
        stretches: Iterable[int],
        states: States,
        *,
        past: bool = False,
    ) -> Array:
        """The flow's vector at each time, but for `z` and the totals.

        A delayed control is the policy at the earlier time, in whose `past` no control is read.
        """
        flow, e = self.flow, self.flow.equations
        rows = np.array([self._stretches[index].now for index in stretches])
        parts = flow.split(rows)
        parts.t[:, 0], parts.x[:] = t, np.where(t[:, None] > 0, states(t), flow.start)
        if self._given:
            parts.levels[:] = self._given.at(t, sides)
        parts.lagged[:] = flow.histories(rows)[0]
        earlier: dict[float, Array] = {}
        for delay, lag in enumerate(self._lags):
            if not lag or not (late := sides >= lag).any():
                continue
            then = np.maximum(t[late] - lag, 0)
            if delay not in e.lagged_controls:
                if lag not in earlier:
                    earlier[lag] = states(then)
                parts.lagged[late, delay] = earlier[lag][:, e.lagged_columns[delay]]
            elif not past:
                controls = self._past_controls(then, sides[late] - lag, states)
                parts.lagged[late, delay] = controls[:, e.lagged_controls[delay]]
        return rows

    def _past_controls(self, t: Array, sides: Array, states: States) -> Array:
        if self._given:
            return self._given.at(t, sides)
        stretches = (bisect.bisect(self.restarts, side) - 1 for side in sides)
        return self.flow.policy(self._vectors(t, sides, stretches, states, past=True))[0]

    def _states_so_far(self, t: Array) -> Array:
        start = self.flow.start
        return np.array([self._stepper.value_at(one)[: len(start)] if one else start for one in t])

    def _restart(self) -> None:
        """Begin a stretch: take each jump, renew the held controls, and choose the branches."""
        flow, timetable, t = self.flow, self.timetable, self._stepper.times[-1]
        self._side = timetable.side(t)
        flow.series_coefficients[:] = timetable.series_coefficients(np.array(self._side))
        flow.steps[:] = timetable.steps(self._side)
        self._place(t, self._stepper.last, range(len(self._lags)))
        for control, period in flow.held.items():
            if (number := int(self._side // period)) > self._periods[control]:
                flow.levels[control], self._periods[control] = flow.sampled()[control, 0], number
        regime = self._stretches[-1].regime if self._stretches else self._branches.first()
        flow.modes[:] = regime.modes
        if flow.z.size:
            flow.solve_algebraics()
            if not self._stretches or np.isnan(flow.z).any():
                flow.initialise_algebraics()
        if flow.modes.size:
            regime = self._settled(regime, t)
        self._z, flow.modes[:] = flow.z.copy(), regime.modes
        self.restarts.append(t)
        self._stretches.append(_Stretch(self._side, flow.now.copy(), regime))

    def _settled(self, regime: SwitchValues, t: float) -> SwitchValues:
        span = CROWDED_SHARE * self.timetable.stops[-1]
        crowd = CROWDED_EVENTS * len(regime.modes)
        while later := self._branches.after(regime):
            regime = later
            self.timetable.echo(t)
            self._events.append(t)
            if len(self._events) > crowd and t - self._events[-crowd] < span:
                self._stepper.failure = StepFailure.TOO_MANY_EVENTS
                break
        self._speeds = self._branches.speeds(regime.modes)
        return regime

    def _after_step(self) -> float | None:
        event = self._event() if self.flow.modes.size else None
        if self.flow.z.size:
            self._z = self.flow.z.copy()
            self._algebraics.append(self._z)
        return event

    def _event(self) -> float | None:
        """The first time in the last step at which the regime no longer holds.

        A level that turns within the step is tested there too, in case it crossed and came back.
        """
        (before, after), regime = self._stepper.times[-2:], self._stretches[-1].regime

        def has_ended(t: float) -> bool:
            self._place(t, self._stepper.value_at(t), self.flow.driving_delays)
            return self._branches.after(regime) is not None

        ended, earlier = has_ended(after), self._speeds
        self._speeds = self._branches.speeds(regime.modes)
        turning = earlier * self._speeds < 0
        shares = np.sort(earlier[turning] / (earlier - self._speeds)[turning])
        turns = (before + (after - before) * shares).tolist()
        if (turn := next((t for t in turns if t > before and has_ended(t)), None)) is not None:
            after = turn
        elif not ended:
            return None
        floor = np.finfo(float).eps * self.timetable.stops[-1]
        while after - before > 2 * floor:
            middle = (before + after) / 2
            before, after = (before, middle) if has_ended(middle) else (middle, after)
        stop = self.timetable.next_stop(before)
        has_ended(after)
        return stop if stop - after < self.timetable.resolution else after

    def _place(self, t: float, y: Array, delays: Iterable[int]) -> None:
        flow, e = self.flow, self.flow.equations
        flow.t[0], flow.x[:] = t, y[: len(flow.x)]
        if flow.z.size:
            flow.z[:] = self._z
        if self._given:
            flow.levels[:] = self._given.at(np.array([t]), np.array([self._side]))[0]
        # Many states may share one delay.
        history, earlier = None, dict[float, Array]()
        for index in delays:
            lag = self._lags[index]
            if self._side < lag:
                history = flow.history() if history is None else history
                flow.lagged[index] = history[index, 0]
            elif lag and index not in e.lagged_controls:
                if lag not in earlier:
                    earlier[lag] = self._stepper.value_at(t - lag)
                flow.lagged[index] = earlier[lag][e.lagged_columns[index]]
            elif lag:
                times = np.array([max(t - lag, 0.0)]), np.array([self._side - lag])
                controls = self._past_controls(*times, self._states_so_far)
                flow.lagged[index] = controls[0, e.lagged_controls[index]]

    def _rates(self, t: float, y: Array) -> Array:
        self._place(t, y, self.flow.driving_delays)
        return self._branches.rates(self._stretches[-1].regime)

    def _jacobian(self, t: float, y: Array) -> Array:
        if self._stretches[-1].regime.beyond is None:
            self._rates(t, y)
            return self.flow.jacobian()
        # The shares of sliding depend on the states too, so by differences.
        count, here = len(self.flow.x), self._rates(t, y)
        shifts = np.sqrt(np.finfo(float).eps) * (np.abs(y[:count]) + FLOOR * self._sizes())
        matrix = np.zeros((len(y), len(y)))
        for index, shift in enumerate(shifts):
            matrix[:, index] = (self._rates(t, y + shift * np.eye(len(y))[index]) - here) / shift
        return finite(matrix)

    def _sizes(self) -> Array:
        rest, start = self.flow.rest, self.flow.start
        sizes = np.abs(
            np.where(np.isnan(rest.start) & (start != 0), start, rest.nominal[rest.states])
        )
        return np.where(start == 0, UNKNOWN_SIZE * sizes.min(), sizes)

    def _floors(self, end: float) -> Array:
        """The size below which each value needs no relative accuracy."""
        flow, rest, sizes = self.flow, self.flow.rest, self._sizes()
        floors = sizes * np.where(flow.can_vanish, POPULATION_FLOOR, FLOOR)
        probes, levels = [], flow.levels.copy()
        # A policy that starts idle earns nothing yet, so probe beside the start as well.
        for shift in (PROBE, -PROBE, 0.0):
            self._place(0.0, flow.start + shift * sizes, flow.driving_delays)
            flow.levels[:] = levels + abs(shift) * rest.nominal[rest.controls]
            probes.append(flow.rates(self._stretches[0].regime.modes)[len(sizes) :])
        span = min(end, 1 / rest.problem.discount) if rest.problem.discount > 0 else end
        summed = np.nan_to_num(np.abs(probes), posinf=0).max(axis=0)
        return np.append(floors, FLOOR * np.where(summed, summed, UNKNOWN_SIZE) * span)
