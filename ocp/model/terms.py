"""What the checks read of a model at some points, and the sizes to measure each against."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.guards import NEGLIGIBLE, finite
from ocp.numerics.sums import size_of, slope_sizes


class Terms(NamedTuple):
    """The model at some points. A size is the sum of the magnitudes of what makes up a term."""

    rates: Array
    running: Array
    residuals: Array
    excess: Array
    costate_rates: Array
    switching: Array
    stationarity: Array
    running_size: Array
    residual_size: Array
    excess_size: Array
    costate_size: Array
    switching_size: Array
    stationarity_size: Array


def chosen_terms(system: System, names: tuple[str, ...]) -> Batch:
    terms = system.compiled("terms", lambda: _terms(system))
    return Batch(
        [system.t, system.values, system.lagged, system.series_coefficients, system.parameters],
        [getattr(terms, name) for name in names],
    )


def _terms(system: System) -> Terms:
    primal, late = column([system.x, system.u, system.z]), system.equations.lagged_controls
    primal = column([primal, *(system.lagged[delay] for delay in late)])
    parts = column([system.running, system.rates, system.residuals, system.excess])
    duals = column([1, system.costates, system.prices, system.multipliers])

    def gradient_size(symbols: Symbolic) -> Symbolic:
        return slope_sizes(parts, symbols, duals)

    switching_size = gradient_size(system.u)
    for delay, control in late.items():
        switching_size[control] += gradient_size(system.lagged[delay])
    # A constant's slope is 0 at its best value even if it is one term, so its curvature counts.
    bends = column(
        size_of(system.costate_rates[i], system.x[i]) if constant else 0
        for i, constant in enumerate(system.constant)
    )
    return Terms(
        rates=system.rates,
        running=system.running,
        residuals=system.residuals,
        excess=system.excess,
        costate_rates=system.costate_rates,
        switching=system.switching,
        stationarity=system.stationarity,
        running_size=ca.fabs(system.running) + size_of(system.running, primal),
        residual_size=size_of(system.residuals, primal),
        excess_size=size_of(system.excess, primal),
        costate_size=ca.fabs(system.discount * system.costates) + gradient_size(system.x) + bends,
        switching_size=switching_size,
        stationarity_size=gradient_size(system.z),
    )


def peak(sizes: Array) -> Array:
    """The largest finite entry of each column, or 1 where there is none above 0."""
    rows = sizes.reshape(int(np.prod(sizes.shape[:-1])), sizes.shape[-1])
    largest = finite(rows).max(axis=0)
    return np.where(largest > NEGLIGIBLE, largest, 1.0)
