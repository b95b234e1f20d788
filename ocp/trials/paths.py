"""All runs from the start to the end, with given steps.

A step of h is split symmetrically: noise for h/2, drift for h, and noise for h/2 with the states in
the opposite order. As each part has weak order 2, so has the whole (Strang's splitting).

After the last window of an infinite horizon, each run is taken to go on earning at the rate of that
window. The runs go on until the trend between the last two windows would change that little.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ocp.display import brief
from ocp.dynamics.flow import clock
from ocp.dynamics.simulation import BLOW_UP_GROWTH
from ocp.errors import NoSolutionError
from ocp.numerics.batch import Array
from ocp.problem.settled import Settled
from ocp.trials.breaches import Breaches
from ocp.trials.drift import Drift, DriftStep
from ocp.trials.ensemble import Ensemble
from ocp.trials.grid import Steps, TimeGrid
from ocp.trials.levels import RiskLevel
from ocp.trials.motion import Moment, Motion, NoNumberError
from ocp.trials.noise import Noise
from ocp.trials.risk import Falls
from ocp.trials.steering import Steering
from ocp.trials.wiener import Wiener

# The share of the earnings that may be in doubt at the end of an infinite horizon: a small part
# of a usual standard error with noise, and of the steps' tolerance without.
NOISY_DOUBT, EXACT_DOUBT = 1e-4, 1e-7


Sampler: TypeAlias = Callable[["Paths", Moment, Array], None]


@dataclass(frozen=True)
class Trial:
    """What is to be tried. `levels` gives the level of each state whose risk is wanted, and
    `describe` names a scenario by its number."""

    ensemble: Ensemble
    steering: Steering
    grid: TimeGrid
    settled: Settled
    levels: Callable[[Ensemble], Mapping[int, RiskLevel]]
    describe: Callable[[int], str]


class UnsettledError(NoSolutionError):
    """A payoff that has no sum over an infinite horizon, whatever the step."""


class Paths:
    """After `run`, `y` is at the time `end`, and `objective` has each run's.

    That includes a `remainder` for the time after an infinite horizon's last window, whose mean is
    uncertain by `doubt`. `outside` marks the runs that have left a rule's region.
    """

    def __init__(
        self,
        trial: Trial,
        wiener: Wiener,
        trace: Callable[[float, Array, DriftStep], None] | None = None,
    ) -> None:
        self.trial, self._wiener, ensemble = trial, wiener, trial.ensemble
        self.motion = Motion(ensemble, trial.steering, trial.grid.resolution)
        self.drift, self._noise = Drift(self.motion, trace), Noise(self.motion, wiener.spare)
        levels = {index: level.values for index, level in trial.levels(ensemble).items()}
        self.falls = Falls(self.motion, self._noise, levels)
        self.breaches = Breaches(self.motion, trial.settled)
        self.outside = np.zeros(ensemble.count, dtype=bool)
        self.y = np.zeros((self.motion.size, ensemble.count))
        self.y[: len(ensemble.start)] = ensemble.start
        self.objective, self.remainder = np.zeros((2, ensemble.count))
        self.end = self.doubt = 0.0
        self.earned: list[Array] = [self.y[-1].copy()]

    def run(
        self,
        steps: Steps,
        sample: Sampler,
        progress: Callable[[float], None],
        end: float | None = None,
    ) -> None:
        """Take the steps, and `sample` the runs, as a point and as y.

        An infinite horizon is followed to `end`, or else until it has settled.
        """
        try:
            self._follow(steps, sample, progress, end)
            self._conclude(whole=end is None or end > self.trial.grid.span)
        except NoNumberError as error:
            raise NoSolutionError(self._explanation(error)) from None

    def _follow(
        self, steps: Steps, sample: Sampler, progress: Callable[[float], None], end: float | None
    ) -> None:
        grid = self.trial.grid
        samples, windows = (set(grid.places(one).tolist()) for one in (grid.samples, grid.windows))
        for place, (level, times) in enumerate(grid.stretches(steps)):
            self._level = level
            for number, (first, last) in enumerate(pairwise(times)):
                self._step(first, last, sample if place in samples and not number else None)
                progress(last)
            settled = place + 1 in windows and self._has_settled()
            if settled if end is None else self.end >= end - grid.resolution:
                break
        if place + 1 in samples:
            sample(self, self._last_point(), self.y)

    def _step(self, first: float, last: float, sample: Sampler | None) -> None:
        motion, before, h = self.motion, self.y, last - first
        motion.begin(first, last, before)
        if not first:
            self.falls.watch(first, 0.0, before)
        point, y = Moment(motion, first, before), before
        if noisy := bool(motion.ensemble.noise):
            if sample:
                sample(self, point, before)
            y = before.copy()
            self._shake(first, h / 2, y, backwards=False)
        step = self.drift.advance(first, h, y)
        if sample and not noisy:
            sample(self, step.points[0], before)
        self._previous, self.y, self.end = step.points[-1], step.y, last
        self._watch(step.points[0], y)
        if noisy:
            self._shake(last, h / 2, self.y, backwards=True)
        motion.finish(before, self.y)
        if first < self.trial.grid.span - self.trial.grid.resolution:
            self.falls.watch(last, h, self.y)

    def _shake(self, t: float, h: float, y: Array, *, backwards: bool) -> None:
        self._noise.advance(t, h, y, self._wiener.increments(h, self._level), backwards=backwards)

    def _watch(self, point: Moment, y: Array) -> None:
        self.breaches.along(point)
        if feedback := self.trial.steering.feedback:
            self.outside |= feedback.outside(y[: len(self.motion.states)])

    def _last_point(self) -> Moment:
        """Runs that slide along a threshold keep their mean controls."""
        point = Moment(self.motion, self.end, self.y)
        if self.drift.slid.any():
            point.update({name: self._previous[name] for name in self.motion.free})
        return point

    def _has_settled(self) -> bool:
        """At the end of a window, whose length is w: remainder = earnings/(exp(discount w) - 1)."""
        grid, ensemble = self.trial.grid, self.trial.ensemble
        self.earned = [*self.earned[-2:], self.y[-1].copy()]
        if len(self.earned) < 3:
            return False
        earlier, latest = np.diff(self.earned, axis=0)
        self.remainder = latest / np.expm1(ensemble.discount * grid.windows[0])
        before, now, total = (float(np.abs(one).mean()) for one in (earlier, latest, self.y[-1]))
        allowed = (NOISY_DOUBT if ensemble.noise else EXACT_DOUBT) * total
        by_trend = now**2 / (before - now) if now < before else math.inf if now > allowed else now
        self.doubt = abs(by_trend - float(np.abs(self.remainder).mean()))
        waited = self.end > (grid.fewest_windows - 0.5) * grid.windows[0]
        return waited and (self.doubt < allowed or not ensemble.problem.has_objective)

    def _conclude(self, *, whole: bool) -> None:
        """A pass that is not `whole` has only the sampled part of an infinite horizon."""
        motion, problem, point = self.motion, self.motion.problem, self._last_point()
        self._watch(point, self.y)
        # This marks the stocks that the last step emptied.
        motion.rates(point, reached=True)
        if problem.horizon == math.inf:
            if whole and self.doubt == math.inf:
                raise UnsettledError(
                    f"The discounted payoff is not falling by t = {clock(problem, self.end)}, so"
                    " its sum over an infinite horizon cannot be told. Give a finite horizon."
                )
            self.objective = self.y[-1] + self.remainder
            return
        point = Moment(motion, self.end, self.y)
        point.update(zip(problem.family.integrals, self.y[len(motion.states) :], strict=False))
        point["t"] = np.float64(problem.start + self.end)
        self.breaches.at_end(point)
        terminal = np.exp(-motion.ensemble.discount * self.end) * point.of(problem.terminal)
        self.objective = self.y[-1] + terminal
        for run in np.flatnonzero(~np.isfinite(self.objective))[:1]:
            x = self.y[: len(motion.states), run]
            raise NoNumberError(self.end, run, x, "objective.terminal")

    def _explanation(self, error: NoNumberError) -> str:
        motion, ensemble = self.motion, self.motion.ensemble
        run, when = self.trial.describe(ensemble.rows[error.run]), clock(motion.problem, error.t)
        start = ensemble.start[:, error.run]
        if (growth := np.abs(error.x / np.where(start, start, 1))).max() > BLOW_UP_GROWTH:
            return (
                f"{run} blows up: {motion.states[growth.argmax()]} grows without bound near t ="
                f" {when}. Change the controls, or give a shorter horizon."
            )
        place = brief(dict(zip(motion.states, error.x, strict=True)))
        return (
            f"{run} cannot pass t = {when}, where {place}: {error.what} is not a finite number."
            " Change the controls or the equations so that it has a value there, or give a shorter"
            " horizon."
        )
