"""The conditions at the start, at each junction and at the end, linearised.

A row multiplies (scaled steps in (x, costates) at every knot, steps in the knots' times, steps
in the multipliers of the ends, 1), and is zero after the Newton step.
"""

from collections.abc import Iterator

import numpy as np

from ocp.indirect.manifold import unstable_rows
from ocp.indirect.phases import LinearisedFlow, Phases
from ocp.model.ends import end_scales, end_terms
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import continuous_control
from ocp.trajectory.trajectory import Trajectory


class Boundary:
    def __init__(self, phases: Phases, sequence: ArcSequence, seed: Trajectory) -> None:
        self.model = phases.model
        self.size, self.count = 2 * self.model.n, len(sequence.knots)
        self.first_time = self.size * self.count
        self.first_multiplier = self.first_time + self.count
        self.width = self.first_multiplier + len(self.model.system.ends) + 1
        self._scales, self._regimes = phases.scales, phases.regimes
        self._continuous = [
            continuous_control(self.model, sequence, index, seed)
            for index in range(len(sequence.switches))
        ]
        self._unstable = unstable_rows(phases) if self.model.tail else None
        self._held = sorted(sequence.held)
        self._movable = sequence.movable(self.model.free_horizon)
        self.unknown = np.concatenate(
            [
                np.arange(self.first_time),
                self.first_time + np.flatnonzero(self._movable),
                self.first_multiplier + np.array(self._held, dtype=np.intp),
            ]
        )

    def rows(self, linear: LinearisedFlow) -> Array:
        parts = [self._start(linear), *self._junctions(linear), *self._ends(linear)]
        return np.vstack(parts)

    def _placed(self, maps: Array, knot: int) -> Array:
        """Affine maps of (1, y, t) at one knot, as rows."""
        rows = np.zeros((len(maps), self.width))
        rows[:, -1], rows[:, self.first_time + knot] = maps[:, 0], maps[:, -1]
        rows[:, knot * self.size : (knot + 1) * self.size] = maps[:, 1:-1]
        return rows

    def _start(self, linear: LinearisedFlow) -> Array:
        model = self.model
        given = np.flatnonzero(np.isfinite(model.initial))
        rows = np.zeros((len(given), self.width))
        rows[np.arange(len(given)), given] = self._scales[given]
        rows[:, -1] = linear.iterate.values[0, 0, given] - model.initial[given]
        return rows

    def _junctions(self, linear: LinearisedFlow) -> Iterator[Array]:
        """A new invariant starts at 0. Where none starts or ends, H or a control does not jump."""
        first_invariant = 1 + self.model.m
        for knot, regime in enumerate(self._regimes):
            inherited = self._regimes[knot - 1].invariants if knot else []
            new = [i for i, invariant in enumerate(regime.invariants) if invariant not in inherited]
            if new:
                yield self._placed(linear.at_end_of(knot, False)[first_invariant:][new], knot)
            elif knot and inherited == regime.invariants and self._movable[knot]:
                control = self._continuous[knot - 1]
                row = [0 if control is None else 1 + control]
                jump = linear.at_end_of(knot, False)[row] - linear.at_end_of(knot - 1, True)[row]
                yield self._placed(jump, knot)

    def _ends(self, linear: LinearisedFlow) -> Iterator[Array]:
        model, iterate, last = self.model, linear.iterate, self.count - 1
        both, n = model.columns.differential, model.n
        free = np.flatnonzero(np.isnan(model.initial))
        if model.tail is not None and self._unstable is not None:
            gap = (iterate.values[-1, -1] - model.tail.values)[both] / self._scales[both]
            maps = np.column_stack([self._unstable @ gap, self._unstable, 0 * self._unstable[:, 0]])
            yield self._placed(maps, last)
            prices = np.eye(self.size + 2)[1 + n + free] * self._scales[n + free, None]
            prices[:, 0] = iterate.values[0, 0, n + free]
            yield self._placed(prices, 0)
            return
        hamiltonian = np.zeros((1, self.width))
        if model.free_horizon:
            hamiltonian = self._placed(linear.at_end_of(last - 1, True)[:1], last)
        first, final, horizon = iterate.values[0, 0], iterate.values[-1, -1], iterate.knots[-1]
        terms = end_terms(model, first, final, horizon, hamiltonian[0, -1], iterate.multipliers)
        slopes = np.split(terms.jacobian, np.cumsum([self.size, self.size, 1, 1]), axis=1)
        rows = slopes[2] @ hamiltonian
        rows[:, : self.size] += slopes[0] * self._scales[both]
        rows[:, last * self.size : self.first_time] += slopes[1] * self._scales[both]
        rows[:, self.first_time + last] += slopes[3][:, 0]
        rows[:, self.first_multiplier : -1] = slopes[4]
        rows[:, -1] = np.concatenate([terms.final, terms.start, terms.horizon, terms.excess])
        wanted = [*range(n), *(n + free), *([2 * n] if model.free_horizon else [])]
        yield rows[[*wanted, *(2 * n + 1 + index for index in self._held)]]

    def column_scales(self, linear: LinearisedFlow, fastest_rate: float) -> Array:
        """A typical size of the step in each unknown."""
        model, iterate = self.model, linear.iterate
        sizes = np.ones(self.width)
        sizes[self.first_time : self.first_multiplier] = 1 / fastest_rate
        if self._held:
            first, last, horizon = iterate.values[0, 0], iterate.values[-1, -1], iterate.knots[-1]
            terms = end_terms(model, first, last, horizon, 0.0, iterate.multipliers)
            value = model.columns.stock_value(self._scales)
            sizes[self.first_multiplier : -1] = value / end_scales(
                model, terms, self._scales, horizon
            )
        return sizes
