"""Following a rule from the start: where it goes, and what it really earns."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ocp.hjb.flow import Advance
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array

# Paths under noise only place the nodes, so a few are enough.
NOISY_PATHS = 128
# An endless path is followed to this discount factor, or until it rests, in at most so many steps.
# What remains is taken from the grid's value, so only that share of the grid's error is left.
FADED, MOST_STEPS = 1e-2, 4000
# A path rests when, at the mean speed of its last quarter, each state would change by this share
# of its size in the time 1/discount. That is judged after every so many steps.
RESTING, BETWEEN_TESTS = 2e-2, 16


class Path(NamedTuple):
    """`x` is shaped (times, paths, states). `earned` is the first path's, and has no charges.

    `excess` is its worst breach of a limit, as a share of that limit's size.
    """

    times: Array
    x: Array
    earned: float
    excess: float

    def visits(self, discount: float, *, endless: bool) -> tuple[Array, Array]:
        """Its points, and the discounted time at each. The last of an endless one lasts."""
        weights = np.exp(-discount * self.times) * np.gradient(self.times)
        if endless:
            weights[-1] = np.exp(-discount * self.times[-1]) / discount
        return self.x.reshape(-1, self.x.shape[-1]), np.repeat(weights, self.x.shape[1])


def follow(scheme: GridScheme, solution: GridSolution) -> Path:
    """Each control is held through a step, so without noise the path is a plan that is feasible,
    and what it earns is a lower bound on the value."""
    flow = scheme.flow
    x = np.tile(flow.start, (NOISY_PATHS if flow.noisy else 1, 1))
    times, points, rewards, excess = [0.0], [x], [], -np.inf
    for end, step in _steps(scheme, solution, x):
        times.append(end)
        points.append(step.x)
        rewards.append(step.reward[0])
        excess = max(excess, step.excess[0])
        if scheme.endless and _is_over(scheme, times, points):
            break
    factors, x = np.exp(-flow.problem.discount * np.array(times)), np.array(points)
    if scheme.endless:
        last = _remainder(solution, x[:, 0], np.array(rewards), factors[1])
    else:
        last = flow.terminal(x[-1])[0]
    return Path(np.array(times), x, float(factors[:-1] @ rewards + factors[-1] * last), excess)


def _is_over(scheme: GridScheme, times: list[float], points: list[Array]) -> bool:
    discount, steps = scheme.flow.problem.discount, len(times) - 1
    if np.exp(-discount * times[-1]) < FADED or steps == MOST_STEPS:
        return True
    if steps % BETWEEN_TESTS:
        return False
    recent = np.array(points[-1 - steps // 4 :])
    speed = np.ptp(recent, axis=0) / (times[-1] - times[-len(recent)])
    sizes = np.minimum(scheme.flow.sizes[: scheme.flow.n], np.abs(recent[-1]))
    return bool((speed <= RESTING * discount * sizes).all())


def _steps(scheme: GridScheme, solution: GridSolution, x: Array) -> Iterator[tuple[float, Advance]]:
    random, box = np.random.default_rng(0), solution.table.grid.box
    for k in count() if scheme.endless else range(len(scheme.steps)):
        times = scheme.steps[0] + k * scheme.steps[0][-1] if scheme.endless else scheme.steps[k]
        stage = scheme.stage(times)
        u = solution.table.at(times[0], x).clip(scheme.controls.low, scheme.controls.high)
        u, step = stage.admissible(x, u)
        if scheme.flow.noisy:
            spread = stage.spread(step.x, u)
            shock = np.sqrt(2 * spread) * random.standard_normal(x.shape)
            # As a lognormal step where there is a floor, which so is not crossed.
            room = step.x - scheme.flow.limits.box[0]
            logarithmic = room * np.expm1(shock / room - spread / room**2)
            shock = np.where(np.isfinite(logarithmic), logarithmic, shock)
            step = step._replace(x=(step.x + shock).clip(*box))
        x = step.x
        yield times[-1], step


def _remainder(solution: GridSolution, x: Array, rewards: Array, factor: float) -> float:
    """The grid's value at the path's end, corrected by the recent mean of the Bellman residual
    reward + factor V(next) - V, as if that went on for ever. At rest this is exact."""
    value = solution.at(x)
    residuals = rewards + factor * value[1:] - value[:-1]
    return float(value[-1] + residuals[-max(1, len(residuals) // 4) :].mean() / (1 - factor))
