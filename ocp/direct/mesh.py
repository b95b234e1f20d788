"""The intervals of a collocation problem, and what each control may do on each."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.polynomials import chained, graded
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import continuous_control
from ocp.trajectory.trajectory import Trajectory

PLAIN_DEGREE = 3
ARC_DEGREE = 5
# A singular control as free as the states would chatter, and earn more than the true optimum.
SINGULAR_TERMS = 3


@dataclass(frozen=True)
class Mesh:
    """Intervals with `degree` Radau points each.

    `terms` counts the coefficients of each control on each interval, `modes` holds controls on
    bounds and limits active, and `joined` makes a control continuous at an interval's end. The
    edges between two `knots` keep their proportions when a `movable` knot moves.
    """

    edges: Array
    degree: int
    terms: Indices
    modes: Indices
    joined: NDArray[np.bool_]
    knots: Indices
    movable: NDArray[np.bool_]

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def imposes_arcs(self) -> bool:
        return self.degree == ARC_DEGREE

    def window(self, edges: Array, first: int, last: int) -> "Mesh":
        """The intervals from `first` up to `last`, on `edges`, with the cut ends fixed."""
        inside = (self.knots > first) & (self.knots < last)
        joined = self.joined[first:last].copy()
        joined[-1] = False
        return Mesh(
            edges[first : last + 1],
            self.degree,
            self.terms[first:last],
            self.modes[first:last],
            joined,
            np.concatenate([[first], self.knots[inside], [last]]) - first,
            np.concatenate(
                [[False], self.movable[inside], [self.movable[-1] and last == self.count]]
            ),
        )


def open_mesh(model: Model, edges: Array, terms: Indices | int) -> Mesh:
    """A mesh that assumes no sequence of arcs."""
    count, limits = len(edges) - 1, model.system.limits
    chosen = np.array(np.broadcast_to(terms, (count, model.m)), dtype=np.intp)
    for limit in limits:
        if limit.equality:
            chosen[:, limit.controls] = PLAIN_DEGREE
    modes = np.zeros((count, model.m + len(limits)), dtype=np.intp)
    joined = np.zeros((count, model.m), dtype=bool)
    ends, movable = np.array([0, count]), np.array([False, model.free_horizon])
    return Mesh(edges, PLAIN_DEGREE, chosen, modes, joined, ends, movable)


def even_mesh(model: Model, intervals: int) -> Mesh:
    """Equal intervals with a constant control on each, cut again at any break of a series."""
    edges = np.linspace(0, model.horizon, intervals + 1)
    if len(model.breaks):
        nearest = np.rint(model.breaks / edges[1]).astype(np.intp)
        same = (np.abs(edges[nearest] - model.breaks) < 1e-9 * edges[1]) & (nearest % intervals > 0)
        edges = np.sort(np.append(np.delete(edges, nearest[same]), model.breaks))
    return open_mesh(model, edges, 1)


def natural_terms(model: Model) -> Indices:
    """A constant for a control that enters linearly, and a straight line for any other."""
    return np.where(model.system.linear, 1, 2)


def first_edges(model: Model, guess: Trajectory) -> Array:
    """Short intervals beside the ends and breaks, where the arcs change, and long ones between."""
    horizon = model.horizon
    widest = min(horizon / (16 if model.problem.autonomous else 48), guess.season(model) / 5)
    widest = min(widest, 1 / max(abs(model.discount), 1e-300))
    # With the controls on their bounds, the states can move much faster than in the guess.
    t = horizon * np.array([0, 0.5, 1])
    extremes = np.stack([guess.at(t)] * 2)
    bounds, usual = model.control_bounds[:, None], extremes[..., model.columns.u]
    extremes[..., model.columns.u] = np.where(np.isfinite(bounds), bounds, usual)
    first = min(0.2 / guess.fastest_rate(model), 1 / model.fastest_rate(t, extremes))
    first = min(max(first, 1e-5 * horizon), horizon / 32)
    # A step much longer than a living stock's growth time would damp the growth, and the
    # optimiser would use that.
    growth = np.diagonal(model.linearisation(t[1], extremes[:, 1])[0], axis1=1, axis2=2)
    states = np.abs(extremes[0, 1, model.columns.x]) / model.scales(guess.values)[model.columns.x]
    fastest = np.nan_to_num(growth[:, states > 1e-6]).max(initial=1 / horizon)
    widest = min(widest, max(2 / fastest, horizon / 600))
    if model.delayed:
        widest = min(widest, max(model.lags.max() / 2, horizon / 200))
    fixed = np.concatenate([[0.0], fixed_times(model), [horizon]])
    return chained([a + (b - a) * graded(b - a, first, 0.3, widest) for a, b in pairwise(fixed)])


def fixed_times(model: Model) -> Array:
    """Where the solution is not smooth whatever the plan: series' breaks and a delay's echoes."""
    echoes = np.outer(model.lags[model.lags > 0], [1, 2, 3]).ravel()
    times = np.sort(np.concatenate([model.breaks, echoes[echoes < model.horizon * (1 - 1e-9)]]))
    return times[np.diff(times, prepend=0.0) > 1e-12 * model.horizon]


def arc_mesh(model: Model, sequence: ArcSequence, phases: list[Array], seed: Trajectory) -> Mesh:
    """A mesh that imposes a sequence of arcs and leaves the switch times to the solver."""
    counts = [len(edges) - 1 for edges in phases]
    knots = np.append(0, np.cumsum(counts))
    joined = np.zeros((knots[-1], model.m), dtype=bool)
    for index, switch in enumerate(sequence.switches):
        # The objective is too flat to place a junction at which the control does not jump.
        control = None if switch.pinned else continuous_control(model, sequence, index, seed)
        if control is not None:
            joined[knots[index + 1] - 1, control] = True
    movable = sequence.movable(model.free_horizon)
    terms = np.array([_arc_terms(model, mode) for mode in sequence.modes], np.intp).repeat(
        counts, 0
    )
    modes = np.array(sequence.modes, np.intp).repeat(counts, 0)
    return Mesh(chained(phases), ARC_DEGREE, terms, modes, joined, knots, movable)


def _arc_terms(model: Model, mode: tuple[int, ...]) -> list[int]:
    terms = [
        1 if level else SINGULAR_TERMS if linear else ARC_DEGREE
        for level, linear in zip(mode, model.system.linear, strict=False)
    ]
    for limit, active in zip(model.system.limits, mode[model.m :], strict=True):
        free = [j for j in limit.controls if terms[j] == SINGULAR_TERMS]
        if free and (active or limit.equality):
            terms[free[0]] = ARC_DEGREE
    return terms
