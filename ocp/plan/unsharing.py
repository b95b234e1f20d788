"""A solution in shares of a season's range, as one in the controls themselves.

A constraint g that holds a control u gets the multiplier mu = H_u / g_u, where that is positive
or g is an equality.
"""

from dataclasses import replace

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.plain.form import PlainForm
from ocp.plain.seasons import Season
from ocp.plan.unpinning import without_pins
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals


def as_drafted(
    form: PlainForm, residuals: Residuals, sequence: ArcSequence
) -> tuple[Residuals, ArcSequence]:
    """Both for the form's draft."""
    residuals, sequence = without_pins(form, residuals, sequence)
    if not form.seasons:
        return residuals, sequence
    plan, model = residuals.trajectory, Model(form.draft.problem, residuals.trajectory.horizon)
    gone = [limit for season in form.seasons for limit in season.limits]
    kept = np.delete(np.arange(len(model.system.limits)), gone)
    values = np.zeros((*plan.values.shape[:2], model.columns.count))
    first = model.columns.multipliers.start
    values[..., np.r_[:first, first + kept]] = plan.values
    middles = plan.times.mean(axis=1)
    for season in form.seasons:
        lower, upper = season.bounds[:, season.step_at(middles), None]
        column = model.columns.u.start + _position(model, season)
        values[..., column] = lower + (upper - lower) * values[..., column].clip(0, 1)
    sequence = _arcs(form, model, sequence, kept)
    found = replace(plan, values=values)
    for season in form.seasons:
        _price(model, season, found, sequence.modes_at(middles))
    return Residuals(model, found), sequence


def _position(model: Model, season: Season) -> int:
    return [control.name for control in model.problem.controls].index(season.control)


def _arcs(form: PlainForm, model: Model, sequence: ArcSequence, kept: Indices) -> ArcSequence:
    knots = sequence.knots
    modes = np.zeros((len(knots) - 1, model.m + len(model.system.limits)), dtype=int)
    modes[:, np.r_[: model.m, model.m + kept]] = sequence.modes
    for season in form.seasons:
        step, control = season.step_at((knots[:-1] + knots[1:]) / 2), _position(model, season)
        setters, closed = season.setters[:, step], np.equal(*season.bounds[:, step])
        setter = np.select(
            [closed, modes[:, control] < 0, modes[:, control] > 0],
            [setters.max(axis=0), *setters],
            -1,
        )
        held = np.flatnonzero(setter >= 0)
        modes[held, control], modes[held, model.m + setter[held]] = 0, 1
    return sequence.with_modes(modes)


def _price(model: Model, season: Season, plan: Trajectory, modes: Indices) -> None:
    """Fill in the multipliers of the season's constraints. The switching function is affine in
    each, with the slope -g_u."""

    def switching(values: Array) -> Array:
        residuals = Residuals(model, replace(plan, values=values))
        found = residuals.terms.switching[..., [_position(model, season)]]
        return np.asarray(residuals.nodes.values_on(plan.nodes) @ found)[..., 0]

    for limit in season.limits:
        column, priced = model.columns.multipliers.start + limit, plan.values.copy()
        free = switching(plan.values)
        priced[..., column] = unit = np.abs(free).max() or 1.0
        active = modes[:, model.m + limit] > 0
        slope = (free - switching(priced))[active] / unit
        least = -np.inf if model.system.limits[limit].equality else 0
        plan.values[active, :, column] = np.maximum(free[active] / slope, least)
