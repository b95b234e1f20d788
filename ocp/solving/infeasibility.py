"""The evidence that no plan meets the constraints.

An optimiser that finds no feasible point has shown nothing, as one may lie elsewhere. Two things
do show it: a constraint that is broken everywhere within bounds on what the states can reach, and
a least violation above 0 where that problem is convex, so that its minimum is global.
"""

import casadi as ca
import numpy as np

from ocp.direct.guess import first_guess
from ocp.errors import NoOptimumError, NoSolutionError
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.intervals import Interval, Tape, exactly
from ocp.problem.problem import Problem
from ocp.solving.nearest import Nearest, final_names, limit_names
from ocp.solving.reachability import (
    RELATIVE,
    Reach,
    control_cells,
    least_excess,
    path_inputs,
    path_tape,
    reachable,
    start_of,
    within_limits,
)

# The bounds are widened by this share of their greatest size so far, far more than the errors of
# their integration add up to.
WIDENING = 1000 * RELATIVE
# A miss below this may be the rounding of a constraint that reads no state.
ROUNDING = 1e-9
# A slow drain shows only at these multiples of the horizon on which an infinite plan failed.
LONGER = np.array([1.0, 1e4])


def require_within_reach(model: Model, scales: Array) -> None:
    """Raise if bounds on the states, of these sizes, show that a constraint cannot be met."""
    constrained = model.system.limits or model.system.final_count
    if constrained and (reason := out_of_reach(model, scales)):
        raise _infeasible(model, f"Bounds on all that the states can reach show that {reason}")


def require_lasting(problem: Problem, horizon: float) -> None:
    """The same for an infinite horizon: a constraint that must break at any time rules it out."""
    lengths = horizon * LONGER[: None if problem.autonomous else 1]
    models = [Model(problem.with_values({"time.horizon": float(one)})) for one in lengths]
    scales = models[0].scales(first_guess(models[0]).values)[models[0].columns.x]
    for model in models:
        require_within_reach(model, scales)


def _infeasible(model: Model, reason: str) -> NoSolutionError:
    return NoOptimumError(
        f"{model.problem.origin}: the problem is infeasible. {reason}. Loosen that, or widen the"
        " controls' bounds or change the horizon."
    )


def out_of_reach(model: Model, scales: Array) -> str | None:
    """The reason in words, if a constraint is broken throughout the bounds on the states."""
    shortest, longest = model.problem.horizon_range or (model.horizon, model.horizon)
    if not model.forcing_until(longest).resolved:
        return None
    reach = reachable(model, scales, longest)
    wide = reach._replace(states=_widened(reach.states), lagged=_widened(reach.lagged))
    broken = _path_misses(model, wide) > ROUNDING
    if broken[reach.t <= shortest].any():
        row, limit = np.argwhere(broken)[0]
        said = f"no plan keeps to {limit_names(model)[limit]} beyond t = {reach.t[row]:.3g}"
        # Elsewhere the later bounds rest on the very constraint that is broken.
        if model.n > 1 or model.delayed or model.system.limits[limit].order == 0:
            return said
        misses = _path_misses(model, reach)[reach.t <= shortest, limit]
        worst = len(misses) - 1 - misses[::-1].argmax()
        return (
            f"every plan misses {limit_names(model)[limit]} by {misses[worst]:.4g}"
            f" at t = {reach.t[worst]:.4g}, or by more"
        )
    # No plan lasts beyond the first time at which a path constraint must break.
    ends = np.flatnonzero((reach.t >= shortest) & (np.cumsum(broken.any(axis=1)) <= 1))
    if not model.system.final_count or not (reach.t[-1] == longest or broken.any()):
        return None
    missed = (_final_misses(model, wide)[ends] > ROUNDING).all(axis=0)
    if not missed.any():
        return None
    miss = _final_misses(model, reach)[ends, missed.argmax()].min()
    return f"every plan misses {final_names(model)[missed.argmax()]} by {miss:.4g} or more"


def _widened(box: Interval) -> Interval:
    sizes = np.maximum.accumulate(np.nan_to_num(np.abs(box), posinf=0), axis=1)
    return Interval(box.lower - WIDENING * sizes[0], box.upper + WIDENING * sizes[1])


def _path_misses(model: Model, reach: Reach) -> Array:
    """Shaped (times, limits)."""
    inside = reach._replace(states=within_limits(model, reach.states))
    found = path_tape(model).enclose(path_inputs(model, inside, control_cells(model)))
    excess = Interval(found.lower[..., model.n :], found.upper[..., model.n :])
    misses = least_excess(excess, [limit.equality for limit in model.system.limits])
    # A result that reads neither time nor the states lacks their axes.
    return np.asarray((misses + np.zeros((len(reach.t), 1, 1))).min(axis=1))


def _final_misses(model: Model, reach: Reach) -> Array:
    """Shaped (times, final constraints). A free horizon may end anywhere since the time before."""
    system, count = model.system, model.system.final_count
    now = np.arange(len(reach.t))
    before = np.maximum(now - model.free_horizon, 0)
    lower, upper = within_limits(model, reach.states)
    inputs = [
        Interval(reach.t[before, None], reach.t[:, None]),
        Interval(np.minimum(lower, lower[before]), np.maximum(upper, upper[before])),
        start_of(model),
        exactly(reach.series_coefficients),
        exactly(model.parameters),
    ]
    symbols = [system.t, system.x, system.start, system.series_coefficients, system.parameters]
    excess = Tape(symbols, system.end_excess[:count]).enclose(inputs)
    misses = least_excess(excess, [end.equality for end in system.ends[:count]])
    return np.broadcast_to(misses, (len(now), count))


def require_linear_feasible(model: Model, nearest: Nearest) -> None:
    """Raise if the nearest plan on a fixed horizon misses, and no other can be nearer."""
    system = model.system
    parts = column([system.rates, system.residuals, system.excess, system.end_excess])
    unknowns = column([system.x, system.u, system.z, system.lagged, system.start])
    # The slope of abs, min or max reads its argument, so they do not count as linear.
    linear = not ca.depends_on(ca.jacobian(parts, unknowns), unknowns)
    if linear and nearest.misses and nearest.resolved:
        raise _infeasible(
            model,
            "The equations and constraints are linear, so no plan is nearer than the one found,"
            f" which misses {' and '.join(nearest.misses)}",
        )
