"""A rule for one stock without noise, and the exact value of following it for ever.

The stock moves one way until it rests at x*, so time can be traded for distance. With
x = x* + (x0 - x*) exp(-s), both dt/ds = (x* - x)/rate and the integrand below are bounded:

    value = L*/discount + integral of (L - L*) exp(-discount t) dt

Where the rule jumps at x*, the stock slides there, and L* is the mixture of the two sides' payoffs
that keeps it still.
"""

from dataclasses import dataclass

import numpy as np

from ocp.hjb.flow import ControlledFlow
from ocp.numerics.batch import Array

# The midpoint rule's error is (REACH/CELLS)²/24, or 4e-8, of what is earned beyond L*, and what is
# left out is exp(-REACH) of the way.
REACH, CELLS = 20.0, 20_000
# The place of rest is found to this share of a cell in two passes of sampling.
SAMPLES = 1000
# The two sides of a jump stand this share of the axis away from it.
JUMP_WIDTH = 1e-11


@dataclass(frozen=True)
class Line:
    """The controls `u` at rising stocks `x`, and linear between them."""

    x: Array
    u: Array

    @property
    def gap(self) -> float:
        return float(JUMP_WIDTH * (self.x[-1] - self.x[0]))

    def at(self, x: Array | float) -> Array:
        return np.stack([np.interp(x, self.x, column) for column in self.u.T], axis=-1)

    def continued(self, x: Array) -> Array:
        """As `at`, but beyond an end it goes on with the slope that it had as far inside."""
        inside = x.clip(self.x[0], self.x[-1])
        return 2 * self.at(inside) - self.at(2 * inside - x)

    def with_jump(
        self, low: float, high: float, place: float, there: Array | None = None
    ) -> "Line":
        """The controls at `low` and at `high` each last up to `place`, where they jump."""
        left, right = self.at(low), self.at(high)
        gap = self.gap
        there = (left + right) / 2 if there is None else there
        x = np.array(
            [min(low, place - 2 * gap), place - gap, place, place + gap, max(high, place + 2 * gap)]
        )
        u = np.array([left, left, there, right, right])
        below, above = self.x < x[0], self.x > x[-1]
        within = (x >= self.x[0]) & (x <= self.x[-1])
        return Line(
            np.r_[self.x[below], x[within], self.x[above]],
            np.vstack([self.u[below], u[within], self.u[above]]),
        )

    def rates(self, flow: ControlledFlow, x: Array) -> Array:
        return flow.rates(0, x[:, None], self.at(x))[:, 0]

    def payoffs(self, flow: ControlledFlow, x: Array) -> Array:
        return flow.running(0, x[:, None], self.at(x))[:, 0]


def value_along(line: Line, flow: ControlledFlow, start: float) -> float:
    discount = flow.problem.discount
    rest, resting = _rest(line, flow, start)
    if rest == start:
        return resting / discount
    passed = (line.x - rest) / (start - rest)
    passed = -np.log(passed[(passed > np.exp(-REACH)) & (passed < 1)])
    # The start may lie close beside a state that repels, where the rate is nearly 0.
    leaving = np.exp(np.linspace(-REACH, 0, CELLS // 2))
    edges = np.sort(np.r_[np.linspace(0, REACH, CELLS + 1), leaving, passed])
    x = rest + (start - rest) * np.exp(-(edges[:-1] + edges[1:]) / 2)
    dt = np.nan_to_num(np.diff(edges) * (rest - x) / line.rates(flow, x)).clip(0)
    factors = np.exp(-discount * np.r_[0, dt.cumsum()])
    return float(resting - np.diff(factors) @ (line.payoffs(flow, x) - resting)) / discount


def _rest(line: Line, flow: ControlledFlow, start: float) -> tuple[float, float]:
    """Where the stock stops, and its payoff there."""
    way = np.sign(line.rates(flow, np.array([start]))[0])
    x = np.r_[start, line.x[way * (line.x - start) > 0][:: int(way) or 1]]
    for _ in range(3):
        stopped = ~(way * line.rates(flow, x) > 0)
        if stopped[0] or not stopped.any():
            end = x[:1] if stopped[0] else x[-1:]
            return float(end[0]), float(line.payoffs(flow, end)[0])
        pair = x[stopped.argmax() - 1 :][:2]
        x = np.linspace(pair[0], pair[1], SAMPLES)
    (moving, back), (before, after) = line.rates(flow, pair), line.payoffs(flow, pair)
    share = moving / (moving - back)
    return float(pair[0] + share * (pair[1] - pair[0])), float(before + share * (after - before))
