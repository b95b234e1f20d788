"""The extremal with a given sequence of arcs, by Lobatto IIIA collocation.

On an interval of width h with s Lobatto nodes c_i, the values Y_i of y = (x, costates) satisfy

    Y_i = Y_1 + h sum_j a_ij flow(t_j, Y_j, W_j),    0 = g(t_i, Y_i, W_i),

where a_ij is the integral from 0 to c_i of the j-th Lagrange polynomial, and W and g are the
free unknowns and equations of the arc's `Regime`. The order at the edges is 2s - 2 (Hairer and
Wanner, 1996). The scheme is symmetric, so it keeps growing and decaying modes
apart on intervals of any length (Ascher, Mattheij and Russell, 1988), and its nodes include the
junctions. An interval is cut until the last Legendre coefficients of its polynomials are small.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ocp.indirect.boundary import Boundary
from ocp.indirect.dense import DenseFlow
from ocp.indirect.newton import Newton
from ocp.indirect.phases import Iterate, Phases
from ocp.indirect.renewals import on_their_bounds
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import MANY_STATES
from ocp.numerics.polynomials import interpolate, lobatto, node_times, pieces_for, split
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import regimes_of
from ocp.trajectory.landing import of_high_order
from ocp.trajectory.trajectory import Trajectory
from ocp.trajectory.unused import without_noise
from ocp.verification.scales import state_scales

Found = TypeVar("Found")

# An odd count keeps the scheme's growth factor free of real poles.
NODES = 9
# With many states the cube of an interval's unknowns outweighs the number of intervals.
FEW_STATES, FEWER_NODES = 15, 7
# The size of a polynomial's last Legendre coefficient; errors at the edges are far smaller.
TOLERANCE = 1e-8
# Limits on effort (empirical); the checks judge whatever has been reached by then.
MOST_PASSES, MOST_INTERVALS = 11, 3000
# The least-squares residual above which the conditions contradict each other, and that above
# which the result is no guide even to repairing the arcs (empirical).
INCONSISTENT, USELESS = 1e-5, 1e-2

# The first mesh (empirical): the width beside a junction in units of the fastest time scale,
# its growth with the distance from there, and the fewest intervals across the horizon.
FIRST_WIDTH, GRADING, FEWEST_INTERVALS = 0.9, 0.38, 3
# Intervals to a feature of the forcing at first, and the fewest once the junctions have moved.
PER_FEATURE, FEWEST_PER_FEATURE = 1.2, 0.5
# A step below this share of a state's size is too slight to count towards an oscillation.
LEAST_SWING = 1e-3

# The controls follow from y, whose error is already held, so theirs may be larger (empirical).
CONTROL_SLACK = 10
# A column below this share of its size in the seed is rounding noise, which no mesh resolves.
VANISHED = 1e-3
# Symmetry can cancel the last coefficient, so the one before counts too, at a typical decay.
COEFFICIENT_DECAY = 0.02
# Refinement aims this many times below the tolerance, to save a pass; but the estimate is
# asymptotic, so one pass cuts an interval into few pieces.
SAFETY, MOST_PIECES = 4, 5

# Discounting by up to exp(-3) across an interval is within the quadrature's reach (empirical).
DISCOUNT_SPAN = 3
# Beyond a discount factor of exp(-40) the payoff is below rounding, and needs no such care.
DISCOUNTED_AWAY = 40
# A limit on the memory that cutting one interval for the quadrature may take.
MOST_QUADRATURE_PIECES = 200


def solve_extremal(
    model: Model, sequence: ArcSequence, seed: Trajectory, ends: type[Boundary] = Boundary
) -> tuple[Trajectory, ArcSequence] | None:
    """None if there is no convergence. An arc that does not belong may end before it starts."""
    try:
        regimes = regimes_of(model, sequence, seed)
        if not all(regime.regular for regime in regimes):
            return None
        solve = partial(_solve, ends=ends)
        if any(of_high_order(model, limit) for limit in range(len(model.system.limits))):
            from ocp.indirect.robbins import solve_with_landings

            solve = partial(solve_with_landings, solve=solve)
        if any(regime.second_order for regime in regimes):
            from ocp.indirect.fuller import solve_with_chatter

            return solve_with_chatter(model, sequence, seed, solve)
        return solve(model, sequence.unsteered(), seed)
    except np.linalg.LinAlgError:
        return None


def _solve(
    model: Model, sequence: ArcSequence, seed: Trajectory, ends: type[Boundary]
) -> tuple[Trajectory, ArcSequence] | None:
    fastest_rate = seed.fastest_rate(model)
    phases = _first_phases(model, sequence, seed, fastest_rate)
    boundary = ends(phases, sequence, seed)
    iterate = _first_iterate(phases, sequence, seed, boundary)
    if any(of_high_order(model, limit) for _, limit in boundary.masses):
        iterate = _by_quicker_flow(Newton.fitted, phases, boundary, fastest_rate, iterate)
    for _ in range(MOST_PASSES):
        solved = _by_quicker_flow(Newton.solve, phases, boundary, fastest_rate, iterate)
        if solved is None or solved.residual > USELESS:
            return None
        found, residual = solved
        edges = phases.edges(found.knots)
        found = found._replace(values=without_noise(model, edges, found.values, phases.scales))
        features = model.forcing_until(found.knots[-1]).within(edges)
        pieces = np.maximum(_pieces(phases, found.values), np.ceil(features * FEWEST_PER_FEATURE))
        pieces = pieces.astype(np.intp)
        # Conditions that contradict each other, or a negative arc, are not worth refining.
        wrong = residual > INCONSISTENT or np.diff(found.knots).min() < 0
        if pieces.max() == 1 or wrong or pieces.sum() > MOST_INTERVALS:
            break
        phases, iterate = _refined(phases, found, pieces)
    else:
        found = iterate
    return _trajectory(phases, found), sequence.with_knots(found.knots)


def _by_quicker_flow(
    run: Callable[[Newton, Iterate], Found],
    phases: Phases,
    boundary: Boundary,
    fastest_rate: float,
    iterate: Iterate,
) -> Found:
    """Both kinds of linear algebra take the same steps, but only the dense one is always stable."""
    if phases.model.n > MANY_STATES:
        from ocp.indirect.torn import TornFlow
        from ocp.numerics.tearing import TearingError

        if TornFlow.work(phases) < DenseFlow.work(phases):
            with suppress(TearingError):
                return run(Newton(phases, boundary, fastest_rate, TornFlow), iterate)
    return run(Newton(phases, boundary, fastest_rate, DenseFlow), iterate)


def _first_phases(
    model: Model, sequence: ArcSequence, seed: Trajectory, fastest_rate: float
) -> Phases:
    scales, horizon = model.scales(seed.values), sequence.horizon
    nodes = lobatto(FEWER_NODES if model.n > FEW_STATES else NODES)
    if seed.nodes is nodes and all(knot in seed.edges for knot in sequence.knots):
        # An earlier extremal with the same junctions has already found its mesh.
        at = np.searchsorted(seed.edges, sequence.knots)
        edges = [seed.edges[first : last + 1] for first, last in pairwise(at)]
    else:
        widest = min(horizon / FEWEST_INTERVALS, _oscillation_width(model, seed))
        edges = sequence.phase_edges(
            first=FIRST_WIDTH / fastest_rate, growth=GRADING, widest=widest
        )
        edges = [model.resolving(own, PER_FEATURE) for own in edges]
    shares = [
        (own - own[0]) / (own[-1] - own[0]) if own[-1] > own[0] else np.array([0.0, 1.0])
        for own in edges
    ]
    regimes = regimes_of(model, sequence, seed)
    series_coefficients = model.series_coefficients(sequence.knots)[:, 0]
    # Midway, geometrically, between a damping too slow to act and one that adds stiffness.
    damping = np.sqrt(fastest_rate / horizon)
    return Phases(model, regimes, shares, series_coefficients, nodes, scales, damping)


def _oscillation_width(model: Model, seed: Trajectory) -> float:
    """An interval short enough for the seed's own oscillations, if it has many."""
    states = seed.values[:, 0, model.columns.x]
    steps = np.diff(states, axis=0)
    steps = np.where(np.abs(steps) > LEAST_SWING * np.abs(states).max(axis=0), steps, 0)
    turns = (steps[1:] * steps[:-1] < 0).sum(axis=0).max(initial=0)
    return float(seed.horizon / (1 + 2 * turns))


