"""A solution with the equalities of `plain.pins`, as one with the inequalities themselves.

The multiplier nu of g = 0 goes to the side that it presses: max(nu, 0) to g, c max(-nu, 0) to h.
"""

from dataclasses import replace

import numpy as np

from ocp.economics.steady_state import SteadyState
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.plain.form import PlainForm
from ocp.plain.pins import left_out
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# Between these shares of an interval, a chord finds a zero to 1e-7 of it.
CLOSELY = np.linspace(0, 1, 1025)


def without_pins(
    form: PlainForm, residuals: Residuals, sequence: ArcSequence
) -> tuple[Residuals, ArcSequence]:
    """Both for the form's `unpinned` problem. Where a pair meets, both are active."""
    if not form.pins:
        return residuals, sequence
    plan, old = residuals.trajectory, residuals.model
    plan = plan.cut(np.union1d(plan.edges, _reversals(form, residuals)))
    first = old.columns.multipliers.start
    tail = old.tail and old.tail._replace(values=_rows(form, old.tail.values, first, plan.horizon))
    model = Model(form.unpinned, plan.horizon, tail)
    values = _rows(form, plan.values, first, plan.times.mean(axis=1, keepdims=True))
    found = replace(plan, values=values, end_multipliers=_at_the_ends(form, residuals, model))
    modes, middles = np.array(sequence.modes), (sequence.knots[:-1] + sequence.knots[1:]) / 2
    active = sum(_shared_out(form, side * modes[:, old.m :], middles) > 0 for side in (1, -1))
    modes = np.hstack([modes[:, : old.m], np.sign(active)])
    return Residuals(model, found), sequence.with_modes(modes)


def _reversals(form: PlainForm, residuals: Residuals) -> Array:
    """The times at which some nu changes sign, where the shares have a corner."""
    plan, stop = residuals.trajectory, residuals.columns.multipliers.start + len(form.problem.path)
    prices = plan.nodes.values_at(CLOSELY) @ plan.values[..., stop - len(form.pins) : stop]
    before, after = prices[:, :-1], prices[:, 1:]
    clear = np.abs(prices).max(axis=1, keepdims=True) > LIMIT * np.abs(prices).max(axis=(0, 1))
    interval, sample, _ = at = np.nonzero((before * after < 0) & clear)
    shares = CLOSELY[sample] + CLOSELY[1] * before[at] / (before - after)[at]
    times = plan.edges[interval] + shares * residuals.widths[interval]
    return np.asarray(times[np.minimum(shares, 1 - shares) > LIMIT])


def steady_prices(form: PlainForm, steady: SteadyState) -> dict[str, float]:
    """Only pairs that always meet leave a problem a steady state."""
    prices, first = dict(steady.multipliers), len(form.problem.path) - len(form.pins)
    for pin, equality in zip(form.pins, form.problem.path[first:], strict=True):
        price, (g, h) = prices.pop(equality.text, 0.0), (form.unpinned.path[k] for k in pin.limits)
        prices |= {
            g.text: max(price, 0.0),
            h.text: max(-price, 0.0) * float(pin.ratios[-1]),
        }
    return prices


def _shared_out(form: PlainForm, prices: Array, t: Array | float) -> Array:
    """From the multipliers of the plain form's limits, along a last axis, at these times."""
    gone, paths = left_out(form.pins), len(form.problem.path)
    equalities = np.arange(paths - len(form.pins), paths)
    found = np.zeros((*prices.shape[:-1], prices.shape[-1] - len(form.pins) + len(gone)))
    found[..., np.delete(np.arange(found.shape[-1]), gone)] = np.delete(prices, equalities, axis=-1)
    for pin, equality in zip(form.pins, equalities, strict=True):
        ratio, price = pin.ratio_at(np.asarray(t)), prices[..., equality]
        found[..., pin.limits[0]] += np.maximum(price, 0) * (ratio > 0)
        found[..., pin.limits[1]] += np.maximum(-price, 0) * ratio
    return found


def _rows(form: PlainForm, values: Array, first: int, t: Array | float) -> Array:
    return np.concatenate([values[..., :first], _shared_out(form, values[..., first:], t)], axis=-1)


def _at_the_ends(form: PlainForm, residuals: Residuals, model: Model) -> Array:
    system, plan = residuals.model.system, residuals.trajectory
    masses, others = np.zeros((2, len(system.limits))), []
    for end, price in zip(system.ends, plan.end_multipliers, strict=True):
        if end.limit is None:
            others.append(price)
        else:
            masses[int(end.at_start), end.limit] = price
    masses, rest = _shared_out(form, masses, plan.times[[-1, 0]].mean(axis=1)), iter(others)
    ends = model.system.ends
    return np.array(
        [next(rest) if e.limit is None else masses[int(e.at_start), e.limit] for e in ends]
    )
