"""The rivals that a plan is held against, each a schedule of constant controls."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from ocp.model.model import Model, Tail
from ocp.numerics.batch import Array
from ocp.numerics.ordering import ascending
from ocp.numerics.polynomials import chained, lobatto
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.free_starts import resting_starts
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.schedule import Schedule
from ocp.verification.basins import destinations, has_thresholds, is_not_concave
from ocp.verification.residuals import Residuals

# Constant controls, as shares of their range; low ones are closer, as the best effort often is.
SHARES = (0.0, 0.1, 0.25, 0.5, 1.0)
# Each of those is tried with the decisions at these shares of their range.
DECISION_SHARES = (0.25, 1.0)
# An infinite rival is followed until the discount factor is exp(-20), or 2e-9.
DISCOUNTED_AWAY = 20.0
# A nonlinear control between its bounds is replaced by its mean on this many parts of each phase.
PARTS = 3
# The length of an added pulse, in units of the fastest time scale.
PULSE = 2.0
# The lengths of another ending, likewise, where the terminal payoff is not concave.
ENDINGS = np.array([1.0, 2.0, 4.0, 8.0])
# A held control is tried as a pulse once in so many periods.
RHYTHMS = (2, 3, 5)
# Beyond its natural size, a control is tried at these multiples of it.
FAR = np.array([3.0, 30.0, 1000.0])
# The first time within this scaled distance of the nearest approach counts as the arrival.
ARRIVED = 0.05
# Rivals for one control each are built for this many controls, and for plans of this many phases.
MOST_CONTROLS, MOST_PHASES = 4, 60


def last_time(residuals: Residuals) -> float:
    model = residuals.model
    if model.tail is not None:
        return DISCOUNTED_AWAY / model.discount if model.discount > 0 else np.inf
    longest = model.horizon_range[1] if model.free_horizon else residuals.trajectory.horizon
    return longest if np.isfinite(longest) else 2 * residuals.trajectory.horizon


def level_range(residuals: Residuals) -> Array:
    """Each control's lowest and highest level worth trying: its bounds, if they are near."""
    model = residuals.model
    (lower, upper), span = model.control_bounds, residuals.simulator.spans
    span = np.minimum(np.maximum(span, residuals.scales[model.columns.u]), upper - lower)
    low = np.maximum(lower, np.minimum(upper, span) - 2 * span)
    return np.array([low, np.minimum(upper, np.maximum(low, 0) + span)])


def usual_levels(residuals: Residuals) -> Array:
    """The plan's mean controls."""
    controls = residuals.values[..., residuals.columns.u]
    mean = residuals.integral(controls).sum(axis=0) / residuals.trajectory.horizon
    return np.asarray(mean.clip(*residuals.model.control_bounds))


def rival_schedules(residuals: Residuals, sequence: ArcSequence) -> Iterator[Schedule]:
    end, extremes = last_time(residuals), level_range(residuals)
    usual, model = usual_levels(residuals), residuals.model
    constants = [*_constants(extremes, usual), *_far_constants(model, extremes, usual)]
    yield from (Schedule.constant(level, end) for level in constants)
    if len(model.chosen):
        yield from _other_choices(residuals, usual, end)
        yield from _joint_choices(residuals, extremes, end)
    if len(model.free_starts) and model.tail is None:
        yield from _other_starts(residuals, extremes, end)
    if len(sequence.modes) > MOST_PHASES:
        return
    plan = _as_schedule(residuals, sequence, end)
    for control in range(min(residuals.model.m, MOST_CONTROLS)):
        yield from _one_pulse_more(plan, control, extremes[:, control], residuals.fastest_rate)
        yield from _one_pulse_fewer(plan, control, sequence)
        yield from _other_rhythms(plan, control, sequence)
    if model.tail is None and is_not_concave(
        model, "terminal", residuals.t[:, 0], residuals.values[:, 0]
    ):
        yield from _other_endings(plan, extremes, residuals.fastest_rate)