def _first_iterate(
    phases: Phases, sequence: ArcSequence, seed: Trajectory, boundary: Boundary
) -> Iterate:
    model, columns = phases.model, phases.model.columns
    values = seed.on(phases.edges(sequence.knots), phases.nodes.points)
    joined = np.arange(1, len(values))
    if model.renewals:
        joined = np.setdiff1d(joined, phases.junctions[~sequence.movable(True)])
    values[joined - 1, -1, columns.differential] = values[joined, 0, columns.differential]
    for mode, span in zip(sequence.modes, phases.spans, strict=True):
        levels = np.array(mode[: model.m])
        bounds = np.where(levels > 0, model.control_bounds[1], model.control_bounds[0])
        values[span, :, columns.u] = np.where(levels, bounds, values[span, :, columns.u])
        values[span, :, columns.multipliers] *= mode[model.m :]
    held = [index in sequence.held for index in range(len(model.system.ends))]
    return Iterate(values, sequence.knots, np.append(seed.end_multipliers * held, boundary.start))


def interval_errors(values: Array, sizes: Array) -> Array:
    """With Legendre coefficients a_k up to degree d, error = max(|a_d|, decay |a_(d-1)|) ~ h^d.
    It is the worst among the first columns, which have these `sizes`."""
    coefficients = lobatto(values.shape[1]).to_legendre[-2:] @ values[..., : sizes.shape[1]]
    tails = np.abs(coefficients) * [[COEFFICIENT_DECAY], [1]]
    return np.asarray((tails.max(axis=1) / sizes).max(axis=1))


