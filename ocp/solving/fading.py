"""A payoff that fades with time by itself, as when the discount factor is typed into it.

For any rate rho, exp(-discount t) F = exp(-(discount + rho) t) (exp(rho t) F). With rho the
payoff's own rate of decay, the second problem is in current value: its late years are as plain to
the solvers as its first. Its prices times exp(-rho t) are those of the first, and the plan is then
checked as a solution of the problem as it was written.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.numerics.polynomials import split
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate
from ocp.solving.monitor import Conversion, Monitor, Relative
from ocp.verification.residuals import Residuals

# A fall by less than exp(-LEAST) needs no help; exp(MOST) would overflow when multiplied out.
LEAST, MOST = 4.0, 600.0
# The payoff's size is its greatest over this many samples in each of this many parts of the plan,
# so that seasons do not count as decay.
SAMPLES, PARTS = 40, 10
# Decay across an interval, at most, so that its polynomials can follow the factor to 1e-9.
DECAY_PER_INTERVAL = 0.2


def without_fading(monitor: Monitor) -> tuple[Problem, Conversion]:
    """The finite problem to solve, and the way back from its plans, which the monitor is told."""
    problem = monitor.problem
    if not (rate := fading_rate(problem)):
        return problem, lambda found: found
    rewritten = in_current_value(problem, rate)
    back = partial(as_written, problem=problem, rate=rate)
    monitor.relatives.append(Relative(rewritten, convert=back))
    return rewritten, back


def fading_rate(problem: Problem) -> float:
    """The median rate at which the payoff decays from part to part, or 0 if that is slight."""
    if "t" not in problem.leaves(problem.running):
        return 0.0
    model = Model(problem)
    end = model.horizon_range[1] if model.free_horizon else model.horizon
    if not np.isfinite(end):
        return 0.0
    t = np.linspace(0, end, SAMPLES * PARTS, endpoint=False).reshape(PARTS, SAMPLES)
    row = model.generic_row()
    sizes = model.terms(t, row, series_coefficients_at(problem, t)).running_size[..., 0].max(axis=1)
    rate = float(np.median(-np.diff(np.log(sizes)))) * PARTS / end
    return float(f"{rate:.6g}") if sizes.min() > 0 and LEAST < rate * end < MOST else 0.0


def in_current_value(problem: Problem, rate: float) -> Problem:
    tables = problem.to_dict()
    tables["objective"] |= {
        key: f"exp({rate!r}*t)*({getattr(problem, key).text})" for key in ("running", "terminal")
    }
    tables["objective"]["discount"] = problem.discount + rate
    return Problem.from_dict(tables, problem.origin)


def as_written(found: Candidate, problem: Problem, rate: float) -> Candidate:
    plan = found.trajectory
    model, pieces = (
        Model(problem, plan.horizon),
        np.ceil(rate * np.diff(plan.edges) / DECAY_PER_INTERVAL),
    )
    plan = plan.cut(split(plan.edges, pieces.astype(np.intp)))
    columns, values = model.columns, plan.values.copy()
    values[..., np.r_[columns.costates, columns.prices, columns.multipliers]] *= np.exp(
        -rate * plan.times
    )[..., None]
    late = np.array([not end.at_start for end in model.system.ends])
    plan = replace(
        plan,
        values=values,
        end_multipliers=plan.end_multipliers * np.exp(-rate * plan.horizon * late),
    )
    route = f"{found.route}, with the payoff's own decay at the rate {rate:g} taken as discount"
    return replace(found, residuals=Residuals(model, plan), route=route)
