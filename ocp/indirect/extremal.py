"""The extremal with a given sequence of arcs, by Lobatto collocation.

Lobatto's scheme is symmetric, so it keeps growing and decaying modes apart on intervals of any
length, and its nodes include the junctions.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.indirect.boundary import Boundary
from ocp.indirect.newton import Newton
from ocp.indirect.phases import Iterate, Phases
from ocp.model.model import Model
from ocp.model.regime import regime_of
from ocp.numerics.batch import Array, Indices
from ocp.numerics.polynomials import interpolate, lobatto, node_times, pieces_for, split
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory

# An odd count keeps the scheme's growth factor free of real poles.
NODES = 9
# With many states the cube of an interval's unknowns outweighs the number of intervals.
MANY_STATES, FEWER_NODES = 15, 7
# The size of a polynomial's last Legendre coefficient; errors at the edges are far smaller.
TOLERANCE = 1e-8
MOST_PASSES = 11
MOST_INTERVALS = 3000


def solve_extremal(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    """None if there is no convergence. An arc that does not belong may end before it starts."""
    try:
        return _solve(model, sequence, seed)
    except np.linalg.LinAlgError:
        return None


def _solve(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    fastest_rate = seed.fastest_rate(model)
    phases = _first_phases(model, sequence, seed, fastest_rate)
    if not all(regime.regular for regime in phases.regimes):
        return None
    boundary = Boundary(phases, sequence, seed)
    iterate = _first_iterate(phases, sequence, seed)
    for _ in range(MOST_PASSES):
        solved = Newton(phases, boundary, fastest_rate).solve(iterate)
        if solved is None or solved[1] > 1e-2:
            return None
        found, residual = solved
        pieces = _pieces(phases, found.values)
        # Conditions that contradict each other, or a negative arc, are not worth refining.
        wrong = residual > 1e-5 or np.diff(found.knots).min() < 0
        if pieces.max() == 1 or wrong or pieces.sum() > MOST_INTERVALS:
            break
        phases, iterate = _refined(phases, found, pieces)
    else:
        found = iterate
    return _trajectory(phases, found), sequence.with_knots(found.knots)


def _first_phases(
    model: Model, sequence: ArcSequence, seed: Trajectory, fastest_rate: float
) -> Phases:
    scales, horizon = model.scales(seed.values), sequence.horizon
    nodes = lobatto(FEWER_NODES if model.n > MANY_STATES else NODES)
    if seed.nodes is nodes and all(knot in seed.edges for knot in sequence.knots):
        # An earlier extremal with the same junctions has already found its mesh.
        at = np.searchsorted(seed.edges, sequence.knots)
        edges = [seed.edges[first : last + 1] for first, last in pairwise(at)]
    else:
        widest = min(horizon / 3, _slow(model, seed), seed.season(model))
        edges = sequence.phase_edges(max(0.9 / fastest_rate, 1e-8 * horizon), 0.38, widest)
    shares = [
        (own - own[0]) / (own[-1] - own[0]) if own[-1] > own[0] else np.array([0.0, 1.0])
        for own in edges
    ]
    middles = (sequence.knots[:-1] + sequence.knots[1:]) / 2
    regimes = [
        regime_of(model, *phase, scales)
        for phase in zip(sequence.modes, middles, seed.at(middles), strict=True)
    ]
    series_coefficients = model.series_coefficients(sequence.knots)[:, 0]
    return Phases(
        model, regimes, shares, series_coefficients, nodes, scales, np.sqrt(fastest_rate / horizon)
    )


def _slow(model: Model, seed: Trajectory) -> float:
    """An interval short enough for the seed's own oscillations, if it has many."""
    states = seed.values[:, 0, model.columns.x]
    steps = np.diff(states, axis=0)
    steps = np.where(np.abs(steps) > 1e-3 * np.abs(states).max(axis=0), steps, 0)
    turns = (steps[1:] * steps[:-1] < 0).sum(axis=0).max(initial=0)
    return float(seed.horizon / (1 + 2 * turns))


def _first_iterate(phases: Phases, sequence: ArcSequence, seed: Trajectory) -> Iterate:
    model, columns = phases.model, phases.model.columns
    values = seed.on(phases.edges(sequence.knots), phases.nodes.points)
    values[:-1, -1, columns.differential] = values[1:, 0, columns.differential]
    for mode, span in zip(sequence.modes, phases.spans, strict=True):
        levels = np.array(mode[: model.m])
        bounds = np.where(levels > 0, model.control_bounds[1], model.control_bounds[0])
        values[span, :, columns.u] = np.where(levels, bounds, values[span, :, columns.u])
        values[span, :, columns.multipliers] *= mode[model.m :]
    held = [index in sequence.held for index in range(len(model.system.ends))]
    return Iterate(values, sequence.knots, seed.end_multipliers * held)


def _pieces(phases: Phases, values: Array) -> Indices:
    columns = phases.model.columns
    watched = values[..., : columns.z.stop]
    sizes = np.broadcast_to(
        phases.model.scales(values)[: columns.z.stop], watched[:, 0].shape
    ).copy()
    # A small stock that recovers needs accuracy against its own size.
    later = np.maximum.accumulate(np.abs(values[::-1, -1, columns.x]), axis=0)[::-1]
    own = np.abs(values[..., columns.x]).max(axis=1)
    small = np.array(phases.model.system.invariant) & (later > 10 * own)
    sizes[:, columns.x] = np.where(
        small, 10 * own / later * sizes[:, columns.x], sizes[:, columns.x]
    )
    sizes[:, columns.u] *= 10
    tails = np.abs(phases.nodes.to_legendre[-2:] @ watched) * [[0.02], [1]]
    errors = (tails.max(axis=1) / sizes).max(axis=1) / TOLERANCE ** ((phases.nodes.count + 1) / 10)
    if errors.max() < 1:
        return np.ones(len(errors), dtype=np.intp)
    return pieces_for(4 * errors, phases.nodes.count - 1, 5)


def _refined(phases: Phases, iterate: Iterate, pieces: Indices) -> tuple[Phases, Iterate]:
    shares = [
        split(old, pieces[span]) for old, span in zip(phases.shares, phases.spans, strict=True)
    ]
    values = [
        interpolate(old, iterate.values[span], node_times(new, phases.nodes.points))
        for old, new, span in zip(phases.shares, shares, phases.spans, strict=True)
    ]
    return replace(phases, shares=shares), replace(iterate, values=np.concatenate(values))


def _trajectory(phases: Phases, iterate: Iterate) -> Trajectory:
    # Long intervals are cut, so that the quadrature can follow the discount factor.
    model, edges = phases.model, phases.edges(iterate.knots)
    spans = np.abs(model.discount * np.diff(edges)) * (model.discount * edges[:-1] < 40)
    if spans.max() > 3:
        phases, iterate = _refined(phases, iterate, np.clip(spans // 3 + 1, 1, 200).astype(np.intp))
    found = Trajectory(phases.edges(iterate.knots), iterate.values, iterate.multipliers, np.nan)
    return found.valued(model, phases.nodes)
