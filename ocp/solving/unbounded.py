"""The evidence that a problem has no optimum, because more of a control is always better."""

from collections.abc import Iterator

import numpy as np

from ocp.direct.collocation import Engine
from ocp.direct.refinement import Pass
from ocp.errors import NoSolutionError
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.solving.candidate import Candidate
from ocp.solving.starts import CoarseSolution, distinct, multistart
from ocp.trajectory.simulation import CLOSE, ROUGH, Effort, Schedule, Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_thresholds
from ocp.verification.findings import Lead
from ocp.verification.residuals import Residuals
from ocp.verification.rivals import followed
from ocp.verification.schedules import MOST_CONTROLS, last_time, level_range, usual_levels

SIDES = (("min", -1), ("max", 1))
# Constant controls are tried at these multiples of their natural size, a hundred times apart.
LADDER = 100.0 ** np.arange(1, 6)
# Artificial bounds stand at these multiples, within the reach of an optimiser.
CAPS = 5.0 ** np.arange(2, 6)
# A brief pulse moves the states by this share of their scales.
NEEDLE_MOVE = 0.01
# The value grows without limit if, over three rungs, a step gains at least this share of the one
# before. A logarithm gains the same each time, and a bounded value ever less.
UNDIMINISHED = 0.95
# A step must gain this share of the plan's value, well above the error of a rough run.
LEAST_STEP = 1e-2
# An impulse shows as a peak that grows at least this many times with each refinement.
PEAK_GROWTH = 2.5


def require_bounded(residuals: Residuals) -> None:
    """Raise if simulated feasible controls beat this plan by ever more as one of them grows."""
    model = residuals.model
    if model.delayed or last_time(residuals) == np.inf:
        return
    for index, side, unit in _open_sides(residuals):
        for words, schedule in (("Held constant", _constant), ("In one brief pulse", _needle)):
            schedules = [schedule(residuals, index, level) for level in unit * LADDER]
            if not _growing(_leads(residuals, schedules, ROUGH)):
                continue
            leads = _leads(residuals, schedules, CLOSE)
            if rungs := _growing(leads):
                raise _refusal(residuals, index, side, words, unit * LADDER[rungs], leads[rungs])


def tested_for_bounds(found: Candidate, engine: Engine) -> list[CoarseSolution]:
    """Raise if the problem is unbounded; else give any better plans that the test has met.

    Simulation cannot meet a final state, so a problem that is not concave is also solved under
    ever wider artificial
    bounds. A plan that they alone hold, and that gains ever more, is the evidence.
    """
    residuals, model = found.residuals, found.residuals.model
    require_bounded(residuals)
    sides = list(_open_sides(residuals))
    if not sides or model.tail or found.verdict.theorem:
        return []
    leads = [lead.guess for lead in found.verdict.all_of(Lead)]
    if not leads and not has_thresholds(model, residuals.t[:, 0], residuals.values[:, 0]):
        return []
    capped = [_capped(residuals, sides, cap, leads, engine) for cap in CAPS]
    values = np.array([one.least_objective if one else np.nan for one in capped])
    gains = (values - found.objective) / residuals.objective_scale
    ahead = [one for one, gain in zip(capped, gains, strict=True) if one and gain > LEAST_STEP]
    if rungs := _growing(gains):
        controls = ahead[-1].first.residuals.values[..., model.columns.u]
        index, side, unit = max(sides, key=lambda one: (controls[..., one[0]] / one[2]).max())
        words = "Under ever wider artificial bounds"
        raise _refusal(residuals, index, side, words, unit * CAPS[rungs], gains[rungs])
    return ahead[-1:]


def _open_sides(residuals: Residuals) -> Iterator[tuple[int, str, float]]:
    """Each control and side that has no bound, with the control's natural size on that side."""
    for index, control in enumerate(residuals.model.problem.controls):
        for side, sign in SIDES:
            if np.isinf(getattr(control, side)):
                yield index, side, sign * float(np.ptp(level_range(residuals)[:, index]))


def _constant(residuals: Residuals, control: int, level: float) -> Schedule:
    levels = usual_levels(residuals)
    levels[control] = level
    return Schedule.constant(levels, last_time(residuals))