def ways_to_steady_states(residuals: Residuals, held: list[Outcome]) -> Iterator[Schedule]:
    """The constant control that comes nearest to each, until it does; then the steady control."""
    model, plan, x = residuals.model, residuals.trajectory, residuals.columns.x
    if not held or not has_thresholds(model, plan.edges[:-1], plan.values[:, 0]):
        return
    t = np.concatenate([one.t.ravel() for one in held])
    rows = np.vstack([one.values.reshape(one.t.size, -1) for one in held])
    for steady in destinations(model):
        target, level = (np.array([*part.values()]) for part in (steady.states, steady.controls))
        gaps = (np.abs(rows[:, x] - target) / np.maximum(residuals.scales[x], np.abs(target))).max(
            axis=1
        )
        arrival = int(np.where(gaps < gaps.min() + ARRIVED, t, np.inf).argmin())
        if 0 < t[arrival] < t.max():
            yield Schedule(
                np.array([0, t[arrival], t.max()]),
                np.array([rows[arrival, model.columns.u], level]),
            )


def _constants(extremes: Array, usual: Array) -> Iterator[Array]:
    """All controls together; then each against the others, which breaks any symmetry."""
    low, high = extremes
    yield usual
    yield from (low + share * (high - low) for share in SHARES)
    for own in np.eye(len(usual), dtype=bool)[: MOST_CONTROLS if len(usual) > 1 else 0]:
        yield from (
            np.where(own, one, others) for one, others in ((low, usual), (high, usual), (high, low))
        )


def _far_constants(model: Model, extremes: Array, usual: Array) -> Iterator[Array]:
    """Each control well beyond its natural size, as far as its bounds let it go."""
    for own in np.eye(model.m, dtype=bool)[:MOST_CONTROLS]:
        for side, (extreme, bound) in enumerate(zip(extremes, model.control_bounds, strict=True)):
            if extreme[own] != bound[own]:
                steps = (2 * side - 1) * np.outer(FAR, np.ptp(extremes, axis=0))
                yield from np.where(own, (extreme + steps).clip(*model.control_bounds), usual)


def _usual_choices(residuals: Residuals) -> Array:
    """The plan's decisions, and the means of its held controls."""
    chosen = residuals.values[..., residuals.model.chosen]
    return np.asarray(residuals.integral(chosen).sum(axis=0) / residuals.t[-1, -1])


def _other_choices(residuals: Residuals, usual: Array, end: float) -> Iterator[Schedule]:
    """The decisions and held controls at other levels, all together and each alone; and the held
    ones at their highest in every second or third period, and at their lowest between."""
    model, simulator = residuals.model, residuals.simulator
    own = _usual_choices(residuals)
    count = len(own)
    for moved in [np.ones(count, bool), *np.eye(count, dtype=bool)[: MOST_CONTROLS * (count > 1)]]:
        for share in SHARES:
            chosen = np.where(moved, simulator.constants(share), own)
            yield Schedule.constant(np.append(usual, chosen), end)
    held = model.renewals.chosen.any(axis=0)[model.chosen]
    edges = np.concatenate([[0], model.renewals.times[model.renewals.chosen.any(axis=1)], [end]])
    low, high = (np.append(usual, np.where(held, simulator.constants(s), own)) for s in (0, 1))
    for cycle in RHYTHMS if held.any() else ():
        on = np.arange(len(edges) - 1)[::-1, None] % cycle == 0
        yield Schedule(edges, np.where(on, high, low))


def _levels_at(residuals: Residuals, extremes: Array, share: float, decisions: Array) -> Array:
    """Every control, held or not, at this share of its range; and these decisions."""
    model, (low, high) = residuals.model, extremes
    held = model.system.held[model.chosen]
    chosen = np.where(held, residuals.simulator.constants(share), decisions)
    return np.append(low + share * (high - low), chosen)


def _joint_choices(residuals: Residuals, extremes: Array, end: float) -> Iterator[Schedule]:
    """Decisions and controls moved together, since a capacity and its use are worthless apart."""
    for size, share in product(DECISION_SHARES, SHARES):
        decisions = residuals.simulator.constants(size)
        yield Schedule.constant(_levels_at(residuals, extremes, share, decisions), end)


