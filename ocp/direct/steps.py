"""The classical Runge-Kutta steps of a bang-bang plan, as functions of its switch times.

Without a delay, each phase has a fixed number of equal steps. A delay repeats each switch as a
corner of the rates, which a step must not straddle. So the edges are then a fixed grid, the knots
and their first echoes, in whatever order they fall. Two that pass each other leave a step of no
length, so the objective stays continuous. The past is read from the cubic through the values and
slopes at the ends of an earlier step (Bellen and Zennaro, 2003).
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Indices, Symbolic
from ocp.numerics.runge_kutta import classical_step

# A step spans this many relaxation times at first, and stays stable at four times that.
STEP_SPAN = 0.6
# Each echo is one derivative smoother, and after this many costs a step no more than its own error.
GENERATIONS = 2
# The places in a step at which the rates are evaluated.
STAGES = np.array([0.0, 0.5, 1.0])
# A stage reads the side of a jump on which its step lies, judged this share inside it.
INSET = 1e-6
# The steps that are remembered come in multiples of this, so that few sizes are compiled.
MEMORY_UNIT = 8
# What is remembered of a step: its start and length, and a level and a slope at each end.
RECORD = 6
# A step of no length counts as this long where it divides, which leaves its square a number.
SHORTEST = 1e-100


class StepPairs(NamedTuple):
    """They come in pairs of one length, between the times `t`, whose slopes are `by_knots`.

    `back` has, for each step and each delay and stage, how many steps earlier it reads. It is 0
    for the history.
    """

    t: Array
    by_knots: Array
    phases: Indices
    back: Indices

    @property
    def memory(self) -> int:
        return MEMORY_UNIT * -(-int(self.back.max(initial=0)) // MEMORY_UNIT)


class EqualSteps:
    """`rate` is that of the fastest mode. A short phase gets room to grow."""

    def __init__(self, model: Model, knots: Array, rate: float) -> None:
        lengths = np.maximum(np.diff(knots), np.diff(knots).mean())
        self._pairs = np.ceil(lengths * rate / STEP_SPAN / 2).astype(np.intp)
        self.ends = np.append(0, 2 * self._pairs.cumsum())
        self.count, self._model = int(self.ends[-1]), model

    @cached_property
    def _by_knots(self) -> Array:
        steps = np.arange(self.count + 1)
        return np.column_stack([np.interp(steps, self.ends, one) for one in np.eye(len(self.ends))])

    def __call__(self, knots: Array) -> StepPairs:
        phases = np.arange(len(self._pairs)).repeat(2 * self._pairs)
        back = np.zeros((self.count, len(self._model.lags) * len(STAGES)), np.intp)
        return StepPairs(self._by_knots @ knots, self._by_knots, phases, back)


class EchoedSteps:
    """No pair of steps is longer than a delay, so all that it reads is known."""

    def __init__(self, model: Model, knots: Array, rate: float) -> None:
        self._lags, lags = model.lags, np.unique(model.lags[model.lags > 0])
        self._cells = int(np.ceil(knots[-1] / min(2 * STEP_SPAN / rate, lags[0])))
        sums = combinations_with_replacement([0.0, *lags], GENERATIONS)
        self._echoes = np.unique([sum(some) for some in sums])
        self.count = 2 * (len(knots) * len(self._echoes) + self._cells - 2)

    def __call__(self, knots: Array) -> StepPairs:
        count, horizon = len(knots), knots[-1]
        grid = np.linspace(0, horizon, self._cells + 1)[1:-1]
        anchors = np.append(np.tile(np.arange(count), len(self._echoes)), np.zeros(len(grid), int))
        offsets = np.append(self._echoes.repeat(count), grid)
        times = np.maximum.accumulate(knots.clip(0, horizon))[anchors] + offsets
        order = np.argsort(times, kind="stable")
        # The echoes beyond the horizon stay on it, so that there are always as many steps.
        beyond = np.arange(len(order)) >= np.flatnonzero(order == count - 1)
        by_knots = _halved(np.eye(count)[anchors[order]] * ~beyond[:, None])
        t = _halved(times[order].clip(0, horizon))
        phases = (np.cumsum(order < count - 1) - 1)[:-1].repeat(2)
        return StepPairs(t, by_knots, phases, self._back(t) * ~beyond[:-1, None].repeat(2, axis=0))

    def _back(self, t: Array) -> Indices:
        stages = t[:-1, None] + np.diff(t)[:, None] * STAGES.clip(INSET, 1 - INSET)
        then = stages[:, None] - self._lags[:, None]
        back = np.arange(len(stages))[:, None, None] + 1 - np.searchsorted(t, then, side="right")
        return np.where((then < 0) | (self._lags[:, None] == 0), 0, back).reshape(len(stages), -1)


def _halved(edges: Array) -> Array:
    doubled = edges.repeat(2, axis=0)
    return np.asarray((doubled[:-1] + doubled[1:]) / 2)


def step_function(system: System, memory: int) -> Symbolic:
    """One step and then a `kick` to the states, and the present value earned on the way.

    What it carries on is the states, and each delay's records of the last `memory` steps.
    """
    n, delays = system.n, system.lagged.numel()
    h, kick = ca.SX.sym("h"), ca.SX.sym("kick", n)
    back = ca.SX.sym("back", len(STAGES), delays)
    past = [ca.SX.sym("past", RECORD, memory) for _ in range(delays if memory else 0)]
    flow = column([system.rates, ca.exp(-system.discount * system.t) * system.running])
    lagged = {
        share: _lagged(system, past, back[stage, :], system.t + share * h)
        for stage, share in enumerate(STAGES.tolist())
    }

    def slope(share: float, y: Symbolic) -> Symbolic:
        moved = column([system.t + share * h, y[:n], lagged[share]])
        return ca.substitute(flow, column([system.t, system.x, system.lagged]), moved)

    end, slopes = classical_step(slope, column([system.x, 0]), h)
    reached = end[:n]
    # Rows (x, costates, u), as `lagged_columns` counts them.
    ends = [column([x, ca.SX.zeros(n), system.u]) for x in (system.x, reached)]
    ends += [column([slopes[k][:n], ca.SX.zeros(n + system.m)]) for k in (0, -1)]
    kept = (
        column([system.t, h, *(end[index] for end in ends), ca.vec(records[:, :-1])])
        for index, records in zip(system.equations.lagged_columns, past, strict=False)
    )
    carried = column([system.x, *map(ca.vec, past)])
    inputs = [carried, system.t, h, system.u, ca.vec(back), kick, system.start, system.parameters]
    return ca.Function("step", inputs, [column([reached + kick, *kept]), end[n]])


def _lagged(system: System, past: list[Symbolic], back: Symbolic, t: Symbolic) -> Symbolic:
    equations, found = system.equations, []
    for delay, index in enumerate(equations.lagged_columns):
        then = t - equations.lags[delay]
        # No equation reads the history after time 0, and it need not be defined there.
        value = ca.substitute(equations.history[index], system.t, ca.fmin(then, 0))
        if past:
            chosen = back[delay] == ca.DM(np.arange(past[delay].size2()) + 1)
            value = ca.if_else(back[delay], _cubic(past[delay] @ chosen, then), value)
        found.append(value)
    return column(found)


def _cubic(record: Symbolic, t: Symbolic) -> Symbolic:
    """Hermite's, and never followed further beyond its step than that step's own length."""
    start, h, first, last, first_slope, last_slope = ca.vertsplit(record)
    p, rise = ca.fmin(ca.fmax((t - start) / ca.fmax(h, SHORTEST), -1), 2), last - first
    bend = (1 - p) * (h * first_slope - rise) - p * (h * last_slope - rise)
    return first + p * rise + p * (1 - p) * bend
