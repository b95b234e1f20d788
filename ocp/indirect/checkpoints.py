"""Limits on the stocks under held controls, by an exchange method (Hettich and Kortanek, 1993).

A limit that no free control reaches cannot be followed along an arc. It is one constraint for each
period, max g <= 0, and its point mass stands where that maximum is. If that is inside the period,
a checkpoint there takes the place of the period's ends. The maximum moves with the plan, so the
checkpoint holds the top of the parabola through it,

    g + (dg/dt)^2 / (2 kappa) <= 0,    kappa = -d2g/dt2 on the last plan.

The checkpoints then go to the new maxima, where the second term is 0. That is Newton's method in
their times, and unlike a touch with a free time it stays regular where a period is all but flat.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import Legendre

from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# The scaled excess that may remain, a little above the extremal's own error.
TOLERANCE = 1e-9
# A checkpoint beside its maximum skews the costates' jump. A tenth of the checks' limit may remain.
ASKEW = 1e-7
# A seed from a coarse mesh shows a maximum inside a period only if it stands out by SEED_NOISE. A
# maximum more than FAR from its limit is no contact (both empirical).
SEED_NOISE, FAR = 1e-5, 1e-2
# A limit on effort: the exchange usually converges quadratically.
MOST_EXCHANGES = 10
# Each interval is searched at these points, and Newton's method polishes the best in a few steps.
POINTS, POLISHING_STEPS = np.linspace(0, 1, 33), 3


def solve_with_checkpoints(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    """As `solve_extremal`. The checks judge what is left after the last exchange."""
    limits, found, noise = model.watched, None, SEED_NOISE
    residuals = Residuals(model, seed)
    for _ in range(MOST_EXCHANGES):
        sequence = _with_checkpoints(residuals, sequence, limits, noise)
        if (solved := solve_extremal(model, sequence, residuals.trajectory)) is None:
            break
        found, sequence, noise = solved, solved[1], TOLERANCE
        if np.diff(sequence.knots).min() <= 0:
            break
        residuals = Residuals(model, solved[0])
        askew = np.abs(residuals.jumps.unexplained / residuals.local.costates[:-1]).max()
        if residuals.excess[..., limits].max() < TOLERANCE and askew < ASKEW:
            break
    return found


def _with_checkpoints(
    residuals: Residuals, sequence: ArcSequence, limits: list[int], noise: float
) -> ArcSequence:
    model = residuals.model
    entries, held = {model.m + limit for limit in limits}, set(sequence.held)
    switches = [one for one in sequence.switches if one.changes or not one.touches & entries]
    for limit in limits:
        times = list(_inner_maxima(residuals, limit, noise))
        touches = frozenset([model.m + limit])
        switches += [Switch(time, {}, True, touches=touches) for time in times]
        # The first period's start and the last one's end are restrictions on the ends.
        periods = np.searchsorted(model.renewals.times, times)
        for index, end in enumerate(model.system.ends):
            if end.limit == limit and (0 if end.at_start else len(model.renewals)) in periods:
                held.discard(index)
            elif end.limit == limit and residuals.end_slack[0][index] > TOLERANCE:
                held.add(index)
    return replace(sequence, switches=tuple(switches), held=frozenset(held)).with_breaks(
        model.breaks
    )


def _inner_maxima(residuals: Residuals, limit: int, noise: float) -> Iterator[float]:
    """For each period whose excess is greater inside than at its ends, the time of its maximum."""
    edges, nodes = residuals.trajectory.edges, residuals.nodes
    renewals, firsts = residuals.model.renewals.among(edges)
    free = any(end.at_start and end.limit == limit for end in residuals.model.system.ends)
    jumping = [free, *renewals.massive[1, :, limit]]
    periods = np.split(residuals.excess[..., limit] @ nodes.values_at(POINTS).T, firsts)
    for own, first, jumps in zip(periods, [0, *firsts], jumping, strict=True):
        # The fall from the start belongs to the period before, unless the excess jumps there.
        falling = np.logical_and.accumulate(np.diff(own.ravel(), prepend=np.inf) < noise / own.size)
        top = int(np.where(falling & (not jumps), -np.inf, own.ravel()).argmax())
        if top and own.flat[top] > max(own[-1, -1] + noise, -FAR):
            interval, point = divmod(top + first * len(POINTS), len(POINTS))
            share = _top(nodes.to_legendre @ residuals.excess[interval, :, limit], POINTS[point])
            yield float(edges[interval] + share * residuals.widths[interval])


def _top(coefficients: Array, start: float) -> float:
    """The maximum of a Legendre series on [0, 1] that is beside `start`."""
    slope, at = Legendre(coefficients, domain=[0, 1]).deriv(), start
    for _ in range(POLISHING_STEPS):
        at -= slope(at) / slope.deriv()(at)
    return at if abs(at - start) < POINTS[1] else start
