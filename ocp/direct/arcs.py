"""The direct method on a given sequence of arcs, with the switch times as unknowns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.direct.collocation import WARM, CollocationError, Engine, collocate
from ocp.direct.detection import held_ends
from ocp.direct.mesh import arc_mesh
from ocp.direct.refinement import MOST_WORK
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import pieces_for, split
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.costates import beyond_reach
from ocp.verification.residuals import Residuals

MOST_PASSES = 4
# Well below the checks' limit, so that an arc too short to fail them still shows.
TOLERANCE = 5e-8
TUNING = {
    **WARM,
    "tol": 1e-12,
    "acceptable_tol": 1e-9,
    "max_iter": 80,
    # A singular control costs little to bend, so even a weak barrier would pull it off its seed.
    "mu_init": 1e-9,
    # A switch time lies in a flat, curved valley, along which a line search only creeps.
    "accept_after_max_steps": 1,
}


def solve_arcs(
    model: Model, sequence: ArcSequence, seed: Trajectory, engine: Engine
) -> tuple[Trajectory, ArcSequence] | None:
    """The best plan with these arcs, in which some may have shrunk to nothing; None on failure."""
    fastest_rate, found, before = seed.fastest_rate(model), None, np.inf
    widest = min(
        sequence.horizon / 8, seed.season(model) / 3, 0.7 / max(abs(model.discount), 1e-300)
    )
    # Radau's damping absorbs a small speed of arrival at a constraint of second order, which
    # misplaces the entry by a share of the interval beside it.
    first = (
        0.25 if beyond_reach(Residuals(model, seed), sequence) is None else 1e-3
    ) / fastest_rate
    phases = sequence.phase_edges(max(first, 1e-8 * sequence.horizon), 0.35, widest)
    for _ in range(MOST_PASSES):
        mesh = arc_mesh(model, sequence, phases, seed)
        try:
            seed = collocate(model, mesh, seed, engine, TUNING)
        except CollocationError:
            break
        sequence = sequence.with_knots(seed.edges[mesh.knots])
        if np.diff(sequence.knots).min() <= sequence.shortest:
            return seed, sequence
        residuals = Residuals(model, seed)
        found = seed, replace(sequence, held=held_ends(residuals))
        errors = _errors(residuals, sequence)
        pieces = pieces_for(5 * errors / TOLERANCE, 5, 4)
        hopeless = errors.max() > before / 3 or pieces.sum() * model.n > MOST_WORK / 2
        wrong_arcs = residuals.switching_faults(sequence)[0].max(initial=0) > 10 * errors.max()
        wrong_arcs |= residuals.saturation(sequence).max(initial=0) > 1e-9
        if errors.max() < TOLERANCE or hopeless or wrong_arcs:
            break
        before = errors.max()
        phases = [split(seed.edges[a : b + 1], pieces[a:b]) for a, b in pairwise(mesh.knots)]
    return found


def _errors(residuals: Residuals, sequence: ArcSequence) -> Array:
    """How far the equations, which the program meets at its points, fail between them."""
    columns, nodes = residuals.columns, residuals.nodes
    states = residuals.values[..., columns.x]
    gained = residuals.widths[:, None, None] * (nodes.integrals @ residuals.terms.rates)
    drift = np.abs(states - states[:, :1] - gained) / residuals.scales[columns.x]
    faults = residuals.switching_faults(sequence)[1]
    errors = np.maximum(drift.max(axis=(1, 2)), faults.max(axis=(1, 2), initial=0))
    if beyond_reach(residuals, sequence) is None:
        errors = np.maximum(errors, residuals.costate_defects.max(axis=1))
    errors = np.maximum(errors, residuals.excess.max(axis=(1, 2), initial=0))
    return np.asarray(np.nan_to_num(errors))
