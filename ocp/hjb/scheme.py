"""The sequence of discrete problems, from coarse to fine.

At level k the time step is dt/k. Holding a control through a step costs O(dt²), and interpolation
adds O(h²/dt) on cells of width h. Without noise these balance at h ~ k^-1.5, and both fall as k^-2.
With noise, the splitting of the drift from the diffusion costs O(dt). Then h ~ 1/k, so that the
whole error is c/k to leading order, which extrapolation removes.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.hjb.controls import ControlSet
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.moves import TimeStep
from ocp.model.forcing import forcing_of
from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid
from ocp.numerics.guards import SAME_TIME
from ocp.rules.table import RuleTable

# At level 1, by the number of states: the cells on an axis, and dt times the fastest rate. They
# balance the two errors on the bundled problems (measured).
CELLS, FINITE_CELLS, NOISY_CELLS = (32, 8, 4), (16, 8, 4), (48, 14, 8)
STEP, NOISY_STEP = (0.8, 1.6, 1.6), (0.5, 1.0, 1.0)
# The Runge-Kutta error allowed in a step at level 1. It falls as h² does, so that it shows in the
# changes between levels.
STEP_ACCURACY = 1e-2
# By the number of states, the level up to which a layout has its usual share and blur.
BROAD_LEVEL = (12, 3, 3)
# A value near 0 is judged against this share of the values around it, and at least against
# NO_VALUE of its scale.
LEAST_VALUE, NO_VALUE = 1e-3, 1e-9


class GridSolution(NamedTuple):
    """`value` is at each node at the start. `later` has a few later times, last first, with V."""

    value: Array
    table: RuleTable
    later: tuple[tuple[float, Array], ...] = ()

    def at(self, x: Array) -> Array:
        return self.table.grid.interpolate(self.value, x)


@dataclass(frozen=True)
class GridScheme:
    """`scale` is a typical size of the value function, and `rate` the states' fastest."""

    flow: ControlledFlow
    scale: float
    rate: float
    level: int = 1
    # A breach of a limit is charged this many times the usual.
    dearness: float = 1.0
    # The size of the value function around the start, once that is known.
    nearby: float = math.inf
    # The controls of each singular steady state.
    resting: tuple[Array, ...] = ()

    @cached_property
    def controls(self) -> ControlSet:
        return ControlSet(self.flow.problem, self.flow.sizes[self.flow.n :])

    @property
    def period(self) -> float | None:
        return self.flow.problem.controls[0].period

    @property
    def endless(self) -> bool:
        return self.flow.problem.horizon == math.inf

    @property
    def held_in_noise(self) -> bool:
        return bool(self.period) and self.flow.noisy

    @property
    def may_focus(self) -> bool:
        """Whether levels can have layouts of their own. Extrapolation under noise needs the same
        for all, and a rule for ever is read at every stock, so it needs nodes everywhere."""
        return not (self.flow.noisy or self.endless)

    @property
    def sharpness(self) -> float:
        return max(self.level / BROAD_LEVEL[self.flow.n - 1], 1)

    @property
    def focused(self) -> bool:
        """One state can afford a fine grid everywhere first."""
        return self.may_focus and (self.flow.n > 1 or self.sharpness > 1)

    @property
    def search(self) -> bool:
        """Linear controls need only the lattice: what lies between is a quick mixture of it."""
        coupled = len(self.controls.low) > 1 and bool(self.flow.problem.path)
        return bool(self.period) or coupled or not (self.flow.linear and all(self.controls.bounded))

    @cached_property
    def lattice(self) -> Array:
        """Without a `resting` control, the rule would stay at the steady state of one beside it,
        at a loss that several levels share and so cannot show."""
        return np.vstack([self.controls.lattice(), *(() if self.search else self.resting)])

    @property
    def cells(self) -> int:
        if self.flow.noisy:
            return NOISY_CELLS[self.flow.n - 1] * self.level
        cells = CELLS if self.endless or self.period else FINITE_CELLS
        return round(cells[self.flow.n - 1] * math.pow(self.level, 1.5))

    def size_of(self, value: float) -> float:
        """What a value's error is relative to."""
        return max(abs(value), LEAST_VALUE * min(self.nearby, self.scale), NO_VALUE * self.scale)

    def at_level(self, level: int) -> "GridScheme":
        return replace(self, level=level)

    @cached_property
    def _accurate(self) -> ControlledFlow:
        return replace(self.flow, accuracy=STEP_ACCURACY / self.level**3)

    def stage(self, times: Array) -> TimeStep:
        return TimeStep(self._accurate, self.controls, times, self.scale, self.dearness)

    @property
    def _first_step(self) -> float:
        return (NOISY_STEP if self.flow.noisy else STEP)[self.flow.n - 1] / self.rate

    @property
    def choices(self) -> float:
        """About how many `steps` there are, without the cost of listing them."""
        length = self.period or self._first_step / self.level
        return 1.0 if self.endless else self.flow.problem.longest / length

    @cached_property
    def steps(self) -> list[Array]:
        """For each choice of the controls, the times that it is held through. An infinite horizon
        has one, which repeats."""
        dt = self._first_step
        end = (self.period or dt) if self.endless else self.flow.problem.longest
        starts = np.arange(0, end * (1 - SAME_TIME), self.period or end)
        edges = self._edges(starts, end, dt)
        # Under a period and without noise, steps serve only the integrator, of fourth order.
        pieces = math.ceil(self.level**0.75) if self.period and not self.flow.noisy else self.level
        times = np.interp(
            np.arange((len(edges) - 1) * pieces + 1) / pieces, range(len(edges)), edges
        )
        if not self.period:
            return [np.array(pair) for pair in pairwise(times)][: 1 if self.endless else None]
        cuts = [*times.searchsorted(starts - SAME_TIME * end), len(times) - 1]
        return [times[first : last + 1] for first, last in pairwise(cuts)]

    def _edges(self, starts: Array, end: float, dt: float) -> Array:
        """At level 1: the periods and the equations' own breaks, with no step longer than dt."""
        forcing = forcing_of(self.flow.problem, self.flow.equations, end)
        breaks = np.sort(np.r_[starts, forcing.breaks])
        breaks = np.r_[breaks[np.diff(breaks, prepend=-end) > SAME_TIME * end], end]
        counts = np.ceil(np.diff(breaks) / dt * (1 - SAME_TIME)).cumsum()
        edges = np.interp(np.arange(counts[-1] + 1), np.r_[0, counts], breaks)
        return forcing.resolving(edges, per_feature=1)

    def table(self, grid: Grid, controls: NDArray[np.floating]) -> RuleTable:
        return RuleTable(grid, np.array([times[0] for times in self.steps]), controls)

    def repeats(self, times: Array, other: Array) -> bool:
        """Whether two steps have the same moves."""
        lengths = np.ptp(times), np.ptp(other)
        if not math.isclose(*lengths, rel_tol=SAME_TIME * len(self.steps)):
            return False
        return self.flow.alike_at(np.r_[times[:-1] + times[1:], other[:-1] + other[1:]] / 2)
