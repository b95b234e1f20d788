"""A first guess, and with it the scale of every variable: the best of a few constant controls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model, peak
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.trajectory.simulation import ROUGH, Outcome, Schedule, Simulator
from ocp.trajectory.trajectory import Trajectory

GRID = ROUGH.outputs
# The constant controls tried, as shares of their range: moderate ones, then each near a bound.
LOWEST_SHARE = 0.02
SHARES = (0.5, 0.15, LOWEST_SHARE, 0.98)
# Scaled violations that agree to this many decimals tie, so that the objective decides.
VIOLATION_DECIMALS = 2
# States that grow by more powers of ten than this have blown up, and give no usable scales.
BLOW_UP_DECADES = 6
# The bend to a final value grows as this power of time, and so spares the early path.
BEND_POWER = 6
# A barrier method needs a start inside the bounds: by this share of each state's scale.
INTERIOR_MARGIN = 1e-3


def first_guess(model: Model) -> Trajectory:
    return constant_guesses(model)[0]


def constant_guesses(model: Model) -> list[Trajectory]:
    """The best first; if none can be simulated, the start held constant."""
    start = _starting_point(model)
    simulator = Simulator(model, start)
    levels = list({level.tobytes(): level for level in _levels(model, simulator.spans)}.values())
    runs = (simulator.run(Schedule.constant(u, model.horizon), ROUGH) for u in levels)
    rated = [(merit, run) for run in runs if run and np.isfinite(merit := _merit(run)).all()]
    if not rated:
        start[model.columns.u] = next((u for u in levels if _defined(model, start, u)), levels[0])
        return [within_bounds(model, _polyline(model, np.tile(start, (len(GRID), 1))))]
    rated.sort(key=lambda pair: pair[0], reverse=True)
    # A guess has a value only if it breaks no constraint.
    usable = not model.system.final_count
    return [
        within_bounds(
            model, replace(run.polyline(), objective=earned if usable and not breach else np.nan)
        )
        for (breach, earned), run in rated
    ]


def relaxation_guess(model: Model, target: Array, decays: float) -> Trajectory:
    """A guess that relaxes straight to a row of values, by exp(-decays) over the horizon."""
    rows, states = np.tile(target, (len(GRID), 1)), model.columns.x
    gap = np.nan_to_num(model.initial - target[states])
    rows[:, states] += gap * np.exp(-decays * GRID)[:, None]
    return _polyline(model, rows)


def _starting_point(model: Model) -> Array:
    """A row of values at time 0: what is given, else the guess, else a point within the bounds."""
    problem, columns = model.problem, model.columns
    values = np.zeros(columns.count)
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    for place, variable in zip(np.r_[columns.x, columns.u, columns.z], variables, strict=True):
        if variable.guess is not None:
            values[place] = variable.guess
        elif np.isfinite(variable.min) and np.isfinite(variable.max):
            values[place] = (variable.min + variable.max) / 2
        else:
            values[place] = np.clip(1.0, variable.min + 1, variable.max - 1)
    aimed = np.isfinite(model.final) & [state.guess is None for state in problem.states]
    values[columns.x] = np.where(aimed, model.final, values[columns.x])
    values[columns.x] = np.where(np.isnan(model.initial), values[columns.x], model.initial)
    return values


def _levels(model: Model, span: Array) -> Iterator[Array]:
    """Constant controls worth trying."""
    lower, upper = model.control_bounds
    given = np.array([control.guess for control in model.problem.controls], dtype=float)
    for share in SHARES:
        level = np.where(np.isfinite(upper), upper - share * span, (share - LOWEST_SHARE) * span)
        level = np.where(np.isfinite(lower), lower + share * span, level)
        yield np.where(np.isnan(given), level, given)


def _defined(model: Model, start: Array, level: Array) -> bool:
    values, t = start.copy(), np.zeros(())
    values[model.columns.u] = level
    terms = model.terms(t, values, series_coefficients_at(model.problem, t))
    return bool(np.isfinite(terms.rates).all() and np.isfinite(terms.running).all())


def _polyline(model: Model, rows: Array) -> Trajectory:
    values = np.stack([rows[:-1], rows[1:]], axis=1)
    return Trajectory(GRID * model.horizon, values, np.zeros(len(model.system.ends)), np.nan)


def _merit(run: Outcome) -> tuple[float, float]:
    """First keep to the limits and to a sane size; then earn."""
    terms = run.terms()
    violation = (terms.excess / peak(terms.excess_size)).max(initial=0.0)
    states = np.abs(run.values[..., run.model.columns.x])
    growth = np.log10(states.max() / max(states[0, 0].max(), TINY) + 1)
    earned = run.if_stopped()[0][-1, -1] if np.isfinite(terms.rates.sum()) else np.nan
    return -round(float(violation), VIOLATION_DECIMALS) - float(growth > BLOW_UP_DECADES), earned


def within_bounds(model: Model, guess: Trajectory) -> Trajectory:
    """Bend the states to their final values, and keep them a little inside their bounds."""
    values, columns = guess.values.copy(), model.columns
    states = values[..., columns.x]
    late = (guess.times[..., None] / model.horizon) ** BEND_POWER
    states += np.nan_to_num(model.final - states[-1, -1]) * late
    lower, upper = model.bounds[:, : model.n]
    np.clip(states, lower, upper, out=states)
    margin = np.minimum(INTERIOR_MARGIN * model.scales(values)[columns.x], (upper - lower) / 4)
    np.clip(states, lower + margin, upper - margin, out=states)
    return replace(guess, values=values)
