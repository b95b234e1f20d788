"""One step of dx = rate dt for all runs, by an explicit Runge-Kutta method.

The runs in which a step would take a stock below 0, or give no number, repeat it in two halves. So
a stock reaches 0 only if its equation takes it there.

Without noise, a step in which the controls jump is taken again with a `Mixture` of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask
from ocp.trials.ensemble import Runs, of_runs
from ocp.trials.mixture import Mixture
from ocp.trials.motion import Moment, Motion, NoNumberError


class Tableau(NamedTuple):
    """Each stage after the first lies `nodes` of a step along the slope of the one before.

    A step is halved up to `halvings` times, which places an event to well within its error.
    """

    name: str
    nodes: tuple[float, ...]
    weights: tuple[float, ...]
    halvings: int


HEUN = Tableau("Heun's method", (1.0,), (1 / 2, 1 / 2), halvings=5)
CLASSICAL = Tableau(
    "the classical Runge-Kutta method",
    (1 / 2, 1 / 2, 1.0),
    (1 / 6, 1 / 3, 1 / 3, 1 / 6),
    halvings=8,
)
# A control may have jumped if it changes by this share of its size within a step (empirical). In a
# run that has slid, any change above rounding may be the start of switching to and fro.
LEAST_JUMP, LEAST_WOBBLE = 0.02, 1e-9


class DriftStep(NamedTuple):
    """The end of a step, and the slopes and the points of its stages."""

    y: Array
    slopes: list[Array]
    points: list[Moment]


class Drift:
    """`slid` marks the runs that have slid along a threshold. `trace` is told of each piece of a
    step: its end, y at its start, and its stages."""

    def __init__(
        self, motion: Motion, trace: Callable[[float, Array, DriftStep], None] | None
    ) -> None:
        self._motion, self._trace, ensemble = motion, trace, motion.ensemble
        self.method = HEUN if ensemble.noise else CLASSICAL
        self._mixes = bool(motion.free) and not ensemble.noise
        self._stocks, states = ensemble.stocks, motion.problem.states
        self._lasting = [i for i in self._stocks if ensemble.vanishes_with(states[i].rate, i)]
        self.slid = np.zeros(ensemble.count, dtype=bool)

    def advance(self, t: float, h: float, y: Array, runs: Runs = None, depth: int = 0) -> DriftStep:
        """The step's first point has the controls at its start."""
        motion = self._motion

        def rates(then: float, staged: Array) -> tuple[Array, Moment]:
            point = Moment(motion, then, staged, runs)
            return motion.rates(point, reached=staged is y), point

        step, doubtful = self._stages(rates, t, h, y)
        if self._mixes and (jumped := np.flatnonzero(self._jumped(step))).size:
            doubtful[jumped] = self._mix(t, h, y, step, jumped)
        if not np.isfinite(step.y.sum()):
            doubtful |= ~np.isfinite(step.y).all(axis=0)
        if depth < self.method.halvings and doubtful.any():
            some = np.flatnonzero(doubtful)
            first = self.advance(t, h / 2, y[:, some], _among(runs, some), depth + 1)
            second = self.advance(t + h / 2, h / 2, first.y, _among(runs, some), depth + 1)
            step.y[:, some] = second.y
            if self._mixes:
                _overwrite(step.points[0], motion.free, some, first.points[0].stacked(motion.free))
            return step
        if doubtful.any():
            self._settle(t, h, y, step, runs)
        if self._trace:
            self._trace(t + h, y, step)
        return step

    def _stages(
        self, rates: Callable[[float, Array], tuple[Array, Moment]], t: float, h: float, y: Array
    ) -> tuple[DriftStep, Mask]:
        """With the runs in which a stock had to be kept from falling below 0."""
        method, crossed = self.method, np.zeros(y.shape[1], dtype=bool)
        stages, x = [rates(t, y)], y[: len(self._motion.states)]
        for node in method.nodes:
            staged = x + node * h * stages[-1][0][: len(x)]
            stages.append(rates(t + node * h, self._floored(staged, y, crossed)))
        end = y.copy()
        for weight, (slope, _) in zip(method.weights, stages, strict=True):
            end += weight * h * slope
        slopes, points = map(list, zip(*stages, strict=True))
        return DriftStep(self._floored(end, y, crossed), slopes, points), crossed

    def _floored(self, y: Array, before: Array, crossed: Mask) -> Array:
        for index in self._stocks:
            if not y[index].min() >= 0:
                crossed |= (y[index] < 0) & (before[index] > 0)
                np.maximum(y[index], 0, out=y[index])
        return y

    def _settle(self, t: float, h: float, y: Array, step: DriftStep, runs: Runs) -> None:
        """After the last halving. A stock whose rate is 0 at 0 takes the step in its logarithm."""
        for index in self._lasting:
            lost = (step.y[index] <= 0) & (y[index] > 0)
            shrunk = y[index] * np.exp(h * np.minimum(step.slopes[0][index], 0) / y[index])
            step.y[index, lost] = shrunk[lost]
        broken = ~np.isfinite(step.slopes[0])
        for run, row in np.argwhere((broken if broken.any() else ~np.isfinite(step.y)).T)[:1]:
            rates = [f"the rate of {name}" for name in self._motion.states]
            what = [*rates, *self._motion.problem.family.integrals, "the payoff"][row]
            raise NoNumberError(t, run if runs is None else runs[run], y[: len(rates), run], what)

    def _jumped(self, step: DriftStep) -> Mask:
        """A smooth control is nearly linear in time over the four stages."""
        u = np.array([point.stacked(self._motion.free) for point in step.points])
        spread = u.max(axis=0) - u.min(axis=0)
        bend = np.maximum(np.abs(u[1] - u[2]), np.abs(u[1] + u[2] - u[0] - u[3]))
        least = np.where(of_runs(self.slid, step.points[0].runs), LEAST_WOBBLE, LEAST_JUMP)
        jumps = (spread > least * np.abs(u).max(axis=0)) & (bend > spread / 2)
        return np.asarray(jumps.any(axis=0))

    def _mix(self, t: float, h: float, y: Array, step: DriftStep, some: Indices) -> Mask:
        """Take the step of these runs again. Return which of them need a shorter one."""
        free, runs, y = self._motion.free, _among(step.points[0].runs, some), y[:, some]
        staged = np.array([point.stacked(free)[:, some] for point in step.points])
        mixture = Mixture(self._motion, runs, staged, t, h, y)
        again, crossed = self._stages(mixture.rates, t, h, y)
        for whole, part in zip((step.y, *step.slopes), (again.y, *again.slopes), strict=True):
            whole[:, some] = part
        for point in step.points:
            _overwrite(point, free, some, mixture.controls)
        self.slid[runs] |= mixture.sliding
        return np.asarray(crossed | (mixture.matters & ~mixture.sliding))


def _among(runs: Runs, some: Indices) -> Indices:
    return some if runs is None else np.asarray(of_runs(runs, some))


def _overwrite(point: Moment, names: list[str], some: Indices, values: Array) -> None:
    """Give some runs other controls, and forget the definitions that were worked out before."""
    rows = point.stacked(names)
    rows[:, some] = values
    for name in point.keys() & point.motion.problem.formulas.keys():
        del point[name]
    point.update(zip(names, rows, strict=True))
