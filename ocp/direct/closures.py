"""Where limits close the range of a state whose rate is a control: a season under a max_rate.

Inequalities that meet leave the program no interior, and a barrier then drives their multipliers
to infinity. So there the state is fixed instead, at as many points as its rate has coefficients.
Its prices are put in afterwards, as the least that hold it (see `trajectory.pinches`).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.direct.mesh import Mesh
from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import SAME_BOUND
from ocp.numerics.polynomials import node_times
from ocp.trajectory.pinches import own_limits
from ocp.trajectory.trajectory import INSET, Trajectory

# A range is closed on an interval if it is the same one point at these shares of it.
PROBES = np.array([INSET, 0.4, 1 - INSET])


class Closure(NamedTuple):
    """On these `intervals` the state is held at `levels`, by some of its `limits`.

    `sides` has the limit that holds it from below on each, and the one from above.
    """

    state: int
    control: int
    limits: list[int]
    intervals: Indices
    levels: Array
    sides: Indices

    def points(self, mesh: Mesh) -> tuple[Array, Mask]:
        """The level at each Radau point, or no number; and where the state is fixed at it."""
        levels, rows = np.full((mesh.count, mesh.degree), np.nan), self.intervals
        levels[rows[rows > 0] - 1, -1], levels[rows] = self.levels[rows > 0], self.levels[:, None]
        last = np.arange(mesh.degree, 0, -1) <= mesh.terms[:, [self.control]]
        return levels, np.isfinite(levels) & last


def closures(model: Model, edges: Array, guess: Trajectory) -> Iterator[Closure]:
    for state, control in model.system.ramps if model.renewals else ():
        if len(limits := own_limits(model.system, control, order=1)) < 2:
            continue
        t, rows = node_times(edges, PROBES), guess.on(edges, PROBES)
        # With the state at 0, a limit that is linear in it is met at -g / g_x.
        rows[..., state] = 0
        found = np.stack([contact(model, limit, t, rows).level[..., 0, :] for limit in limits])
        roots, slopes = -found[..., 0] / found[..., 1 + state], found[..., 1 + state]
        floors, ceilings = np.where(slopes < 0, roots, -np.inf), np.where(slopes > 0, roots, np.inf)
        ends = np.hstack([floors.max(axis=0), ceilings.min(axis=0)])
        closed = np.isclose(ends, ends[:, :1], rtol=SAME_BOUND, atol=0).all(axis=1)
        if len(on := np.flatnonzero(closed)):
            sides = np.take(limits, [floors[:, on, 1].argmax(0), ceilings[:, on, 1].argmin(0)])
            yield Closure(state, control, limits, on, ends[on, 0] + 0.0, sides)


def priced(model: Model, closure: Closure, plan: Trajectory) -> Trajectory:
    """The state's costate is 0 in a closure, so H_x = mu g_x for the limit that is pressed."""
    columns, rows, state = model.columns, closure.intervals, closure.state
    t, values = node_times(plan.edges, plan.nodes.points.clip(INSET, 1 - INSET)), plan.values.copy()
    own, multipliers = values[rows], columns.multipliers.start + np.array(closure.limits)
    own[..., [columns.costates.start + state, *multipliers]] = 0
    series, lagged = model.series_coefficients(plan.edges), plan.lagged(model, plan.nodes)
    pressure = -model.terms(t[rows], own, series[rows], lagged[rows]).costate_rates[..., state]
    for limit, column in zip(closure.limits, multipliers, strict=True):
        holds = (closure.sides == limit).any(axis=0)
        slope = contact(model, limit, t[rows], own).normal[..., state, 0]
        own[holds, :, column] = np.maximum(pressure[holds] / slope[holds], 0)
    values[rows] = own
    return replace(plan, values=values)
