"""A first guess, and with it the scale of every variable: the best of a few constant controls."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model, peak
from ocp.model.system import System
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import graded, lobatto
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.resimulation import SILENT

# The times of a guess as shares of the horizon, closer at the ends, where transients are.
GRID = graded(1.0, first=0.002, growth=0.35, widest=0.06)
# The constant controls tried, as shares of their range: moderate ones, then each near a bound.
LOWEST_SHARE = 0.02
SHARES = (0.5, 0.15, LOWEST_SHARE, 0.98)
# Bounds further apart than this many natural sizes of a control say nothing of it (empirical).
WIDEST_RANGE = 20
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
    levels = list({level.tobytes(): level for level in _levels(model, start)}.values())
    trials = [trial for level in levels if (trial := _simulated(model, start, level)) is not None]
    rated = [(merit, trial) for trial in trials if np.isfinite(merit := _merit(model, trial)).all()]
    if not rated:
        start[model.columns.u] = next((u for u in levels if _defined(model, start, u)), levels[0])
        return [_adjusted(model, _polyline(model, np.tile(start, (len(GRID), 1))))]
    rated.sort(key=lambda pair: pair[0], reverse=True)
    # A guess has a value only if it breaks no constraint.
    usable = not model.system.final_count
    return [
        _adjusted(model, replace(trial, objective=earned if usable and not breach else np.nan))
        for (breach, earned), trial in rated
    ]


def heading(model: Model, target: Array, decays: float) -> Trajectory:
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


def _levels(model: Model, start: Array) -> Iterator[Array]:
    """Constant controls worth trying: shares of the range, or of the control's natural size.

    At that size it moves some state as fast as the dynamics do: |df/du| size = rate |x|.
    """
    lower, upper = model.control_bounds
    t, sizes = np.zeros(1), np.abs(start[model.columns.x])
    response = np.abs(np.nan_to_num(model.linearisation(t, start[None])[1][0]))
    relative = (response / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
    rate = model.fastest_rate(t, start[None])
    natural = np.where(relative > 0, rate / np.maximum(relative, TINY), 1.0)
    width = upper - lower
    span = np.where(np.isfinite(width) & (width < WIDEST_RANGE * natural), width, natural)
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


def _simulated(model: Model, start: Array, level: Array) -> Trajectory | None:
    columns, system = model.columns, model.system
    staged = np.r_[columns.x, columns.z]
    sizes = np.where(start[staged] != 0, np.abs(start[staged]), max(np.abs(start[staged]).max(), 1))
    series_coefficients = series_coefficients_at(model.problem, np.zeros(())) * np.repeat(
        [1, 0], len(model.problem.series)
    )
    inputs = np.concatenate([[model.horizon], sizes, level, series_coefficients, model.parameters])
    scaled = start[staged] / sizes
    try:
        integrator = system.compiled("guess", lambda: _integrator(system))
        found = integrator(x0=scaled[: model.n], z0=scaled[model.n :], p=inputs)
    except RuntimeError:
        return None
    rows = np.zeros((len(GRID), columns.count))
    rows[:, staged] = np.vstack([found["xf"].full(), found["zf"].full()]).T * sizes
    rows[:, columns.u] = level
    return _polyline(model, rows) if np.isfinite(rows).all() else None


def _integrator(system: System) -> Symbolic:
    """Over the horizon in a time from 0 to 1, with delays ignored and each series held."""
    position, horizon = ca.SX.sym("s"), ca.SX.sym("horizon")
    x, z = ca.SX.sym("x", system.n), ca.SX.sym("z", system.algebraic_count)
    sizes = ca.SX.sym("sizes", system.n + system.algebraic_count)
    rates, residuals = ca.substitute(
        [system.equations.at_rest(part) for part in (system.rates, system.residuals)],
        [system.t, column([system.x, system.z])],
        [horizon * position, column([x, z]) * sizes],
    )
    inputs = column([horizon, sizes, system.u, system.series_coefficients, system.parameters])
    equations = {"t": position, "x": x, "z": z, "p": inputs, "alg": residuals}
    equations["ode"] = horizon * rates / sizes[: system.n]
    options = {"abstol": 1e-7, "reltol": 1e-4, "max_num_steps": 2000, **SILENT}
    return ca.integrator("guess", "idas" if z.numel() else "cvodes", equations, 0.0, GRID, options)


def _polyline(model: Model, rows: Array) -> Trajectory:
    values = np.stack([rows[:-1], rows[1:]], axis=1)
    return Trajectory(GRID * model.horizon, values, np.zeros(len(model.system.ends)), np.nan)


def _merit(model: Model, trial: Trajectory) -> tuple[float, float]:
    """First keep to the limits and to a sane size; then earn."""
    terms = model.terms(trial.times, trial.values, model.series_coefficients(trial.edges))
    violation = (terms.excess / peak(terms.excess_size)).max(initial=0.0)
    states = np.abs(trial.values[..., model.columns.x])
    growth = np.log10(states.max() / max(states[0].max(), TINY) + 1)
    defined = np.isfinite(terms.rates.sum())
    earned = trial.valued(model, lobatto(3)).objective if defined else np.nan
    return -round(float(violation), VIOLATION_DECIMALS) - float(growth > BLOW_UP_DECADES), earned


def _adjusted(model: Model, guess: Trajectory) -> Trajectory:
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
