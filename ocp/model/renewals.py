"""The instants at which constant states are chosen anew, and the conditions there.

A state with a `period` has the rate 0. At the start of each period it is chosen freely, or takes
the last value of the state that it follows. With P the matrix that carries states over,

    x(t+) = P x(t-) + the new choices.

Limits g <= 0 may have point masses nu >= 0 on either side. Take them off the costates:

    before = costates(t-) + nu(t-) g_x(t-),    after = costates(t+) - nu(t+) g_x(t+).

Then before = P' after, and after = 0 for each state that is chosen. A held control E has
costate' = discount costate - H_E, so the two say that the integral of exp(-discount t) H_E over
its period is 0, or equals the price of the limits that hold it.
"""

from dataclasses import dataclass

import numpy as np

from ocp.model.lapses import lapsed_at
from ocp.model.system import System
from ocp.numerics.batch import Array, Indices, Mask
from ocp.problem.problem import Problem

CHOSEN = -1
# As a share of the horizon: beyond any rounding of a break, and too short for anything to change.
BESIDE = 3e-11


@dataclass(frozen=True)
class Renewals:
    """A row for each time. State i takes the value of state `sources[i]`, or is CHOSEN.

    `massive` is shaped (before or after, times, limits), and says which may have a point mass.
    """

    times: Array
    sources: Indices
    massive: Mask

    def __len__(self) -> int:
        return len(self.times)

    @property
    def chosen(self) -> Mask:
        return np.asarray(self.sources == CHOSEN)

    @property
    def renewed(self) -> Mask:
        return np.asarray(self.sources != np.arange(self.sources.shape[1]))

    @property
    def carrying(self) -> Array:
        """P at each time."""
        return np.asarray(self.sources[..., None] == np.arange(self.sources.shape[1]), dtype=float)

    @property
    def dropped(self) -> Mask:
        """The states whose last value is not carried over."""
        return np.asarray(~self.carrying.any(axis=1))

    def among(self, edges: Array) -> tuple["Renewals", Indices]:
        """Those from the first edge on and before the last, and the edge of each."""
        nearest = np.searchsorted((edges[:-1] + edges[1:]) / 2, self.times)
        kept = (self.times > edges[0] - BESIDE * edges[-1]) & (nearest < len(edges) - 1)
        return Renewals(self.times[kept], self.sources[kept], self.massive[:, kept]), nearest[kept]


def period_starts(problem: Problem, end: float) -> Array:
    """After time 0 and before `end`, in no order."""
    periods = {state.period for state in problem.states if state.period and state.period < end}
    return np.concatenate([[], *(one * np.arange(1, np.ceil(end / one)) for one in periods)])


def sources_at(problem: Problem, times: Array, horizon: float) -> Indices:
    """For each time after 0, the state whose value each state takes: mostly its own."""
    order = [state.name for state in problem.states]
    sources = np.tile(np.arange(len(order)), (len(times), 1))
    for index, state in enumerate(problem.states):
        if state.period and state.period < np.inf:
            due = np.abs(times - state.period * np.rint(times / state.period)) < BESIDE * horizon
            sources[due, index] = order.index(state.follows) if state.follows else CHOSEN
    return sources


def renewals_of(problem: Problem, system: System, breaks: Array, horizon: float) -> Renewals:
    """Every break counts as one, if a state is constant or a limit on the states can jump."""
    pure = {end.limit: system.limits[end.limit] for end in system.ends if end.limit is not None}
    steps = [one for one in problem.series if one.between == "step"]
    stepping = any(one.name in limit.reads for one in steps for limit in pure.values())
    times, beside = breaks if system.constant.any() or stepping else breaks[:0], BESIDE * horizon
    sources = sources_at(problem, times, horizon)
    renewed = sources != np.arange(system.n)
    names = {state.name: renewed[:, index] for index, state in enumerate(problem.states)}
    for series in steps:
        names[series.name] = series.line(times - beside)[0] != series.line(times + beside)[0]
    massive = np.zeros((2, len(times), len(system.limits)), dtype=bool)
    for index, limit in pure.items():
        jumps = np.any([times < 0, *(names[name] for name in limit.reads & set(names))], axis=0)
        massive[0, :, index] = jumps | (not limit.stepwise)
        massive[1, :, index] = jumps & (not limit.stepwise)
    massive &= ~lapsed_at(problem, system, np.array([times - beside, times + beside]))
    return Renewals(times, sources, massive)
