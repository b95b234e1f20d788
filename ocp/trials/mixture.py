"""A step without noise across a threshold, at which a rule jumps from the controls a to b.

The step is taken with the mean rates

    dx/dt = (1 - s) f(x, a) + s f(x, b).

If b carries the states on across the threshold, s is the share of the step after a has reached it.
If b drives them back they slide along it (Filippov's solution), and s is that at which the rule, at
the end of Euler's step, has gone the share s of the way from a to b. That implicit step ends on the
threshold; or, if the jump is a steep ramp, at the point on it where the states balance.
"""

import numpy as np

from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import NEGLIGIBLE
from ocp.trials.motion import Moment, Motion

# The share is found to this tolerance. The error does not build up: the next step makes up for it.
SHARE_TOLERANCE = 1e-4
# So many points cost little more than one, so a few runs try many shares at once.
AT_ONCE = 512
# States that reach a threshold within this share of a step are already on it (empirical).
ON_THRESHOLD = 0.05
# The error of a step is about the square of the share of a state by which a and b part within it.
# Below this share that is too small to be worth a shorter step.
SLIGHT = 1e-3


class Mixture:
    """`staged` has the free controls at each stage of the step, shaped (stages, controls, runs).

    `sliding` marks the runs that slide from the step's start, and `matters` those in which a and b
    lead to states that differ more than slightly.
    """

    def __init__(
        self, motion: Motion, runs: Indices, staged: Array, t: float, h: float, y: Array
    ) -> None:
        self._motion, self._runs = motion, runs
        self._size = np.abs(staged).max(axis=0) + NEGLIGIBLE
        changes = (staged - staged[0]) / self._size
        # An unstable step swings both ways, and b is on the side to which it first went.
        lengths = np.abs(changes).sum(axis=1) * ((changes * changes[1]).sum(axis=1) >= 0)
        self._a = staged[0]
        self._b = np.take_along_axis(staged, lengths.argmax(axis=0)[None, None], axis=0)[0]
        count = len(motion.states)
        x, first, second = (one[:count] for one in (y, *self._sides(t, y)))
        self.matters = (h * np.abs(second - first) > SLIGHT * np.abs(x)).any(axis=0)
        self._find_share(t, h, x[:, None], first[:, None], second[:, None])
        self.controls = self._a + self._share * (self._b - self._a)

    def rates(self, t: float, y: Array) -> tuple[Array, Moment]:
        first, second = self._sides(t, y)
        return first + self._share * (second - first), Moment(self._motion, t, y, self._runs)

    def _sides(self, t: float, y: Array) -> tuple[Array, Array]:
        first, second = (Moment(self._motion, t, y, self._runs) for _ in range(2))
        first.update(zip(self._motion.free, self._a, strict=True))
        second.update(zip(self._motion.free, self._b, strict=True))
        return self._motion.rates(first), self._motion.rates(second)

    def _find_share(self, t: float, h: float, x: Array, first: Array, second: Array) -> None:
        """The middle axis of each array is for the shares that are tried at once."""
        returns = self._gone(t + h, x + h * second)[0] < 1 - SHARE_TOLERANCE
        low, width, parts = np.zeros(len(returns)), 1.0, np.clip(AT_ONCE // len(returns), 2, 128)
        while width > SHARE_TOLERANCE:
            width /= parts
            shares = low + width * np.arange(1, parts)[:, None]
            gone = self._gone(t + h, x + h * (first + shares * (returns * second - first)))
            low += width * (gone > np.where(returns, shares, 1 / 2)).sum(axis=0)
        self._share, soon = low + width / 2, ON_THRESHOLD * h
        self.sliding = returns & (self._gone(t + soon, x + soon * first)[0] > low)

    def _gone(self, t: float, x: Array) -> Array:
        """How far the rule at x has gone from a to b."""
        motion, way = self._motion, ((self._b - self._a) / self._size)[:, None]
        motion.evaluations += 1
        point = Moment(motion, t, x.reshape(len(x), -1), np.tile(self._runs, x.shape[1]))
        controls = point.stacked(motion.free).reshape(-1, *x.shape[1:])
        moved = (controls - self._a[:, None]) / self._size[:, None]
        return np.asarray((moved * way).sum(axis=0) / (way * way).sum(axis=0))
