"""The accessory problem: the second variation of the objective, as the stages of a recurrence.

With y, v the changes in the states and the free controls, and xi that in a switch time,

    2 dJ = int exp(-discount t) (y, v)' L'' (y, v) dt + the ends' Hessian
           + sum over switches of exp(-discount t) (2 [L_x] y xi + D xi^2),
    y' = f_x y + f_u v,    y after a switch = y + [f] xi,
    D = [L_t] + [L_x] f(before) + [f] . lambda'(after),

where [.] is the value before less that after (Osmolovskii and Maurer, 2012). A free horizon is a
last switch, to rest. Here v is a straight line on each interval, which makes the form finite.
Controls and algebraic variables that an active constraint ties follow y and v, and a state
constraint is kept at its entry.

The factor exp(-discount t / 2) is taken into y, v and xi, so nothing fades along the plan.
The stages of the intervals are made by `all_directions`, or for many states by `reachable`.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.model.contact import contact
from ocp.model.regime import Kind, Mode, Regime
from ocp.model.regimes import regime_of
from ocp.model.variation import end_curvature, path_terms
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import finite
from ocp.numerics.polynomials import node_times, radau, split
from ocp.numerics.riccati import Stage
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT
from ocp.verification.periods import second_order_terms
from ocp.verification.residuals import INSET, Residuals
from ocp.verification.stopping import stop_of

# Radau's scheme integrates the linearised equations; it is right for stiff modes too.
NODES = radau(5)
LINES = np.stack([np.ones(NODES.count), 2 * NODES.points - 1], axis=-1)
# An interval spans at most this many relaxation times, and this share of the plan. A long or
# stiff plan is cut into no more than MOST_ADDED further intervals.
RELAXATIONS = 4.0
WIDEST = 1 / 12
MOST_ADDED = 150
# Curvature below this share of the Hamiltonian's local scale is taken as none.
FLAT = 1e-4
# A change that is left where a tail begins costs this many times its square, in the stocks' value:
# far more than a tail could lose by it. To forbid it outright would take gains so great, among many
# states and one control, that rounding decides the sign.
LEFT_OVER = 1e4


class Step(NamedTuple):
    """A stage from `start` to `end`. `moves` maps its z to the scaled (x, u, z) at each end.

    `shifts` is set where the stage's one input moves the time `start`, in these units.
    """

    stage: Stage
    start: float
    end: float
    moves: Array | None = None
    shifts: float = 0.0


class AccessoryProblem:
    """A stage's state is the scaled y, followed by y(0) for the states whose start is free.

    `held` has, for some modes, free controls that are not to change.
    """

    def __init__(
        self, residuals: Residuals, sequence: ArcSequence, held: Mapping[Mode, set[int]]
    ) -> None:
        self.residuals, self.sequence, self.held = residuals, sequence, held
        self.model, self.plan = residuals.model, residuals.trajectory
        self.primal = self.model.columns.primal
        self.scales = residuals.scales[self.primal]
        self.free = np.flatnonzero(np.isnan(self.model.initial))
        self.n, self.size = self.model.n, self.model.n + len(self.free)
        self.time_unit = 1 / residuals.fastest_rate
        self.edges = self._edges()
        # False once some admissible changes have been left out.
        self.complete = not held

    def _edges(self) -> Array:
        edges = self.plan.edges
        widest = min(RELAXATIONS * self.time_unit, WIDEST * edges[-1])
        return split(
            edges, np.ceil(np.diff(edges) / max(widest, edges[-1] / MOST_ADDED)).astype(int)
        )

    def pieces(self) -> Iterator[Step | tuple[Mode, int]]:
        """The steps that take no time, and between them the mode and number of each interval."""
        sequence, edges = self.sequence, self.edges
        ends = self._ends()
        yield self._start(ends[1])
        at = np.searchsorted((edges[:-1] + edges[1:]) / 2, sequence.knots)
        pinned = {edge for edge, one in zip(at[1:], sequence.switches, strict=False) if one.pinned}
        before = None
        for mode, (first, stop) in zip(sequence.modes, pairwise(at.tolist()), strict=True):
            if stop > first:
                contacts = [*self._renewal(edges[first])] or [*self._contacts(edges[first])]
                yield from contacts
                if before is not None and first not in pinned and not contacts:
                    yield from self._switches(edges[first], before, mode)
                yield from self._entry(edges[first], before, mode)
                yield from ((mode, interval) for interval in range(first, stop))
                before = mode
        yield self._end(ends[0], ends[2])

    def _regime(self, mode: Mode, t: float) -> Regime | None:
        """None for a mode with no constraint to keep."""
        if not any(mode[self.model.m :]) and not self.model.system.algebraic_count:
            return None
        return regime_of(self.model, mode, t, self.plan.at(t), self.residuals.scales)

    def _arguments(self, t: Array, values: Array, series: Array) -> list[Array]:
        return [t[..., None], values, series, self.model.parameters, np.zeros(1)]

    def samples(self, chosen: Indices) -> tuple[Array, Array, Array, Array]:
        """Of these intervals: the widths, and the times, values and series at their nodes."""
        t = node_times(self.edges, NODES.points.clip(max=1 - INSET))[chosen]
        series = self.model.series_coefficients(self.edges)[chosen]
        return np.diff(self.edges)[chosen], t, self.plan.at(t), series

    def flat_sizes(self, t: Array, widths: Array) -> Array:
        """What the curvature in each interval's inputs is measured against, at the least."""
        shares = np.minimum(widths / self.time_unit, 1) ** 2
        return np.asarray(FLAT * self._stakes(t[:, 0]) * widths * shares)

    def _stakes(self, t: Array) -> Array:
        """The local scale of the Hamiltonian."""
        residuals = self.residuals
        interval = np.searchsorted(self.plan.edges[1:-1], t, side="right")
        return np.asarray(
            residuals.local.switching[interval] @ residuals.scales[residuals.columns.u]
        )

    def ties(
        self, mode: Mode, t: Array, values: Array, series: Array
    ) -> tuple[list[int], list[int], Array]:
        """The places in (x, u, z) of (y, v) and of what constraints tie to them, and that map."""
        n, model = self.n, self.model
        free = [n + j for j in range(model.m) if mode[j] == 0 and j not in self.held.get(mode, ())]
        free = [k for k in free if np.ptp(model.control_bounds[:, k - n]) > 0]
        regime = self._regime(mode, float(t.flat[t.size // 2]))
        kept = [] if regime is None else _constraint_rows(regime)
        tied = [regime.free[pivot] - n for _, pivot in kept] if regime else []
        own = [*range(n), *(k for k in free if k not in tied)]
        if regime is None or not kept:
            return own, tied, np.zeros((*t.shape, 0, len(own)))
        slopes = regime.slopes(*self._arguments(t, values, series))
        rows = self._by_primal(regime, slopes[..., [row for row, _ in kept], :])
        return own, tied, -np.linalg.pinv(rows[..., tied]) @ rows[..., own]

    def _by_primal(self, regime: Regime, jacobian: Array) -> Array:
        """A regime's Jacobian with the scaled (x, u, z) as its columns."""
        n, rows = self.n, np.zeros((*jacobian.shape[:-1], self.model.columns.count))
        rows[..., :n], rows[..., regime.free] = jacobian[..., :n], jacobian[..., 2 * n + 1 :]
        rows = finite(rows[..., self.primal]) * self.scales
        return np.asarray(rows / (np.abs(rows).max(axis=-1, keepdims=True) + np.finfo(float).tiny))

    def stage(self, transition: Array, form: Array, sizes: Array, fading: float = 1.0) -> Stage:
        """From matrices in (y, inputs), with y(0) put in between and carried along."""
        n, none = self.n, np.zeros((0, self.size + len(sizes)))
        if not len(self.free):
            return Stage(transition, form, sizes, none)
        place = np.delete(np.eye(none.shape[1]), np.s_[n : self.size], axis=0)
        carried = fading * np.eye(none.shape[1])[n : self.size]
        return Stage(np.vstack([transition @ place, carried]), place.T @ form @ place, sizes, none)

    def _entry(self, time: float, before: Mode | None, mode: Mode) -> Iterator[Step]:
        """A state constraint that becomes active must be met, with its derivatives, at entry."""
        regime, m = self._regime(mode, time), self.model.m
        new = [
            1 + m + row
            for row, ((kind, index), _) in enumerate(regime.invariants if regime else [])
            if kind is Kind.LIMIT and not (before and before[m + index])
        ]
        if regime is not None and new:
            t, series = np.array(time), self._series(time, "right")
            jacobian = regime.junction(*self._arguments(t, self.plan.at(t), series))[1]
            rows = self._by_primal(regime, jacobian[new])[:, : self.n]
            stage = self.stage(np.eye(self.n), np.zeros((self.n, self.n)), np.zeros(0))
            rows = np.pad(rows, ((0, 0), (0, len(self.free))))
            yield Step(stage._replace(constraints=rows), time, time)

    def _renewal(self, time: float) -> Iterator[Step]:
        """The states that are chosen anew are inputs, within the limits that hold them."""
        residuals = self.residuals
        if not self.model.renewals:
            return
        found = residuals.renewed
        for renewal in np.flatnonzero(self.plan.edges[found.edges] == time).tolist():
            stakes = residuals.local.costates[found.edges[renewal]] * self.scales[: self.n]
            for transition, form, rows in second_order_terms(residuals, renewal):
                chosen = found.renewals.chosen[renewal] & (len(form) > self.n)
                stage = self.stage(transition, form, FLAT * stakes[chosen])
                rows = np.pad(rows, ((0, 0), (0, len(self.free) + chosen.sum())))
                yield Step(stage._replace(constraints=rows), time, time)

    def _contacts(self, time: float) -> Iterator[Step]:
        """Each point mass adds -eta y' g_xx y. The contact is kept where it is, to first order."""
        n, residuals = self.n, self.residuals
        edge = int(np.searchsorted(self.plan.edges, time))
        for limit in np.flatnonzero(residuals.masses[edge - 1] > LIMIT).tolist() if edge else ():
            self.complete = False
            found = contact(self.model, limit, np.array(time), self.plan.values[edge, 0])
            form = -residuals.jumps.masses[edge - 1, limit] * found.normal[:, 1:-1]
            stage = self.stage(np.eye(n), form * np.outer(*[self.scales[:n]] * 2), np.zeros(0))
            kept = [found.level, found.speed][: min(self.model.system.limits[limit].order, 2)]
            rows = np.pad(np.vstack(kept)[:, 1:-1] * self.scales[:n], ((0, 0), (0, len(self.free))))
            yield Step(stage._replace(constraints=rows), time, time)

    def _series(self, time: float, side: str) -> Array:
        index = int(np.searchsorted(self.edges, time)) - (side == "left")
        return np.asarray(self.model.series_coefficients(self.edges[index : index + 2])[0, 0])

    def _switches(self, time: float, before: Mode, after: Mode) -> Iterator[Step]:
        """Controls that jump at one instant for no common reason can each move on their own."""
        model, controls = self.model, self.model.columns.u
        edge = int(np.searchsorted(self.plan.edges, time))
        left, right = self.plan.values[edge - 1, -1], self.plan.values[edge, 0]
        jumps = np.abs(left - right)[controls] > np.sqrt(LIMIT) * self.residuals.scales[controls]
        tied = any(before[model.m :] + after[model.m :]) or model.system.algebraic_count
        rows = [left]
        for control in np.flatnonzero(jumps)[: 1 if tied else None]:
            rows.append(right if tied else rows[-1].copy())
            rows[-1][controls.start + control] = right[controls.start + control]
        if len(rows) == 1:
            return
        terms = path_terms(model, np.array(time), np.array(rows), self._series(time, "right"))
        stake = float(self._stakes(np.array(time)))
        for k in range(len(rows) - 1):
            flow, slope, aging, level = (
                part[k] - part[k + 1]
                for part in (terms.rates, terms.by_states, terms.aging, terms.lagrangian)
            )
            if abs(level[0]) < np.sqrt(LIMIT) * stake:
                parts = [aging, slope * terms.rates[k], flow * terms.costate_rates[k + 1]]
                yield Step(
                    self._shift(flow, slope, np.concatenate(parts), stake),
                    time,
                    time,
                    shifts=self.time_unit,
                )

    def _shift(self, flow: Array, slope: Array, curvature: Array, stake: float) -> Stage:
        """A time that moves: y += flow xi, and 2 slope . y xi + sum(curvature) xi^2."""
        n, unit = self.n, self.time_unit
        form = np.zeros((n + 1, n + 1))
        form[n, :n] = form[:n, n] = finite(slope) * self.scales[:n] * unit
        form[n, n] = finite(curvature).sum() * unit**2
        size = np.abs(finite(curvature)).sum() * unit**2 + FLAT * stake * unit
        transition = np.column_stack([np.eye(n), flow * unit / self.scales[:n]])
        return self.stage(transition, form, np.array([size]))

    def _ends(self) -> tuple[Array, Array, Array]:
        """The ends' Hessians and the held constraints' rows, by the scaled (y(T), y(0), xi)."""
        n, plan, horizon = self.n, self.plan, self.plan.horizon
        if not self.sequence.held and self.model.system.terminal.is_zero():
            flat = np.zeros((self.size + 1, self.size + 1))
            return flat, flat, flat[:0]
        rows, series = plan.values[[0, -1], [0, -1]], self._series(horizon, "left")
        found = end_curvature(self.model, rows, horizon, plan.end_multipliers, series)
        order = np.r_[n : 2 * n, self.free, 2 * n]
        units = np.concatenate([self.scales[:n], self.scales[self.free], [self.time_unit]])
        at_end, at_start = (
            finite(part)[np.ix_(order, order)] * np.outer(units, units) for part in found[:2]
        )
        return (
            at_end,
            at_start,
            finite(found.jacobian)[sorted(self.sequence.held)][:, order] * units,
        )

    def _start(self, curvature: Array) -> Step:
        n, count = self.n, len(self.free)
        form = curvature[n : self.size, n : self.size]
        stakes = self.residuals.local.costates[0, self.free] * self.scales[self.free]
        transition = np.vstack([np.eye(n)[:, self.free], np.eye(count)])
        sizes = np.abs(form.diagonal()) + FLAT * stakes
        return Step(Stage(transition, form, sizes, np.zeros((0, count))), 0.0, 0.0)

    def _end(self, form: Array, rows: Array) -> Step:
        """The horizon's shift, if it is free, and then the terminal terms."""
        model, size, time = self.model, self.size, self.plan.horizon
        if model.tail is not None:
            # Changes that have died out by the end need no knowledge of the tail.
            moving = model.tail.period > 0 or not all(self.sequence.modes[-1][: model.m])
            price = LEFT_OVER * model.columns.stock_value(self.residuals.scales) * moving
            form, rows = -price * np.diag(np.arange(size + 1) < self.n), rows[:0]
        if stop_of(self.residuals).pinned:
            stage = Stage(np.zeros((0, size)), form[:size, :size], np.zeros(0), rows[:, :size])
            return Step(stage, time, time)
        terms = path_terms(
            model, np.array(time), self.plan.values[-1, -1], self._series(time, "left")
        )
        parts = np.concatenate([terms.aging, terms.by_states * terms.rates])
        shift = self._shift(terms.rates, terms.by_states, parts, self.residuals.hamiltonian_scale)
        total = np.vstack([shift.transition, np.eye(size + 1)[-1]])
        sizes = shift.sizes + np.abs(total[:, -1]) @ np.abs(form) @ np.abs(total[:, -1])
        stage = Stage(
            np.zeros((0, size + 1)), shift.form + total.T @ form @ total, sizes, rows @ total
        )
        return Step(stage, time, time, shifts=self.time_unit)


@cache
def control_lines(controls: int) -> Array:
    """Each control at each node, as a map of their means and then their slopes."""
    return np.kron(LINES[:, None], np.eye(controls)).astype(float)


def _constraint_rows(regime: Regime) -> list[tuple[int, int]]:
    """The row and the pivot of each equation that is a constraint on x, u and z."""
    return [
        (row, equation.pivot)
        for row, equation in enumerate(regime.equations)
        if equation.source[0] in (Kind.LIMIT, Kind.RESIDUAL) and equation.pivot is not None
    ]
