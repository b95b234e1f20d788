"""A Scheme as a few small functions, each mapped over its points.

Every input of such a function is linear in the unknowns, inputs = S unknowns + c, so the program's
derivatives are J S and S' H S with J and H block diagonal. Only the small function is ever
differentiated, and only once for all meshes.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ocp.direct.linear import Linear
from ocp.direct.scheme import Scheme
from ocp.model.equations import column, series_coefficients_at
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Indices, Symbolic
from ocp.numerics.guards import JUST_BEFORE, ROUNDED_ZERO
from ocp.numerics.sums import jacobian

if TYPE_CHECKING:
    from ocp.numerics.sparse import SparseJacobian


class Functions(NamedTuple):
    """CasADi's, of (inputs, data). The Hessian also takes the weight and the multipliers."""

    cost: Symbolic
    rows: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic


class Element:
    """A share of the objective and some rows, as functions of (inputs, data), with derivatives."""

    def __init__(self, inputs: Symbolic, data: Symbolic, gain: Symbolic, rows: Symbolic) -> None:
        self.height = rows.numel()
        scales = ca.SX.sym("scales", 1 + self.height)
        self._duals = [ca.SX.sym("weight"), ca.SX.sym("multipliers", self.height)]
        self._cost, self._rows = ca.densify(-gain * scales[0]), ca.densify(rows * scales[1:, 0])
        self._inputs, self._given = inputs, [inputs, column([data, scales])]
        lagrangian = self._duals[0] * self._cost + ca.dot(self._duals[1], self._rows)
        self._slopes = ca.gradient(lagrangian, inputs)

    @cached_property
    def functions(self) -> Functions:
        def function(output: Symbolic, *more: Symbolic) -> Symbolic:
            return ca.Function("element", [*self._given, *more], [output], {"cse": True})

        return Functions(
            function(self._cost),
            function(self._rows),
            function(ca.densify(ca.gradient(self._cost, self._inputs))),
            function(jacobian(self._rows, self._inputs)),
            function(jacobian(self._slopes, self._inputs), *self._duals),
        )

    @cached_property
    def values(self) -> Batch:
        return Batch(self._given, [self._cost, self._rows])

    @cached_property
    def gradient(self) -> Batch:
        """Of the Lagrangian."""
        return Batch([*self._given, *self._duals], [self._slopes])

    @cached_property
    def sparse(self) -> tuple["SparseJacobian", "SparseJacobian"]:
        """The rows' Jacobian and the Lagrangian's Hessian, with any wide sum kept apart."""
        from ocp.numerics.sparse import SparseJacobian

        return (
            SparseJacobian(self._given, self._rows, self._inputs),
            SparseJacobian([*self._given, *self._duals], self._slopes, self._inputs),
        )


class Compressed(NamedTuple):
    """A sparse matrix, stored by columns."""

    entries: Array
    rows: Indices
    starts: Indices
    shape: tuple[int, int]


class Placed(NamedTuple):
    """An element at its points. `offsets` and `data` have a row for each."""

    element: Element
    select: Compressed
    offsets: Array
    data: Array


def placed_elements(scheme: Scheme) -> list[Placed]:
    """In the order of the program's rows. The links follow, and are all in `linear_rows`."""
    kinds = [_points, _ends, *[_openings] * bool(scheme.openings.limits)]
    return [_placed(scheme, *kind(scheme)) for kind in kinds]


def _placed(scheme: Scheme, element: Element, inputs: list[Linear], data: Array) -> Placed:
    """`inputs` are shaped (points, some inputs)."""
    ends = np.cumsum([part.index.shape[1] for part in inputs])
    rows = np.arange(len(data) * ends[-1]).reshape(len(data), -1)
    placed = list(zip(np.split(rows, ends[:-1], axis=1), inputs, strict=True))
    offsets = np.hstack([np.broadcast_to(part.offset, at.shape) for at, part in placed])
    return Placed(
        element, _sparse(placed, np.ones(rows.size), scheme.unknown_scales), offsets, data
    )


def _points(scheme: Scheme) -> tuple[Element, list[Linear], Array]:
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


def _point_element(system: System) -> Element:
    width, weight, origin = ca.SX.sym("width"), ca.SX.sym("weight"), ca.SX.sym("origin")
    return Element(
        column([system.t, width, system.x, system.z, system.u, system.lagged]),
        column([weight, system.series_coefficients, origin, system.parameters]),
        width * weight * ca.exp(-system.discount * (system.t - origin)) * system.running,
        column([-width * system.rates, system.residuals, system.path]),
    )


def _ends(scheme: Scheme) -> tuple[Element, list[Linear], Array]:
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


def _end_element(system: System, closed: bool) -> Element:
    origin = ca.SX.sym("origin")
    data = [system.series_coefficients, origin, system.parameters]
    value, rows = system.terminal, column(ca.vertsplit(system.end_excess)[: system.final_count])
    if not closed:
        anchor, price, stiffness = (ca.SX.sym(name, system.n) for name in ("at", "price", "pull"))
        level, gap = ca.SX.sym("worth"), system.x - anchor
        data += [anchor, price, stiffness, level]
        value, rows = level + ca.dot(price - stiffness * gap, gap), column([])
    gain = ca.exp(-system.discount * (system.t - origin)) * value
    return Element(column([system.t, system.start, system.x]), column(data), gain, rows)


def _openings(scheme: Scheme) -> tuple[Element, list[Linear], Array]:
    """They are at times that never move."""
    system, (intervals, limits, _) = scheme.model.system, scheme.openings

    def build() -> Element:
        data = column([system.t, system.series_coefficients, system.parameters])
        return Element(system.x, data, ca.SX(0), system.path[limits])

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


def linear_rows(scheme: Scheme) -> Compressed:
    """The slopes of the states' polynomials, and the links."""
    shape = (*scheme.stages.shape[:2], len(scheme.point_scales))
    rows = np.arange(np.prod(shape)).reshape(shape)[..., : scheme.model.n]
    index = scheme.states.transpose(0, 2, 1)[:, None]
    slopes = Linear(*np.broadcast_arrays(index, scheme.slopes[:, None]))
    total = len(scheme.row_scales)
    placed = [(rows, slopes), (np.arange(total - len(scheme.link_upper), total), scheme.links)]
    return _sparse(placed, scheme.row_scales, scheme.unknown_scales)


def _sparse(placed: list[tuple[Indices, Linear]], row_scales: Array, scales: Array) -> Compressed:
    """The scaled matrix whose given rows are these linear quantities."""
    rows = np.concatenate([np.repeat(at.ravel(), part.index.shape[-1]) for at, part in placed])
    columns = np.concatenate([part.index.ravel() for _, part in placed])
    weights = np.concatenate([part.weight.ravel() for _, part in placed])
    kept = np.abs(weights) > ROUNDED_ZERO
    places, repeats = np.unique((columns * len(row_scales) + rows)[kept], return_inverse=True)
    columns, rows = np.divmod(places, len(row_scales))
    entries = np.bincount(repeats, weights[kept], len(places)) * scales[columns] / row_scales[rows]
    starts = np.searchsorted(columns, np.arange(len(scales) + 1))
    return Compressed(entries, rows, starts, (len(row_scales), len(scales)))
