"""The derivatives that the second variation of the objective is made of."""

from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from ocp.model.ends import priced_ends
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.sums import jacobian

if TYPE_CHECKING:
    from ocp.numerics.sparse import Bordered


class PathTerms(NamedTuple):
    """At some points. `aging` is L_t - discount L."""

    rates: Array
    costate_rates: Array
    lagrangian: Array
    by_states: Array
    aging: Array


class EndCurvature(NamedTuple):
    """By (x(0), x(T), T): the Hessians of the priced ends, and the Jacobian of their excess.

    `at_end` is valued at T, and `at_start` at 0.
    """

    at_end: Array
    at_start: Array
    jacobian: Array


def path_terms(model: Model, t: Array, values: Array, series_coefficients: Array) -> PathTerms:
    batch = model.system.compiled("path variation", lambda: _path_terms(model.system))
    return PathTerms(*batch(t[..., None], values, series_coefficients, model.parameters))


def _path_terms(system: System) -> Batch:
    lagrangian = system.lagrangian
    aging = ca.gradient(lagrangian, system.t) - system.discount * lagrangian
    return Batch(
        system.point,
        [system.rates, system.costate_rates, lagrangian, ca.gradient(lagrangian, system.x), aging],
    )


def _differentiated(system: System) -> list[tuple[Symbolic, Symbolic]]:
    primal = column([system.x, system.u, system.z])
    return [(system.rates, primal), (ca.gradient(system.lagrangian, primal), primal)]


def path_slopes(model: Model, t: Array, values: Array, series_coefficients: Array) -> list[Array]:
    """By (x, u, z), the Jacobian of the rates and the Hessian of L."""
    system = model.system

    def build() -> Batch:
        return Batch(system.point, [], [jacobian(*pair) for pair in _differentiated(system)])

    batch = system.compiled("path slopes", build)
    return batch(t[..., None], values, series_coefficients, model.parameters)


def sparse_path_slopes(
    model: Model, t: Array, values: Array, series_coefficients: Array
) -> list["Bordered"]:
    """The same, each with a block for every point."""
    from ocp.numerics.sparse import SparseJacobian

    system = model.system
    functions = system.compiled(
        "sparse path slopes",
        lambda: [SparseJacobian(system.point, *pair) for pair in _differentiated(system)],
    )
    return [
        one(t[..., None], values, series_coefficients, model.parameters)[1] for one in functions
    ]


def end_curvature(
    model: Model, rows: Array, horizon: float, multipliers: Array, series: Array
) -> EndCurvature:
    """`rows` are the first values and the last."""
    ends, z = np.append(rows[:, : model.n], horizon), rows[:, model.columns.z].ravel()
    batch = model.system.compiled("end variation", lambda: _end_curvature(model.system))
    return EndCurvature(*batch(ends, z, multipliers, [horizon], series, model.parameters))


def _end_curvature(system: System) -> Batch:
    multipliers, at_end, at_start = priced_ends(system)
    ends, now = column([system.start, system.x, system.t]), ca.SX.sym("now")
    at_end *= ca.exp(-system.discount * (system.t - now))
    return Batch(
        [
            ends,
            column([system.first_z, system.z]),
            multipliers,
            now,
            system.series_coefficients,
            system.parameters,
        ],
        [],
        [
            jacobian(ca.gradient(at_end, ends), ends),
            jacobian(ca.gradient(at_start, ends), ends),
            jacobian(system.end_excess, ends),
        ],
    )
