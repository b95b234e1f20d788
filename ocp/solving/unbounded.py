"""The evidence that a problem has no optimum, because more of some variable is always better.

It is three feasible plans, with that variable ever larger, whose gains do not diminish. They are
simulated where that can keep the constraints, and otherwise solved under artificial bounds.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ocp.direct.collocation import COLD, CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.direct.refinement import Pass
from ocp.errors import InputError, NoOptimumError, NoSolutionError
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.solving.candidate import Candidate
from ocp.solving.far_gains import far_multiple, is_fenced, ray_units
from ocp.solving.starts import CoarseSolution, coarse_solution, distinct, multistart
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import CLOSE, ROUGH, Effort, Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_thresholds
from ocp.verification.findings import Lead
from ocp.verification.residuals import Residuals
from ocp.verification.rivals import followed
from ocp.verification.schedules import MOST_CONTROLS, last_time, level_range, usual_levels

SIDES = (("min", -1), ("max", 1))
# Constant controls are tried at these multiples of their natural size, a hundred times apart; and
# on in such steps to PAST times as far as a gain was seen.
LADDER, PAST = np.geomspace(1e2, 1e10, 5), 1e5
# Artificial bounds stand at these multiples, within the reach of an optimiser; and again further
# out, so that the first is BEYOND times as far as a gain was seen.
CAPS, BEYOND = 5.0 ** np.arange(2, 6), 5.0
# Three values are the fewest that show whether the gains diminish.
RUNGS = 3
# A variable has run away if the optimiser left it at this many times its size in the guess.
RUNAWAY = 1e4
# A brief pulse moves the states by this share of their scales.
NEEDLE_MOVE = 0.01
# The value grows without limit if, over three rungs, a step gains at least this share of the one
# before. A logarithm gains the same each time, and a bounded value ever less.
UNDIMINISHED = 0.95
# A step must gain this share of the plan's value, well above the error of a rough run.
LEAST_STEP = 1e-2
# An impulse shows as a peak that grows at least this many times with each refinement.
PEAK_GROWTH = 2.5


class OpenSide(NamedTuple):
    """A side on which a variable has no bound. `unit` is its natural size, with that sign."""

    section: str
    name: str
    column: int
    unit: float

    @property
    def place(self) -> str:
        return f"{self.section}.{self.name}.{'max' if self.unit > 0 else 'min'}"

    def bound_in(self, model: Model) -> float:
        variable = next(
            one for one in getattr(model.problem, self.section) if one.name == self.name
        )
        return float(variable.max if self.unit > 0 else variable.min)

    def reached(self, values: Array) -> float:
        """How many units some rows of values go that way."""
        return float(np.nan_to_num(values[..., self.column] / self.unit).max())


def require_bounded(residuals: Residuals) -> None:
    """Raise if simulated feasible controls beat this plan by ever more as one of them grows."""
    model = residuals.model
    if model.delayed or last_time(residuals) == np.inf or not (sides := _open_controls(residuals)):
        return
    further = LADDER[-1] * LADDER
    ladder = np.append(LADDER, further[further < LADDER[0] * PAST * far_multiple(residuals)])
    for side in sides:
        control, levels = side.column - model.columns.u.start, side.unit * ladder
        for words, schedule in (("Held constant", _constant), ("In one brief pulse", _needle)):
            schedules = [schedule(residuals, control, level) for level in levels]
            if not _growing(_leads(residuals, schedules, ROUGH)):
                continue
            leads = _leads(residuals, schedules, CLOSE)
            if rungs := _growing(leads):
                raise _refusal(residuals, side, words, levels[rungs], leads[rungs])


def tested_for_bounds(found: Candidate, engine: Engine) -> list[CoarseSolution]:
    """Raise if the problem is unbounded; else give any better plan that the test has met."""
    residuals, model = found.residuals, found.residuals.model
    require_bounded(residuals)
    sides = _open_controls(residuals)
    starts = _open_sides(model, "states", ray_units(residuals)[model.columns.x])
    starts = [side for side in starts if np.isnan(model.initial[side.column])]
    if not (sides or starts) or model.tail or found.verdict.theorem:
        return []
    leads, far = [lead.guess for lead in found.verdict.all_of(Lead)][:1], far_multiple(residuals)
    near = sides and (leads or has_thresholds(model, residuals.t[:, 0], residuals.values[:, 0]))
    sides += [one for one in starts if far and not is_fenced(model, one.column, far * one.unit)]
    ladders = [CAPS] * bool(near) + [CAPS * BEYOND * far / CAPS[0]] * bool(far and sides)

    def best(bounded: Model) -> CoarseSolution | None:
        guesses = [lead.for_relative(bounded) for lead in leads]
        guesses += _far_guesses(residuals, bounded, sides)
        return next(iter(distinct(multistart(bounded, engine, guesses))), None)

    finite = Model(model.problem, found.trajectory.horizon)
    capped = [list(_under_bounds(finite, sides, caps, best)) for caps in ladders]
    # The widest bounds that could be solved decide, since the gains may end beyond narrower ones.
    solved = [
        pair for pair in zip(ladders, capped, strict=True) if sum(map(bool, pair[1])) >= RUNGS
    ]
    if solved:
        _require_diminishing(residuals, sides, *solved[-1])
    to_beat = found.objective + LEAST_STEP * residuals.objective_scale
    ahead = [one for row in capped for one in row if one and one.least_objective > to_beat]
    return sorted(ahead, key=lambda one: one.least_objective)[-1:]


def require_no_runaway(model: Model, guess: Trajectory, last: Trajectory, engine: Engine) -> None:
    """After a failure at `last`: the same test, for the variable that the optimiser sent far."""
    if (side := runaway(model, guess, last)) is None:
        return
    # Any control could take its place.
    others = _open_sides(model, "controls", model.scales(guess.values)[model.columns.u])
    sides, hasty = [side, *others], replace(engine, patient=False)

    def best(bounded: Model) -> CoarseSolution:
        halfway = {f"{side.name}.guess": side.bound_in(bounded) / 2}
        led = Model(bounded.problem.with_values(halfway), model.horizon)
        return coarse_solution(led, first_guess(led), hasty, COLD)

    capped = list(takewhile(bool, _under_bounds(model, sides, LADDER[:RUNGS], best)))
    if capped and capped[0]:
        _require_diminishing(capped[0].first.residuals, sides, LADDER, capped)


def runaway(model: Model, guess: Trajectory, last: Trajectory) -> OpenSide | None:
    """A control if there is one, since the states follow the controls."""
    sizes = model.scales(guess.values)
    for section, part in ("controls", model.columns.u), ("states", model.columns.x):
        sides = _open_sides(model, section, sizes[part])
        side = max(sides, key=lambda one: one.reached(last.values), default=None)
        if side and side.reached(last.values) > RUNAWAY:
            return side
    return None


def _open_sides(model: Model, section: str, sizes: Array) -> list[OpenSide]:
    first = (model.columns.u if section == "controls" else model.columns.x).start
    return [
        OpenSide(section, variable.name, first + index, sign * float(sizes[index]))
        for index, variable in enumerate(getattr(model.problem, section))
        for side, sign in SIDES
        if np.isinf(getattr(variable, side))
    ]


def _open_controls(residuals: Residuals) -> list[OpenSide]:
    return _open_sides(residuals.model, "controls", np.ptp(level_range(residuals), axis=0))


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


def _under_bounds(
    model: Model,
    sides: list[OpenSide],
    multiples: Array,
    best: Callable[[Model], CoarseSolution | None],
) -> Iterator[CoarseSolution | None]:
    """The best plan found with each missing bound at each multiple of its unit."""
    for multiple in multiples:
        found, bounds = None, {side.place: multiple * side.unit for side in sides}
        with suppress(CollocationError, InputError):
            found = best(Model(model.problem.with_values(bounds), model.horizon))
        yield found


def _far_guesses(
    residuals: Residuals, bounded: Model, sides: list[OpenSide]
) -> Iterator[Trajectory]:
    """A state starts on its bound. A control goes far out and back: to its bound and then to its
    other one, while the other controls do the opposite."""
    halves, controls = np.linspace(0, bounded.horizon, 3), bounded.columns.u
    first = residuals.trajectory.for_relative(bounded).values[0, 0]
    for side in sides[:MOST_CONTROLS]:
        start, ends = first.copy(), bounded.control_bounds[:: int(np.sign(side.unit))]
        if side.section == "states":
            start[side.column] = side.bound_in(bounded)
            levels = np.array([usual_levels(residuals)] * 2)
        else:
            levels = np.where(np.r_[controls] == side.column, ends[::-1], ends)
        if run := Simulator(bounded, start).run(Schedule(halves, levels), ROUGH):
            yield run.polyline()


def _require_diminishing(
    plan: Residuals, sides: list[OpenSide], multiples: Array, found: list[CoarseSolution | None]
) -> None:
    """Raise if these plans under ever wider bounds gain ever more."""
    values = np.array([one.least_objective if one else np.nan for one in found])
    leads = (values - plan.trajectory.objective) / plan.objective_scale
    if (rungs := _growing(leads)) and (last := found[rungs][-1]):
        side = max(sides, key=lambda one: _worth(one, last.first.residuals))
        words = "Under ever wider artificial bounds"
        raise _refusal(plan, side, words, side.unit * multiples[rungs], leads[rungs])


def _worth(side: OpenSide, plan: Residuals) -> float:
    """What a control's bound costs, by its price. A state on its own bound comes before any."""
    bound = side.bound_in(plan.model)
    if side.section == "states":
        return np.inf if side.reached(plan.values) > bound / side.unit / 2 else 0.0
    pull = bound * plan.terms.switching[..., [side.column - plan.columns.u.start]]
    return float(plan.integral(plan.discounts * np.fmax(pull, 0)).sum())


