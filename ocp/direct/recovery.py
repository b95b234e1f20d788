"""A program's solution read back as a Trajectory, its multipliers as current-value prices.

The program's optimality conditions are a discretisation of the maximum principle (Hager, 2000;
Garg and others, 2010). If m is a row's multiplier at the Radau point t_i, whose quadrature weight
is w_i on an interval of width h, then

    costate(t_i)    = m / (w_i exp(-discount t_i))      for a state equation,
    multiplier(t_i) = m / (h w_i exp(-discount t_i))    for any other row or bound.

The first has no h because the state equations' rows are already multiplied by it.
"""

import numpy as np

from ocp.direct.closed_periods import with_mass
from ocp.direct.closures import priced
from ocp.direct.program import Solution
from ocp.direct.scheme import Scheme
from ocp.direct.shutdowns import with_price
from ocp.model.system import pattern_of
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.numerics.polynomials import Nodes, lobatto, radau_with_start
from ocp.trajectory.trajectory import Trajectory


def recover(scheme: Scheme, solution: Solution) -> Trajectory:
    model, columns, mesh = scheme.model, scheme.model.columns, scheme.mesh
    unknowns = solution.unknowns * scheme.unknown_scales
    t, widths = scheme.time.of(unknowns), np.maximum(scheme.width.of(unknowns), TINY)
    rows = solution.multipliers * scheme.objective_scale / scheme.row_scales
    bounds = solution.bound_multipliers * scheme.objective_scale / scheme.unknown_scales
    split = scheme.row_starts[1]
    discounts = np.exp(-model.discount * (t - scheme.origin))[..., None]
    masses = np.concatenate(
        [rows[:split].reshape(*t.shape, -1), _on_limits(scheme, bounds[scheme.stages])], axis=-1
    )
    densities = masses / (discounts * scheme.nodes.weights[:, None])
    densities[..., model.n :] /= widths[:, None, None]
    limits = densities[..., model.n + model.system.algebraic_count :]
    _smooth_prices(scheme, densities[..., model.n : model.n + model.system.algebraic_count])
    at_end = _remove_point_masses(scheme, limits) * widths[-1] * scheme.nodes.weights[-1]

    points = lobatto(mesh.degree + 1).points
    from_stages = scheme.nodes.values_at(points)
    values = np.empty((mesh.count, len(points), columns.count))
    from_states = radau_with_start(mesh.degree).values_at(points)
    values[..., columns.x] = from_states @ unknowns[scheme.states]
    values[..., columns.u] = scheme.controls_at(points).of(unknowns)
    values[..., columns.z] = from_stages @ unknowns[scheme.stages[..., model.n :]]
    duals = np.r_[columns.costates, columns.prices, columns.multipliers]
    values[..., duals] = from_stages @ densities

    _, finals, opened, _ = np.split(rows, scheme.row_starts[1:-1])
    at_start = _at_the_start(scheme, opened, bounds)
    ends = _end_multipliers(
        scheme, finals / discounts[-1, -1], (at_start, at_end), bounds, t[-1, -1]
    )
    edges = np.append(scheme.origin, t[:, -1])
    fixed = mesh.knots[~mesh.movable]
    edges[fixed] = mesh.edges[fixed]
    edges = edges if mesh.movable.any() else mesh.edges
    found = Trajectory(edges, values, ends, -solution.objective * scheme.objective_scale)
    for closure in scheme.imposed.closures:
        found = priced(model, closure, found)
    for shutdown in scheme.imposed.shutdowns:
        found = with_price(model, shutdown, found)
    for closed in scheme.imposed.closed_periods:
        found = with_mass(model, closed, found)
    return found


def _on_limits(scheme: Scheme, multipliers: Array) -> Array:
    """The multipliers of variables' bounds, in a column for each bound that is a limit."""
    limits = scheme.model.system.bound_limits
    found = np.zeros((*multipliers.shape[:-1], len(limits)))
    for position, (index, side) in enumerate(limits):
        found[..., position] = side * multipliers[..., index]
    held = scheme.imposed.held[..., len(scheme.model.problem.path) :]
    return np.where(held if multipliers.ndim > 1 else False, found, np.maximum(found, 0))


def _remove_point_masses(scheme: Scheme, densities: Array) -> Array:
    """Take the point masses out of the limits' multipliers; return those at the final time.

    A state constraint prices its entry, a renewal and the final time with a lump, which lands on
    the last point of an interval. Under a constant control only an interval's mean has a meaning.
    """
    mesh, nodes, model = scheme.mesh, scheme.nodes, scheme.model
    onwards = Nodes(nodes.points[:-1]).values_at(1.0).ravel()
    at_end, closing = np.zeros(len(model.system.limits)), scheme.imposed.closing
    for index, limit in enumerate(model.system.limits):
        density, active = densities[..., index], mesh.modes[:, model.m + index]
        averaged = (mesh.terms[:, limit.controls] < mesh.degree).all(axis=1) & (active == 0)
        if limit.order > 0:
            density[:-1][np.diff(active) > 0, -1] = 0
            last = closing[:, index]
            smooth, whole = density[last, :-1] @ onwards, density[last, -1]
            smooth = np.where(averaged[last], smooth.clip(0, np.maximum(whole, 0)), smooth)
            at_end[index], density[last, -1] = (whole - smooth)[-1], smooth
        density[averaged] = (density[averaged] @ nodes.weights)[:, None]
    return at_end


def _smooth_prices(scheme: Scheme, prices: Array) -> None:
    """A point mass of a limit on an algebraic variable is in that variable's price too."""
    system, onwards = scheme.model.system, Nodes(scheme.nodes.points[:-1]).values_at(1.0).ravel()
    pure = np.array([limit.order > 0 for limit in system.limits], dtype=bool)
    on_algebraics = pattern_of(system.excess, system.z).any(axis=1) & pure
    last = scheme.imposed.closing[:, on_algebraics].any(axis=1)
    prices[last, -1] = onwards @ prices[last, :-1]


def _at_the_start(scheme: Scheme, opened: Array, bounds: Array) -> Array:
    """Each limit's point mass on a free start."""
    model, (intervals, limits, _) = scheme.model, scheme.openings
    on_paths, on_states = np.zeros(len(model.problem.path)), np.zeros(scheme.stages.shape[-1])
    if 0 in intervals:
        on_paths[limits] = opened[: len(limits)]
    on_states[: model.n] = bounds[scheme.start] * np.isnan(model.initial)
    return np.append(on_paths, _on_limits(scheme, on_states))


def _end_multipliers(
    scheme: Scheme, finals: Array, masses: tuple[Array, Array], bounds: Array, horizon: float
) -> Array:
    model = scheme.model
    multipliers = np.zeros(len(model.system.ends))
    multipliers[: len(finals)] = finals
    for index, end in enumerate(model.system.ends):
        if end.limit is not None and (end.at_start or scheme.cut is None):
            multipliers[index] = masses[not end.at_start][end.limit]
    if model.free_horizon:
        pull = bounds[scheme.knots[-1]] * np.exp(model.discount * horizon)
        multipliers[-2:] = max(-pull, 0), max(pull, 0)
    return multipliers
