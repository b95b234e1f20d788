"""The derivatives that the second variation of the objective is made of."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.ends import priced_ends
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch


class PathTerms(NamedTuple):
    """At some points. The matrices are by (x, u, z); `aging` is L_t - discount L."""

    rates: Array
    costate_rates: Array
    lagrangian: Array
    by_states: Array
    aging: Array
    jacobian: Array
    hessian: Array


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
    lagrangian, primal = system.lagrangian, column([system.x, system.u, system.z])
    aging = ca.gradient(lagrangian, system.t) - system.discount * lagrangian
    return Batch(
        [system.t, system.values, system.series_coefficients, system.parameters],
        [system.rates, system.costate_rates, lagrangian, ca.gradient(lagrangian, system.x), aging],
        [ca.jacobian(system.rates, primal), ca.hessian(lagrangian, primal)[0]],
    )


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
            ca.hessian(at_end, ends)[0],
            ca.hessian(at_start, ends)[0],
            ca.jacobian(system.end_excess, ends),
        ],
    )
