"""A plan read at other times than its own nodes, as delays read it: its history too."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.numerics.batch import Array, Batch, Indices, Mask
from ocp.numerics.guards import finite
from ocp.numerics.polynomials import lobatto, locate, node_times

# A sample belongs to the side of a jump on which its interval lies, judged this share inside it.
INSET = 1e-4


class Reading(NamedTuple):
    """A signal at some times: its level and two derivatives, along a first axis.

    Where it is `planned`, it comes from that `position` of that `interval`; elsewhere from the
    history, or from past the horizon.
    """

    derivatives: Array
    interval: Indices
    position: Array
    planned: Mask


def read(
    model: Model, edges: Array, values: Array, points: Array, index: int, shift: float
) -> Reading:
    """One column of a plan, `shift` after these points of every interval."""
    t = node_times(edges, points) + shift
    inside = node_times(edges, points.clip(INSET, 1 - INSET)) + shift
    interval, before = locate(edges, inside)[0], inside < 0
    planned = ~before & (inside <= edges[-1])
    widths = np.diff(edges)[interval]
    widths = np.where(widths > 0, widths, 1.0)
    position = np.where(planned, (t - edges[interval]) / widths, 1.0)
    nodes, pieces = lobatto(values.shape[1]), values[interval, :, index]
    basis, slopes = nodes.values_at(position), nodes.slopes_at(nodes.points).T
    rises = pieces - pieces[..., :1]
    series = [pieces, rises @ slopes, rises @ slopes @ slopes]
    found = np.stack([(basis * part).sum(axis=-1) / widths**k for k, part in enumerate(series)])
    if index >= model.columns.multipliers.start:
        found[:, ~planned] = 0
    elif before.any() and (own := np.equal(model.system.equations.lagged_columns, index)).any():
        # No equation reads further back, and the history need not be defined there.
        then = t[before].clip(-model.lags[own].max(), 0)
        past = _history(model, then, inside[before], values[0, 0, : model.n])
        found[:, before] = past[..., index]
    if model.tail is not None:
        found[:, ~before & ~planned] = [[model.tail.values[index]], [0], [0]]
    return Reading(found, interval, position, planned)


def with_multipliers_moved(
    model: Model, edges: Array, values: Array, points: Array, direction: int
) -> Array:
    """The values at these points, but each multiplier from one lead later, or for -1 earlier."""
    moved: Array = lobatto(values.shape[1]).values_at(points) @ values
    for index, lead in enumerate(model.control_lags.leads, model.columns.multipliers.start):
        if lead:
            reading = read(model, edges, values, points, index, direction * lead)
            moved[..., index] = reading.derivatives[0]
    return moved


def lagged_on(model: Model, edges: Array, values: Array, points: Array) -> Array:
    """What the delays read at these points of every interval, on its own side of any jump."""
    pairs = zip(model.system.equations.lagged_columns, model.lags, strict=True)
    found = [read(model, edges, values, points, index, -lag).derivatives[0] for index, lag in pairs]
    return np.stack(found, axis=-1)


def _history(model: Model, t: Array, inside: Array, start: Array) -> Array:
    """The history with two derivatives, which count as 0 where they have a pole."""
    system = model.system

    def build() -> Batch:
        history = system.equations.history
        slopes = ca.jacobian(history, system.t)
        inputs = [system.t, system.start, system.series_coefficients, system.parameters]
        return Batch(inputs, [history, slopes, ca.jacobian(slopes, system.t)])

    batch = system.compiled("history's derivatives", build)
    series = series_coefficients_at(model.problem, inside)
    found = np.stack(batch(t[:, None], start, series, model.parameters))
    found[1:] = finite(found[1:])
    return found
