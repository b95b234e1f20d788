"""The direct method on a given sequence of arcs, with the switch times as unknowns.

Each phase between two switches is a fixed mesh stretched by its length, so the program is smooth
in the switch times (a multiple-phase problem: Betts, 2010). The solution is smooth
within a phase too, and intervals are cut as if their error were of order h^ARC_DEGREE.
"""

from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from ocp.direct.collocation import WARM, CollocationError, Engine, collocate
from ocp.direct.detection import held_ends
from ocp.direct.mesh import ARC_DEGREE, arc_mesh, echoes, through
from ocp.direct.openings import with_first_instants
from ocp.direct.refinement import MOST_WORK
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import pieces_for, split
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.costates import meets_higher_order
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import SATURATED, Residuals

# A limit on effort (empirical): with the right arcs, the error falls fast.
MOST_PASSES = 4
# Well below the checks' limit, so that an arc too short to fail them still shows.
TOLERANCE = 5e-8
# The first mesh (empirical): the fewest intervals in the horizon and in a feature of the
# forcing, the most discounting across one, the width beside a junction in units of the fastest
# time scale, and its growth with the distance from there.
FEWEST_INTERVALS, PER_FEATURE, DISCOUNT_SPAN, FIRST_WIDTH, GRADING = 8, 3.5, 0.7, 0.25, 0.35
# Radau's damping absorbs a small speed of arrival at a constraint of second order, which
# misplaces the entry by a share of the interval beside it. So that interval is made short.
FINE_FIRST_WIDTH = 1e-3
# Refinement aims this many times below the tolerance, to save a pass; but the estimate is
# asymptotic, so one pass cuts an interval into few pieces.
SAFETY, MOST_PIECES = 5, 4
# The error at a touch is only of order h^2, so it gets this many more passes.
TOUCH_PASSES = 4
# Between these shares of an interval, an excess hides less than 1e-4 of its bulge.
CLOSELY = np.linspace(0, 1, 129)
# A period's first instant lasts this many of the shortest arcs, so that it still counts as one.
FIRST_INSTANT = 2
# A pass that divides the error by less than this shows that the mesh is not its cause (empirical).
LEAST_GAIN = 3
# A wrong sign of the switching function this many times the mesh's error is the arcs' fault.
BEYOND_MESH_ERROR = 10
TUNING = {
    **WARM,
    # The objective is flat to second order in a switch time, so the tolerances are tight.
    "tol": 1e-12,
    "acceptable_tol": 1e-9,
    "max_iter": 80,
    # A singular control costs little to bend, so even a weak barrier would pull it off its seed.
    "mu_init": 1e-9,
    # A switch time lies in a flat, curved valley, along which a line search only creeps.
    "accept_after_max_steps": 1,
}
# A stock at rest on a watched limit meets it at every edge, with one unknown to a period. A barrier
# that falls at once to rounding's level then loses its way among them (both measured).
AT_TOUCHES = {**TUNING, "tol": 1e-11, "mu_superlinear_decrease_power": 1.05}


def solve_arcs(
    model: Model, sequence: ArcSequence, seed: Trajectory, engine: Engine
) -> tuple[Trajectory, ArcSequence] | None:
    """The best plan with these arcs, in which some may have shrunk to nothing; None on failure."""
    sequence = without_checkpoints(model, sequence.unsteered())
    phases, found, before = first_phases(model, sequence, seed), None, np.inf
    for _ in range(MOST_PASSES + TOUCH_PASSES * bool(model.watched)):
        phases = with_first_instants(model, phases, FIRST_INSTANT * sequence.shortest)
        mesh = arc_mesh(model, sequence, phases, seed)
        try:
            seed = collocate(model, mesh, seed, engine, AT_TOUCHES if model.watched else TUNING)
        except CollocationError:
            break
        sequence = sequence.with_knots(seed.edges[mesh.knots])
        if np.diff(sequence.knots).min() <= sequence.shortest:
            return seed, sequence
        residuals = Residuals(model, seed)
        found = seed, _with_checkpoints(residuals, replace(sequence, held=held_ends(residuals)))
        errors = _errors(residuals, sequence)
        pieces = pieces_for(SAFETY * errors / TOLERANCE, order=ARC_DEGREE, most=MOST_PIECES)
        touch_pieces, tops = _at_touches(residuals)
        hopeless = errors.max() > before / LEAST_GAIN and not len(tops)
        pieces = np.maximum(pieces, touch_pieces)
        hopeless |= pieces.sum() * model.n > MOST_WORK / 2
        done = errors.max() < TOLERANCE and not len(tops)
        if done or hopeless or _wrong_arcs(residuals, sequence, errors.max()):
            break
        before = errors.max()
        phases = [split(seed.edges[a : b + 1], pieces[a:b]) for a, b in pairwise(mesh.knots)]
        if len(tops) and model.delayed:
            tops = echoes(model, np.append(tops, sequence.knots))
        phases = [through(edges, tops) for edges in phases] if len(tops) else phases
    return found