def _needle(residuals: Residuals, control: int, level: float) -> Schedule:
    """At the start, for as long as moves no state far; then as little as the bounds allow."""
    model, row, t = residuals.model, residuals.values[0, 0].copy(), np.zeros(())
    row[model.columns.u.start + control] = level
    rates = model.terms(t, row, residuals.series_coefficients[0, 0]).rates
    speed = np.abs(np.nan_to_num(rates) / residuals.scales[model.columns.x]).max()
    idle = Schedule.constant(np.clip(0.0, *model.control_bounds), last_time(residuals))
    return idle.painted(0, NEEDLE_MOVE / max(speed, residuals.fastest_rate), control, level)


def _capped(
    residuals: Residuals,
    sides: list[tuple[int, str, float]],
    cap: float,
    leads: list[Trajectory],
    engine: Engine,
) -> CoarseSolution | None:
    """The best coarse plan found with each missing bound at `cap` natural sizes."""
    problem = residuals.model.problem
    bounds = {f"{problem.controls[index].name}.{side}": cap * unit for index, side, unit in sides}
    model = Model(problem.with_values(bounds), residuals.trajectory.horizon)
    simulator, halves = Simulator(model, residuals.values[0, 0]), np.linspace(0, model.horizon, 3)
    guesses = leads[:1]
    # Far out and back: one control at its cap and then at its other end, the others the opposite.
    for index, side, _ in sides[:MOST_CONTROLS]:
        ends = model.control_bounds[:: 1 if side == "max" else -1]
        levels = np.where(np.arange(model.m) == index, ends[::-1], ends)
        if run := simulator.run(Schedule(halves, levels), ROUGH):
            guesses.append(run.polyline())
    return next(iter(distinct(multistart(model, engine, guesses))), None)


def _leads(residuals: Residuals, schedules: list[Schedule], effort: Effort) -> Array:
    """Not a number for a run that fails, or that breaks a constraint."""
    rivals = (followed(residuals, schedule, effort) for schedule in schedules)
    return np.array([one.lead if one and one.feasible else np.nan for one in rivals])


def _growing(leads: Array) -> slice | None:
    """The last three feasible rungs, if they beat the plan and gain without slowing down."""
    feasible = np.flatnonzero(np.isfinite(leads))
    if len(feasible) < 3:
        return None
    rungs = slice(feasible[-1] - 2, feasible[-1] + 1)
    earlier, later = np.diff(leads[rungs])
    return (
        rungs
        if leads[feasible[-1]] > LEAST_STEP and later > UNDIMINISHED * earlier > LEAST_STEP
        else None
    )


def _refusal(
    residuals: Residuals, index: int, side: str, words: str, levels: Array, leads: Array
) -> NoSolutionError:
    model = residuals.model
    name, plan = model.problem.controls[index].name, residuals.trajectory
    values = model.system.sign * (plan.objective + leads * residuals.objective_scale)
    shown = [f"{value:.3g} at {name} = {u:.2g}" for value, u in zip(values, levels, strict=True)]
    return NoSolutionError(
        f"{model.problem.origin}: the problem is unbounded: {name}"
        f" {'grows' if side == 'max' else 'falls'} without limit, and the objective improves all"
        f" the way. {words}, it gives {', '.join(shown)}. Give controls.{name}.{side}, or check"
        " the signs in the rates and the objective, and objective.sense."
    )


def require_no_impulse(history: list[Pass]) -> None:
    """A control without a bound grows with every refinement if the optimum is a jump."""
    model = history[0].residuals.model
    for index, control in enumerate(model.problem.controls):
        for side, sign in SIDES:
            if model.system.linear[index] and np.isinf(getattr(control, side)) and len(history) > 2:
                column = model.columns.u.start + index
                peaks = [(sign * one.residuals.values[..., column]).max() for one in history[-3:]]
                if 0 < PEAK_GROWTH**2 * peaks[0] < PEAK_GROWTH * peaks[1] < peaks[2]:
                    raise NoSolutionError(
                        f"{model.problem.origin}: the problem is unbounded in {control.name}: the"
                        " best policy moves the state at once, by an ever larger control over an"
                        f" ever shorter time. Give controls.{control.name}.{side}."
                    )