def _other_starts(residuals: Residuals, extremes: Array, end: float) -> Iterator[Schedule]:
    """The free starts where constant controls leave them at rest, and across their bounds."""
    model, own, row = residuals.model, _usual_choices(residuals), residuals.values[0, 0].copy()
    row[: model.n] = np.where(np.isnan(model.initial), row[: model.n], model.initial)
    levels = np.array([_levels_at(residuals, extremes, share, own) for share in SHARES])
    for level, start in resting_starts(model, row, levels):
        yield Schedule.constant(level, end, start)
    bounded = model.free_starts[np.isfinite(model.bounds[:, model.free_starts]).all(axis=0)]
    (lower, upper), usual = model.bounds[:, bounded], np.append(usual_levels(residuals), own)
    for share in SHARES if len(bounded) else ():
        start = row[: model.n].copy()
        start[bounded] = lower + share * (upper - lower)
        yield Schedule.constant(usual, end, start)


def _other_endings(plan: Schedule, extremes: Array, rate: float) -> Iterator[Schedule]:
    """The last stretch at the extremes: all controls together, and each against the others."""
    (low, high), end = extremes, plan.edges[-1]
    alone = np.eye(len(low), dtype=bool)[: MOST_CONTROLS if len(low) > 1 else 0]
    for levels in (low, high, *np.where(alone, low, high)):
        for length in ENDINGS[rate * end > ENDINGS] / rate:
            ending = plan
            for control, level in enumerate(levels):
                ending = ending.painted(end - length, end, control, level)
            yield ending


def _as_schedule(residuals: Residuals, sequence: ArcSequence, end: float) -> Schedule:
    model, knots, nodes = residuals.model, ascending(sequence.knots), lobatto(5)
    levels = sequence.modes_at((knots[:-1] + knots[1:]) / 2)[:, : model.m]
    parts = np.where(
        levels[:, ~model.system.linear].all(axis=1) | (len(knots) > 2 * PARTS), 1, PARTS
    )
    edges = chained(
        [np.linspace(*ends, 1 + k) for ends, k in zip(pairwise(knots), parts, strict=True)]
    )
    edges = np.append(edges[:-1][edges[:-1] < end], min(edges[-1], end))
    means = nodes.weights @ residuals.trajectory.on(edges, nodes.points)[..., model.steered]
    if model.tail is not None and edges[-1] < end:
        lasting = _lasting_row(residuals, model.tail)[model.steered]
        edges, means = np.append(edges, end), np.vstack([means, lasting])
    return Schedule(edges, means.clip(*model.steered_bounds))


def _lasting_row(residuals: Residuals, tail: Tail) -> Array:
    """The steady values, or their means over a cycle, whose laps are too many to follow."""
    if not tail.period:
        return tail.values
    lap = residuals.t.mean(axis=1) > residuals.trajectory.horizon - tail.period
    return np.asarray(residuals.integral(residuals.values)[lap].sum(axis=0) / tail.period)


def _one_pulse_more(
    plan: Schedule, control: int, extremes: Array, rate: float
) -> Iterator[Schedule]:
    """At the start, where it can tip the stocks into another basin."""
    first, end = plan.levels[0, control], plan.edges[-1]
    level = extremes[np.abs(extremes - first).argmax()]
    if PULSE / rate < end:
        yield plan.painted(0, PULSE / rate, control, level)


def _one_pulse_fewer(plan: Schedule, control: int, sequence: ArcSequence) -> Iterator[Schedule]:
    """Without the longest arc on each bound that lies between two others."""
    arcs = [arc for arc in list(sequence.arcs_of(control))[1:-1] if arc[2] < plan.edges[-1]]
    for bound in (-1, 1):
        if own := [(end - start, start, end) for level, start, end in arcs if level == bound]:
            _, start, end = max(own)
            yield plan.painted(start, end, control, plan.at(np.nextafter(start, 0))[control])


def _other_rhythms(plan: Schedule, control: int, sequence: ArcSequence) -> Iterator[Schedule]:
    """A pulsed plan with its middle cycle left out, or done twice, in the same time."""
    arcs, end = list(sequence.arcs_of(control)), plan.edges[-1]
    for bound in (1, -1):
        starts = [start for level, start, _ in arcs if level == bound and start < end]
        if len(starts) >= 2:
            first, last = starts[len(starts) // 2 - 1 : len(starts) // 2 + 1]
            yield plan.spliced([(0, first), (last, end)])
            yield plan.spliced([(0, last), (first, end)])
            return