def without_checkpoints(model: Model, sequence: ArcSequence) -> ArcSequence:
    """A watched limit is kept at every edge. One that could move would only evade it."""
    entries = {model.m + limit for limit in model.watched}
    kept = (one for one in sequence.switches if one.changes or not one.touches & entries)
    return (
        replace(sequence, switches=tuple(kept)).with_breaks(model.breaks) if entries else sequence
    )


def _with_checkpoints(residuals: Residuals, sequence: ArcSequence) -> ArcSequence:
    """With a touch at each edge where a watched limit has a mass, for the second variation."""
    model, edges = residuals.model, residuals.trajectory.edges[1:-1]
    if not model.watched:
        return sequence
    priced = residuals.masses[:, model.watched] > LIMIT
    touches = [
        Switch(
            float(time),
            {},
            True,
            touches=frozenset(model.m + k for k in compress(model.watched, on)),
        )
        for time, on in zip(edges, priced, strict=True)
        if on.any() and time not in sequence.knots
    ]
    return replace(sequence, switches=(*sequence.switches, *touches)).with_breaks(model.breaks)


def first_phases(model: Model, sequence: ArcSequence, seed: Trajectory) -> list[Array]:
    widest = min(
        sequence.horizon / FEWEST_INTERVALS,
        DISCOUNT_SPAN / max(abs(model.discount), TINY),
    )
    regular = not meets_higher_order(Residuals(model, seed), sequence)
    first = (FIRST_WIDTH if regular else FINE_FIRST_WIDTH) / seed.fastest_rate(model)
    phases = sequence.phase_edges(first=first, growth=GRADING, widest=widest)
    if model.delayed:
        kinks = echoes(model, sequence.knots)
        phases = [through(edges, kinks) for edges in phases]
    return [model.resolving(edges, PER_FEATURE) for edges in phases]


def _at_touches(residuals: Residuals) -> tuple[Indices, Array]:
    """The pieces that watched limits ask of each interval, and the times where they fail most.

    Between two edges the excess can pass 0 by as much as it bulges above its chord. The optimiser
    seeks that out, so each interval that is within a bulge of the limit is cut.
    """
    excess = residuals.nodes.values_at(CLOSELY) @ residuals.excess[..., residuals.model.watched]
    chords = excess[:, :1] + (excess[:, -1:] - excess[:, :1]) * CLOSELY[:, None]
    bulges, highest = (excess - chords).max(axis=1), excess.max(axis=1)
    near = (bulges * (highest > -bulges)).max(axis=1, initial=0)
    interval, limit = np.nonzero(highest > TOLERANCE)
    shares = CLOSELY[excess[interval, :, limit].argmax(axis=1)]
    tops = residuals.t[interval, 0] + shares * residuals.widths[interval]
    return pieces_for(SAFETY * near / TOLERANCE, order=2, most=MOST_PIECES), tops


def _wrong_arcs(residuals: Residuals, sequence: ArcSequence, mesh_error: float) -> bool:
    """Whether there is a fault that no finer mesh would mend."""
    wrong_sign = residuals.switching_faults(sequence)[0].max(initial=0)
    push = residuals.saturation(sequence).max(initial=0)
    return bool(wrong_sign > BEYOND_MESH_ERROR * mesh_error or push > SATURATED)


def _errors(residuals: Residuals, sequence: ArcSequence) -> Array:
    """How far the equations, which the program meets at its points, fail between them."""
    columns, nodes = residuals.columns, residuals.nodes
    states = residuals.values[..., columns.x]
    # drift = |x(t) - x(t_k) - the integral of the rates from t_k to t|
    gained = residuals.widths[:, None, None] * (nodes.integrals @ residuals.terms.rates)
    drift = np.abs(states - states[:, :1] - gained) / residuals.local.states[:, None]
    faults = residuals.switching_faults(sequence)[1]
    errors = np.maximum(drift.max(axis=(1, 2)), faults.max(axis=(1, 2), initial=0))
    if not residuals.model.delay_obstacle and not meets_higher_order(residuals, sequence):
        errors = np.maximum(errors, residuals.costate_defects.max(axis=1))
    errors = np.maximum(errors, residuals.excess.max(axis=(1, 2), initial=0))
    return np.asarray(np.nan_to_num(errors))
