"""The terminal value, the restrictions on the ends, and the transversality conditions.

Let S be the terminal value, and let G = S - nu . psi price the restrictions psi on the final
state and the horizon. With multipliers nu0 for the restrictions psi0 on the start,

    costates(T) = dG/dx(T),
    costates(0) = -d/dx(0) [exp(-discount T) G - nu0 . psi0]    where the start is free,
    H(T) + dG/dT = discount S                                   where the horizon is free.

See Bryson and Ho (1975); here they are in current value.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.guards import JUST_BEFORE
from ocp.numerics.sums import jacobian, size_of


class EndTerms(NamedTuple):
    """Each condition is 0 at an optimum: `start` for free states only, `horizon` if it is free.

    `jacobian` has their rows in the order final, start, horizon, excess, and its columns are
    the first (x, costates), the last (x, costates), H at the end, the horizon, the multipliers.
    """

    terminal: Array
    final: Array
    start: Array
    horizon: Array
    excess: Array
    terminal_size: Array
    excess_slopes: Array
    jacobian: Array


def end_terms(
    model: Model, first: Array, last: Array, horizon: float, hamiltonian: float, multipliers: Array
) -> EndTerms:
    system, both = model.system, model.columns.differential
    series_coefficients = series_coefficients_at(model.problem, np.array(horizon * JUST_BEFORE))
    batch = system.compiled("ends", lambda: _end_terms(system))
    return EndTerms(
        *batch(
            first[both],
            last[both],
            [hamiltonian],
            [horizon],
            multipliers,
            np.append(first[model.columns.z], last[model.columns.z]),
            series_coefficients,
            model.parameters,
        )
    )


def final_value(model: Model, first: Array, last: Array, horizon: float) -> float:
    """What the final state adds to the objective, in present value."""
    columns = model.columns
    if model.tail is None:
        idle = np.zeros(len(model.system.ends))
        value = end_terms(model, first, last, horizon, 0.0, idle).terminal[0]
    else:
        # V(x) = V(x*) + (costates + costates*) . (x - x*) / 2 + O(|x - x*|^3): the trapezoid
        # rule, since the costates are the gradient of V.
        price = (last[columns.costates] + model.tail.values[columns.costates]) / 2
        value = model.tail.value + price @ (last[columns.x] - model.tail.values[columns.x])
    return float(np.exp(-model.discount * horizon) * value)


def priced_ends(system: System) -> tuple[Symbolic, Symbolic, Symbolic]:
    """The multipliers of the ends, G, and -nu0 . psi0."""
    multipliers = ca.SX.sym("multipliers", len(system.ends))
    priced = multipliers * system.end_excess
    at_end, at_start = (
        sum((priced[i] for i, end in enumerate(system.ends) if end.at_start == side), ca.SX(0))
        for side in (False, True)
    )
    return multipliers, system.terminal - at_end, -at_start


def _end_terms(system: System) -> Batch:
    first_costates, hamiltonian = ca.SX.sym("first", system.n), ca.SX.sym("H")
    multipliers, at_end, at_start = priced_ends(system)
    present = ca.exp(-system.discount * system.t) * at_end + at_start
    conditions = [
        system.costates - ca.gradient(at_end, system.x),
        first_costates + ca.gradient(present, system.start),
        hamiltonian + ca.gradient(at_end, system.t) - system.discount * system.terminal,
        system.end_excess,
    ]
    first, last = column([system.start, first_costates]), column([system.x, system.costates])
    unknowns = [first, last, hamiltonian, system.t, multipliers]
    primal = column([system.start, system.x, system.t])
    algebraics = column([system.first_z, system.z])
    size = ca.fabs(system.terminal) + size_of(system.terminal, primal)
    slopes = ca.fabs(jacobian(system.end_excess, primal))
    return Batch(
        [*unknowns, algebraics, system.series_coefficients, system.parameters],
        [system.terminal, *conditions, size],
        [slopes, jacobian(column(conditions), column(unknowns))],
    )


def end_scales(model: Model, terms: EndTerms, scales: Array, horizon: float) -> Array:
    """A typical size of each restriction on the ends."""
    states = scales[model.columns.x]
    sizes = np.nan_to_num(terms.excess_slopes) @ np.concatenate([states, states, [horizon]])
    return np.where(sizes > 0, sizes, 1.0)
