"""Values worth trying for a start that the plan is free to choose."""

import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import pattern_of
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import finite
from ocp.trajectory.outcome import Outcome

# A rest is sought from below and from above, as a small stock may die out where a large one lasts.
SEEDS = (1.0, 1e6)
# A step at most doubles a stock, so this many reach any size that a double holds to the unit.
MOST_STEPS = 70
# The longest step in horizons, and the share of the way to a bound that one may go (empirical).
LONGEST_STEP, TO_BOUND = 100.0, 0.9
# A step below this share of the stocks is rounding; two rests this near are one.
AT_REST, SAME_REST = 1e-12, 1e-6
# The rates are averaged over these shares of the horizon, in case they have seasons.
TIMES = (np.arange(7) + 0.5) / 7
# Newton's method on a bound: its steps, and the share by which it probes for a slope.
BOUND_STEPS, PROBE = 6, 1e-3


def resting_starts(model: Model, row: Array, levels: Array) -> list[tuple[Array, Array]]:
    """Pairs of a level and the states at time 0, with those that are free at rest under it.

    A level has the controls and then the chosen states. The rest of `row` stays as it is.
    """
    system, free = model.system, model.free_starts
    reads = pattern_of(system.equations.at_rest(system.rates), system.x)[np.ix_(free, free)]
    if not len(free := free[reads.any(axis=1)]):
        return []
    lower, upper = model.bounds[:, free]
    rows = np.tile(row, (len(levels), len(SEEDS), 1))
    rows[..., model.steered] = levels[:, None]
    rows[..., free] = np.minimum(np.maximum(lower, 0) + np.array(SEEDS)[:, None], upper)
    for _ in range(MOST_STEPS):
        x, step = rows[..., free], _step_to_rest(model, rows, free)
        rows[..., free] += step.clip(TO_BOUND * (lower - x), TO_BOUND * (upper - x))
        rests = np.abs(step).max(axis=-1) < AT_REST * np.abs(x).max(axis=-1)
        if rests.all():
            break
    rests[:, 1] &= ~(rests[:, 0] & np.isclose(x[:, 0], x[:, 1], SAME_REST, 0).all(axis=-1))
    return [(levels[k], rows[k, seed, : model.n]) for k, seed in np.argwhere(rests)]


def _step_to_rest(model: Model, rows: Array, free: Indices) -> Array:
    """Pseudo-transient continuation: (I / h - J) step = f, with h short enough to follow any mode
    that grows, so that it leaves a rest that repels."""
    t, rows = TIMES * model.horizon, np.repeat(rows[..., None, :], len(TIMES), axis=-2)
    rates = model.terms(t, rows, series_coefficients_at(model.problem, t)).rates.mean(axis=-2)
    slopes = finite(model.slopes(t, rows).mean(axis=-3)[..., free[:, None], free])
    growth = np.linalg.eigvals(slopes).real.max(axis=-1).clip(0)
    pace = 2 * growth + 1 / (LONGEST_STEP * model.horizon)
    inverse = np.linalg.pinv(pace[..., None, None] * np.eye(len(free)) - slopes)
    step, reach = (inverse @ rates[..., free, None])[..., 0], np.abs(rows[..., 0, free]).clip(1)
    return np.asarray(step.clip(-reach, reach))


def bounding_decisions(model: Model) -> Indices:
    """Those that move no state, so that a simulation holds for any value of theirs."""
    system = model.system
    moving = pattern_of(
        system.equations.at_rest(column([system.rates, system.residuals])), system.x
    )
    return np.setdiff1d(model.chosen, np.flatnonzero(moving.any(axis=0) | system.held))


def tightest(run: Outcome, decision: int) -> float:
    """The value of such a decision at which the run just keeps the constraints that read it."""
    model, value = run.model, float(run.values[0, 0, decision])
    for _ in range(BOUND_STEPS):
        probe = PROBE * max(abs(value), 1)
        excess = _excess(run, decision, value)
        slopes = (_excess(run, decision, value + probe) - excess) / probe
        read = np.isfinite(slopes) & (slopes != 0)
        roots, ceiling = value - excess[read] / slopes[read], slopes[read] > 0
        floors, ceilings = roots[~ceiling], roots[ceiling]
        if len(floors) and len(ceilings):
            target = np.clip(value, floors.max(), ceilings.min())
        else:
            target = floors.max() if len(floors) else min(ceilings, default=value)
        before, value = value, float(np.clip(target, *model.bounds[:, decision]))
        if abs(value - before) <= SAME_REST * abs(value):
            break
    return value


def _excess(run: Outcome, decision: int, value: float) -> Array:
    """Of the path constraints at every time, and of the final ones."""
    values = run.values.copy()
    values[..., decision] = value
    moved = run._replace(values=values)
    path = moved.terms().excess[..., : len(run.model.problem.path)]
    return np.append(path, moved.if_stopped()[1][-1, -1])
