"""Constraints that leave a variable nothing but its own bound, on some steps of their series.

There g = s(x, t) (u - bound), and the slope s has one sign for all states within their bounds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import parameter_values
from ocp.model.lapses import steps_read
from ocp.model.model import Model
from ocp.numerics.batch import Array, Mask
from ocp.numerics.intervals import Interval, Tape, exactly

# A slope may vanish with a stock, or at infinity. So bounds are drawn in to 1 / FAR and to FAR,
# which is beyond any plan, and leaves their products within the range of floats.
FAR = 1e30


class Closing(NamedTuple):
    """`inwards` is the direction from the `bound` into the range. `signs` has that of g inside
    the range on each interval that is closed, and 0 on the others."""

    inwards: int
    bound: float
    signs: Array


def closings(model: Model, edges: Array, limit: int, column: int) -> Iterator[Closing]:
    """For the state or control in that column, at each bound where the limit vanishes."""
    system = model.system
    if limit not in steps_read(model.problem, system):
        return
    slope = ca.gradient(system.path[limit], u := system.values[column])
    if slope.is_zero() or ca.depends_on(slope, u):
        return
    control = column - model.columns.u.start
    bounds = model.bounds[:, column] if control < 0 else model.control_bounds[:, control]
    for inwards, bound in zip((1, -1), bounds.tolist(), strict=True):
        if np.isfinite(bound) and (on := _vanishes(model, edges, limit, column, bound)).any():
            signs = on * inwards * _slope_signs(model, limit, column, edges)
            yield Closing(inwards, bound, signs if system.limits[limit].equality else signs.clip(0))


def _vanishes(model: Model, edges: Array, limit: int, column: int, bound: float) -> Mask:
    system = model.system
    given = ca.vertcat(system.values[column], system.equations.p)
    at_bound = ca.substitute(
        system.path[limit], given, ca.SX([bound, *parameter_values(model.problem)])
    )
    read = steps_read(model.problem, system)[limit]
    steps, numbers = np.unique(
        model.series_coefficients(edges)[:, 0, read], axis=0, return_inverse=True
    )
    found = [ca.substitute(at_bound, system.series_coefficients[read], ca.SX(one)) for one in steps]
    return np.asarray(np.array([ca.cse(one).is_zero() for one in found])[numbers.ravel()])


def _slope_signs(model: Model, limit: int, column: int, edges: Array) -> Array:
    """On each interval 1 or -1 if s has that sign throughout the variables' bounds, and else 0."""
    system = model.system
    symbols = [system.t, system.x, system.z, system.u, system.lagged]
    tape = system.compiled(
        ("slope tape", limit, column),
        lambda: Tape(
            [*symbols, system.series_coefficients, system.parameters],
            ca.gradient(system.path[limit], system.values[column]),
        ),
    )
    anything = np.full(len(model.lags), np.inf)
    inside = np.where(model.bounds == 0, [[1 / FAR], [-1 / FAR]], model.bounds).clip(-FAR, FAR)
    # What a plan chooses may well be 0.
    chosen = [*np.flatnonzero(system.constant), *(state for state, _ in system.ramps)]
    inside[:, chosen] = model.bounds[:, chosen].clip(-FAR, FAR)
    box = [
        Interval(edges[:-1, None], edges[1:, None]),
        Interval(*inside[:, : model.n]),
        Interval(*inside[:, model.n :]),
        Interval(*model.control_bounds),
        Interval(-anything, anything),
        exactly(model.series_coefficients(edges)[:, 0]),
        exactly(model.parameters),
    ]
    lower, upper = tape.enclose(box)
    return np.select([lower > 0, upper < 0], [1.0, -1.0])[..., 0]
