"""Where a constraint leaves a control nothing but its own bound: catch <= 0 in a closed season.

There g = s(x, t) (u - bound), as in `model.closing`. The two
restrictions would leave the program no interior, so the control is fixed and the row is left
out. As g_x = 0 the costates are the same without it, and its price follows from H_u = mu s.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.model.closing import closings
from ocp.model.lapses import steps_read
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.polynomials import node_times
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals


class Shutdown(NamedTuple):
    """On these `intervals`, the `limit` holds the `control` at `level`."""

    limit: int
    control: int
    level: float
    intervals: Indices


def shutdowns(model: Model, edges: Array) -> Iterator[Shutdown]:
    for index in steps_read(model.problem, model.system):
        limit = model.system.limits[index]
        if limit.order == 0 and len(limit.controls) == 1:
            column = model.columns.u.start + limit.controls[0]
            for one in closings(model, edges, index, column):
                yield Shutdown(index, limit.controls[0], one.bound, np.flatnonzero(one.signs))


def with_price(model: Model, shutdown: Shutdown, plan: Trajectory) -> Trajectory:
    """An inequality has none where it is the control's own bound that is pressed."""
    rows, column = shutdown.intervals, model.columns.multipliers.start + shutdown.limit
    t, values = node_times(plan.edges, plan.nodes.points), plan.values.copy()
    series, lagged = model.series_coefficients(plan.edges), plan.lagged(model, plan.nodes)

    def switching(price: float) -> Array:
        values[rows, :, column] = price
        terms = model.terms(t[rows], values[rows], series[rows], lagged[rows])
        return terms.switching[..., shutdown.control]

    free = switching(0.0)
    unit = float(np.abs(free).max(initial=0)) or 1.0
    slopes = (free - switching(unit)) / unit
    if model.control_lags:
        # The switching function then has an advanced term too.
        values[rows, :, column] = 0
        residuals = Residuals(model, replace(plan, values=values))
        whole = residuals.nodes.values_on(plan.nodes) @ residuals.terms.switching
        free = whole[rows, :, shutdown.control]
    prices = np.divide(free, slopes, out=np.zeros_like(free), where=slopes != 0)
    signed = not model.system.limits[shutdown.limit].equality
    values[rows, :, column] = prices.clip(min=0) if signed else prices
    return replace(plan, values=values)
