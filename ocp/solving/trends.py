"""The exponential rates at which the quantities of a long plan grow or run out."""

from dataclasses import dataclass

import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import Columns
from ocp.model.terms import Terms
from ocp.numerics.batch import Array, Indices
from ocp.problem.parts import Variable

# Rates are read between these shares of the horizon, clear of the start and of the end, from the
# peaks in this many windows, so that seasons do not count, with this many samples in each.
FIRST, LAST, WINDOWS, SAMPLES = 1 / 8, 5 / 8, 4, 40
# A trend's rates between the windows agree to this share, which those of a power of t do not.
STEADY = 0.3
# A change by less than exp(LEAST) over the horizon is no trend, and solvers bear exp(BORNE).
LEAST, BORNE = 1.0, 4.0
# A stock below this share of its start is gone, and what seems a trend is an optimiser's residue.
GONE = 1e-6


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
    return columns.primal, variables


def trend_of(model: Model, samples: Array, horizon: float) -> Trend:
    """From a plan's rows at `sample_times`."""
    columns, t = model.columns, sample_times(horizon)
    origins, rates = _variable_trends(model, samples, horizon)
    terms = _terms_along(model, samples, origins, rates, horizon)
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


def _terms_along(
    model: Model, samples: Array, origins: Array, rates: Array, horizon: float
) -> Terms:
    """Where the variables do nothing but follow these trends."""
    t = sample_times(horizon)
    levels = origins + _levels(samples - origins, rates, t) * np.exp(rates * t[:, None])
    rows = np.where(rates != 0, levels, model.scales(samples))
    return model.terms(t, rows, series_coefficients_at(model.problem, t))


def _origins(model: Model, last: Array) -> Array:
    """Each variable's nearer bound, or 0."""
    origins, (primal, variables) = np.zeros_like(last), primal_columns(model)
    bounds = np.array([(v.min, v.max) for v in variables]).T
    origins[primal] = np.choose(np.abs(bounds - last[primal]).argmin(axis=0), bounds)
    return np.where(np.isfinite(origins), origins, 0)


def _variable_trends(model: Model, samples: Array, horizon: float) -> tuple[Array, Array]:
    """The origins and rates of the states, controls and algebraic variables.

    A stock that dies out soon counts for nothing, and needs no trend, unless it gets dearer as it
    does or takes the whole payoff with it. Dearer means beside the weight that time gives.
    """
    columns, (primal, variables) = model.columns, primal_columns(model)
    x, origins, rates = columns.x, _origins(model, samples[-1]), np.zeros(columns.count)

    def payoff_rate() -> float:
        sizes = _terms_along(model, samples, origins, rates, horizon).running_size
        return float(growth_rates(sizes, horizon)[0])

    weight, gaps = payoff_rate(), samples - origins
    weighted = samples[:, columns.costates] * np.exp(-weight * sample_times(horizon))[:, None]
    prices, rates[primal] = growth_rates(weighted, horizon), growth_rates(gaps[:, primal], horizon)
    # The end of a plan bends its stocks more than their prices, which then vouch for a trend.
    rough = np.median(_slopes(gaps[:, x], horizon), axis=0)
    rates[x] = np.where(np.isfinite(rough) & (rough * prices < 0), rough, rates[x])
    rates[x] *= ~(np.abs(gaps[0, x]) < GONE * np.abs(model.initial - origins[x]))
    rates[primal] *= (rates[primal] < 0) | [np.isinf(v.max - v.min) for v in variables]
    if (weight - payoff_rate()) * horizon < LEAST:
        rates[x] *= (rates[x] > 0) | (prices > 0)
    if model.problem.delays or not rates[x].any():
        rates[:] = 0
    return origins * (rates != 0), rates
