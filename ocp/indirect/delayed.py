"""The extremal of a model with delays, for a given sequence of arcs.

The scheme is that of `extremal`. Its mesh is refined here, and solved by `delayed_newton`.
"""

from dataclasses import replace

import numpy as np

from ocp.indirect import extremal
from ocp.indirect.delayed_conditions import DelayedConditions
from ocp.indirect.delayed_newton import NODES, DelayedNewton, DelayedRoot, held_levels
from ocp.indirect.delayed_nodes import (
    regime_functions,
)
from ocp.indirect.delayed_renewals import DelayedRenewals
from ocp.indirect.fuller import Solved, solve_with_chatter
from ocp.indirect.renewals import on_their_bounds
from ocp.model.model import Model
from ocp.model.readings import with_multipliers_moved
from ocp.numerics.batch import Array, Indices
from ocp.numerics.polynomials import chained, lobatto, pieces_for, split
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import continuous_control, point_masses, regimes_of, reversing_limit
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.delays import regime_obstacle
from ocp.verification.scales import state_scales

# The size of a polynomial's last Legendre coefficient; errors at the edges are far smaller.
TOLERANCE = 1e-8
# Limits on effort (empirical); the checks judge whatever has been reached by then.
MOST_PASSES, MOST_UNKNOWNS = 6, 60_000


def solve_delayed(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    """None if there is no convergence. An arc that does not belong may end before it starts."""
    if np.diff(sequence.knots).min() < 0:
        return None
    if any(regime.second_order for regime in regimes_of(model, sequence, seed)):
        return solve_with_chatter(model, sequence, seed, _solve)
    return _solve(model, sequence.unsteered(), seed)


def _solve(model: Model, sequence: ArcSequence, seed: Trajectory) -> Solved | None:
    if np.diff(sequence.knots).min() < 0:
        return None
    sequence = _with_idle_ends(model, sequence)
    scales, rate = model.scales(seed.values), seed.fastest_rate(model)
    regimes = regimes_of(model, sequence, seed)
    if any(not regime.regular or regime_obstacle(model, regime) for regime in regimes):
        return None
    damping = np.sqrt(rate / sequence.horizon)
    kinds = list(zip(regimes, map(tuple, held_levels(model, sequence).tolist()), strict=True))
    functions = {one: regime_functions(model, *one, damping) for one in dict.fromkeys(kinds)}
    continuous = [continuous_control(model, sequence, k, seed) for k in range(len(regimes) - 1)]
    reversing = [reversing_limit(model, sequence, k, seed) for k in range(len(regimes) - 1)]
    renewed = DelayedRenewals(model, sequence, seed, scales) if model.renewals else None
    conditions = DelayedConditions(
        sequence, regimes, [functions[one] for one in kinds], continuous, reversing, renewed
    )
    root = _refined_root(DelayedNewton(model, conditions, scales, rate), _led(model, seed, 1))
    if root is None:
        return None
    plan = replace(root.trajectory, values=on_their_bounds(model, root.trajectory.values, scales))
    plan = _led(model, plan, -1).valued(model, lobatto(extremal.NODES))
    return plan, sequence.with_knots(root.knots)


def _led(model: Model, plan: Trajectory, direction: int) -> Trajectory:
    """The unknowns have each multiplier one lead before its time, beside the control it binds."""
    if not model.control_lags.leads.any():
        return plan
    moved = with_multipliers_moved(model, plan.edges, plan.values, plan.nodes.points, direction)
    return replace(plan, values=moved)


def _with_idle_ends(model: Model, sequence: ArcSequence) -> ArcSequence:
    """With each control held once it is idle, and each limit inactive once it is out of reach."""
    idle = model.control_lags.idle(sequence.knots)
    beyond = model.control_lags.out_of_reach(sequence.knots)
    if not (idle.any() or beyond.any()):
        return sequence
    modes = np.array(sequence.modes)
    modes[:, : model.m][idle] = -1
    modes[:, model.m :][beyond] = 0
    for index, limit in enumerate(model.system.limits):
        if limit.order and limit.controls:
            modes[idle[:, limit.controls].all(axis=1), model.m + index] = 0
    switches = (
        switch._replace(changes=dict(enumerate(mode)))
        for switch, mode in zip(sequence.switches, modes[1:].tolist(), strict=True)
    )
    held = replace(sequence, first=tuple(modes[0].tolist()), switches=tuple(switches))
    return held.with_breaks(model.breaks)


def _refined_root(newton: DelayedNewton, seed: Trajectory) -> DelayedRoot | None:
    model, sequence = newton.model, newton.conditions.sequence
    root, fixed = DelayedRoot(seed, sequence.knots), _first_cuts(newton)
    if _unpriced(model, newton.conditions):
        root = newton.fitted(root, fixed)
    for _ in range(MOST_PASSES):
        if (found := newton.solve(root, fixed)) is None or found.residual > extremal.USELESS:
            return None
        root, edges = found, found.trajectory.edges
        if root.collapsed or root.residual > extremal.INCONSISTENT:
            break
        pieces = _pieces(model, root.trajectory)
        if pieces.max() == 1 or pieces.sum() * NODES.count * model.columns.count > MOST_UNKNOWNS:
            break
        fixed = np.append(fixed, np.setdiff1d(split(edges, pieces), edges))
    return root


def _unpriced(model: Model, conditions: DelayedConditions) -> bool:
    """Whether a switch's time is placed by a price that a mesh gives badly: a mass of higher
    order, or the share of a decision's limit where that meets another."""
    orders = (model.system.limits[k].order for _, k in point_masses(model, conditions.sequence))
    handed_over = any(one is not None and model.system.linear[one] for one in conditions.continuous)
    return max(orders, default=0) > 1 or (handed_over and bool(model.system.constant.any()))


def _first_cuts(newton: DelayedNewton) -> Array:
    """Edges between the echoes, where those are further apart than the usual first mesh's."""
    sequence = newton.conditions.sequence
    first, widest = extremal.FIRST_WIDTH / newton.rate, sequence.horizon / extremal.FEWEST_INTERVALS
    usual = chained(sequence.phase_edges(first, extremal.GRADING, widest))
    usual = newton.model.resolving(usual, extremal.PER_FEATURE)
    edges = newton.mesh(sequence.knots, np.zeros(0)).times(sequence.knots)
    counts = np.diff(np.interp(edges, usual, np.arange(len(usual))))
    return np.setdiff1d(split(edges, np.ceil(counts).clip(1).astype(np.intp)), edges)


def _pieces(model: Model, trajectory: Trajectory) -> Indices:
    """Into how many each interval is cut, by the last Legendre coefficients of its polynomials."""
    values, columns = trajectory.values, model.columns
    scales = model.scales(values)
    sizes = np.tile(scales, (len(values), 1))
    sizes[:, columns.x] = state_scales(model, values, scales)
    sizes[:, columns.u] *= extremal.CONTROL_SLACK
    errors = extremal.interval_errors(values, sizes[:, : columns.z.stop]) / TOLERANCE
    margin = extremal.SAFETY if errors.max() > 1 else 1
    return pieces_for(margin * errors, order=NODES.count - 1, most=extremal.MOST_PIECES)
