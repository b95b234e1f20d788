"""A Scheme as a CasADi program, assembled from one small function mapped over the points.

Every input of that function is linear in the unknowns, inputs = S unknowns + c, so the program's
derivatives are J S and S' H S with J and H block diagonal. Only the small function is ever
differentiated, and only once for all meshes.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp.direct.linear import Linear
from ocp.direct.program import Program, Solution
from ocp.direct.scheme import Scheme
from ocp.model.equations import column, series_coefficients_at
from ocp.model.system import System
from ocp.numerics.batch import Array, Indices, Symbolic
from ocp.numerics.guards import JUST_BEFORE

# A weight of order 1 that comes out below this is a rounded 0, and stays out of the sparsity.
ROUNDED_ZERO = 1e-15


class _Element:
    """A share of the objective and some rows, as functions of (inputs, data), with derivatives."""

    def __init__(self, inputs: Symbolic, data: Symbolic, gain: Symbolic, rows: Symbolic) -> None:
        scales = ca.SX.sym("scales", 1 + rows.numel())
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
        cost, rows = ca.densify(-gain * scales[0]), ca.densify(rows * scales[1:, 0])
        hessian = ca.hessian(weight * cost + ca.dot(multipliers, rows), inputs)[0]
        given = [inputs, column([data, scales])]

        def function(output: Symbolic, *more: Symbolic) -> Symbolic:
            return ca.Function("element", [*given, *more], [output], {"cse": True})

        self.cost, self.rows = function(cost), function(rows)
        self.gradient = function(ca.densify(ca.gradient(cost, inputs)))
        self.jacobian = function(ca.jacobian(rows, inputs))
        self.hessian = function(hessian, weight, multipliers)


class _Part(NamedTuple):
    objective: Symbolic
    rows: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic


def solve_scheme(scheme: Scheme, solver: Callable[[Program], Solution]) -> Solution:
    return solver(_program(scheme))


def _program(scheme: Scheme) -> Program:
    unknowns, weight = ca.MX.sym("unknowns", scheme.size), ca.MX.sym("weight")
    multipliers = ca.MX.sym("multipliers", len(scheme.row_scales))
    on_points, on_ends, on_openings, _ = ca.vertsplit(multipliers, scheme.row_starts)
    parts = [
        _part(scheme, *_points(scheme), unknowns, weight, on_points),
        _part(scheme, *_ends(scheme), unknowns, weight, on_ends),
    ]
    if scheme.openings.limits:
        parts.append(_part(scheme, *_openings(scheme), unknowns, weight, on_openings))
    objectives, rows, gradients, jacobians, hessians = zip(*parts, strict=True)
    linear, links = _linear_rows(scheme), len(scheme.link_upper)
    scales = scheme.unknown_scales
    return Program(
        unknowns,
        objective=reduce(add, objectives),
        rows=ca.densify(ca.vertcat(*rows, ca.MX(links, 1)) + linear @ unknowns),
        gradient=ca.densify(reduce(add, gradients)),
        jacobian=ca.vertcat(*jacobians, ca.MX(links, scheme.size)) + linear,
        hessian=ca.triu(reduce(add, hessians)),
        weight=weight,
        multipliers=multipliers,
        guess=scheme.guess / scales,
        bounds=(scheme.lower / scales, scheme.upper / scales),
        row_bounds=scheme.row_bounds(),
    )


def _part(
    scheme: Scheme,
    element: _Element,
    inputs: list[Linear],
    data: Array,
    unknowns: Symbolic,
    weight: Symbolic,
    multipliers: Symbolic,
) -> _Part:
    """`inputs` are shaped (points, some inputs), and `data` has a row for each point."""
    count, size = len(data), element.cost.size1_in(0)
    rows = np.split(
        np.arange(count * size).reshape(count, size),
        np.cumsum([part.index.shape[1] for part in inputs])[:-1],
        axis=1,
    )
    placed = list(zip(rows, inputs, strict=True))
    select = _sparse(placed, np.ones(count * size), scheme.unknown_scales)
    offsets = np.hstack([np.broadcast_to(part.offset, at.shape) for at, part in placed])
    given = [ca.reshape(select @ unknowns + offsets.ravel(), size, count), ca.DM(data.T)]

    def diagonal(function: Symbolic, *more: Symbolic) -> Symbolic:
        blocks = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
        return ca.sparsity_cast(function.map(count)(*given, *more), blocks)

    duals = ca.reshape(multipliers, element.rows.size1_out(0), count)
    return _Part(
        ca.sum2(element.cost.map(count)(*given)),
        ca.vec(element.rows.map(count)(*given)),
        select.T @ ca.vec(element.gradient.map(count)(*given)),
        diagonal(element.jacobian) @ select,
        select.T @ (diagonal(element.hessian, weight, duals) @ select),
    )


def _points(scheme: Scheme) -> tuple[_Element, list[Linear], Array]:
    model, mesh = scheme.model, scheme.mesh
    count = mesh.count * mesh.degree

    def flat(part: Linear) -> Linear:
        shape = (count, part.index.size // (count * part.index.shape[-1]), part.index.shape[-1])
        offset = np.broadcast_to(part.offset, part.index.shape[:-1]).reshape(shape[:-1])
        return Linear(part.index.reshape(shape), part.weight.reshape(shape), offset)

    width = Linear(
        scheme.width.index.repeat(mesh.degree, 0), scheme.width.weight.repeat(mesh.degree, 0)
    )
    parts = [scheme.time, width, _plain(scheme.stages), scheme.controls, scheme.lagged]
    shared = np.r_[
        scheme.origin, model.parameters, 1 / scheme.objective_scale, 1 / scheme.point_scales
    ]
    data = [
        np.tile(scheme.nodes.weights, mesh.count),
        np.repeat(scheme.series_coefficients[:, 0], mesh.degree, axis=0),
        np.tile(shared, (count, 1)),
    ]
    element = model.system.compiled("point element", lambda: _point_element(model.system))
    return element, [flat(part) for part in parts], np.column_stack(data)


def _point_element(system: System) -> _Element:
    width, weight, origin = ca.SX.sym("width"), ca.SX.sym("weight"), ca.SX.sym("origin")
    return _Element(
        column([system.t, width, system.x, system.z, system.u, system.lagged]),
        column([weight, system.series_coefficients, origin, system.parameters]),
        width * weight * ca.exp(-system.discount * (system.t - origin)) * system.running,
        column([-width * system.rates, system.residuals, system.path]),
    )


def _ends(scheme: Scheme) -> tuple[_Element, list[Linear], Array]:
    model, cut = scheme.model, scheme.cut
    initial = Linear(scheme.initial.index[None], scheme.initial.weight[None], scheme.initial.offset)
    inputs = [_plain(scheme.knots[None, -1:]), initial, _plain(scheme.states[None, -1, -1])]
    tail = np.r_[cut.anchor, cut.price, cut.stiffness, cut.value] if cut else []
    data: list[ArrayLike] = [
        series_coefficients_at(model.problem, scheme.mesh.edges[-1] * JUST_BEFORE),
        [scheme.origin],
        model.parameters,
        tail,
        [1 / scheme.objective_scale],
        1 / scheme.row_scales[slice(*scheme.row_starts[1:3])],
    ]
    key = ("end element", cut is None)
    element = model.system.compiled(key, lambda: _end_element(model.system, cut is None))
    return element, inputs, np.hstack(data)[None]


def _end_element(system: System, closed: bool) -> _Element:
    origin = ca.SX.sym("origin")
    data = [system.series_coefficients, origin, system.parameters]
    value, rows = system.terminal, column(ca.vertsplit(system.end_excess)[: system.final_count])
    if not closed:
        anchor, price, stiffness = (ca.SX.sym(name, system.n) for name in ("at", "price", "pull"))
        level, gap = ca.SX.sym("worth"), system.x - anchor
        data += [anchor, price, stiffness, level]
        value, rows = level + ca.dot(price - stiffness * gap, gap), column([])
    gain = ca.exp(-system.discount * (system.t - origin)) * value
    return _Element(column([system.t, system.start, system.x]), column(data), gain, rows)


def _openings(scheme: Scheme) -> tuple[_Element, list[Linear], Array]:
    """They are at times that never move."""
    system, (intervals, limits, _) = scheme.model.system, scheme.openings

    def build() -> _Element:
        data = column([system.t, system.series_coefficients, system.parameters])
        return _Element(system.x, data, ca.SX(0), system.path[limits])

    data = [
        scheme.mesh.edges[intervals],
        scheme.series_coefficients[intervals, 0],
        np.tile(np.append(scheme.model.parameters, 1.0), (len(intervals), 1)),
        1 / scheme.row_scales[slice(*scheme.row_starts[2:4])].reshape(len(intervals), -1),
    ]
    element = system.compiled(("opening element", *limits), build)
    return element, [_plain(scheme.states[intervals, 0])], np.column_stack(data)


def _plain(index: Indices) -> Linear:
    return Linear(index[..., None], np.ones((*index.shape, 1)))


def _linear_rows(scheme: Scheme) -> Symbolic:
    """The slopes of the states' polynomials, and the links."""
    shape = (*scheme.stages.shape[:2], len(scheme.point_scales))
    rows = np.arange(np.prod(shape)).reshape(shape)[..., : scheme.model.n]
    index = scheme.states.transpose(0, 2, 1)[:, None]
    slopes = Linear(*np.broadcast_arrays(index, scheme.slopes[:, None]))
    total = len(scheme.row_scales)
    placed = [(rows, slopes), (np.arange(total - len(scheme.link_upper), total), scheme.links)]
    return _sparse(placed, scheme.row_scales, scheme.unknown_scales)


def _sparse(placed: list[tuple[Indices, Linear]], row_scales: Array, scales: Array) -> Symbolic:
    """The scaled matrix whose given rows are these linear quantities."""
    rows = np.concatenate([np.repeat(at.ravel(), part.index.shape[-1]) for at, part in placed])
    columns = np.concatenate([part.index.ravel() for _, part in placed])
    weights = np.concatenate([part.weight.ravel() for _, part in placed])
    kept = np.abs(weights) > ROUNDED_ZERO
    places, repeats = np.unique((columns * len(row_scales) + rows)[kept], return_inverse=True)
    columns, rows = np.divmod(places, len(row_scales))
    entries = np.bincount(repeats, weights[kept], len(places)) * scales[columns] / row_scales[rows]
    starts = np.searchsorted(columns, np.arange(len(scales) + 1))
    pattern = ca.Sparsity(len(row_scales), len(scales), starts.tolist(), rows.tolist())
    return ca.DM(pattern, ca.DM(entries))
