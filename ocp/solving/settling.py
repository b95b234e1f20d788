"""The arcs of a plan that follows a long series, which may switch in any of its rows.

No switch can pass a break within a solve, and one that is pressed against a jump stays on it. So
this is an active-set method whose rounds are few, however many the rows:

1. The direct method optimises the switch times of the linear controls, with no phase negative.
2. The switches around each empty phase become one, which is pinned if it is on a break.
3. Every fault gets its remedy from `patches`.

A control that enters concavely is continuous at its junctions, so an error in their times is of
second order in the states. They are held in step 1 and read anew in step 3, which is a semismooth
Newton method (Hintermueller, Ito and Kunisch, 2002).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.direct.arcs import TUNING, first_phases
from ocp.direct.collocation import CollocationError, Engine, collocate
from ocp.direct.mesh import ARC_DEGREE, PLAIN_DEGREE, Mesh, arc_mesh
from ocp.indirect.extremal import solve_extremal
from ocp.indirect.phases import eliminated
from ocp.model.model import Model
from ocp.model.regimes import regime_of
from ocp.numerics.batch import Array, Mask
from ocp.solving.patches import (
    bathtub_arcs,
    mending_patches,
    needless_bursts,
    patched,
    pressed_arcs,
)
from ocp.trajectory.arc_sequence import SHORTEST_ARC, ArcSequence
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals
from ocp.verification.residuals import Residuals

# A limit on effort: a price takes about four rounds, and a series in the rates about seven.
MOST_ROUNDS = 12
# Needless arcs vanish together, so a third solve for them is seldom needed (empirical).
MOST_POLISHES = 3
# An interior point keeps an empty phase open by up to this share of a row (measured).
EMPTY = 1e-4
# On rows shorter than this many of the fastest time scale, a cubic errs by less than FINE_ROWS^4,
# which is far within the checks' limit.
FINE_ROWS = 0.02
# Hundreds of phases may shrink to nothing in a round, and few do so in one iteration.
ROUND = {**TUNING, "max_iter": 250}


class Settled(NamedTuple):
    """A solution whose arcs need no mending, unless its bursts are to be `smeared`."""

    residuals: Residuals
    sequence: ArcSequence
    smeared: bool


def settled(
    residuals: Residuals, sequence: ArcSequence, engine: Engine, *, indirect: bool
) -> Iterator[Settled]:
    """From a mesh that assumed no arcs. After one that is smeared comes one with every burst."""
    model = residuals.model
    if not _applies(model, sequence):
        return
    for control, linear in enumerate(model.system.linear):
        read = bathtub_arcs if linear else pressed_arcs
        sequence = patched(sequence, control, read(residuals, control))
    concave = indirect and not model.system.linear.any()
    fine = residuals.widths.max() * residuals.fastest_rate < FINE_ROWS
    timing = partial(_timed, engine=engine, degree=PLAIN_DEGREE if fine else ARC_DEGREE)
    solver, smearing = _held if concave else timing, True
    for _ in range(MOST_ROUNDS):
        if (solved := solver(model, sequence, residuals.trajectory)) is None:
            return
        residuals, timed = solved
        sequence, smeared = _mended(residuals, timed, smearing)
        if sequence.outline == timed.outline:
            yield Settled(residuals, sequence, smeared)
            if not smeared:
                return
            smearing = False
            sequence, _ = _mended(residuals, timed, smearing)


def polished(residuals: Residuals, sequence: ArcSequence) -> tuple[Residuals, ArcSequence] | None:
    """The extremal with settled arcs, less any that only an interior point has kept open."""
    model = residuals.model
    for _ in range(MOST_POLISHES):
        if (solved := solve_extremal(model, sequence, residuals.trajectory)) is None:
            return None
        trajectory, timed = solved
        sequence = timed.without_empty_phases(_empty(model))
        if (shortest := np.diff(timed.knots).min()) > timed.shortest:
            return Residuals(model, trajectory), timed
        if shortest < -_empty(model):
            return None
    return None


def _empty(model: Model) -> float:
    return max(SHORTEST_ARC, EMPTY / len(model.breaks)) * model.horizon


def _applies(model: Model, sequence: ArcSequence) -> bool:
    """Whether the controls' own bounds are all that holds them, and no linear one lacks any."""
    constrained = np.array(sequence.modes)[:, model.m :].any()
    marked = any(switch.leaps or switch.touches for switch in sequence.switches)
    bounded = np.isfinite(model.control_bounds[:, model.system.linear]).all()
    return bool(bounded and not (constrained or marked))


