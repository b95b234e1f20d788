"""Starts spread over all that a plan may choose: controls, decisions, free starts and horizon.

Each is a bang-bang schedule with its states simulated, since it is the states that decide which
optimum a solver goes to. The random numbers are seeded, so a search always makes the same starts.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ocp.direct.guess import LOWEST_SHARE, held_guess, starting_point
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.ordering import ascending
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import ROUGH, Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals
from ocp.verification.schedules import level_range

# The numbers of switches, taken in turn. There are eleven, so that they meet every other cycle.
SWITCHES = (1, 2, 3, 4, 0, 6, 2, 3, 10, 5, 20)
# Every so many starts, one has even pulses, one levels between the bounds, and one takes the
# whole of a range that is far wider than the model's own sizes suggest.
EVEN_EVERY, MILD_EVERY, WIDE_EVERY = 3, 4, 5
# Multiples of this number, modulo 1, fill an interval evenly however many are taken.
GOLDEN = (5**0.5 - 1) / 2
# Horizons go down to this share of the longest. With no limit, that is this many usual ones.
SHORTEST_SHARE, LONGEST_MULTIPLE = 0.02, 4.0
# What has no bound is drawn up to this many times its size in the reference plan.
REACH = 2.0
# A schedule that blows up is drawn again, this many times in all.
MOST_DRAWS = 4
# Switches fall within this many discount times, after which they change too little to matter.
DISCOUNT_TIMES = 4.0


def spread_starts(
    model_for: Callable[[float | None], Model], free: Model, reference: Residuals
) -> Iterator[tuple[Model, Trajectory]]:
    """Without end. `free` has the horizon's range, and the `reference` plan the usual sizes."""
    random = np.random.default_rng(0)
    for index in count():
        model = model_for(_horizon(free, reference, index))
        yield model, _guess(model, reference, index, random)


def _horizon(free: Model, reference: Residuals, index: int) -> float | None:
    """By turns evenly spread, and evenly in the logarithm."""
    if not free.free_horizon:
        return None
    shortest, longest = free.horizon_range
    if not np.isfinite(longest):
        longest = LONGEST_MULTIPLE * max(reference.trajectory.horizon, free.horizon)
    shortest, share = max(shortest, SHORTEST_SHARE * longest), (0.5 + GOLDEN * (index // 2)) % 1
    if index % 2:
        return float(shortest * (longest / shortest) ** share)
    return float(shortest + share * (longest - shortest))


def _guess(
    model: Model, reference: Residuals, index: int, random: np.random.Generator
) -> Trajectory:
    """If every draw blows up, the states are held still under the last one."""
    simulator, wide = Simulator(model, starting_point(model)), index % WIDE_EVERY == WIDE_EVERY - 1
    states = _state_ranges(model, reference, simulator)
    ranges = np.hstack([_control_ranges(model, reference, wide), states[:, model.chosen]])
    for _ in range(MOST_DRAWS):
        start = np.where(np.isnan(model.initial), random.uniform(*states), model.initial)
        schedule = _schedule(model, ranges, start, index, random)
        if (run := simulator.run(schedule, ROUGH)) is not None:
            return run.polyline()
    held = held_guess(model)
    held.values[..., model.steered] = schedule.at(held.times.mean(axis=1, keepdims=True))
    return held


def _control_ranges(model: Model, reference: Residuals, wide: bool) -> Array:
    """A control that is not linear keeps off its bounds, where a logarithm may be undefined."""
    bounds = model.control_bounds
    low, high = np.where(np.isfinite(bounds) & wide, bounds, level_range(reference))
    inset = LOWEST_SHARE * (high - low) * ~model.system.linear
    return np.array([low + inset, high - inset])


def _state_ranges(model: Model, reference: Residuals, simulator: Simulator) -> Array:
    """Both bounds if there are two; else what the model's sizes and the reference plan suggest."""
    (lower, upper), reach = model.bounds[:, : model.n], REACH * reference.scales[: model.n]
    if len(model.chosen):
        natural = np.abs([simulator.constants(0.0), simulator.constants(1.0)]).max(axis=0)
        reach[model.chosen] = np.maximum(reach[model.chosen], natural)
    low = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - reach)
    return np.array([low, np.where(np.isfinite(upper), upper, np.maximum(low, 0) + reach)])


def _schedule(
    model: Model, ranges: Array, start: Array, index: int, random: np.random.Generator
) -> Schedule:
    """Each control switches at its own times. A decision keeps its value in `start`."""
    count, window = (
        ranges.shape[1],
        min(model.horizon, DISCOUNT_TIMES / max(model.discount, 1e-300)),
    )
    times = [window * _switch_shares(index, random) for _ in range(count)]
    edges = ascending(np.array([0.0, model.horizon]), *times)
    levels = np.empty((len(edges) - 1, count))
    for column, own in enumerate(times):
        mild = index % MILD_EVERY == MILD_EVERY - 1 or not len(own)
        two = random.uniform(size=2) if mild else random.permutation(2)
        shares = two[own.searchsorted(edges[:-1], "right") % 2]
        levels[:, column] = ranges[0, column] + shares * np.diff(ranges[:, column])
    once = [model.problem.states[state].period in (None, np.inf) for state in model.chosen]
    levels[:, model.m :] = np.where(once, start[model.chosen], levels[:, model.m :])
    return Schedule(edges, levels, start)


def _switch_shares(index: int, random: np.random.Generator) -> Array:
    """In order, between 0 and 1: anywhere, or as pulses of one width at one spacing."""
    switches = SWITCHES[index % len(SWITCHES)]
    if index % EVEN_EVERY < EVEN_EVERY - 1:
        return np.sort(random.uniform(size=switches))
    phase, width = random.uniform(size=2)
    steps = np.arange(switches)
    return np.asarray((steps // 2 + phase + width * (steps % 2)) / ((switches + 1) // 2 + 1))
