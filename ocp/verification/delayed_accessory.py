"""The second variation of a plan with delays, as one matrix.

The form is that of `accessory`, with the delayed change w(t) = y(t - lag) beside y:

    2 dJ = int exp(-discount t) (y, v, w)' L'' (y, v, w) dt + the ends' Hessian
           + sum over switches of exp(-discount t) (2 ([L_x] y + [L_lagged] w) xi + D xi^2),
    y' = f_x y + f_u v + f_lagged w,    y after a switch = y + [f] xi,
    D = [L_t] + [L_x] f(before) + [L_lagged] lagged' + [f] . lambda'(after).

A switch of a delayed control is felt again after its lag, and adds the same terms there.

It has a memory, so no Riccati sweep applies. Instead y is found for every input: a switch time xi,
or a free control's constant v on one cell. Cells are half a delay long, since a change that
reverses after one delay can gain where every slower one loses.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.model.equations import column
from ocp.model.readings import Reading, read
from ocp.model.retarded import retarded
from ocp.model.system import System
from ocp.model.variation import end_curvature
from ocp.numerics.batch import Array, Batch, Indices
from ocp.numerics.guards import SAME_TIME, finite
from ocp.numerics.ordering import new_times
from ocp.numerics.polynomials import lobatto, node_times
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

NODES = lobatto(5)
# A cell is at most this share of the shortest delay, and this share of the plan.
DELAY_SHARE, WIDEST = 0.5, 1 / 24
# A limit on effort: beyond this many cells for all the controls, they are made longer.
MOST_CELLS = 300
# The controls of an infinite plan change in this share of it, so that the effects can die out.
CHANGED = 0.5
# A change below this share of the largest is rounding.
UNMOVED = 1e-12


class Derivatives(NamedTuple):
    """At every node. `gradient` and the matrices are by (x, u, z, lagged); `jacobian` is that of
    the rates and then the algebraic equations."""

    rates: Array
    by_time: Array
    gradient: Array
    jacobian: Array
    hessian: Array


class DelayedAccessory:
    """The inputs are the cells and then the switches. No path constraint may be active."""

    def __init__(self, residuals: Residuals, sequence: ArcSequence) -> None:
        self.residuals, self.model = residuals, (model := residuals.model)
        lags, end = model.lags[model.lags > 0], sequence.horizon
        wanted = min(DELAY_SHARE * lags.min(), WIDEST * end)
        free = [(j, *arc[1:]) for j in range(model.m) for arc in sequence.arcs_of(j) if not arc[0]]
        if model.tail is not None:
            free = [(j, a, min(b, CHANGED * end)) for j, a, b in free if a < CHANGED * end]
        width = max(wanted, sum(stop - start for _, start, stop in free) / MOST_CELLS)
        # Whether the cells are as short as they should be.
        self.resolved = width == wanted
        runs = [(j, np.linspace(a, b, int((b - a) / width) + 2)) for j, a, b in free]
        self.cells = [(j, *ends) for j, run in runs for ends in pairwise(run)]
        jumps = np.concatenate([sequence.knots, *(run for _, run in runs)])
        # With edges where a change begins, and where it is first felt again.
        edges, felt = residuals.trajectory.edges, jumps[:, None] + np.append(0, lags)
        self.plan = residuals.trajectory.cut(np.union1d(edges, new_times(felt, edges, edges[-1])))
        self.t = node_times(self.plan.edges, NODES.points)
        self.values = self.plan.sample(NODES)
        self.switches = self._jumps(sequence)
        if model.control_lags:
            self.switches = self._isolated(sequence)
        self.count = len(self.cells) + len(self.switches)

    def _jumps(self, sequence: ArcSequence) -> Indices:
        """The intervals that begin with a switch that is free to move, and at which u jumps."""
        u, times = self.model.columns.u, sequence.knots[sequence.movable(False)]
        after = np.searchsorted(self.plan.edges, times - SAME_TIME * sequence.horizon)
        after = np.unique(after[(after > 0) & (after < len(self.t))])
        jumps = np.abs(self.values[after, 0, u] - self.values[after - 1, -1, u])
        return np.asarray(after[(jumps > LIMIT * self.residuals.scales[u]).any(axis=1)])

    def _isolated(self, sequence: ArcSequence) -> Indices:
        """The switches for which the form holds: the jumps that they cause must be theirs alone."""
        lags = self.model.control_lags
        shifts = np.append(0, lags.lags)
        felt = self.plan.edges[self.switches, None] + shifts
        known = np.sort((sequence.knots[:, None] + shifts).ravel())
        near = SAME_TIME * sequence.horizon
        shared = np.searchsorted(known, felt + near) - np.searchsorted(known, felt - near) > 1
        alone = ~(shared & (felt < sequence.horizon + near)).any(axis=1) & (not lags.coupled)
        self.resolved &= bool(alone.all())
        return np.asarray(self.switches[alone])

    def _felt(self) -> Iterator[tuple[int, int]]:
        """Each switch's input, with each interval at whose start it makes a control jump."""
        edges, shifts = self.plan.edges, np.append(0, self.model.control_lags.lags)
        for index, interval in enumerate(self.switches, len(self.cells)):
            after = np.searchsorted(edges, edges[interval] + shifts - SAME_TIME * edges[-1])
            yield from ((index, one) for one in after[after < len(self.t)].tolist())

    @cached_property
    def _readings(self) -> list[Reading]:
        model, plan = self.model, self.plan
        pairs = zip(model.system.equations.lagged_columns, model.lags, strict=True)
        return [read(model, plan.edges, plan.values, NODES.points, i, -lag) for i, lag in pairs]

    @cached_property
    def _terms(self) -> Derivatives:
        model = self.model
        batch = model.system.compiled("delayed variation", lambda: _derivatives(model.system))
        lagged = np.stack([one.derivatives[0] for one in self._readings], axis=-1)
        series = model.series_coefficients(self.plan.edges)
        terms = Derivatives(
            *batch(self.t[..., None], self.values, lagged, series, model.parameters)
        )
        return terms._replace(jacobian=finite(terms.jacobian))

    @cached_property
    def changes(self) -> Array:
        """Shaped (intervals, nodes, (x, u, z, lagged), inputs), by Lobatto collocation.

        Each of these is an unknown with an equation of its own: its slot.
        """
        model, terms, n = self.model, self._terms, self.model.n
        slots = np.arange(terms.gradient.size).reshape(terms.gradient.shape)
        states, first_lagged = slots[..., :n], terms.gradient.shape[-1] - len(model.lags)
        algebraics = slots[..., n + model.m : first_lagged]
        gains = np.diff(self.plan.edges)[:, None, None] * NODES.integrals
        gained = gains[:, :, None, :, None] * terms.jacobian[:, None, :, :n].swapaxes(2, 3)
        entries = [
            (np.setdiff1d(slots, algebraics),) * 2 + (1.0,),
            (states[1:, 0], states[:-1, -1], -1.0),
            (states[:, 1:], states[:, :1], -1.0),
            (states[..., None, None], slots[:, None, None], -gained),
            (algebraics[..., None], slots[:, :, None], terms.jacobian[:, :, n:]),
        ]
        for delay, one in enumerate(self._readings):
            # The slots leave out the costates, which stand before the controls.
            index = model.system.equations.lagged_columns[delay]
            source = slots[one.interval, :, index - n * (index >= n)]
            weights = NODES.values_at(one.position) * one.planned[..., None]
            entries.append((slots[..., first_lagged + delay, None], source, -weights))
        forcing = self._forcing(slots.shape)
        found = splu(_matrix(entries, slots.size)).solve(forcing.reshape(slots.size, -1))
        return np.asarray(found.reshape(forcing.shape))

    def _forcing(self, shape: tuple[int, ...]) -> Array:
        n, rates, middles = self.model.n, self._terms.rates, self.t.mean(axis=1)
        forcing = np.zeros((*shape, self.count))
        for index, (control, start, end) in enumerate(self.cells):
            forcing[(middles > start) & (middles < end), :, n + control, index] = 1
        for index, after in self._felt():
            forcing[after, 0, :n, index] = rates[after - 1, -1] - rates[after, 0]
        return forcing

    def form(self) -> tuple[Array, Array, Array]:
        """The matrix, the size of the terms on its diagonal, and the restrictions' Jacobian.

        In an infinite plan the restrictions are the final states.
        """
        model, changes, hessian = self.model, self.changes, self._terms.hessian
        # What does not move may have infinite slopes. In what does, they spoil the matrix.
        moves = np.abs(changes).max(axis=-1) > UNMOVED * np.abs(changes).max()
        hessian = np.where(moves[..., None] & moves[..., None, :], hessian, finite(hessian))
        widths, discounts = np.diff(self.plan.edges)[:, None], np.exp(-model.discount * self.t)
        weighted = hessian * (widths * NODES.weights * discounts)[..., None, None]
        flat = changes.reshape(-1, self.count)
        matrix = flat.T @ (weighted @ changes).reshape(flat.shape)
        sizes = (np.abs(changes) * (np.abs(weighted) @ np.abs(changes))).sum(axis=(0, 1, 2))

        final, last = changes[-1, -1, : model.n], slice(model.n, 2 * model.n)
        ends, horizon = self.values[[0, -1], [0, -1]], self.t[-1, -1]
        series = self.residuals.series_coefficients[-1, 0]
        curvature = end_curvature(model, ends, horizon, self.plan.end_multipliers, series)
        closing = discounts[-1, -1] * final.T @ curvature.at_end[last, last] @ final
        moving, own_sizes = self._switch_terms(discounts)
        sizes += np.abs(closing.diagonal()) + own_sizes
        if model.tail is not None:
            return matrix + moving + moving.T, sizes, final
        return matrix + closing + moving + moving.T, sizes, curvature.jacobian[:, last] @ final

    def _switch_terms(self, discounts: Array) -> tuple[Array, Array]:
        """The switches' rows, which the form has with their transpose, and the size of each D."""
        model, terms, plan = self.model, self._terms, self.plan
        delays, rows = retarded(model), np.zeros((self.count, self.count))
        signals = delays.coefficients(model, plan.edges, plan.values, NODES.points)
        costate_rates = delays.dual_terms(model, self.t, self.values, signals)[0]
        # A delayed control's own terms cancel those of the present control, as phi = 0.
        states = np.flatnonzero(np.less(model.system.equations.lagged_columns, model.n))
        moved, sizes = np.r_[: model.n, states - len(model.lags)], np.zeros(self.count)
        for index, interval in self._felt():
            before, after = (interval - 1, -1), (interval, 0)
            jump = (terms.gradient[before] - terms.gradient[after])[moved]
            slopes = [
                *terms.rates[before],
                *(self._readings[k].derivatives[1][before] for k in states),
            ]
            aging = terms.by_time[before] - terms.by_time[after]
            priced = (terms.rates[before] - terms.rates[after]) * costate_rates[after]
            parts = discounts[after] * np.concatenate([aging, jump * slopes, priced])
            rows[index] += discounts[after] * jump @ self.changes[before][moved]
            rows[index, index] += parts.sum() / 2
            sizes[index] += np.abs(parts).sum()
        return rows, sizes


def _matrix(entries: list[Any], size: int) -> Any:
    """From rows, columns and values that broadcast together."""
    parts = zip(*(map(np.ravel, np.broadcast_arrays(*entry)) for entry in entries), strict=True)
    rows, columns, values = map(np.concatenate, parts)
    used = values != 0
    return sparse.csc_matrix((values[used], (rows[used], columns[used])), shape=(size, size))


def _derivatives(system: System) -> Batch:
    primal = column([system.x, system.u, system.z, system.lagged])
    hessian, gradient = ca.hessian(system.lagrangian, primal)
    return Batch(
        [system.t, system.values, system.lagged, system.series_coefficients, system.parameters],
        [system.rates, ca.gradient(system.lagrangian, system.t), gradient],
        [ca.jacobian(column([system.rates, system.residuals]), primal), hessian],
    )
