"""The thresholds of a rule for one stock and an infinite horizon, each placed by its equation.

    a Skiba point                 the path up and the path down are worth the same
    a switch at which paths rest  the singular steady state, or else where those paths earn most
    any other jump                the controls of its two sides have the same H
    a control leaving a bound     dH/du = 0 on the bound

H = running + rate V' + noise²/2 V''. Without noise, V' = (discount V - running)/rate, and V is
what the rule earns along its path. Under a period, Q stands for H.
"""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq, minimize_scalar

from ocp.economics.steady_state import SteadyState
from ocp.hjb.layout import LEAST_STOCK
from ocp.hjb.line import Line, value_along
from ocp.hjb.marks import Mark, TableReading
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array

# A place is sought to this share of its ramp, which is near the rounding of a smooth maximum.
PLACING = 1e-6
# A root is sought this many of the ramp's widths to each side of it, in turn.
BESIDE = (0, 1, 4)
# dH/du is a difference over this share of the control's size.
NUDGE = 1e-7


def _counts(mark: Mark, region: Array) -> bool:
    """Beyond the region, the grid's edge or a charge may have made a threshold. In a stock that
    is as good as gone, a control that fades with it cannot be told from its bound."""
    low, high = region[:, 0]
    faded = low == 0 and mark.x < LEAST_STOCK * high and not mark.jumps
    return bool(low <= mark.x <= high and not faded)


class Marker:
    """`line` is the rule with its ramps made jumps, and `marks` are its thresholds in order."""

    def __init__(
        self,
        scheme: GridScheme,
        solution: GridSolution,
        steady: Sequence[SteadyState],
        region: Array,
    ) -> None:
        self._scheme, self._flow, self._steady = scheme, scheme.flow, steady
        self._grid, self._value = solution.table.grid, solution.value
        self._along_paths = not (scheme.period or scheme.flow.noisy)
        table = Line(self._grid.axes[0], np.asarray(solution.table.controls[0]))
        reading = TableReading(scheme, table, solution.value)
        self.line = table if scheme.period else reading.centred()
        for mark in reading.ramps:
            self.line = self.line.with_jump(mark.low, mark.high, mark.x)
        # Paths lead on to the switches at which they rest, so those are placed first.
        ramps = sorted(reading.ramps, key=lambda one: (one.kind == "skiba", not self._rests(one)))
        marks = [self._jump(mark) for mark in ramps if _counts(mark, region)]
        contacts = (self._contact(j, one) for j, one in reading.contacts() if _counts(one, region))
        marks += filter(None, contacts)
        self.marks = sorted(marks, key=lambda mark: mark.x)

    def _rests(self, mark: Mark) -> bool:
        before, after = self.line.rates(self._flow, np.array([mark.low, mark.high]))
        return bool(before >= 0 >= after)

    def _jump(self, mark: Mark) -> Mark:
        mark = mark._replace(below=self.line.at(mark.low), above=self.line.at(mark.high))
        (low, high), there = self._grid.box[:, 0], None
        if mark.low == low or mark.high == high:
            place, there = (low, mark.below) if mark.low == low else (high, mark.above)
            mark = mark._replace(x=place)
        elif self._along_paths and mark.kind == "skiba":
            mark = self._at_root(lambda x: self._up_less_down(mark, x), mark)
        elif self._along_paths and self._rests(mark):
            place, there = self._resting_place(mark)
            mark = mark._replace(x=place)
        else:
            mark = self._at_root(lambda x: self._advantage(x, mark.below, mark.above, mark), mark)
        self.line = self.line.with_jump(mark.low, mark.high, mark.x, there)
        return mark

    def _contact(self, j: int, mark: Mark) -> Mark | None:
        """None where the slope on the bound is infinite: the control only comes close to it."""
        flow, e = self._flow, self._flow.equations
        slopes = flow.at(ca.jacobian(ca.vertcat(e.rates, e.running), e.u[j]))
        if not np.isfinite(slopes(0, np.array([[mark.x]]), mark.below)).all():
            return None
        inward = 1 if mark.below[j] < self._scheme.controls.high[j] else -1

        def slope(x: float) -> float:
            on = self.line.at(x)
            on[j] = mark.below[j]
            off = on + inward * NUDGE * flow.sizes[1:] * (np.arange(len(on)) == j)
            return self._advantage(x, on, off, mark)

        return self._at_root(slope, mark)

    def _resting_place(self, mark: Mark) -> tuple[float, Array | None]:
        """On or beside the ramp, with the controls there if they are known."""
        width = mark.high - mark.low
        low, high = np.clip([mark.low - width, mark.high + width], *self._grid.box[:, 0])
        for steady in self._steady:
            (rest,) = steady.states.values()
            if low <= rest <= high and "singular" in steady.kinds.values():
                return rest, np.array(list(steady.controls.values()))

        def loss(place: float) -> float:
            line = self.line.with_jump(mark.low, mark.high, place)
            return -sum(value_along(line, self._flow, start) for start in (low, high))

        return minimize_scalar(loss, bounds=(low, high), options={"xatol": PLACING * width}).x, None

    def _earned(self, mark: Mark, start: float, way: float) -> float:
        """From `start`, under the controls of the side of a jump that lies this `way`."""
        place = start - way * 2 * self.line.gap
        line = self.line.with_jump(mark.low, mark.high, place) if mark.jumps else self.line
        return value_along(line, self._flow, start)

    def _up_less_down(self, mark: Mark, start: float) -> float:
        return self._earned(mark, start, 1) - self._earned(mark, start, -1)

    def _advantage(self, place: float, first: Array, second: Array, mark: Mark) -> float:
        """Of the second controls over the first."""
        flow, axis = self._flow, self._grid.axes[0]
        x, u = np.full((2, 1), place), np.array([first, second])
        if self._scheme.period:
            stage = self._scheme.stage(self._scheme.steps[0])
            step = flow.advance(x, u, stage.times)
            later = PchipInterpolator(axis, self._value)(step.x[:, 0].clip(axis[0], axis[-1]))
            return float(np.diff(step.reward + stage.discount_factor * later)[0])
        running, rates = flow.running(0, x, u)[:, 0], flow.rates(0, x, u)[:, 0]
        if flow.noisy:
            slope = np.interp(place, axis, np.gradient(self._value, axis))
            bend = np.interp(place, axis, self._grid.second_differences[0] @ self._value)
            running = running + bend * flow.noise(0, x, u)[:, 0] ** 2 / 2
        else:
            ahead = int(rates.sum() > 0)
            earned = self._earned(mark, place, 2 * ahead - 1)
            slope = (flow.problem.discount * earned - running[ahead]) / rates[ahead]
        return float(np.diff(running + slope * rates)[0])

    def _at_root(self, difference: Callable[[float], float], mark: Mark) -> Mark:
        """On or beside the ramp. If there is none, or Q is known only at the nodes, the first
        place stands, to within a cell."""
        width, axis = mark.high - mark.low, self._grid.axes[0]
        for out in () if self._scheme.held_in_noise else BESIDE:
            low, high = mark.low - out * width, mark.high + out * width
            if difference(low) * difference(high) < 0:
                return mark._replace(x=float(brentq(difference, low, high, xtol=PLACING * width)))
        return mark._replace(doubt=float(np.interp(mark.x, axis, np.gradient(axis))))
