"""The bounds on a Scheme's unknowns and rows."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask
from ocp.trajectory.arc_sequence import SHORTEST_ARC

if TYPE_CHECKING:
    from ocp.direct.scheme import Scheme

# An invariant floor is lowered by this share of the state, so that it keeps the iterates
# sensible and yet the wiggles of a polynomial beside a vanishing stock never touch it.
FLOOR_MARGIN = 0.02
# A nonlinear control often reaches its bound just at the end, where a barrier would hold it off
# by the square root of the solver's tolerance. That bound is eased by this share of its scale.
END_MARGIN = 1e-3
UNBOUNDED = np.array([[-np.inf], [np.inf]])


def unknown_bounds(scheme: "Scheme", values: Array) -> tuple[Array, Array]:
    model, mesh = scheme.model, scheme.mesh
    bounds = np.empty((2, scheme.size))
    times = mesh.edges[mesh.knots]
    bounds[:, scheme.knots] = np.where(mesh.movable, UNBOUNDED, times)
    if mesh.movable[-1]:
        shortest, longest = model.horizon_range
        bounds[:, scheme.knots[-1]] = max(shortest, SHORTEST_ARC * model.horizon), longest
    start = model.initial if scheme.past is None else scheme.past(mesh.edges[:1])[0, : model.n]
    free = np.where(model.system.constant, UNBOUNDED, model.bounds[:, : model.n])
    bounds[:, scheme.start], bounds[:, scheme.fresh] = (
        np.where(np.isnan(start), free, start),
        UNBOUNDED,
    )
    bounds[:, scheme.stages] = _stage_bounds(scheme, values)
    following = _followed_from_the_start(scheme)[len(model.problem.path) :]
    for index, side in compress(model.system.bound_limits, following):
        if index < model.n and np.isnan(start[index]):
            bounds[:, scheme.start[index]] = model.bounds[int(side > 0), index]
    for closure in scheme.imposed.closures:
        levels, fixed = closure.points(mesh)
        bounds[:, scheme.stages[fixed, closure.state]] = levels[fixed]
        if closure.intervals[0] == 0 and np.isnan(start[closure.state]):
            bounds[:, scheme.start[closure.state]] = closure.levels[0]
    for closed in scheme.imposed.closed_periods:
        if (
            first := scheme.states[closed.intervals.start, 0, closed.state]
        ) in scheme.fresh or np.isnan(start[closed.state]):
            bounds[:, first] = closed.level
    _bound_coefficients(scheme, bounds)
    return bounds[0], bounds[1]


def _bound_coefficients(scheme: "Scheme", bounds: Array) -> None:
    model, mesh = scheme.model, scheme.mesh
    bounds[:, scheme.coefficients] = _control_bounds(scheme)[..., None]
    for side, (interval, control) in ((-1, mesh.joined.nonzero()), (0, _next(mesh.joined))):
        loose = mesh.modes[interval, control] == 0
        bounds[:, scheme.coefficients[interval, control, side][loose]] = UNBOUNDED
    if mesh.imposes_arcs:
        curved = (mesh.modes[-1, : model.m] == 0) & ~model.system.linear
        last = scheme.coefficients[-1, curved, -1]
        bounds[:, last] += [[-END_MARGIN], [END_MARGIN]] * scheme.unknown_scales[last]
    for shut in scheme.imposed.shutdowns:
        bounds[:, scheme.coefficients[shut.intervals, shut.control]] = shut.level


def _control_bounds(scheme: "Scheme") -> Array:
    lower, upper = scheme.model.control_bounds
    levels = scheme.mesh.modes[:, : scheme.model.m]
    bounds: Array = np.stack(
        [np.where(levels > 0, upper, lower), np.where(levels < 0, lower, upper)]
    )
    if (given := scheme.mesh.given) is not None:
        bounds = np.where(np.isnan(given), bounds, given)
    return scheme.model.control_lags.resting(bounds, scheme.mesh.edges, scheme.model.control_bounds)


def _stage_bounds(scheme: "Scheme", values: Array) -> Array:
    model, system = scheme.model, scheme.model.system
    bounds = np.tile(model.bounds[:, None, None], (1, *scheme.stages.shape[:2], 1))
    for index in np.flatnonzero(system.invariant).tolist():
        margin = -FLOOR_MARGIN * scheme.scales[index]
        probe = np.where(np.arange(values.shape[-1]) == index, margin, values[0, 0])
        terms = model.terms(np.array(scheme.origin), probe, scheme.series_coefficients[0, 0])
        if np.isfinite(terms.rates).all() and np.isfinite(terms.running).all():
            bounds[0, ..., index] = margin
    held, waived = scheme.imposed.held, scheme.imposed.waived
    for limit, (index, side) in enumerate(system.bound_limits, len(model.problem.path)):
        bounds[int(side > 0), waived[..., limit], index] = side * np.inf
        bounds[:, held[..., limit], index] = model.bounds[int(side > 0), index]
    if scheme.final_count:
        bounds[:, -1, -1, np.flatnonzero(np.isfinite(model.final))] = UNBOUNDED
    return bounds


def row_bounds(scheme: "Scheme") -> tuple[Array, Array]:
    paths = len(scheme.model.problem.path)
    held, waived = scheme.imposed.held[..., :paths], scheme.imposed.waived[..., :paths]
    equations = np.zeros(scheme.stages.shape)
    lower = np.concatenate([equations, np.where(held, 0, -np.inf)], axis=-1)
    upper = np.concatenate([equations, np.where(waived, np.inf, 0)], axis=-1)
    finals = [0 if end.equality else -np.inf for end in scheme.model.system.ends]
    intervals, limits, imposed = scheme.openings
    imposed = imposed & ~scheme.imposed.needless[np.ix_(intervals, limits)]
    for closure in scheme.imposed.closures:
        closed = np.isin(intervals, np.append(closure.intervals, closure.intervals + 1))
        imposed = imposed & ~np.outer(closed, np.isin(limits, closure.limits))
    followed = np.outer(intervals == 0, _followed_from_the_start(scheme)[limits])
    opened = np.where(imposed.ravel(), 0, np.inf)
    lowest = [
        finals[: scheme.final_count],
        np.where(imposed & followed, 0, -np.inf).ravel(),
        np.zeros(len(scheme.link_upper)),
    ]
    highest = [np.zeros(scheme.final_count), opened, scheme.link_upper]
    return np.concatenate([lower.ravel(), *lowest]), np.concatenate([upper.ravel(), *highest])


def _followed_from_the_start(scheme: "Scheme") -> Mask:
    """The limits on whose arcs the mesh begins. No Radau point keeps a free start on them."""
    return np.asarray(scheme.imposed.held[0].all(axis=0) & (scheme.past is None))


def _next(flags: Mask) -> tuple[Indices, Indices]:
    interval, control = flags.nonzero()
    return interval + 1, control
