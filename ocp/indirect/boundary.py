"""The conditions at the start, at each junction and at the end, linearised.

With y = (x, costates), the conditions are

    start       x(0) is given, or else its costate meets transversality;
    junction    g_k = 0 for each invariant that the new arc brings, such as the switching
                function and its derivative on entering a singular arc. Where the invariants
                stay the same and the time is free, H(t-) = H(t+), or u(t-) = u(t+) for a
                control that is continuous there (Bryson and Ho, 1975).
                Between the two sides of a pinch, the multiplier is 0;
    contact     the costates jump by a point mass, as in `model.contact`. A touch needs g = 0, and
                dg/dt = 0 if nothing else happens there. At the end of an arc on a constraint of
                first order, the control is continuous. The masses of a landing only keep their
                distances from a touch, as in `trajectory.landing`;
    renewal     as in `indirect.renewals`;
    end         transversality and the held restrictions, as in `model.ends`; or, for an
                infinite horizon, the projection condition of `manifold`.

A row's unknowns are the scaled steps in y just before every knot, the steps in the knots' times,
and those in the multipliers of the ends, the point masses and the renewals' own. It is zero after
the Newton step.
"""

from collections.abc import Iterator

import numpy as np

from ocp.indirect.manifold import unstable_rows
from ocp.indirect.phases import LinearisedFlow, Phases
from ocp.indirect.renewals import RenewalConditions
from ocp.model.contact import Contact, contact
from ocp.model.ends import end_scales, end_terms
from ocp.numerics.batch import Array
from ocp.numerics.rows import Rows, stacked
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import continuous_control, point_masses, reversing_limit
from ocp.trajectory.trajectory import Trajectory


