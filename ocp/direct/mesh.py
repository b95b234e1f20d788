"""The intervals of a collocation problem, and what each control may do on each."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ocp.direct.alignment import aligned
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import SAME_TIME, TINY
from ocp.numerics.polynomials import chained, graded, locate
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import continuous_control
from ocp.trajectory.trajectory import Trajectory

# Radau points on an interval: few where a switch inside it limits the accuracy anyway, and more
# where the arcs are imposed and the solution is smooth on each.
PLAIN_DEGREE, ARC_DEGREE = 3, 5
# A singular control as free as the states would chatter, and earn more than the true optimum.
SINGULAR_TERMS = 3
# Two edges closer than this share of an interval or horizon would leave a useless sliver.
SLIVER = 1e-9
# A delay repeats the start's kink at each multiple, one derivative smoother each time; this
# many reach the polynomials' degree (Bellen and Zennaro, 2003).
ECHOES = PLAIN_DEGREE

# The first mesh, all empirical. The fewest intervals in the horizon, without and with a
# dependence on time, and in a feature of that dependence.
FEWEST_AUTONOMOUS, FEWEST_FORCED, PER_FEATURE = 16, 48, 6
# The width beside an end, in units of the fastest time scale, and its growth with the distance.
FIRST_WIDTH, GRADING = 0.2, 0.3
# That width stays between these shares of the horizon.
NARROWEST_FIRST, WIDEST_FIRST = 1e-5, 1 / 32
# The widest interval in units of a stock's growth time; a stock below LIVING of its scale has none.
GROWTH_TIMES, LIVING = 2, 1e-6
# A step of this share of a control's scale is a jump, which displaces any edge within this share
# of an interval.
JUMP, CROWDED = 0.9, 0.3
# The most intervals that fast growth, or a short delay, may ask for.
MOST_FOR_GROWTH, MOST_FOR_DELAY = 600, 200
# The most that grading may add. Beside many breaks it is left to refinement, where it is needed.
MOST_GRADED = 150


@dataclass(frozen=True)
class Mesh:
    """Intervals with `degree` Radau points each.

    `terms` counts the coefficients of each control on each interval, `modes` holds controls on
    bounds and limits active, and `joined` makes a control continuous at an interval's end. The
    edges between two `knots` keep their proportions when a `movable` knot moves. Unless the
    mesh `imposes_arcs`, every mode is free. `given` fixes the controls where it is a number.
    """

    edges: Array
    degree: int
    terms: Indices
    modes: Indices
    joined: NDArray[np.bool_]
    knots: Indices
    movable: NDArray[np.bool_]
    imposes_arcs: bool
    given: Array | None = None

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    def window(self, edges: Array, first: int, last: int) -> "Mesh":
        """The intervals from `first` up to `last`, on `edges`, with the cut ends fixed."""
        inside = (self.knots > first) & (self.knots < last)
        joined = self.joined[first:last].copy()
        joined[-1] = False
        free_end = self.movable[-1] and last == self.count
        return Mesh(
            edges=edges[first : last + 1],
            degree=self.degree,
            terms=self.terms[first:last],
            modes=self.modes[first:last],
            joined=joined,
            knots=np.concatenate([[first], self.knots[inside], [last]]) - first,
            movable=np.concatenate([[False], self.movable[inside], [free_end]]),
            imposes_arcs=self.imposes_arcs,
            given=None if self.given is None else self.given[first:last],
        )


def open_mesh(model: Model, edges: Array, terms: Indices | int) -> Mesh:
    """A mesh that assumes no sequence of arcs."""
    count, limits = len(edges) - 1, model.system.limits
    chosen = np.array(np.broadcast_to(terms, (count, model.m)), dtype=np.intp)
    for limit, holds in zip(limits, model.equalities(edges).T, strict=True):
        chosen[np.ix_(holds, limit.controls)] = PLAIN_DEGREE
    modes = np.zeros((count, model.m + len(limits)), dtype=np.intp)
    joined = np.zeros((count, model.m), dtype=bool)
    ends, movable = np.array([0, count]), np.array([False, model.free_horizon])
    return Mesh(edges, PLAIN_DEGREE, chosen, modes, joined, ends, movable, imposes_arcs=False)


def aligned_mesh(model: Model, edges: Array, terms: Indices) -> Mesh:
    """An open mesh about as fine as these edges, on which a delayed control is one polynomial."""
    if not model.control_lags:
        return open_mesh(model, edges, terms)
    found = aligned(edges, model.control_lags.lags, fixed_times(model))
    source = locate(edges, (found[:-1] + found[1:]) / 2)[0]
    return open_mesh(model, found, np.broadcast_to(terms, (len(edges) - 1, model.m))[source])


def even_mesh(model: Model, intervals: int) -> Mesh:
    """Equal intervals with a constant control on each, cut again at any break of a series."""
    edges = np.linspace(0, model.horizon, intervals + 1)
    if len(model.breaks):
        nearest = np.rint(model.breaks / edges[1]).astype(np.intp)
        same = np.abs(edges[nearest] - model.breaks) < SLIVER * edges[1]
        same &= nearest % intervals > 0
        edges = np.sort(np.append(np.delete(edges, nearest[same]), model.breaks))
    return open_mesh(model, edges, 1)


def natural_terms(model: Model) -> Indices:
    """A constant for a control that enters linearly, and a straight line for any other."""
    return np.where(model.system.linear, 1, 2)


def first_edges(model: Model, guess: Trajectory) -> Array:
    """Short intervals beside the ends and breaks, where the arcs change, and long ones between."""
    t = model.horizon * np.array([0, 0.5, 1])
    # With the controls on their bounds, the states can move much faster than in the guess.
    extremes = np.stack([guess.at(t)] * 2)
    bounds, usual = model.control_bounds[:, None], extremes[..., model.columns.u]
    extremes[..., model.columns.u] = np.where(np.isfinite(bounds), bounds, usual)
    first = min(FIRST_WIDTH / guess.fastest_rate(model), 1 / model.fastest_rate(t, extremes))
    first = min(max(first, NARROWEST_FIRST * model.horizon), WIDEST_FIRST * model.horizon)
    widest = _widest(model, guess, extremes[:, 1])
    pieces = list(pairwise(np.concatenate([[0.0], fixed_times(model), [model.horizon]])))

    def edges(first: float) -> Array:
        runs = [a + (b - a) * graded(b - a, first, GRADING, widest) for a, b in pieces]
        return model.resolving(chained(runs), PER_FEATURE)

    found = edges(first)
    while len(found) > MOST_GRADED and len(found) > len(edges(widest)) + MOST_GRADED:
        found = edges(first := 2 * first)
    return _through_pulses(model, found, guess)


def _through_pulses(model: Model, edges: Array, guess: Trajectory) -> Array:
    """With edges where the guess's controls jump, so that the mesh loses none of its value."""
    controls = guess.values[..., model.columns.u]
    steps = np.abs(controls[1:, 0] - controls[:-1, -1]) > JUMP * np.abs(controls).max(axis=(0, 1))
    jumps = guess.edges[1:-1][steps.any(axis=1)]
    jumps = jumps[(jumps > SLIVER * edges[-1]) & (jumps < (1 - SLIVER) * edges[-1])]
    if not len(jumps):
        return edges
    # Each pulse gets two intervals, and no old edge leaves a sliver beside a new one.
    added = np.concatenate([jumps, (jumps[:-1] + jumps[1:]) / 2])
    kept = _clear_of(edges, added)
    fixed = np.concatenate([[0.0], fixed_times(model), edges[-1:]])
    added = added[np.abs(added[:, None] - fixed).min(axis=1) > SLIVER * edges[-1]]
    return np.unique(np.concatenate([kept, fixed, added]))


