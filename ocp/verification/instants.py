"""The instants at which a control acts: now, and after each of its lags.

The control at time t maximises H(t) + sum_lags exp(-discount lag) H(t + lag), with all other
controls as planned. At each of those instants the algebraic variables follow it, and the
constraints bind it. Without a delayed control, there is only the present.
"""

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.numerics.batch import Array, Symbolic
from ocp.verification.residuals import Residuals


class Instants:
    """That sum and every instant's constraints, in the `unknowns` (u, and each instant's z)."""

    def __init__(self, model: Model) -> None:
        system, lags = model.system, model.control_lags.lags
        parts = [system.t, system.x, system.costates, system.lagged, system.series_coefficients]
        plain = column([system.hamiltonian, system.residuals, system.excess])
        unknowns, data, found = [system.u, system.z], [column(parts)], [plain]
        for lag in lags:
            z, weight = ca.SX.sym("z", system.algebraic_count), ca.SX.sym("weight")
            given = column([*parts, system.u])
            later = ca.SX.sym("later", given.numel())
            chosen = [k for k in system.equations.lagged_controls if model.lags[k] == lag]
            then = ca.substitute(plain, column([given, system.z]), column([later, z]))
            read = ca.substitute(system.lagged[chosen], given, later)
            then = ca.substitute(then, read, system.equations.present[chosen])
            found.append(ca.if_else(weight, column([weight * then[0], then[1:, 0]]), 0))
            unknowns.append(z)
            data += [later, weight]
        self.unknowns, self.data = column(unknowns), column(data)
        self.hamiltonian: Symbolic = sum(one[0] for one in found)
        self.rows = column(one[1:, 0] for one in found)


def instants(model: Model) -> Instants:
    lags = model.control_lags.lags
    pattern = tuple(map(tuple, np.equal.outer(lags, model.lags).tolist()))
    return model.system.compiled(("instants", pattern), lambda: Instants(model))


def instant_values(residuals: Residuals) -> tuple[list[Array], list[Array]]:
    """At the samples of a plan, the parts of `Instants.data`, and each instant's z."""
    model, columns, plan = residuals.model, residuals.columns, residuals.trajectory
    data = [residuals.t[..., None], residuals.values[..., columns.differential]]
    data += [residuals.lagged, residuals.series_coefficients]
    algebraics = [residuals.values[..., columns.z]]
    for lag in model.control_lags.lags:
        # An infinite plan keeps its last values.
        within = residuals.inner_t + lag < (np.inf if model.tail else plan.horizon)
        t = residuals.inner_t + lag * within
        values = plan.at(t)
        data += [t[..., None], values[..., columns.differential], model.lagged(t, plan.at)]
        data += [series_coefficients_at(model.problem, t), values[..., columns.u]]
        data += [np.exp(-model.discount * lag) * within[..., None]]
        algebraics.append(values[..., columns.z])
    return data, algebraics
