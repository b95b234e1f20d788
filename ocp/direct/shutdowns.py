"""Where a constraint leaves a control nothing but its own bound: catch <= 0 in a closed season.

There g = s(x, t) (u - bound), and the slope s has one sign for all states within their bounds. The
two restrictions would leave the program no interior, so the control is fixed and the row is left
out. As g_x = 0 the costates are the same without it, and its price follows from H_u = mu s.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.model.lapses import steps_read, vanishes_at
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.intervals import Interval, Tape, exactly
from ocp.numerics.polynomials import node_times
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# A slope may vanish with a stock, or at infinity. So bounds are drawn in to 1 / FAR and to FAR,
# which is beyond any plan, and leaves their products within the range of floats.
FAR = 1e30


@dataclass(frozen=True)
class Shutdown:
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
            for _, level, on in held_on_bounds(model, edges, index, column):
                yield Shutdown(index, limit.controls[0], level, np.flatnonzero(on))


def held_on_bounds(
    model: Model, edges: Array, limit: int, column: int
) -> Iterator[tuple[int, float, Mask]]:
    """For each bound of a state or a control: the direction into its range, the bound, and the
    intervals on which the limit allows nothing else."""
    system, middles = model.system, (edges[:-1] + edges[1:]) / 2
    if ca.depends_on(ca.gradient(system.path[limit], u := system.values[column]), u):
        return
    control = column - model.columns.u.start
    bounds = model.bounds[:, column] if control < 0 else model.control_bounds[:, control]
    for inwards, level in zip((1, -1), bounds.tolist(), strict=True):
        on = vanishes_at(model.problem, system, limit, middles, (column, level))
        if np.isfinite(level) and on.any():
            slopes = inwards * _slope_signs(model, limit, column, edges)
            yield (
                inwards,
                level,
                on & (slopes != 0 if system.limits[limit].equality else slopes > 0),
            )


def _slope_signs(model: Model, limit: int, column: int, edges: Array) -> Array:
    """On each interval 1 or -1 if s has that sign throughout the variables' bounds, and else 0."""
    system = model.system
    symbols = [system.t, system.x, system.z, system.lagged]
    tape = system.compiled(
        ("slope tape", limit, column),
        lambda: Tape(
            [*symbols, system.series_coefficients, system.parameters],
            ca.gradient(system.path[limit], system.values[column]),
        ),
    )
    anything = np.full(len(model.lags), np.inf)
    inside = np.where(model.bounds == 0, [[1 / FAR], [-1 / FAR]], model.bounds).clip(-FAR, FAR)
    box = [
        Interval(edges[:-1, None], edges[1:, None]),
        Interval(*inside[:, : model.n]),
        Interval(*inside[:, model.n :]),
        Interval(-anything, anything),
        exactly(model.series_coefficients(edges)[:, 0]),
        exactly(model.parameters),
    ]
    lower, upper = tape.enclose(box)
    return np.select([lower > 0, upper < 0], [1.0, -1.0])[..., 0]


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
