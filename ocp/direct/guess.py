"""A first guess, and with it the scale of every variable: the best of a few constant controls.

A curve that the user has guessed takes the place of its variable's own, and a control's is
simulated too, so that the states which were not guessed follow it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.errors import InputError
from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.terms import peak
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import node_times
from ocp.problem.expression import FLOATS
from ocp.problem.problem import Problem
from ocp.trajectory.free_starts import bounding_decisions, resting_starts, tightest
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import ROUGH, Simulator
from ocp.trajectory.trajectory import Trajectory

GRID = ROUGH.outputs
# The constant controls tried, as shares of their range: moderate ones, then each near a bound.
LOWEST_SHARE = 0.02
SHARES = (0.5, 0.15, LOWEST_SHARE, 0.98)
# Scaled violations that agree to this many decimals tie, so that the objective decides.
VIOLATION_DECIMALS = 2
# States that grow by more powers of ten than this have blown up, and give no usable scales.
BLOW_UP_DECADES = 6
# A state that grows this many times in the second half alone is running away: it is the
# exponential that would blow up over the whole horizon.
RUNAWAY = 10 ** (BLOW_UP_DECADES / 2)
# A guessed control is simulated as this many steps, as many as a forced problem's first mesh has.
GUESSED_STEPS = 48
# The bend to a final value grows as this power of time, and so spares the early path.
BEND_POWER = 6
# A barrier method needs a start inside the bounds: by this share of each state's scale.
INTERIOR_MARGIN = 1e-3


def first_guess(model: Model) -> Trajectory:
    return constant_guesses(model)[0]


def constant_guesses(model: Model) -> list[Trajectory]:
    """The best first. Before them comes the start held constant, if no simulation is of use."""
    simulator = Simulator(model, starting_point(model))
    levels = {level.tobytes(): level for level in _with_constants(simulator)}
    schedules = [_schedule(model, level) for level in levels.values()]
    if len(model.free_starts):
        schedules += _from_rest(model, np.array([*levels.values()]))
    runs = [simulator.run(one, ROUGH) for one in schedules]
    if len(model.chosen):
        runs = [
            run and _fitted(simulator, one, run) for one, run in zip(schedules, runs, strict=True)
        ]
    rated = [(merit, run) for run in runs if run and np.isfinite(merit := _merit(run)).all()]
    rated.sort(key=lambda pair: pair[0], reverse=True)
    # A guess has a value only if it breaks no constraint, and follows the equations.
    usable = not model.system.final_count and not has_curves(model.problem)
    guesses = [
        replace(run.polyline(), objective=earned if usable and not breach else np.nan)
        for (breach, earned), run in rated
    ]
    held = [held_guess(model)] if not guesses or _runs_away(model, guesses[0]) else []
    return held + [within_bounds(model, _with_curves(model, guess)) for guess in guesses]


def held_guess(model: Model) -> Trajectory:
    """The start held constant and bent to the final values. It ignores the equations, so it is
    of a sane size where they are unstable and only feedback would hold the states."""
    start = starting_point(model)
    levels = list(_levels(model, Simulator(model, start).spans))
    start[model.columns.u] = next((u for u in levels if _defined(model, start, u)), levels[0])
    held = _polyline(model, np.tile(start, (len(GRID), 1)))
    return within_bounds(model, _with_curves(model, held))


def has_curves(problem: Problem) -> bool:
    """Whether the user has guessed the course of any variable in time."""
    return any(one.guess_curve for one in (*problem.states, *problem.controls, *problem.algebraics))


def _curves(model: Model, t: Array) -> Iterator[tuple[int, Array]]:
    """The column of each variable with a guessed curve, and its values within the bounds."""
    problem, columns = model.problem, model.columns
    for section, part in ("states", columns.x), ("controls", columns.u), ("algebraics", columns.z):
        for column, variable in enumerate(getattr(problem, section), part.start):
            if (curve := variable.guess_curve) is None:
                continue
            values = np.array([curve.evaluate(_known_at(problem, s), FLOATS) for s in t.flat])
            if not np.isfinite(values).all():
                raise InputError(
                    f'{problem.origin}: {section}.{variable.name}.guess: "{curve.text}" is not a'
                    f" number at t = {t.flat[np.isfinite(values).argmin()]:g}. Write one that is"
                    " defined over the whole horizon."
                )
            yield column, values.clip(variable.min, variable.max).reshape(t.shape)


def _known_at(problem: Problem, t: float) -> dict[str, float]:
    series = {one.name: float(np.polyval(one.line(t)[::-1], t)) for one in problem.series}
    return problem.scope({"t": float(t), **problem.inputs, **series}, FLOATS)


def _with_curves(model: Model, guess: Trajectory) -> Trajectory:
    values = guess.values.copy()
    for column, curve in _curves(model, guess.times):
        values[..., column] = curve
    return replace(guess, values=values)


def _schedule(model: Model, level: Array) -> Schedule:
    """Each control at its level, or in steps along its guessed curve."""
    variables = (*model.problem.controls, *(model.problem.states[i] for i in model.chosen))
    if not any(variable.guess_curve for variable in variables):
        return Schedule.constant(level, model.horizon)
    edges = np.linspace(0, model.horizon, GUESSED_STEPS + 1)
    rows = np.zeros((GUESSED_STEPS, model.columns.count))
    rows[:, model.steered] = level
    for column, curve in _curves(model, node_times(edges, np.array([0.5]))[:, 0]):
        rows[:, column] = curve
    return Schedule(edges, rows[:, model.steered])


def _from_rest(model: Model, levels: Array) -> Iterator[Schedule]:
    """With the free starts where each level leaves them at rest, unless the user has guessed."""
    row = starting_point(model)
    guessed = np.array([x.guess is not None or bool(x.guess_curve) for x in model.problem.states])
    if not guessed[model.free_starts].all():
        for level, start in resting_starts(model, row, levels):
            yield _schedule(model, level)._replace(start=np.where(guessed, row[: model.n], start))


def _fitted(simulator: Simulator, schedule: Schedule, run: Outcome) -> Outcome | None:
    """With each decision that only bounds something where it just does, which gives its scale."""
    model, levels = simulator.model, schedule.levels.copy()
    for index in bounding_decisions(model):
        if model.problem.states[index].guess is None:
            run.values[..., index] = value = tightest(run, index)
            levels[:, model.m + model.chosen.searchsorted(index)] = value
    if (levels == schedule.levels).all():
        return run
    return simulator.run(schedule._replace(levels=levels), ROUGH)


def _runs_away(model: Model, guess: Trajectory) -> bool:
    """Whether the states that a control could hold back grow exponentially to the end."""
    sizes = np.abs(guess.values[:, -1, model.columns.x][:, model.system.controlled])
    early = sizes[guess.edges[:-1] <= guess.horizon / 2].max(initial=0.0)
    return bool(sizes.max(initial=0.0) > RUNAWAY * early > 0)


def relaxation_guess(model: Model, target: Array, decays: float) -> Trajectory:
    """A guess that relaxes straight to a row of values, by exp(-decays) over the horizon."""
    rows, states = np.tile(target, (len(GRID), 1)), model.columns.x
    gap = np.nan_to_num(model.initial - target[states])
    rows[:, states] += gap * np.exp(-decays * GRID)[:, None]
    return _polyline(model, rows)


def starting_point(model: Model) -> Array:
    """A row of values at time 0: what is given, else the guess, else a point within the bounds."""
    problem, columns = model.problem, model.columns
    values = np.zeros(columns.count)
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    for place, variable in zip(columns.primal, variables, strict=True):
        if variable.guess is not None:
            values[place] = variable.guess
        elif np.isfinite(variable.min) and np.isfinite(variable.max):
            values[place] = (variable.min + variable.max) / 2
        else:
            values[place] = np.clip(1.0, variable.min + 1, variable.max - 1)
    aimed = np.isfinite(model.final) & [state.guess is None for state in problem.states]
    values[columns.x] = np.where(aimed, model.final, values[columns.x])
    for column, curve in _curves(model, np.zeros(1)):
        values[column] = curve[0]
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


def _with_constants(simulator: Simulator) -> Iterator[Array]:
    """Those controls, each row followed by the chosen states at the same share of their range."""
    model = simulator.model
    given = np.array([model.problem.states[index].guess for index in model.chosen], dtype=float)
    for level, share in zip(_levels(model, simulator.spans), SHARES, strict=True):
        chosen = simulator.constants(share) if len(given) else given
        yield np.append(level, np.where(np.isnan(given), chosen, given))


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
    value, final = run.if_stopped()
    earned = value[-1, -1] if np.isfinite(terms.rates.sum()) else np.nan
    if len(run.model.chosen):
        # A decision takes its scale from the guess, so one that overspends a budget misleads.
        bounds = [k for k in range(final.shape[-1]) if not run.model.system.ends[k].equality]
        violation = (final[-1, -1] / peak(np.abs(final)))[bounds].max(initial=violation)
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
