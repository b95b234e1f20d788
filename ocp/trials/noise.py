"""One step of dx = g dW for all runs, a state at a time and with the others held.

    g without x      x + g dW, which is exact
    g = s x          x exp(s dW - s^2 h/2), which is exact
    any other g      x + (g+ + 2 g + g-) dW/4 + (g+ - g-)(dW^2 - h)/(4 sqrt h)

The last is Platen's explicit scheme of weak order 2, with g± = g(x ± g sqrt h). Where it could take
a stock below 0, the new value is drawn from a law on [0, inf) with the same mean and variance
(Andersen's QE scheme).

Noise that does not vanish with a stock can take it to 0, also between the two ends of a step. At 0
a stock has no noise.
"""

from collections.abc import Iterator
from enum import Enum, auto

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Indices
from ocp.trials.ensemble import Values
from ocp.trials.motion import Moment, Motion, NoNumberError

# Within this many standard deviations of 0, a normal step is too likely to pass it.
NEAR_ZERO = 5.0
# Andersen's ratio of the variance to the squared mean, above which the law has a mass at 0.
MASS_AT_ZERO = 1.5
# A crossing less likely than exp(-2 UNLIKELY), or 1e-11, is not looked at.
UNLIKELY = 12.5


class Form(Enum):
    ADDITIVE = auto()
    PROPORTIONAL = auto()
    GENERAL = auto()


def crossing_chances(first: Array, last: Array, h: float) -> tuple[Indices, Array]:
    """The runs that may have met a level within a step, and the chance exp(-2 first last/h) of it.

    `first` and `last` are the heights of the step's ends above it, in units of the noise.
    """
    product = first * last
    near = np.flatnonzero((product < UNLIKELY * h) & (first > 0))
    return near, np.exp(-2 * np.maximum(product[near], 0) / h)


class Noise:
    """A stock meets 0 within a step once the sum of its hazards passes its `_patience`, a standard
    exponential variable. So finer steps along the same Wiener path meet it at about the same time.
    """

    def __init__(self, motion: Motion, random: np.random.Generator) -> None:
        self._motion, self._random, ensemble = motion, random, motion.ensemble
        self._forms = dict(_forms(motion))
        self._patience = {
            index: random.standard_exponential(ensemble.count)
            for index, noise in ensemble.noise.items()
            if index in ensemble.stocks and not ensemble.vanishes_with(noise, index)
        }

    def at(self, index: int, t: float, y: Array, x: Values) -> Values:
        """The noise of one state, were its value x."""
        point = Moment(self._motion, t, y)
        point[self._motion.states[index]] = x
        return point.of(self._motion.ensemble.noise[index])

    def advance(self, t: float, h: float, y: Array, increments: Array, *, backwards: bool) -> None:
        """Change y in place. `increments` has a row of dW for each state with noise."""
        states = self._motion.states
        for index, dw in list(zip(self._forms, increments, strict=True))[:: -1 if backwards else 1]:
            new = self._stepped(index, t, h, y, dw)
            if not np.isfinite(new.sum()):
                for run in np.flatnonzero(~np.isfinite(new))[:1]:
                    raise NoNumberError(
                        t, run, y[: len(states), run], f"the noise of {states[index]}"
                    )
            y[index] = new

    def _stepped(self, index: int, t: float, h: float, y: Array, dw: Array) -> Array:
        x, form = y[index], self._forms[index]
        if form is Form.PROPORTIONAL:
            s = self.at(index, t, y, np.float64(1))
            return np.asarray(x * np.exp(s * dw - s * s * (h / 2)))
        g = self.at(index, t, y, x)
        new: Array = x + g * dw if form is Form.ADDITIVE else self._platen(index, t, h, y, g, dw)
        if index not in self._motion.ensemble.stocks:
            return new
        if index in self._patience:
            self._absorb(index, h, x, new, self.at(index, t, y, np.float64(0)))
        else:
            spread = np.broadcast_to(g * h**0.5, x.shape)
            near = np.flatnonzero((x > 0) & ((x < NEAR_ZERO * np.abs(spread)) | (new <= 0)))
            normal = np.sign(spread[near]) * dw[near] / h**0.5
            new[near] = _matched(x[near], (spread[near] / x[near]) ** 2, normal)
        new[x <= 0] = 0
        return new

    def _platen(self, index: int, t: float, h: float, y: Array, g: Values, dw: Array) -> Array:
        x, root = y[index], h**0.5
        floor = 0.0 if index in self._motion.ensemble.stocks else -np.inf
        up, down = (self.at(index, t, y, np.maximum(x + side * g, floor)) for side in (root, -root))
        return np.asarray(x + (up + 2 * g + down) * dw / 4 + (up - down) * (dw**2 - h) / (4 * root))

    def _absorb(self, index: int, h: float, x: Array, new: Array, g: Values) -> None:
        patience = self._patience[index]
        near, chances = crossing_chances(x / np.abs(g), new / np.abs(g), h)
        patience[near] += np.log1p(-chances)
        met = np.flatnonzero((patience <= 0) | ((new < 0) & (x > 0)))
        new[met], patience[met] = 0, self._random.standard_exponential(len(met))
        self._motion.emptied[index, met] = True


def _matched(mean: Array, ratio: Array, normal: Array) -> Array:
    """A value that is not negative, and rises with a standard normal one. Its variance is `ratio`
    times its squared mean."""
    from scipy.special import ndtr

    b_squared = 2 / ratio - 1 + np.sqrt(2 / ratio * (2 / ratio - 1))
    squared = mean * (np.sqrt(b_squared) + normal) ** 2 / (1 + b_squared)
    positive, above = 2 / (ratio + 1), ndtr(-normal)
    exponential = np.where(above < positive, mean / positive * np.log(positive / above), 0)
    return np.where(ratio > MASS_AT_ZERO, exponential, np.where(ratio > 0, squared, mean))


def _forms(motion: Motion) -> Iterator[tuple[int, Form]]:
    problem, ensemble = motion.problem, motion.ensemble
    for index, noise in ensemble.noise.items():
        read = problem.leaves(noise)
        read |= {delay.state for delay in problem.delays if delay.name in read and not delay.value}
        if read.intersection(motion.free):
            yield index, Form.GENERAL
        elif motion.states[index] not in read:
            yield index, Form.ADDITIVE
        else:
            e = motion.ensemble.equations
            g, x = e.undelayed(e.noise[index], problem), e.x[index]
            steps = any(one.jumps for one in problem.family.reached([noise]))
            linear = not steps and not ca.depends_on(ca.jacobian(g, x), x)
            proportional = linear and ensemble.vanishes_with(noise, index)
            yield index, Form.PROPORTIONAL if proportional else Form.GENERAL
