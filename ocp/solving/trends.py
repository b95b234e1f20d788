"""The exponential rates at which the quantities of a long plan grow or run out."""

from dataclasses import dataclass

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import Columns
from ocp.numerics.batch import Array, Indices
from ocp.problem.parts import Variable

# Rates are read between these shares of the horizon, clear of the start and of the end, from the
# peaks in this many windows, so that seasons do not count, with this many samples in each.
FIRST, LAST, WINDOWS, SAMPLES = 1 / 8, 5 / 8, 4, 40
# A trend's rates between the windows agree to this share, which those of a power of t do not.
STEADY = 0.3
# A change by less than exp(LEAST) over the horizon is no trend, and solvers bear exp(BORNE).
LEAST, BORNE = 1.0, 4.0


@dataclass(frozen=True)
class Trend:
    """Each of the model's columns is origin + exp(rate t) times something near its level.

    The running payoff grows at the rate `payoff`. A price grows at that less the rate of what it
    prices.
    """

    origins: Array
    rates: Array
    levels: Array
    payoff: float = 0.0

    @classmethod
    def none(cls, model: Model) -> "Trend":
        return cls(*np.zeros((3, model.columns.count)))

    @property
    def fastest(self) -> float:
        return float(np.abs(self.rates).max())

    def with_payoff(self, columns: Columns, payoff: float) -> "Trend":
        """With another rate taken out of the payoff. The prices then have no level."""
        rates = self.rates.copy()
        rates[np.r_[columns.costates, columns.prices, columns.multipliers]] += payoff - self.payoff
        return Trend(self.origins, rates, 0 * rates, payoff)

    def serves_for(self, other: "Trend", horizon: float) -> bool:
        return bool(np.abs(self.rates - other.rates).max() * horizon < BORNE)


def sample_times(horizon: float) -> Array:
    return np.linspace(FIRST, LAST, WINDOWS * SAMPLES, endpoint=False) * horizon


def _slopes(samples: Array, horizon: float) -> Array:
    """Of the logarithms of each column's peaks, from one window to the next."""
    peaks = np.abs(samples).reshape(WINDOWS, SAMPLES, samples.shape[1]).max(axis=1)
    return np.asarray(np.diff(np.log(peaks), axis=0) * WINDOWS / ((LAST - FIRST) * horizon))


def growth_rates(samples: Array, horizon: float) -> Array:
    """For each column of values at `sample_times`, its exponential rate, or 0 if it has none."""
    slopes = _slopes(samples, horizon)
    rates = np.median(slopes, axis=0)
    steady = np.ptp(slopes, axis=0) < STEADY * np.abs(rates)
    return np.where(steady & (np.abs(rates) * horizon > LEAST), rates, 0.0)


def primal_columns(model: Model) -> tuple[Indices, tuple[Variable, ...]]:
    problem, columns = model.problem, model.columns
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    return np.r_[columns.x, columns.u, columns.z], variables


def trend_of(model: Model, samples: Array, horizon: float) -> Trend:
    """From a plan's rows at `sample_times`."""
    columns, t = model.columns, sample_times(horizon)
    origins, rates = _variable_trends(model, samples, horizon)
    # The sizes of the payoff and the constraints, where the variables do nothing but follow these.
    levels = np.where(rates != 0, _levels(samples - origins, rates, t), model.scales(samples))
    rows = origins + levels * np.exp(rates * t[:, None])
    terms = model.terms(t, rows, series_coefficients_at(model.problem, t))
    payoff = float(growth_rates(terms.running_size, horizon)[0])
    limits = growth_rates(terms.excess_size, horizon)
    held = np.r_[columns.x, columns.z]
    for limit, (index, side) in enumerate(model.system.bound_limits, len(model.problem.path)):
        at_origin = model.bounds[int(side > 0), index] == origins[held[index]]
        limits[limit] = rates[held[index]] * at_origin
    rates[columns.costates] = payoff - rates[columns.x]
    rates[columns.prices] = payoff - growth_rates(terms.residual_size, horizon)
    rates[columns.multipliers] = payoff - limits
    return Trend(origins, rates, _levels(samples - origins, rates, t), payoff)


def _levels(samples: Array, rates: Array, t: Array) -> Array:
    return np.asarray((samples * np.exp(-rates * t[:, None])).mean(axis=0))


def _variable_trends(model: Model, samples: Array, horizon: float) -> tuple[Array, Array]:
    """Each variable is measured from its nearer bound.

    A stock that dies out at a steady price soon counts for nothing, and needs no trend. One that
    gets dearer as it runs out counts for ever.
    """
    columns, (primal, variables) = model.columns, primal_columns(model)
    origins, bounds = np.zeros(columns.count), np.array([(v.min, v.max) for v in variables]).T
    nearer = np.choose(np.abs(bounds - samples[-1, primal]).argmin(axis=0), bounds)
    origins[primal] = np.where(np.isfinite(nearer), nearer, 0)
    found, rates = growth_rates(samples - origins, horizon), np.zeros(columns.count)
    # The end of a plan bends its stocks more than their prices, which then vouch for a trend.
    rough = np.median(_slopes(samples - origins, horizon), axis=0)[columns.x]
    opposed = np.isfinite(rough) & (rough * found[columns.costates] < 0)
    found[columns.x] = np.where(opposed, rough, found[columns.x])
    rates[primal] = np.where(
        np.isfinite(bounds).all(axis=0) & (found[primal] > 0), 0, found[primal]
    )
    rates[columns.x] *= (rates[columns.x] > 0) | (found[columns.costates] > 0)
    if model.problem.delays or not rates[columns.x].any():
        rates[:] = 0
    return origins * (rates != 0), rates
