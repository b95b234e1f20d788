"""A state constraint g(x, t) <= 0 at one instant, where its multiplier may have a point mass.

A mass eta >= 0 makes the costates and the Hamiltonian jump (Jacobson, Lele and Speyer, 1971):

    costates(t+) = costates(t-) + eta g_x,    H(t+) = H(t-) - eta g_t.

There is one at each end of an arc on a constraint of second order, at a point where the plan only
touches a constraint, and where it leaves or meets one of first order with no jump in the control.
"""

from typing import NamedTuple

import casadi as ca

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch


class Contact(NamedTuple):
    """`level` is g, `speed` dg/dt, `drift` g_t and `normal` g_x.

    Each is shaped (..., rows, 1 + states + 1): its value, and then its slopes by x and by t.
    """

    level: Array
    speed: Array
    drift: Array
    normal: Array


def contact(model: Model, limit: int, t: Array, values: Array) -> Contact:
    batch = model.system.compiled(("contact", limit), lambda: _contact(model.system, limit))
    series = series_coefficients_at(model.problem, t)
    return Contact(*batch(t[..., None], values, series, model.parameters))


def _contact(system: System, limit: int) -> Batch:
    level, rates = (
        system.equations.at_rest(system.of_states(part))
        for part in (system.excess[limit], system.rates)
    )
    drift, normal = ca.gradient(level, system.t), ca.gradient(level, system.x)
    parts = [level, drift + ca.dot(normal, rates), drift, normal]
    return Batch(
        system.point,
        [],
        [ca.horzcat(part, ca.jacobian(part, column([system.x, system.t]))) for part in parts],
    )
