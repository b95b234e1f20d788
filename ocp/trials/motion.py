"""A problem's expressions on arrays, with an entry for each run.

A matrix y has a column for each run. Its rows are the states, each integral(...), and the
discounted payoff so far. Time counts from the start.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ocp.numerics.batch import Array
from ocp.problem.expression import Expression
from ocp.problem.parts import Delay
from ocp.trials.ensemble import FUNCTIONS, Ensemble, Runs, Values, of_runs
from ocp.trials.past import RunHistory
from ocp.trials.steering import Steering

Rows: TypeAlias = Array | Sequence[Values]


class NoNumberError(Exception):
    """In `run`, whose states are `x` at the time `t`, `what` is not a finite number."""

    def __init__(self, t: float, run: int, x: Array, what: str) -> None:
        self.t, self.run, self.x, self.what = t, run, x, what


class Moment(dict[str, Values]):
    """Every name at one time, for some runs. Each is worked out when it is first read.

    `when` is that time, and `elapsed` the same but clear of a jump at either end of the step.
    """

    def __init__(self, motion: "Motion", t: float, y: Rows, runs: Runs = None) -> None:
        super().__init__(zip(motion.states, y, strict=False))
        self.motion, self.runs, self.when, self.elapsed = motion, runs, t, motion.inside(t)
        self["t"] = np.float64(motion.problem.start + self.elapsed)

    def __missing__(self, name: str) -> Values:
        value = self[name] = self.motion.look_up(name, self)
        return value

    def of(self, expression: Expression) -> Values:
        return expression.evaluate(self, FUNCTIONS)

    def stacked(self, names: Sequence[str]) -> Array:
        count = self.motion.ensemble.count if self.runs is None else len(self.runs)
        rows = np.empty((len(names), count))
        for row, name in zip(rows, names, strict=True):
            row[:] = self[name]
        return rows


class Motion:
    """The equations during one step, across which nothing jumps in time.

    `free` names the controls that respond to the states within a step. `emptied` marks, for each
    state, the runs in which it has fallen to 0; `overdrawn` those in which its rate then stayed
    negative.
    """

    def __init__(self, ensemble: Ensemble, steering: Steering, resolution: float) -> None:
        self.ensemble, self.problem, self._steering = ensemble, ensemble.problem, steering
        problem, self._resolution = self.problem, resolution
        self.states = [state.name for state in problem.states]
        self.controls = [control.name for control in problem.controls]
        self.size = len(self.states) + len(problem.family.integrals) + 1
        self.periods = steering.periods(problem)
        self.free = [name for j, name in enumerate(self.controls) if self._responds(j)]
        self.evaluations = 0
        self.emptied, self.overdrawn = np.zeros((2, *ensemble.start.shape), dtype=bool)
        self._terms = [
            *(state.rate for state in problem.states),
            *problem.family.integrals.values(),
        ]
        self._series = {series.name: series for series in problem.series}
        self._delays = {delay.name: delay for delay in problem.delays}
        self._pasts = {
            delay.state: RunHistory(delay.state, delay.value, ensemble.count)
            for delay in sorted(problem.delays, key=lambda delay: delay.value)
            if delay.value
        }
        self._held: dict[str, Values] = {}
        self._numbers = dict.fromkeys(self.periods, -1)
        self.start = self.end = self._margin = 0.0

    def _responds(self, index: int) -> bool:
        rules = self._steering.instructions.rules
        if index in self.periods or not rules:
            return index not in self.periods and self._steering.feedback is not None
        return not {"states", "delays"}.isdisjoint(self.problem.family.kinds(rules[index]))

    def begin(self, start: float, end: float, y: Array) -> None:
        """Move on to the step between these times, and renew the held controls that are due."""
        self.start, self.end = start, end
        self._margin = min(2 * self._resolution, (end - start) / 4)
        for index, period in self.periods.items():
            if (number := int((start + end) / 2 // period)) > self._numbers[index]:
                self._numbers[index] = number
                value = self._control(index, Moment(self, start, y))
                self._held[self.controls[index]] = np.array(value, dtype=float)

    def finish(self, first: Array, last: Array) -> None:
        """Remember the step, for the delays."""
        if self._pasts:
            points = Moment(self, self.start, first), Moment(self, self.end, last)
            ends = {name: [np.array(point[name]) for point in points] for name in self._pasts}
            for name, past in self._pasts.items():
                past.add(self.start, self.end, *ends[name])

    def inside(self, t: float) -> float:
        """The time, moved into the step by more than rounding."""
        return min(max(t, self.start + self._margin), self.end - self._margin)

    def rates(self, point: Moment, *, reached: bool = False) -> Array:
        """Of each row of y, at a point that the runs have `reached` or that a stage only tries.

        A stock at 0 stays there unless its rate is positive. While that rate is negative or has no
        value, the equations take what is not there, and nothing is earned.
        """
        self.evaluations += 1
        rates = np.empty((self.size, len(point[self.states[0]])))
        for row, term in zip(rates, self._terms, strict=False):
            row[:] = point.of(term)
        discount = of_runs(self.ensemble.discount, point.runs)
        np.multiply(np.exp(-discount * point.elapsed), point.of(self.problem.running), rates[-1])
        for index in self.ensemble.stocks:
            if (stock := point[self.states[index]]).min() <= 0:
                overdrawn = (stock <= 0) & ~(rates[index] >= 0)
                if reached:
                    runs = slice(None) if point.runs is None else point.runs
                    lost = (
                        (stock <= 0) & (rates[index] == 0) & (self.ensemble.start[index, runs] > 0)
                    )
                    self.emptied[index, runs] |= overdrawn | lost
                    self.overdrawn[index, runs] |= overdrawn
                rates[index, overdrawn] = rates[-1, overdrawn] = 0
        return rates

    def look_up(self, name: str, point: Moment) -> Values:
        if name in self.ensemble.constants:
            return of_runs(self.ensemble.constants[name], point.runs)
        if name in self.problem.formulas:
            return point.of(self.problem.formulas[name])
        if name in self._held:
            return of_runs(self._held[name], point.runs)
        if name in self.controls:
            return self._control(self.controls.index(name), point)
        if name in self._series:
            level, slope = self._series[name].line(self.problem.start + (self.start + self.end) / 2)
            return level + slope * point["t"]
        if name in self._delays:
            return self._delayed(self._delays[name], point)
        return self._first(name.removesuffix("(0)"), point.runs)

    def _control(self, index: int, point: Moment) -> Values:
        instructions, feedback = self._steering.instructions, self._steering.feedback
        if instructions.rules:
            return point.of(instructions.rules[index])
        if feedback:
            found = feedback.controls(point["t"], point.stacked(self.states))
        else:
            assert instructions.curves is not None
            middle = (self.start + self.end) / 2
            found = instructions.curves.at(np.array([point.elapsed]), np.array([middle]))[0]
        for other, name in enumerate(self.controls):
            if other not in self.periods:
                point.setdefault(name, found[other])
        return found[index]

    def _delayed(self, delay: Delay, point: Moment) -> Values:
        if not delay.value:
            return point[delay.state]
        if point.elapsed > delay.value:
            return self._pasts[delay.state].at(point.elapsed - delay.value, point.runs)
        return self.history(delay.state, point["t"] - delay.value, point.runs)

    def history(self, name: str, t: float, runs: Runs = None) -> Values:
        """A state or a control at a calendar time before the start."""
        section = "states" if name in self.states else "controls"
        if (history := self.problem._tables[section][name].get("history")) is None:
            return self._first(name, runs)
        earlier = Moment(self, 0.0, (), runs)
        earlier["t"] = np.float64(t)
        return earlier.of(history)

    def _first(self, state: str, runs: Runs) -> Values:
        return of_runs(self.ensemble.start[self.states.index(state)], runs)