def _leads(residuals: Residuals, schedules: list[Schedule], effort: Effort) -> Array:
    """Not a number for a run that fails, or that breaks a constraint."""
    rivals = (followed(residuals, schedule, effort) for schedule in schedules)
    return np.array([one.lead if one and one.feasible else np.nan for one in rivals])


def _growing(leads: Array) -> slice | None:
    """The last three feasible rungs, if they beat the plan and gain without slowing down."""
    feasible = np.flatnonzero(np.isfinite(leads))
    if len(feasible) < RUNGS:
        return None
    rungs = slice(feasible[-1] + 1 - RUNGS, feasible[-1] + 1)
    earlier, later = np.diff(leads[rungs])
    return (
        rungs
        if leads[feasible[-1]] > LEAST_STEP and later > UNDIMINISHED * earlier > LEAST_STEP
        else None
    )


def _refusal(
    residuals: Residuals, side: OpenSide, words: str, levels: Array, leads: Array
) -> NoSolutionError:
    model, name = residuals.model, side.name
    values = residuals.trajectory.objective + leads * residuals.objective_scale
    pairs = zip(model.system.sign * values, levels, strict=True)
    shown = ", ".join(f"{value:.3g} at {name} = {level:.2g}" for value, level in pairs)
    return NoOptimumError(
        f"{model.problem.origin}: the problem is unbounded: {name}"
        f" {'grows' if side.unit > 0 else 'falls'} without limit, and the objective improves all"
        f" the way. {words}, it gives {shown}. Give {side.place}, or check the signs in the rates"
        " and the objective, and objective.sense."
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
                    raise NoOptimumError(
                        f"{model.problem.origin}: the problem is unbounded in {control.name}: the"
                        " best policy moves the state at once, by an ever larger control over an"
                        f" ever shorter time. Give controls.{control.name}.{side}."
                    )
