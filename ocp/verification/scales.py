"""The size against which each residual is judged, on each interval, in current value.

One size for the whole plan would hide every error where the stakes are small: late under a
payoff that fades, early under prices that explode, and in a minor stock. So each size is that of
the residual's own terms on its own interval. It falls no lower than FLOOR of its peak, below
which a solver's rounding would count as an error, except as far as time itself weights the payoff.
"""

from typing import NamedTuple

import numpy as np

from ocp.model.model import Model
from ocp.model.terms import Terms
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import TINY

# With the checks' limit of 1e-6, this asks for errors below 1e-9 of the peak.
FLOOR = 1e-3
# A state or control that the payoff does not read may have terms that are all rounding noise.
# Its size is then at least this share of the plan's largest stake.
UNREAD = 1e-4
# An error in a small stock grows as the stock does. The first tenfold growth is allowed for.
RECOVERY = 10.0


class LocalScales(NamedTuple):
    """Each is shaped (intervals, states or controls)."""

    states: Array
    costates: Array
    switching: Array


def local_scales(
    model: Model, t: Array, values: Array, terms: Terms, scales: Array, fastest_rate: float
) -> LocalScales:
    """From the samples of a plan, shaped (intervals, samples, ...), and its columns' scales."""
    columns, series = model.columns, model.series_coefficients(np.append(t[:, 0], t[-1, -1]))
    typical = _typical_rows(model, values, scales)
    # With no clock of any kind, one sample stands for all.
    some = slice(1 if model.problem.autonomous and model.system.controlled.all() else None)
    payoff = model.terms(t[some, some], typical[some, some], series[some])
    weight = _time_weight(payoff) * _price_weight(model, t, values, scales)
    stake = columns.stock_value(scales)

    prices = _largest(values[..., columns.costates])
    peak = np.maximum(prices.max(axis=0), _largest(payoff.costate_size).max(axis=0) / fastest_rate)
    unread = ~_largest(payoff.costate_size).any(axis=0)
    least = np.maximum(FLOOR * peak, UNREAD * stake / scales[columns.x] * unread)
    future = _discounted_peak(prices, model.discount * t[:, :1])
    costates = np.maximum(future, _largest(terms.costate_size) / fastest_rate)
    costates = np.maximum(costates, least * weight)

    priced = values.copy()
    priced[..., columns.costates] = costates[:, None]
    slopes, own = _switching_size(model, t, priced, series), payoff.switching_size
    if not model.system.linear.all():
        # A control that passes through 0 need be right only against its own scale.
        priced[..., columns.u] = scales[columns.u]
        slopes = np.maximum(slopes, _switching_size(model, t, priced, series))
    peak = np.maximum(slopes, _largest(own)).max(axis=0)
    unread = ~_largest(own).any(axis=0)
    least = np.maximum(FLOOR * peak, UNREAD * stake / t[-1, -1] / scales[columns.u] * unread)
    return LocalScales(
        state_scales(model, values, scales), costates, np.maximum(slopes, least * weight)
    )


def state_scales(model: Model, values: Array, scales: Array) -> Array:
    """A stock that will recover from a low level is judged against that level."""
    own = _largest(values[..., model.columns.x])
    later = np.maximum.accumulate(own[::-1], axis=0)[::-1]
    recovers: Mask = np.array(model.system.invariant) & ~model.absent & (later > RECOVERY * own)
    # What recovers only to the level of rounding noise has died out.
    recovers &= later > FLOOR * scales[model.columns.x]
    return np.asarray(scales[model.columns.x] * np.where(recovers, RECOVERY * own / later, 1))


def _switching_size(model: Model, t: Array, values: Array, series: Array) -> Array:
    return _largest(model.only(("switching_size",), t, values, series)[0])


def _largest(samples: Array) -> Array:
    """The greatest finite magnitude on each interval."""
    # NumPy reduces far more quickly along the first axis in memory.
    sizes = np.abs(samples.swapaxes(0, 1), order="C")
    return np.asarray(sizes.max(axis=0, where=sizes < np.inf, initial=0.0))


def _typical_rows(model: Model, values: Array, scales: Array) -> Array:
    """Each variable at its scale and no prices, so that the terms show the payoff alone.

    A state that no control can reach is a clock, such as a discount factor, and keeps its value.
    """
    columns, rows = model.columns, np.zeros_like(values)
    rows[..., columns.primal] = scales[columns.primal]
    clocks = np.flatnonzero(~model.system.controlled)
    rows[..., clocks] = values[..., clocks]
    return rows


def _time_weight(payoff: Terms) -> Array:
    """The share of its peak that time leaves the payoff from each interval on; 1 if none."""
    sizes = np.maximum.accumulate(_largest(payoff.running_size)[::-1])[::-1]
    return np.where(sizes > 0, sizes / max(sizes.max(), TINY), 1.0)


def _price_weight(model: Model, t: Array, values: Array, scales: Array) -> Array:
    """The share of the prices' peak that is past, or in sight after discounting."""
    columns = model.columns
    stakes = (_largest(values[..., columns.costates]) * scales[columns.x]).max(axis=1)[:, None]
    if not stakes.max() > columns.stock_value(scales) / 2:
        # The scale of the prices was not taken from them, as they are all but 0.
        return np.ones_like(stakes)
    future = _discounted_peak(stakes, model.discount * t[:, :1])
    return np.asarray(np.maximum(np.maximum.accumulate(stakes), future) / stakes.max())


def _discounted_peak(sizes: Array, decay: Array) -> Array:
    """max over s >= t of size(s) exp(-discount (s - t)), in logarithms so that none underflows."""
    later = np.maximum.accumulate((np.log(sizes + TINY) - decay)[::-1], axis=0)[::-1]
    return np.asarray(np.exp(later + decay))
