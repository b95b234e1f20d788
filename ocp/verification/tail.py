"""What a plan over [0, T] leaves out of an infinite horizon, where no steady state ends it.

Let a1 and a2 be the integrals of |exp(-discount t) F| over [T/4, T/2] and [T/2, T]. If each further
doubling of time earns at most q = a2 / a1 times the one before, then

    |what is left out| <= a2 q / (1 - q).

That is exact for a payoff that falls as a power of t, and generous for an exponential one. It
is an estimate, since it takes the decay that is seen to go on.

Transversality asks that exp(-discount t) lambda . x tend to 0. A state that tends to a limit other
than 0, such as a bound, is counted from there. This fails where the gain is put off to the end.
"""

import numpy as np

from ocp.numerics.batch import Array
from ocp.verification.findings import LIMIT, Check, Condition, measured
from ocp.verification.residuals import Residuals

# The limit at infinity is judged on the plan from this share of T on. The tail is at least what
# is earned there, so that a late revival is not missed.
LATE = 0.75
# A share of the objective below this is rounding noise, whose decay means nothing.
NOISE = 1e-12


def earned_between(residuals: Residuals, first: float, last: float) -> float:
    """The integral of |exp(-discount t) F| between two shares of T, as a share of the objective."""
    t = residuals.t.ravel()
    payoff = np.abs(residuals.discounts * residuals.terms.running).ravel()
    # Summed from the end, so that a small remainder is not lost in rounding.
    steps = np.append(np.diff(t) * (payoff[1:] + payoff[:-1]) / 2, 0)
    since, after = np.interp(np.array([first, last]) * t[-1], t, steps[::-1].cumsum()[::-1])
    return float(since - after) / residuals.objective_scale


def check_tail(residuals: Residuals) -> Check:
    """The share of the objective that lies beyond T; infinite if the payoff shows no decay."""
    earlier, later = earned_between(residuals, 0.25, 0.5), earned_between(residuals, 0.5, 1)
    beyond = later**2 / (earlier - later) if later < earlier else np.inf
    late = earned_between(residuals, LATE, 1)
    return measured(Condition.TAIL, late if late < NOISE else max(beyond, late))


def check_limit(residuals: Residuals, written: Array) -> Check:
    """`written` has the residuals' samples in the problem's own variables, in present value."""
    columns, late = residuals.columns, residuals.t >= LATE * residuals.trajectory.horizon
    states, prices = written[late][:, columns.x], written[late][:, columns.costates]
    stocks = np.minimum(np.abs(states), np.abs(states - states[-1]))
    stakes = np.abs(prices * stocks).sum(axis=1)
    return measured(Condition.TRANSVERSALITY, stakes / residuals.objective_scale)


def rivals_cannot_borrow(residuals: Residuals) -> bool:
    """Whether lim inf exp(-discount t) lambda . (x - x*) >= 0 for every rival x.

    The theorems of sufficiency need it. A state with a price must have a bound on that side.
    """
    model, columns, horizon = residuals.model, residuals.columns, residuals.trajectory.horizon
    later = (residuals.t >= horizon / 2) & (residuals.t <= LATE * horizon)
    prices = (residuals.values[later] / residuals.scales)[:, columns.costates]
    bounds = np.where(prices > 0, *model.bounds[:, : model.n])
    return bool((np.isfinite(bounds) | (np.abs(prices) < LIMIT)).all())
