"""What to change among the point masses of state constraints, as `repair` does among the arcs.

a mass below 0                       drop its touch
a limit of higher order exceeded     a point where it is touched
one of third order or more exceeded  a touch; an arc if that happens between many
"""

from collections.abc import Iterator

import numpy as np

from ocp.direct.contacts import ends_with_mass, retreats
from ocp.solving.stretches import stretches
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import of_high_order
from ocp.verification.residuals import Residuals


def contact_repairs(
    residuals: Residuals, sequence: ArcSequence, tolerance: float
) -> Iterator[ArcSequence]:
    """Drop a point mass that pulls, and add one where a state constraint needs it."""
    model, plan, edges = residuals.model, residuals.trajectory, residuals.trajectory.edges
    leads = model.control_lags.leads
    for switch in sequence.switches:
        for entry in () if switch.lands else switch.touches:
            edge = np.abs(edges[1:-1] - switch.time - leads[entry - model.m]).argmin()
            if residuals.masses[edge, entry - model.m] < -tolerance:
                yield sequence.touched(switch.time, entry, on=False)
    for index, limit in enumerate(model.system.limits):
        entry = model.m + index
        marked = [switch.time for switch in sequence.switches if entry in switch.touches]
        if residuals.room.min(initial=0) < -tolerance:
            ends = ends_with_mass(model, plan, sequence, index)
            yield from (sequence.touched(time, entry) for time in ends if time not in marked)
        if of_high_order(model, index):
            yield from _with_more_touches(residuals, sequence, index, tolerance)
            continue
        broken = (
            stretches(residuals, residuals.led_excess[..., index], tolerance)
            if limit.order > 0 and index not in model.watched
            else ()
        )
        for _, at, start, end in sorted(broken, reverse=True)[:1]:
            beside = [t for t in marked if abs(t - (start + end) / 2) < end - start]
            if (
                not beside
                and end < sequence.horizon
                and not sequence.modes_at(residuals.t[at])[entry]
                and (limit.order > 1 or retreats(model, plan, sequence, index, residuals.t[at]))
            ):
                yield sequence.touched(float(residuals.t[at]), entry)


def _with_more_touches(
    residuals: Residuals, sequence: ArcSequence, limit: int, tolerance: float
) -> Iterator[ArcSequence]:
    """A limit of high order is touched where it is exceeded most.

    Touches that only imitate an arc exceed it in each gap, so three in a row suggest one.
    """
    entry = residuals.model.m + limit
    peaks = [
        float(residuals.t[at])
        for _, at, _, end in sorted(stretches(residuals, residuals.excess[..., limit], tolerance))
        if end < sequence.horizon and not sequence.modes_at(residuals.t[at])[entry]
    ]
    if not peaks:
        return
    marked = [one.time for one in sequence.switches if entry in one.touches and not one.lands]
    gaps = np.intersect1d(np.searchsorted(marked, peaks) - 1, np.arange(len(marked) - 1))
    for run in np.split(gaps, np.flatnonzero(np.diff(gaps) > 1) + 1):
        if len(run) > 2:
            start, end = marked[run[0]], marked[run[-1] + 1]
            if len(np.unique(sequence.modes_at(np.linspace(start, end)), axis=0)) == 1:
                yield sequence.painted(start, end, {entry: 1})
    yield sequence.touched(peaks[-1], entry)
