"""Whether a control passes through a junction without a jump.

Where H is strictly concave in a control its maximiser is unique, and so continuous in time
(Hartl, Sethi and Vickson, 1995). The jump in H is then of second order in the jump in the
control, so it is the control's continuity that places the junction accurately. Where H
has a valley between two peaks, the control jumps it at the time when they are equally high.
"""

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.regime import Regime
from ocp.model.regimes import regime_of
from ocp.numerics.batch import Array, Mask
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.pinches import DIFFERENCE_STEP, control_slopes, rivals_of, side_of
from ocp.trajectory.trajectory import Trajectory

# The seed's own junction may be a little off, so its control is read at these shares of the arc.
INTO_THE_ARC = np.array([1e-6, 0.03, 0.2])
# H is sampled at these shares of the way from the bound to that control.
ACROSS_THE_VALLEY = np.array([0, 0.05, 0.25, 0.5, 0.75, 1])
# A control shares in a leap if it steps by this share of the greatest scaled step (empirical).
LEAPS_TOO = 0.05


def regimes_of(model: Model, sequence: ArcSequence, seed: Trajectory) -> list[Regime]:
    """The regime of each phase."""
    middles, scales = (sequence.knots[:-1] + sequence.knots[1:]) / 2, model.scales(seed.values)
    phases = zip(sequence.modes, middles, seed.at(middles), strict=True)
    return [regime_of(model, *phase, scales) for phase in phases]


def continuous_control(
    model: Model, sequence: ArcSequence, switch: int, seed: Trajectory
) -> int | None:
    """The control that changes its arc continuously at this switch, if one does."""
    before, after = sequence.modes[switch : switch + 2]
    limits = [
        (index, limit)
        for index, limit in enumerate(model.system.limits)
        if before[model.m + index] != after[model.m + index]
    ]
    for j in range(model.m):
        own = [(index, limit) for index, limit in limits if j in limit.controls]
        if (before[j] and after[j]) or (before[j] == after[j] and not own):
            continue
        if not model.system.linear[j]:
            level, time = before[j] or after[j], sequence.switches[switch].time
            far = sequence.knots[switch + 2 if before[j] else switch]
            if not level or not _has_valley(model, j, level, time, far, seed):
                return j
            continue
        # A constraint on the control takes over smoothly from a bound or another on its own side.
        sides: dict[int, float] = {}
        level = before[j] or after[j]
        for index, limit in own:
            if limit.order == 0 and (level or len(limit.controls) == 1):
                slopes = control_slopes(model, seed, index, sequence.knots[[switch + 1]])
                side, arc = np.sign(slopes[0, limit.controls.index(j)]), after[model.m + index]
                if side * (level or sides.get(1 - arc, 0)) > 0:
                    return j
                sides[arc] = side
    return None


def reversing_limit(
    model: Model, sequence: ArcSequence, switch: int, seed: Trajectory
) -> int | None:
    """The limit whose multiplier is 0 at this switch, if its control passes straight to a
    restriction on the other side, or from one. See `pinches`."""
    own, around = sequence.switches[switch], sequence.modes[switch : switch + 2]
    changed: list[int] = [entry - model.m for entry in own.changes if entry >= model.m]
    for limit in () if own.pinned else changed:
        controls, order = (found := model.system.limits[limit]).controls, found.order
        if order > 1 or len(controls) > 1:
            continue
        rivals = rivals_of(model.system, limit)
        other = around[around[0][model.m + limit]]
        sides = [side_of(model, seed, k, own.time) for k in rivals if other[model.m + k]]
        if -side_of(model, seed, limit, own.time) in [*sides, other[controls[0]] * (order == 0)]:
            knots = sequence.knots[switch : switch + 3]
            first, second = seed.at(own.time + INTO_THE_ARC[-1] * (knots[::2] - own.time))
            second[model.columns.differential] = first[model.columns.differential]
            if not _dips(model, np.array([own.time]), first[None], second[None]).any():
                return limit
    return None


def point_masses(model: Model, sequence: ArcSequence) -> list[tuple[int, int]]:
    """The knot and limit of each point mass: as marked, and at the ends of higher-order arcs.

    Those at a renewal or a checkpoint are found with it.
    """
    return [
        (knot, limit)
        for knot, switch in enumerate(sequence.switches, 1)
        for limit, entry in enumerate(range(model.m, len(sequence.first)))
        if entry in switch.touches
        or (entry in switch.changes and model.system.limits[limit].order > 1)
        if not (switch.pinned and model.renewals)
    ]


def _has_valley(
    model: Model, control: int, level: int, time: float, far: float, seed: Trajectory
) -> bool:
    """Whether H dips between a bound and the control's values on the arc from `time` to `far`."""
    inside = seed.at(time + INTO_THE_ARC * (far - time))
    on_bound = np.tile(seed.at(time), (len(inside), 1))
    beyond, place = on_bound.copy(), model.columns.u.start + control
    on_bound[:, place], beyond[:, place] = (
        model.control_bounds[int(level > 0), control],
        inside[:, place],
    )
    return bool(_dips(model, np.array(time), on_bound, beyond).any())


def leaps(model: Model, plan: Trajectory, sequence: ArcSequence) -> list[Switch]:
    """The edges inside a free arc at which a control steps across a valley of H."""
    if model.system.linear.all():
        return []
    t, before, after = plan.edges[1:-1], plan.values[:-1, -1], plan.values[1:, 0].copy()
    kept = np.r_[model.columns.differential]
    after[:, kept] = before[:, kept]
    found = _dips(model, t, before, after) & ~np.isin(t, sequence.knots)
    steps = (np.abs(after - before) / model.scales(plan.values))[found][:, model.columns.u]
    moved = steps > LEAPS_TOO * steps.max(axis=1, keepdims=True)
    return [
        Switch(float(time), {}, leaps=frozenset(np.flatnonzero(own).tolist()))
        for time, own in zip(t[found], moved, strict=True)
    ]


def _dips(model: Model, t: Array, first: Array, second: Array) -> Mask:
    """For each pair of rows, whether H is lower somewhere between them than at both."""
    rows = first + ACROSS_THE_VALLEY[:, None, None] * (second - first)
    terms = model.terms(t, rows, series_coefficients_at(model.problem, t))
    parts = np.concatenate([terms.running, rows[..., model.columns.costates] * terms.rates], -1)
    heights, noise = parts.sum(axis=-1), DIFFERENCE_STEP * np.abs(parts).sum(axis=-1).max(initial=0)
    return np.asarray(heights.min(axis=0) < np.minimum(heights[0], heights[-1]) - noise)
