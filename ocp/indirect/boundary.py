"""The conditions at the start, at each junction and at the end, linearised.

With y = (x, costates) continuous at every knot, the conditions are

    start       x(0) is given, or else its costate meets transversality;
    junction    g_k = 0 for each invariant that the new arc brings, such as the switching
                function and its derivative on entering a singular arc. Where the invariants
                stay the same and the time is free, H(t-) = H(t+), or u(t-) = u(t+) for a
                control that is continuous there (Bryson and Ho, 1975, chapters 3 and 8);
    end         transversality and the held restrictions, as in `model.ends`; or, for an
                infinite horizon, the projection condition of `manifold`.

Costates that jump, as at a state constraint of second order, are not covered.

A row multiplies (scaled steps in y at every knot, steps in the knots' times, steps in the
multipliers of the ends, 1), and is zero after the Newton step.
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
        ends = self._transversality if self._unstable is None else self._on_stable_manifold
        parts = [self._start(linear), *self._junctions(linear), *ends(linear)]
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
                yield self._placed(linear.at_end_of(knot, last=False)[first_invariant:][new], knot)
            elif knot and inherited == regime.invariants and self._movable[knot]:
                control = self._continuous[knot - 1]
                row = [0 if control is None else 1 + control]
                jump = (
                    linear.at_end_of(knot, last=False)[row]
                    - linear.at_end_of(knot - 1, last=True)[row]
                )
                yield self._placed(jump, knot)

    def _on_stable_manifold(self, linear: LinearisedFlow) -> Iterator[Array]:
        """unstable . (y(T) - y*) = 0, and a costate of 0 for each state whose start is free."""
        model, values, unstable = self.model, linear.iterate.values, self._unstable
        assert model.tail is not None
        assert unstable is not None
        both = model.columns.differential
        gap = (values[-1, -1] - model.tail.values)[both] / self._scales[both]
        by_time = np.zeros(len(unstable))
        yield self._placed(np.column_stack([unstable @ gap, unstable, by_time]), self.count - 1)
        free = model.n + np.flatnonzero(np.isnan(model.initial))
        costates = np.eye(self.size + 2)[1 + free] * self._scales[free, None]
        costates[:, 0] = values[0, 0, free]
        yield self._placed(costates, 0)

    def _transversality(self, linear: LinearisedFlow) -> Iterator[Array]:
        """The rows of `EndTerms` that apply, with H(T) expanded by the chain rule."""
        model, iterate, last = self.model, linear.iterate, self.count - 1
        both, n = model.columns.differential, model.n
        free = np.flatnonzero(np.isnan(model.initial))
        hamiltonian = np.zeros((1, self.width))
        if model.free_horizon:
            hamiltonian = self._placed(linear.at_end_of(last - 1, last=True)[:1], last)
        first, final, horizon = iterate.values[0, 0], iterate.values[-1, -1], iterate.knots[-1]
        terms = end_terms(model, first, final, horizon, hamiltonian[0, -1], iterate.multipliers)
        by_first, by_final, by_hamiltonian, by_horizon, by_multipliers = np.split(
            terms.jacobian, np.cumsum([self.size, self.size, 1, 1]), axis=1
        )
        rows = by_hamiltonian @ hamiltonian
        rows[:, : self.size] += by_first * self._scales[both]
        rows[:, last * self.size : self.first_time] += by_final * self._scales[both]
        rows[:, self.first_time + last] += by_horizon[:, 0]
        rows[:, self.first_multiplier : -1] = by_multipliers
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
            restrictions = end_scales(model, terms, self._scales, horizon)
            sizes[self.first_multiplier : -1] = value / restrictions
        return sizes