def _held(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Residuals, ArcSequence] | None:
    """With no time to optimise, the indirect method is the quicker and the surer."""
    sequence = sequence.without_empty_phases(sequence.shortest)
    pinned = tuple(switch._replace(pinned=True) for switch in sequence.switches)
    solved = solve_extremal(model, replace(sequence, switches=pinned), seed)
    return solved and (Residuals(model, solved[0]), sequence)


def _timed(
    model: Model, sequence: ArcSequence, seed: Trajectory, engine: Engine, degree: int
) -> tuple[Residuals, ArcSequence] | None:
    """Steps 1 and 2."""
    sequence = sequence.without_empty_phases(sequence.shortest)
    mesh = arc_mesh(model, sequence, first_phases(model, sequence, seed), seed)
    linear, counts = model.system.linear, np.diff(mesh.knots)
    levels = np.array(sequence.modes)[:, : model.m]
    movable = mesh.movable & np.pad(np.diff(levels, axis=0)[:, linear].any(axis=1), 1)
    short = ((counts == 1) & (movable[:-1] | movable[1:])).repeat(counts)[:, None] & linear
    mesh = replace(
        mesh,
        degree=degree,
        terms=np.where(short, 1, mesh.terms.clip(max=degree)),
        given=_singular_controls(model, mesh, seed, short & (mesh.modes[:, : model.m] == 0)),
        movable=movable,
        joined=np.zeros_like(mesh.joined),
    )
    try:
        found = collocate(model, mesh, seed, engine, ROUND)
    except CollocationError:
        return None
    sequence = sequence.with_knots(found.edges[mesh.knots]).without_empty_phases(_empty(model))
    return Residuals(model, without_empty_intervals(found)), sequence


def _singular_controls(model: Model, mesh: Mesh, seed: Trajectory, wanted: Mask) -> Array:
    """The controls that make phi'' = 0 in the middle of each interval; nan where not `wanted`.

    On a short arc the objective is all but flat in them, and IPOPT would wander.
    """
    t, size = (mesh.edges[:-1] + mesh.edges[1:]) / 2, model.columns.differential.stop
    values, series = seed.at(t), model.series_coefficients(mesh.edges)[:, 0]
    scales, some = model.scales(seed.values), wanted.any(axis=1)
    for mode in np.unique(mesh.modes[some], axis=0):
        own = np.flatnonzero(some & (mesh.modes == mode).all(axis=1))
        regime = regime_of(model, tuple(mode.tolist()), t[own[0]], values[own[0]], scales)
        if not regime.regular:
            values[own] = np.nan
            continue
        value, slopes = regime.dynamics(
            t[own, None], values[own], series[own], model.parameters, [0]
        )
        equations = np.concatenate([value[..., None], slopes], axis=-1)[:, size:]
        values[own[:, None], regime.free] += eliminated(equations, size)[..., 0]
    return np.where(wanted, values[:, model.columns.u].clip(*model.control_bounds), np.nan)


def _mended(
    residuals: Residuals, sequence: ArcSequence, smearing: bool
) -> tuple[ArcSequence, bool]:
    """Step 3, and whether it spared any bursts."""
    model, mended, smeared = residuals.model, sequence, False
    for control, linear in enumerate(model.system.linear):
        if linear:
            patches, spared = mending_patches(residuals, sequence, control, smearing=smearing)
            mended, smeared = patched(mended, control, patches), smeared or spared
            patches = needless_bursts(mended, control, model.breaks) if patches else []
        else:
            patches = pressed_arcs(residuals, control)
        mended = patched(mended, control, patches)
    return mended, smeared
