"""The semi-Lagrangian step: a node's control as a reward and a row of transition weights.

    Q(x, u) = reward(x, u) + exp(-discount dt) I[V](where u carries x) + dt noise²/2 V''(x)

I interpolates multilinearly. Its weights are never negative, so the scheme is monotone. A control
that would break a limit is pulled back until it meets it. Where no control can keep to the limits,
the breach is charged as a penalty.

A step that leaves the grid is put back on its edge. That could be a gift, as of a pollutant
removed, so the distance is charged too, more mildly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.hjb.controls import ControlSet
from ocp.hjb.flow import Advance, ControlledFlow
from ocp.hjb.limits import JUST_INSIDE
from ocp.numerics.batch import Array, Indices
from ocp.numerics.grids import Corners, Grid

# A limit counts as met within this share of its size, which is far below any grid's error.
KEPT = 1e-9
# A control is pulled back from any breach but that of reading a rate just inside a floor. Even the
# catch that KEPT would allow from an empty stock counts, under a payoff such as its square root.
TOUCHED = 1e6 * JUST_INSIDE
# A secant gains two digits or more in a round, and a corner costs a few rounds of bisection.
MOST_ROUNDS = 12
# In units of the typical value: the charge for a breach of a limit's whole size, which must
# exceed its shadow price, and that for leaving the grid by its whole width (empirical).
BREACH_CHARGE, EXIT_CHARGE = 30.0, 3.0
# Beyond the region, a loss counts in full if it grows no faster than this power of the distance.
STEEPEST_LOSS = 6


class Moves(NamedTuple):
    """One row for each node. The `weights` include the discount.

    `spread` is dt noise²/2 for each state, and has no columns if there is no noise.
    """

    u: Array
    reward: Array
    corners: Corners
    weights: Array
    spread: Array

    def carried(self, value: Array) -> Array:
        """Q without the noise."""
        return np.asarray(self.reward + np.einsum("pc,pc->p", self.weights, value[self.corners]))

    def worth(self, value: Array, curvature: Array) -> Array:
        return np.asarray(self.carried(value) + np.einsum("pi,pi->p", self.spread, curvature))

    def rows(self, chosen: Indices) -> "Moves":
        return Moves(*(part.take(chosen, axis=0) for part in self))  # type: ignore[arg-type]

    def replace_rows(self, chosen: Indices, others: "Moves") -> None:
        for part, new in zip(self, others, strict=True):
            part[chosen] = new  # type: ignore[index]


@dataclass(frozen=True)
class TimeStep:
    """One step in time, through `times`. `scale` is a typical size of the value function."""

    flow: ControlledFlow
    controls: ControlSet
    times: Array
    scale: float
    dearness: float

    @property
    def length(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def discount_factor(self) -> float:
        return float(np.exp(-self.flow.problem.discount * self.length))

    def moves(self, grid: Grid, x: Array, u: Array, *, pull_back: bool = True) -> Moves:
        u, step = self.admissible(x, u) if pull_back else (u, self.flow.advance(x, u, self.times))
        corners, weights = grid.stencil(step.x)
        charge = self.dearness * BREACH_CHARGE * (step.excess - KEPT).clip(0, 1)
        charge += EXIT_CHARGE * self._exit(grid.box, step.x)
        # A cut loss has its noise cut alike, or a vast control would buy any amount at one price.
        ruin = self._ruin(x, step.reward)
        reward = step.reward / ruin - self.scale * charge
        weights *= self.discount_factor
        return Moves(u, reward, corners, weights, self.spread(x, u) / ruin[:, None])

    def _ruin(self, x: Array, reward: Array) -> Array:
        """The factor that cuts a loss, such as 1/x at an empty stock, down to that of a breach.

        Far from the start a great loss is real, and counts even if noise seldom leads there.
        """
        flow, ruin = self.flow, np.maximum(-reward / (BREACH_CHARGE * self.scale), 1)
        cut = np.flatnonzero(ruin > 1)
        far = (np.abs(x[cut] - flow.start) / flow.sizes[: flow.n]).max(axis=1)
        far[(x[cut] <= flow.limits.box[0]).any(axis=1)] = 0
        ruin[cut] = np.maximum(ruin[cut] / np.maximum(far, 1) ** STEEPEST_LOSS, 1)
        return ruin

    def spread(self, x: Array, u: Array) -> Array:
        if not self.flow.noisy:
            return np.empty((len(x), 0))
        noise = self.flow.noise(self.times[[0, -1]].mean(), x, u)
        return np.nan_to_num(self.length * noise**2 / 2, posinf=0)

    def _exit(self, box: Array, x: Array) -> Array:
        """How far each point is outside, against the box's width or the room left beyond it."""
        limits = self.flow.limits.box
        room = np.minimum(np.abs(limits - box), box[1] - box[0])
        per_unit = np.where(room > 0, 1 / room, 0)
        return np.asarray((box[0] - x).clip(0) @ per_unit[0] + (x - box[1]).clip(0) @ per_unit[1])

    def admissible(self, x: Array, u: Array) -> tuple[Array, Advance]:
        """A control that breaks a limit is moved towards an end of its range that keeps to it.

        Of several, the one with most effect is moved, so that the others can slide along the limit.
        """
        step, u = self.flow.advance(x, u, self.times), u.copy()
        broken = np.flatnonzero(step.excess > TOUCHED)
        if not (self.flow.limits.names and len(broken)):
            return u, step
        ends, each = self.controls.ends_from(u[broken]), np.arange(len(broken))
        tried = self.flow.advance(
            np.tile(x[broken], (len(ends), 1)), np.concatenate(ends), self.times
        )
        safest = tried.excess.reshape(len(ends), -1).argmin(axis=0)
        safe = Advance(*(part[safest * len(broken) + each] for part in tried))
        self._pull_back(x, u, step, broken, ends[safest, each], safe)
        return u, step

    def _pull_back(
        self, x: Array, u: Array, step: Advance, rows: Indices, end: Array, at_end: Advance
    ) -> None:
        """The excess's root between u and `end`. It aims at the middle of the last KEPT on the
        safe side.

        The worst of two limits has a corner, across which secants creep. So each but the first is
        through the last two points on one side of the root, and one that leaves the bracket gives
        way to bisection.
        """

        def taken(rows: Indices, trial: Array, found: Advance) -> Array:
            kept = found.excess <= np.where(step.excess[rows] > KEPT, KEPT, TOUCHED)
            u[rows[kept]] = trial[kept]
            for part, new in zip(step, found, strict=True):
                part[rows[kept]] = new[kept]
            return found.excess + KEPT / 2

        # Row 0 is the safe end of each bracket, and row 1 the end that breaks a limit.
        way, bracket = u[rows] - end, np.outer([0.0, 1.0], np.ones(len(rows)))
        excess = np.array([step.excess[rows] + KEPT / 2] * 2)
        excess[0] = taken(rows, end, at_end)
        share, going = excess[0] / (excess[0] - excess[1]), np.flatnonzero(excess[0] < -KEPT / 2)
        for _ in range(MOST_ROUNDS):
            if not len(going):
                return
            (low, high), here = bracket[:, going], share[going]
            here = np.where((low < here) & (here < high), here, (low + high) / 2)
            trial = end[going] + here[:, None] * way[going]
            found = taken(rows[going], trial, self.flow.advance(x[rows[going]], trial, self.times))
            side = (found > 0).astype(np.intp), going
            share[going] = here - found * (here - bracket[side]) / (found - excess[side])
            bracket[side], excess[side] = here, found
            going = going[np.abs(found) > KEPT / 2]
