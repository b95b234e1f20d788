"""Starts that end differently from a plan: at another time, or on another peak of its reward."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.direct.collocation import COLD, CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.solving.starts import coarse_solution
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import MULTIPLES, is_not_concave
from ocp.verification.residuals import Residuals
from ocp.verification.schedules import MOST_CONTROLS

# Limits on effort (empirical): other peaks tried for each state, and other times to stop.
MOST_PEAKS, MOST_STOPS = 2, 4
# A peak within this share of the state's scale is the plan's own.
OWN_PEAK = 0.03
# The bend to another final state grows as this power of time, and so spares the early path.
BEND_POWER = 3


def other_final_states(residuals: Residuals) -> Iterator[Trajectory]:
    """The plan bent to each other peak of S(x) - lambda(T) . x, one state at a time."""
    model, plan, last = residuals.model, residuals.trajectory, residuals.values[-1, -1]
    if not is_not_concave(model, "terminal", residuals.t[:, 0], residuals.values[:, 0]):
        return
    for state in range(min(model.n, MOST_CONTROLS)):
        scale, rows = residuals.scales[state], np.tile(last, (2 * len(MULTIPLES), 1))
        stocks = (scale * np.append(-MULTIPLES[::-1], MULTIPLES)).clip(*model.bounds[:, state])
        rows[:, state] = stocks
        # An outcome takes its start from its first row.
        rows, t = (
            np.vstack([plan.values[0, 0], rows])[None],
            np.full((1, len(rows) + 1), plan.horizon),
        )
        reward = Outcome(model, t, rows, 0 * t).if_stopped()[0][0, 1:] / residuals.discounts[-1, -1]
        peaks = _highest_peaks(reward - last[model.n + state] * stocks)
        for target in [x for x in stocks[peaks] if abs(x - last[state]) > OWN_PEAK * scale][
            :MOST_PEAKS
        ]:
            values = plan.values.copy()
            values[..., state] += (target - last[state]) * (plan.times / plan.horizon) ** BEND_POWER
            yield replace(plan, values=values)


def other_horizons(residuals: Residuals, engine: Engine) -> Iterator[Trajectory]:
    """The best plan for the longest horizon, whole and cut off where stopping would earn most."""
    model = residuals.model
    shortest, longest = model.horizon_range
    if not model.free_horizon or not np.isfinite(longest):
        return
    fixed = Model(model.problem.with_values({"time.horizon": longest}))
    with suppress(CollocationError):
        quick = replace(engine, backend="casadi", patient=False)
        long = coarse_solution(fixed, first_guess(fixed), quick, COLD).first.residuals
        earned = long.integral(long.discounts * long.terms.running).cumsum(axis=0)
        ends = [0, -1]
        earned = np.hstack([np.vstack([[0], earned[:-1]]), earned])
        stops = Outcome(fixed, long.t[:, ends], long.values[:, ends], earned).if_stopped()[0][:, -1]
        times = long.t[_highest_peaks(stops), -1]
        for time in np.unique([*times[times >= shortest][:MOST_STOPS], longest]):
            ended = long.trajectory.until(time)
            yield replace(ended, end_multipliers=np.zeros(len(model.system.ends)))


def _highest_peaks(values: Array) -> Indices:
    """The local maxima, ends included, the highest first."""
    padded = np.concatenate([[-np.inf], np.nan_to_num(values, nan=-np.inf), [-np.inf]])
    peaks = np.flatnonzero((padded[1:-1] > padded[:-2]) & (padded[1:-1] >= padded[2:]))
    return peaks[np.argsort(-values[peaks])]
