"""The point masses of stepwise limits, as prices per unit of time."""

import numpy as np

from ocp.model.contact import contact
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import TINY
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals


def step_prices(residuals: Residuals, *, ends: bool) -> dict[int, Array]:
    """Each stepwise limit's price on each interval. Only a plan that `ends` has a last mass."""
    model, limits = residuals.model, residuals.model.system.limits
    prices = {k: _spread(residuals, k, ends) for k, limit in enumerate(limits) if limit.stepwise}
    states = {state.name for state in model.problem.states}
    for index in model.chosen.tolist():
        name = model.problem.states[index].name
        own = {k: one for k, one in prices.items() if limits[k].reads & states == {name}}
        if len(own) > 1:
            prices |= _least(residuals, index, own)
    return prices


def _stretches(residuals: Residuals, closed: Mask) -> Indices:
    """The number of each interval's stretch, given the renewals that close one."""
    begins = np.zeros(len(residuals.widths), dtype=np.intp)
    begins[residuals.model.renewals.among(residuals.trajectory.edges)[1][closed]] = 1
    return begins.cumsum()


def _spread(residuals: Residuals, limit: int, ends: bool) -> Array:
    """Each mass becomes the constant price with the same present value over the step it closes."""
    model, masses = residuals.model, np.zeros(len(residuals.widths))
    renewals, edges = model.renewals.among(residuals.trajectory.edges)
    if renewals:
        masses[edges - 1] = residuals.renewed.masses[0, :, limit]
    if ends:
        last = next(index for index, end in enumerate(model.system.ends) if end.limit == limit)
        masses[-1] = residuals.trajectory.end_multipliers[last]
    masses *= residuals.excess[:, -1, limit] > -LIMIT
    step = _stretches(residuals, renewals.massive[0, :, limit])
    worth = np.bincount(step, masses * residuals.discounts[:, -1, 0])
    in_force = ~model.lapsed(residuals.trajectory.edges)[:, limit]
    lengths = np.bincount(step, residuals.integral(residuals.discounts)[:, 0] * in_force)
    return np.asarray(np.nan_to_num(worth / lengths)[step] * in_force)


def _least(residuals: Residuals, state: int, prices: dict[int, Array]) -> dict[int, Array]:
    """Limits that pin a state from both sides may have any prices with the right difference. The
    least are the gains from loosening them, so what cancels is taken off in each period."""
    model, t, rows = residuals.model, residuals.t[:, 1], residuals.values[:, 1]
    period = _stretches(
        residuals, model.renewals.among(residuals.trajectory.edges)[0].chosen[:, state]
    )
    weights = residuals.integral(residuals.discounts)[:, 0]
    pulls = np.array(
        [one * contact(model, k, t, rows).normal[:, state, 0] for k, one in prices.items()]
    )
    down, up = (
        np.bincount(period, weights * (side * pulls).clip(min=0).sum(axis=0))[period]
        for side in (1, -1)
    )
    kept = 1 - np.minimum(down, up) / (np.where(pulls > 0, down, up) + TINY)
    return {
        k: one * share.clip(min=0) for (k, one), share in zip(prices.items(), kept, strict=True)
    }