def _pieces(phases: Phases, values: Array) -> Indices:
    nodes = phases.nodes
    # TOLERANCE is for NODES nodes; with fewer it is eased, to keep the mesh small (empirical).
    tolerance = TOLERANCE ** ((nodes.count + 1) / (NODES + 1))
    errors = interval_errors(values, _error_scales(phases, values)) / tolerance
    if errors.max() < 1:
        return np.ones(len(errors), dtype=np.intp)
    return pieces_for(SAFETY * errors, order=nodes.count - 1, most=MOST_PIECES)


def _error_scales(phases: Phases, values: Array) -> Array:
    """On each interval, what the errors in x, costates, u and z are measured against."""
    model, columns = phases.model, phases.model.columns
    scales = np.maximum(model.scales(values), VANISHED * phases.scales)
    sizes = np.tile(scales[: columns.z.stop], (len(values), 1))
    sizes[:, columns.x] = state_scales(model, values, sizes[0])
    sizes[:, columns.u] *= CONTROL_SLACK
    return sizes


def _refined(phases: Phases, iterate: Iterate, pieces: Indices) -> tuple[Phases, Iterate]:
    shares = [
        split(old, pieces[span]) for old, span in zip(phases.shares, phases.spans, strict=True)
    ]
    values = [
        interpolate(old, iterate.values[span], node_times(new, phases.nodes.points))
        for old, new, span in zip(phases.shares, shares, phases.spans, strict=True)
    ]
    return replace(phases, shares=shares), iterate._replace(values=np.concatenate(values))


def _trajectory(phases: Phases, iterate: Iterate) -> Trajectory:
    # Long intervals are cut, so that the quadrature can follow the discount factor.
    model, edges = phases.model, phases.edges(iterate.knots)
    matters = model.discount * edges[:-1] < DISCOUNTED_AWAY
    spans = np.abs(model.discount * np.diff(edges)) * matters
    if spans.max() > DISCOUNT_SPAN:
        pieces = np.clip(spans // DISCOUNT_SPAN + 1, 1, MOST_QUADRATURE_PIECES)
        phases, iterate = _refined(phases, iterate, pieces.astype(np.intp))
    found = Trajectory(
        phases.edges(iterate.knots),
        on_their_bounds(model, iterate.values, phases.scales),
        iterate.multipliers[: len(model.system.ends)],
        np.nan,
    )
    return found.valued(model, phases.nodes)
