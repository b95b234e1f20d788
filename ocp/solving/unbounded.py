"""The evidence that a problem has no optimum, because more of a control is always better."""

import numpy as np

from ocp.direct.refinement import Pass
from ocp.errors import NoSolutionError
from ocp.numerics.batch import Array
from ocp.trajectory.simulation import CLOSE, ROUGH, Effort, Schedule
from ocp.verification.residuals import Residuals
from ocp.verification.rivals import followed
from ocp.verification.schedules import last_time, level_range, usual_levels

SIDES = (("min", -1), ("max", 1))
# Constant controls are tried at these multiples of their natural size, a hundred times apart.
LADDER = 100.0 ** np.arange(1, 6)
# The value grows without limit if, over three rungs, a step gains at least this share of the one
# before. A logarithm gains the same each time, and a bounded value ever less.
UNDIMINISHED = 0.95
# A step must gain this share of the plan's value, well above the error of a rough run.
LEAST_STEP = 1e-2
# An impulse shows as a peak that grows at least this many times with each refinement.
PEAK_GROWTH = 2.5


def require_bounded(residuals: Residuals) -> None:
    """Raise if feasible constant controls beat this plan by ever more as one of them grows."""
    model = residuals.model
    if model.delayed or last_time(residuals) == np.inf:
        return
    for index, control in enumerate(model.problem.controls):
        for side, sign in SIDES:
            if np.isfinite(getattr(control, side)):
                continue
            rungs = sign * LADDER * np.ptp(level_range(residuals)[:, index])
            if _grows(_leads(residuals, index, rungs, ROUGH)):
                leads = _leads(residuals, index, rungs, CLOSE)
                if _grows(leads):
                    _refuse(residuals, index, side, rungs[: len(leads)], leads)


def _leads(residuals: Residuals, control: int, rungs: Array, effort: Effort) -> list[float]:
    """As far up the rungs as the runs are feasible, and while they may still be growing."""
    leads: list[float] = []
    levels = usual_levels(residuals)
    for levels[control] in rungs:
        rival = followed(residuals, Schedule.constant(levels, last_time(residuals)), effort)
        if rival is None:
            break
        if not rival.feasible or (len(leads) > 1 and rival.lead < leads[-1]):
            return []
        leads.append(rival.lead)
    return leads


def _grows(leads: list[float]) -> bool:
    if len(leads) < 3:
        return False
    earlier, later = np.diff(leads[-3:])
    return bool(leads[-1] > 0 and later > UNDIMINISHED * earlier > LEAST_STEP)


def _refuse(residuals: Residuals, index: int, side: str, rungs: Array, leads: list[float]) -> None:
    model = residuals.model
    name, plan = model.problem.controls[index].name, residuals.trajectory
    values = model.system.sign * (plan.objective + np.array(leads) * residuals.objective_scale)
    shown = [
        f"{value:.3g} at {name} = {level:.2g}" for value, level in zip(values, rungs, strict=True)
    ]
    raise NoSolutionError(
        f"{model.problem.origin}: the problem is unbounded: {name}"
        f" {'grows' if side == 'max' else 'falls'} without limit, and the objective improves all"
        f" the way. Held constant, it gives {', '.join(shown[-3:])}. Give controls.{name}.{side},"
        " or check the signs in the rates and the objective, and objective.sense."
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