def _clear_of(edges: Array, times: Array) -> Array:
    """The edges that would leave no sliver beside any of the times."""
    crowded = np.abs(edges[:, None] - times).min(axis=1) < CROWDED * np.gradient(edges)
    return np.asarray(edges[~crowded])


def _widest(model: Model, guess: Trajectory, extremes: Array) -> float:
    """The longest interval; `extremes` are rows at mid-horizon with the controls on each bound."""
    horizon, x = model.horizon, model.columns.x
    fewest = FEWEST_AUTONOMOUS if model.problem.autonomous else FEWEST_FORCED
    discount_time = 1 / max(abs(model.discount), TINY)
    widths = [horizon / fewest, discount_time]
    # A step much longer than a living stock's growth time would damp the growth, and the
    # optimiser would use that.
    jacobians = model.slopes(np.array(horizon / 2), extremes)
    growth = np.diagonal(jacobians, axis1=1, axis2=2)
    living = np.abs(extremes[0, x]) / model.scales(guess.values)[x] > LIVING
    fastest = np.nan_to_num(growth[:, living]).max(initial=1 / horizon)
    widths.append(max(GROWTH_TIMES / fastest, horizon / MOST_FOR_GROWTH))
    if model.delayed:
        widths.append(max(model.lags.max() / 2, horizon / MOST_FOR_DELAY))
    return min(widths)


def fixed_times(model: Model) -> Array:
    """Where the solution is not smooth whatever the plan: series' breaks and a delay's echoes."""
    echoes = np.outer(model.lags[model.lags > 0], np.arange(1, ECHOES + 1)).ravel()
    times = np.sort(np.concatenate([model.breaks, echoes[echoes < model.horizon * (1 - SLIVER)]]))
    return times[np.diff(times, prepend=0.0) > SAME_TIME * model.horizon]


def echoes(model: Model, times: Array) -> Array:
    """Where the delays repeat a kink at these times: later in the states, earlier in the prices."""
    for _ in range(ECHOES):
        times = np.unique(
            (times[:, None] + np.r_[0, model.lags, -model.lags]).clip(0, model.horizon)
        )
        times = times[np.diff(times, prepend=-np.inf) > SLIVER * model.horizon]
    return times


def through(edges: Array, times: Array) -> Array:
    """The edges with those of the times that lie inside, which displace any edge beside them."""
    if edges[-1] <= edges[0]:
        return edges
    margin = SLIVER * edges[-1]
    fixed = np.r_[
        edges[0], times[(times > edges[0] + margin) & (times < edges[-1] - margin)], edges[-1]
    ]
    return np.union1d(_clear_of(edges, fixed), fixed)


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
    by_phase = [_arc_terms(model, mode) for mode in sequence.modes]
    terms = np.array(by_phase, np.intp).repeat(counts, 0)
    modes = np.array(sequence.modes, np.intp).repeat(counts, 0)
    return Mesh(
        chained(phases), ARC_DEGREE, terms, modes, joined, knots, movable, imposes_arcs=True
    )


def _arc_terms(model: Model, mode: tuple[int, ...]) -> list[int]:
    """Each control's coefficients on an interval; one that follows a limit has a full set."""
    terms = [
        1 if level else SINGULAR_TERMS if linear else ARC_DEGREE
        for level, linear in zip(mode, model.system.linear, strict=False)
    ]
    for limit, active in zip(model.system.limits, mode[model.m :], strict=True):
        free = [j for j in limit.controls if terms[j] == SINGULAR_TERMS]
        if free and active:
            terms[free[0]] = ARC_DEGREE
    return terms
