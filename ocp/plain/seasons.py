"""A control whose bounds step with time, as a share v of the range that is allowed:

    u = lower(t) + (upper(t) - lower(t)) v,    0 <= v <= 1.

A constraint that meets the control's own bound, as in a closed season, has no unique multiplier,
and Newton's method fails on it. The share has no such constraint. Where the range is one point it
does nothing, so a penalty holds it at 0, at no cost.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.guards import SAME_BOUND, SAME_TIME
from ocp.plain.draft import Draft, Edit
from ocp.plain.jumps import reach_of
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter


class Season(NamedTuple):
    """From each of `times` on, `bounds` has the control's lower and upper one.

    It stands for the path constraints `limits`; `setters` says which sets each bound, or has -1.
    """

    control: str
    share: str
    limits: tuple[int, ...]
    times: Array
    bounds: Array
    setters: Indices

    def step_at(self, t: Array) -> Indices:
        return np.asarray(np.searchsorted(self.times[1:], t, side="right"))


def with_shares(draft: Draft) -> tuple[Problem, tuple[Season, ...]]:
    problem = draft.problem
    stepped = {
        index: limits
        for index, control in enumerate(problem.controls)
        if (limits := _stepping(problem, control.name))
    }
    if not stepped:
        return problem, ()
    edit, model = Edit(draft), Model(problem, reach_of(problem))
    found = [_season(edit, model, *entry) for entry in stepped.items()]
    if not (seasons := tuple(filter(None, found))):
        return problem, ()
    _substitute_delayed(edit, seasons)
    for season in seasons:
        _substitute(edit, model, season)
    gone = {limit for season in seasons for limit in season.limits}
    path = edit.tables["constraints"]["path"]
    path[:] = [one for index, one in enumerate(path) if index not in gone]
    return edit.done().problem, seasons


def _stepping(problem: Problem, control: str) -> list[int]:
    """The constraints that read this control and step series, and no other variable."""
    steps = {one.name for one in problem.series if one.between == "step"}
    reads = [problem.leaves(one.excess).difference(problem.inputs) for one in problem.path]
    return [
        index for index, names in enumerate(reads) if names - steps == {control} and names & steps
    ]


def _lines_by_step(
    model: Model, u: Symbolic, limits: list[int]
) -> tuple[Array, Array, Array] | None:
    """The times of the steps, and on each the constraints' excess at u = 0 and their slopes.

    None unless they are linear in u.
    """
    system = model.system
    if ca.depends_on(slopes := ca.jacobian(excess := system.path[limits], u), u):
        return None
    times = np.append(0, model.breaks)
    middles = (times + np.append(times[1:], model.horizon)) / 2
    inputs = [system.t, u, system.series_coefficients, system.parameters]
    series = series_coefficients_at(model.problem, middles)
    level, slope = Batch(inputs, [excess, slopes])(
        middles[:, None], [0.0], series, model.parameters
    )
    return times, level, slope


def _season(edit: Edit, model: Model, control: int, limits: list[int]) -> Season | None:
    """None unless the constraints are linear, leave a finite range, and meet a bound or fix it."""
    if (lines := _lines_by_step(model, model.system.u[control], limits)) is None:
        return None
    problem, (times, level, slope) = model.problem, lines
    own = np.array([problem.controls[control].min, problem.controls[control].max])
    edge = np.divide(-level, slope, out=np.zeros_like(level), where=slope != 0)
    meets = np.isclose(edge[..., None], own, rtol=SAME_BOUND, atol=0) & (slope != 0)[..., None]
    edge = np.select(list(np.moveaxis(meets, -1, 0)), own.tolist(), edge)
    # Each side's candidates, signed so that the tightest is the least; the control's own first.
    sides = np.array([-1.0, 1.0])[:, None, None]
    equal = np.array([problem.path[limit].equality for limit in limits])
    candidates = np.where((sides * slope > 0) | (equal & (slope != 0)), sides * edge, np.inf)
    candidates = np.insert(candidates, 0, sides[..., 0] * own[:, None], axis=2)
    bounds, setters = sides[..., 0] * candidates.min(axis=2), np.append(-1, limits)
    possible = (bounds[0] <= bounds[1]).all() and (
        np.where(equal, abs(level), level)[slope == 0] <= 0
    ).all()
    if not ((meets | equal).any() and possible and np.isfinite(bounds).all()):
        return None
    name = problem.controls[control].name
    share = edit.new_name(f"{name}_share")
    return Season(name, share, tuple(limits), times, bounds, setters[candidates.argmin(axis=2)])


def new_steps(edit: Edit, times: Array, values: Array) -> str:
    """The name of a new series."""
    steps = {"times": times.tolist(), "values": (values + 0.0).tolist()}
    edit.tables["series"][name := edit.new_name("step")] = steps | {
        "between": "step",
        "after": "hold",
    }
    return name


def _substitute_delayed(edit: Edit, seasons: tuple[Season, ...]) -> None:
    """A delayed control has the range of its own time; before the start, the share is itself."""
    by_control, texts = {season.control: season for season in seasons}, {}
    for delay in edit.problem.delays:
        if (season := by_control.get(delay.state)) is None:
            continue
        times, (lower, upper) = season.times + delay.value, season.bounds
        # A step that falls on another must not leave a sliver of rounding beside it.
        nearest = season.times[np.abs(times[:, None] - season.times).argmin(axis=1)]
        times = np.where(np.isclose(times, nearest, rtol=SAME_TIME, atol=0), nearest, times)
        first = 0 if delay.value else 1
        low, span = (
            new_steps(edit, np.append(0, times)[first:], np.append(before, values)[first:])
            for before, values in ((0, lower), (1, upper - lower))
        )
        texts[delay.name] = f"({low} + {span}*{season.share}(t - ({delay.lag.text})))"
    if texts:
        edit.rewrite(Rewriter(texts, {}))


def _substitute(edit: Edit, model: Model, season: Season) -> None:
    tables, (lower, upper) = edit.tables, season.bounds
    penalty = model.system.sign * _stake(model, season) * ((lower == upper) | _idle(model, season))
    names = [new_steps(edit, season.times, values) for values in (lower, upper - lower, penalty)]
    past = {key: one for key, one in tables["controls"][season.control].items() if key == "history"}
    renamed = {season.control: (season.share, {"min": 0, "max": 1, **past})}
    tables["controls"] = dict(renamed.get(one[0], one) for one in tables["controls"].items())
    tables["definitions"][season.control] = f"{names[0]} + {names[1]}*{season.share}"
    running = tables["objective"].get("running", "0")
    tables["objective"]["running"] = f"{running} - {names[2]}*{season.share}"


def _idle(model: Model, season: Season) -> Mask:
    """The steps from which a control that acts only after a lag would act past the horizon."""
    problem, system = model.problem, model.system
    u = system.u[[one.name for one in problem.controls].index(season.control)]
    others = [system.path[k] for k in range(len(problem.path)) if k not in season.limits]
    lags = [delay.value for delay in problem.delays if delay.state == season.control]
    now = ca.depends_on(ca.vertcat(system.hamiltonian, system.residuals, *others), u)
    wait = 0.0 if now or problem.horizon is None else min(lags, default=0.0)
    return np.asarray(season.times + wait > model.horizon * (1 - SAME_TIME))


def _stake(model: Model, season: Season) -> float:
    """The size of the payoff's terms, so that the penalty neither hides nor is hidden by them."""
    problem, columns = model.problem, model.columns
    row = model.generic_row()
    row[columns.u][[one.name == season.control for one in problem.controls]] = season.bounds.max()
    t = season.times
    sizes = model.terms(t, row, series_coefficients_at(problem, t)).running_size
    stake = float(np.median(np.nan_to_num(sizes, posinf=0)))
    return stake or 1.0
