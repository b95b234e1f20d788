"""The best rule by dynamic programming, and its path from the start as a guess for a plan."""

import re
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ocp.hjb.entry import quiet_policy
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.scope import obstacle
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import split
from ocp.plain.form import PlainForm, timed_form
from ocp.problem.problem import Problem
from ocp.rules.policy import Policy
from ocp.trajectory.trajectory import Trajectory

# The rule is applied this often in the fastest time scale, within these limits on its steps in all.
STEPS_PER_SCALE, FEWEST_STEPS, MOST_STEPS = 10, 240, 2000
# A control chatters where, within this many steps, it moves this many times its range there.
WINDOW, TO_AND_FRO = 7, 2.5


def rule_obstacle(problem: Problem) -> str | None:
    """Why dynamic programming does not apply, if it does not."""
    why = obstacle(_without_noise(problem))
    return why and cause_in(why)


def cause_in(message: str) -> str:
    """The first sentence. The rest is advice for those who asked for a rule."""
    return re.split(r"(?<=\.) (?=[A-Z])", message, maxsplit=1)[0]


def best_rule(problem: Problem) -> Policy:
    """To its usual tolerance, or as near to that as is quick."""
    return quiet_policy(_without_noise(problem), {}, None, thresholds=False)


def _without_noise(problem: Problem) -> Problem:
    return problem.with_values({f"{name}.noise": 0 for name in problem._noisy})


def rule_path(rule: Policy, form: PlainForm, model: Model, rate: float) -> Trajectory:
    """In the variables of `model`, a finite one of the plain form whose fastest rate is `rate`."""
    steps = np.clip(STEPS_PER_SCALE * rate * model.horizon, FEWEST_STEPS, MOST_STEPS)
    knots = np.concatenate([[0.0], model.breaks, [model.horizon]])
    edges = split(knots, np.ceil(steps * np.diff(knots) / model.horizon).astype(np.intp))
    x, u = _followed(rule, edges)
    u = u if rule.period else _without_chatter(u)
    written = rule.problem
    columns = {one.name: np.c_[x[:-1, i], x[1:, i]] for i, one in enumerate(written.states)}
    columns |= {one.name: u[:, j, None] for j, one in enumerate(written.controls)}
    for season in form.seasons:
        lower, upper = season.bounds[:, season.step_at((edges[:-1] + edges[1:]) / 2), None]
        share = np.nan_to_num((columns[season.control] - lower) / (upper - lower))
        columns[season.share] = share.clip(0, 1)
    values = np.zeros((len(u), 2, model.columns.count))
    variables = (*model.problem.states, *model.problem.controls)
    for column, variable in zip(np.r_[model.columns.x, model.columns.u], variables, strict=True):
        values[..., column] = columns[variable.name]
    return Trajectory(edges, values, np.zeros(len(model.system.ends)), np.nan)


def _followed(rule: Policy, edges: Array) -> tuple[Array, Array]:
    """The states at each edge, and the controls that are held from each to the next."""
    flow = ControlledFlow.of(timed_form(rule.problem))
    x, period = [flow.start], -1.0
    u: list[Array] = []
    for begin, end in pairwise(edges):
        before, period = period, (begin + end) / 2 // rule.period if rule.period else begin
        u.append(u[-1] if period == before else rule.controls_at(rule.problem.start + begin, x[-1]))
        x.append(flow.advance(x[-1], u[-1], np.array([begin, end])).x)
    return np.vstack(x), np.vstack(u)


def _without_chatter(u: Array) -> Array:
    """A held rule crosses a singular arc to and fro, and its mean there is the singular control."""
    padded = np.pad(u, ((WINDOW // 2, WINDOW // 2), (0, 0)), mode="edge")
    near = sliding_window_view(padded, WINDOW, axis=0)
    chatters = np.abs(np.diff(near)).sum(axis=-1) > TO_AND_FRO * np.ptp(near, axis=-1)
    return np.where(chatters, near.mean(axis=-1), u)