class Boundary:
    def __init__(self, phases: Phases, sequence: ArcSequence, seed: Trajectory) -> None:
        self.model = phases.model
        self.size, self.count = 2 * self.model.n, len(sequence.knots)
        self.first_time = self.size * self.count
        self.first_multiplier = self.first_time + self.count
        self.first_mass = self.first_multiplier + len(self.model.system.ends)
        self.masses, self._sequence = point_masses(self.model, sequence), sequence
        self.first_renewal = self.first_mass + len(self.masses)
        self._renewals = None
        self._renewed: tuple[LinearisedFlow, dict[int, Rows], Rows] | None = None
        if self.model.renewals:
            self._renewals = RenewalConditions(phases, sequence, seed, self.first_renewal)
        # Where the unknowns beyond the multipliers of the ends begin.
        self.start = np.append(
            [0.0] * len(self.masses), self._renewals.start if self._renewals else []
        )
        self.width = self.first_mass + len(self.start)
        self._scales, self._regimes = phases.scales, phases.regimes
        self._continuous = [
            continuous_control(self.model, sequence, index, seed)
            for index in range(len(sequence.switches))
        ]
        self._reversing = {
            index + 1: limit
            for index in range(len(sequence.switches))
            if (limit := reversing_limit(self.model, sequence, index, seed)) is not None
        }
        self._unstable = unstable_rows(phases) if self.model.tail else None
        self._held = sorted(sequence.held)
        self._movable = sequence.movable(self.model.free_horizon)
        self.unknown = np.concatenate(
            [
                np.arange(self.first_time),
                self.first_time + np.flatnonzero(self._movable),
                self.first_multiplier + np.array(self._held, dtype=np.intp),
                np.arange(self.first_mass, self.width),
            ]
        )

    def rows(self, linear: LinearisedFlow) -> Rows:
        ends = self._transversality if self._unstable is None else self._on_stable_manifold
        parts = [
            self._start(linear),
            *self._junctions(linear),
            *self._contacts(linear),
            *ends(linear),
            *self._at_renewals(linear)[1],
        ]
        return stacked(parts)

    def _at_renewals(self, linear: LinearisedFlow) -> tuple[dict[int, Rows], list[Rows]]:
        """Their jumps and rows. The last are kept, as one step asks for them several times."""
        if self._renewals is None:
            return {}, []
        if self._renewed is None or self._renewed[0] is not linear:
            self._renewed = linear, *self._renewals.linearised(linear.phases, linear.iterate)
        return self._renewed[1], [self._renewed[2]]

    def _placed(self, maps: Array, knot: int) -> Rows:
        """Affine maps of (1, y, t) at one knot, as rows."""
        columns = np.arange(knot * self.size, (knot + 1) * self.size + 1)
        columns[-1] = self.first_time + knot
        return Rows(maps[:, 0], maps[:, 1:], columns)

    def _priced(self, maps: Array, knot: int, mass: float, column: int) -> Rows:
        """Those maps times a point mass, which is an unknown too."""
        by_mass = Rows(np.zeros(len(maps)), maps[:, :1], np.array([column]))
        return self._placed(mass * maps, knot) + by_mass

    def _start(self, linear: LinearisedFlow) -> Rows:
        given = np.flatnonzero(np.isfinite(self.model.initial))
        gaps = linear.iterate.values[0, 0, given] - self.model.initial[given]
        return Rows(gaps, self._scales[given, None], given[:, None])

    def _at_masses(self, linear: LinearisedFlow) -> Iterator[tuple[int, int, int, float, Contact]]:
        """Each one's column, knot, limit and size, and its contact as affine maps of (1, y, t)."""
        n, iterate = self.model.n, linear.iterate
        for column, (knot, limit) in enumerate(self.masses, self.first_mass):
            before = iterate.values[linear.phases.junctions[knot] - 1, -1]
            parts = contact(self.model, limit, np.array(iterate.knots[knot]), before)
            units = np.concatenate([[1.0], self._scales[:n], [1.0]])
            maps = (np.insert(part * units, [1 + n] * n, 0.0, axis=1) for part in parts)
            mass = float(iterate.multipliers[column - self.first_multiplier])
            yield column, knot, limit, mass, Contact(*maps)

    def jumps(self, linear: LinearisedFlow) -> dict[int, Rows]:
        """At each knot with a mass, rows for the scaled step in y after it, less that before."""
        found: dict[int, Rows] = {}
        n, values, scales = self.model.n, linear.iterate.values, self._scales[: self.size]
        for column, knot, _, mass, touch in self._at_masses(linear):
            if knot not in found:
                interval = linear.phases.junctions[knot]
                gaps = (values[interval - 1, -1] - values[interval, 0])[: self.size]
                found[knot] = Rows(gaps, np.zeros((self.size, 0)), np.zeros(0, dtype=np.intp))
            found[knot] += self._priced(np.pad(touch.normal, ((n, 0), (0, 0))), knot, mass, column)
        scaled = {knot: rows.times(1 / scales) for knot, rows in found.items()}
        return scaled | self._at_renewals(linear)[0]

    def _after(self, linear: LinearisedFlow, knot: int, jumps: dict[int, Rows]) -> Rows:
        """The rows of H, the controls and the invariants just after a knot."""
        maps = linear.at_end_of(knot, last=False)
        rows = self._placed(maps, knot)
        return rows + jumps[knot].combined(maps[:, 1:-1]) if knot in jumps else rows

    def _change(self, linear: LinearisedFlow, knot: int, row: int, jumps: dict[int, Rows]) -> Rows:
        before = self._placed(linear.at_end_of(knot - 1, last=True)[[row]], knot)
        return self._after(linear, knot, jumps)[[row]] - before

    def _junctions(self, linear: LinearisedFlow) -> Iterator[Rows]:
        """A new invariant starts at 0. Where none starts or ends, H or a control does not jump."""
        first_invariant, jumps = 1 + self.model.m, self.jumps(linear)
        for knot, regime in enumerate(self._regimes):
            inherited = self._regimes[knot - 1].invariants if knot else []
            new = [i for i, invariant in enumerate(regime.invariants) if invariant not in inherited]
            if knot in self._reversing and knot not in jumps:
                yield self._multiplier(linear, knot, self._reversing[knot])
            elif new:
                yield self._after(linear, knot, jumps)[first_invariant:][new]
            elif (
                knot
                and inherited == regime.invariants
                and self._movable[knot]
                and knot not in jumps
                and not self._sequence.switches[knot - 1].steers
            ):
                control = self._continuous[knot - 1]
                yield self._change(linear, knot, 0 if control is None else 1 + control, jumps)

    def _multiplier(self, linear: LinearisedFlow, knot: int, limit: int) -> Rows:
        """A limit's scaled multiplier, on the side of a knot where it is active."""
        column, before = self.model.columns.multipliers.start + limit, self._regimes[knot - 1]
        phase, place = (knot - 1, -1) if column in before.free else (knot, 0)
        maps = linear.response(phase, last=place < 0)[[self._regimes[phase].free.index(column)]]
        value = linear.iterate.values[linear.phases.spans[phase]][place, place, column]
        maps[:, 0] += value / self._scales[column]
        return self._placed(maps, knot)

    def _contacts(self, linear: LinearisedFlow) -> Iterator[Rows]:
        model, jumps = self.model, self.jumps(linear)
        for column, knot, limit, mass, touch in self._at_masses(linear):
            changes = self._sequence.switches[knot - 1].changes
            if self._sequence.switches[knot - 1].lands:
                yield self._in_tow(knot, model.m + limit)
            elif model.m + limit not in changes:
                yield self._placed(touch.level, knot)
                if self._movable[knot] and not changes:
                    yield self._placed(touch.speed, knot)
                elif self._movable[knot]:
                    drift = self._priced(touch.drift, knot, mass, column)
                    yield self._change(linear, knot, 0, jumps) + drift
            elif model.system.limits[limit].order == 1:
                controls = model.system.limits[limit].controls
                control = next((j for j in controls if j in changes), controls[0])
                yield self._change(linear, knot, 1 + control, jumps)

    def _in_tow(self, knot: int, entry: int) -> Rows:
        """A landing's time moves as its touch does."""
        switches, touch = self._sequence.switches, knot
        while switches[touch - 1].lands or entry not in switches[touch - 1].touches:
            touch += switches[knot - 1].lands
        return Rows(np.zeros(1), np.array([[1.0, -1.0]]), self.first_time + np.array([knot, touch]))

    def _on_stable_manifold(self, linear: LinearisedFlow) -> Iterator[Rows]:
        """unstable . (y(T) - y*) = 0."""
        model, values, unstable = self.model, linear.iterate.values, self._unstable
        assert model.tail is not None
        assert unstable is not None
        both = model.columns.differential
        gap = (values[-1, -1] - model.tail.values)[both] / self._scales[both]
        by_time = np.zeros(len(unstable))
        yield self._placed(np.column_stack([unstable @ gap, unstable, by_time]), self.count - 1)
        yield self._free_starts(linear)

    def _free_starts(self, linear: LinearisedFlow) -> Rows:
        """In an infinite plan, a state whose start is free has a costate of 0 there."""
        free = self.model.n + np.flatnonzero(np.isnan(self.model.initial))
        costates = np.eye(self.size + 2)[1 + free] * self._scales[free, None]
        costates[:, 0] = linear.iterate.values[0, 0, free]
        return self._placed(costates, 0)

    def _transversality(self, linear: LinearisedFlow) -> Iterator[Rows]:
        """The rows of `EndTerms` that apply, with H(T) expanded by the chain rule."""
        model, iterate, last = self.model, linear.iterate, self.count - 1
        both, n = model.columns.differential, model.n
        free = np.flatnonzero(np.isnan(model.initial))
        hamiltonian = np.zeros(self.size + 2)
        if model.free_horizon:
            hamiltonian = linear.at_end_of(last - 1, last=True)[0]
        first, final, horizon = iterate.values[0, 0], iterate.values[-1, -1], iterate.knots[-1]
        terms = end_terms(
            model,
            first,
            final,
            horizon,
            hamiltonian[0],
            iterate.multipliers[: len(model.system.ends)],
        )
        by_first, by_final, by_hamiltonian, by_horizon, by_multipliers = np.split(
            terms.jacobian, np.cumsum([self.size, self.size, 1, 1]), axis=1
        )
        at_last = np.hstack([by_final * self._scales[both], by_horizon])
        entries = [
            by_first * self._scales[both],
            at_last + by_hamiltonian * hamiltonian[1:],
            by_multipliers,
        ]
        columns = [
            *range(self.size),
            *range(last * self.size, self.first_time),
            *range(self.first_multiplier - 1, self.first_mass),
        ]
        values = np.concatenate([terms.final, terms.start, terms.horizon, terms.excess])
        rows = Rows(values, np.hstack(entries), np.array(columns))
        wanted = [*range(n), *(n + free), *([2 * n] if model.free_horizon else [])]
        yield rows[[*wanted, *(2 * n + 1 + index for index in self._held)]]

    def column_scales(self, linear: LinearisedFlow, fastest_rate: float) -> Array:
        """A typical size of the step in each unknown."""
        model, iterate = self.model, linear.iterate
        sizes = np.ones(self.width)
        sizes[self.first_time : self.first_multiplier] = 1 / fastest_rate
        if self._held:
            first, last, horizon = iterate.values[0, 0], iterate.values[-1, -1], iterate.knots[-1]
            terms = end_terms(
                model, first, last, horizon, 0.0, iterate.multipliers[: len(model.system.ends)]
            )
            value = model.columns.stock_value(self._scales)
            restrictions = end_scales(model, terms, self._scales, horizon)
            sizes[self.first_multiplier : self.first_mass] = value / restrictions
        for column, _, _, _, touch in self._at_masses(linear):
            sizes[column] = (
                1 / np.abs(touch.normal[:, 0] / self._scales[model.columns.costates]).max()
            )
        if self._renewals is not None:
            sizes[self.first_renewal :] = self._renewals.sizes
        return sizes
