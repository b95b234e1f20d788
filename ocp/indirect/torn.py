"""Newton's step for many states, with the free controls and multipliers torn out.

At fixed w, the states' equations do not read the costates. So the states follow interval by
interval, and the costates in reverse, as `numerics.tearing` requires. Each interval's rows are
combined so that row i reads the flow at one of its nodes, and at the node where the sweep enters:

    M (Y_1 - Y_i + h sum_j a_ij flow_j) = 0,    M the inverse of a without that node's column.

The unknowns are y at every node, with both sides of each knot; then w at every node; then the
boundary's times and multipliers. All are scaled.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, kron, vstack

from ocp.indirect.phases import BoundaryRows, Iterate, LinearisedFlow, NewtonStep, Phases
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import ROUNDED_ZERO
from ocp.numerics.rows import Rows
from ocp.numerics.sparse import Bordered, diagonal, one_above_another, selection
from ocp.numerics.tearing import TORN, Tearing, last_read, with_settled

# A step's work for each interval, and for each unknown in each sweep; the sweeps that GMRES
# usually takes, and those that the rest counts as (all measured).
INTERVAL_WORK, SWEEP_WORK, ITERATIONS, FACTORISING = 4000, 0.1, 50, 60


class TornFlow(LinearisedFlow):
    """Each of `_phases` has a block for each node: rows (flow, g), and columns (y, t, w).

    The rows g are multiplied by the inverse of their slopes in w.
    """

    @staticmethod
    def work(phases: Phases) -> float:
        nodes = np.diff(phases.junctions) * phases.nodes.count
        torn = float(nodes @ [len(regime.free) for regime in phases.regimes])
        sweeps = (min(torn, ITERATIONS) + FACTORISING) * 2 * phases.model.n * nodes.sum()
        return float(INTERVAL_WORK * len(phases.owner) + SWEEP_WORK * sweeps)

    def _linearise(self) -> Array:
        self._phases, corrected = zip(*map(self._phase, range(len(self.phases.spans))), strict=True)
        return np.concatenate(corrected)

    def _phase(self, phase: int) -> tuple[tuple[Array, Bordered], Array]:
        phases, size, span = self.phases, self.size, self.phases.spans[phase]
        free, count = phases.regimes[phase].free, self.t[span].size
        given = phases.series_coefficients[phase], phases.model.parameters, [phases.damping]
        values, slopes = phases.regimes[phase].sparse_dynamics(
            self.t[span, :, None], self.iterate.values[span], *given
        )
        units = np.concatenate([phases.scales[:size], [1.0], phases.scales[free]])
        slopes = slopes.before(diagonal(np.tile(units, count)))
        by_free = slopes @ np.tile(np.eye(len(units), len(free), -size - 1), (count, 1))
        by_free = by_free.reshape(*values.shape, len(free))
        inverse = np.linalg.inv(by_free[..., size:, :])
        steps = inverse @ values[..., size:, None]
        rates = (values[..., :size] - (by_free[..., :size, :] @ steps)[..., 0]) / units[:size]
        values = np.concatenate([values[..., :size] / units[:size], steps[..., 0]], axis=-1)
        return (values, slopes.after(_row_weights(units[:size], inverse))), rates

    def response(self, phase: int, last: bool) -> Array:
        (values, slopes), size = self._phases[phase], self.size
        node, height = (values[..., 0].size - 1) * last, values.shape[-1]
        columns = selection(node * (height + 1) + np.arange(size + 1), slopes.plain.shape[1])
        own = slopes[node * height + size : (node + 1) * height].before(columns.T)
        return -np.column_stack([values[-last, -last, size:], own.dense()])

    @cached_property
    def _y(self) -> Indices:
        """The number of y's first unknown at each node of each interval."""
        phases, inner = self.phases, self.phases.nodes.count - 1
        firsts = np.arange(len(phases.owner)) * inner + phases.owner
        return self.size * (firsts[:, None] + np.arange(inner + 1))

    @cached_property
    def _w(self) -> Indices:
        """That of each phase's first w, and then of the first time."""
        counts = [values[..., self.size :].size for values, _ in self._phases]
        return np.asarray(self._y[-1, -1] + self.size + np.cumsum([0, *counts]))

    @cached_property
    def _sides(self) -> tuple[Indices, Indices]:
        """The unknowns y before each knot, and after each but the last."""
        junctions, own = self.phases.junctions, np.arange(self.size)
        before = np.append(0, self._y[junctions[1:] - 1, -1])
        return before[:, None] + own, self._y[junctions[:-1], :1] + own

    def step(self, conditions: BoundaryRows) -> NewtonStep:
        sizes, first_time = conditions.sizes, conditions.first_time
        places = np.append(self._sides[0], self._w[-1] + np.arange(len(sizes) - first_time))
        moving, count = np.isin(np.arange(len(sizes)), conditions.unknown), places[-1] + 1
        to_boundary = selection(places, count, sizes * moving)
        stages, at_knots = self._stages(count)
        constants, parts, spare = zip(
            *self._rows(conditions, to_boundary, stages, at_knots), strict=True
        )
        kept = np.setdiff1d(np.arange(count), places[~moving], assume_unique=True)
        onto, known = selection(kept, count).T.tocsr(), -np.concatenate(constants)
        matrix = one_above_another(parts).before(onto)
        del parts
        tearing = Tearing(matrix, *with_settled(matrix, stages[kept], np.concatenate(spare)))
        solved = tearing.least_squares(known)
        found, residual = onto @ solved, float(np.abs(matrix @ solved - known).max())
        times, multipliers = np.split((to_boundary @ found)[first_time:], [len(self.iterate.knots)])
        return NewtonStep(Iterate(self._values(found), times, multipliers), found[places], residual)

    def _rows(
        self, conditions: BoundaryRows, to_boundary: csr_array, stages: Indices, at_knots: Indices
    ) -> Iterator[tuple[Array, Bordered, Mask]]:
        """The constants and the matrix in parts, and which rows join no block of the sweep."""
        for phase in range(len(self._phases)):
            knots = to_boundary[conditions.first_time + phase + np.arange(2)]
            for spare, (constants, matrix) in enumerate(self._collocation(phase, knots)):
                yield constants, matrix, np.full(len(constants), bool(spare))
        links = self._links(conditions.jumps, to_boundary)
        for constants, matrix in (*links, _sparse(conditions.rows, to_boundary)):
            yield constants, matrix, ~np.isin(last_read(matrix.plain, stages), at_knots)

    def _collocation(self, phase: int, knots: csr_array) -> Iterator[tuple[Array, Bordered]]:
        """A phase's constants and matrix: of its intervals, and then of g.

        `knots` gives its start and its end from the unknowns.
        """
        phases, size, span = self.phases, self.size, self.phases.spans[phase]
        (values, slopes), count = self._phases[phase], knots.shape[1]
        slopes = slopes.before(self._to_nodes(phase, knots))
        rows = np.arange(values.size).reshape(values.shape)
        integrals = phases.nodes.integrals[1:]
        mixing = [np.linalg.inv(integrals[:, 1:]), np.linalg.inv(integrals[:, :-1])]

        def combined(weights: Array, factors: Array) -> csr_array:
            own = [
                np.where(np.abs(mix @ weights) > ROUNDED_ZERO, mix @ weights, 0) for mix in mixing
            ]
            halves = [diagonal(np.repeat(half, size // 2)) for half in np.eye(2)]
            block = sum(kron(csr_array(a), b) for a, b in zip(own, halves, strict=True))
            return csr_array(kron(diagonal(factors), block))

        widths, shares = self.widths[span], np.diff(phases.shares[phase])
        differences = np.eye(len(integrals) + 1)[0] - np.eye(len(integrals) + 1)[1:]
        by_values, by_rates = combined(differences, 0 * widths + 1), combined(integrals, widths)
        rates, scaled = (
            values[..., :size],
            self.iterate.values[span, :, :size] / phases.scales[:size],
        )
        # A longer phase stretches each of its intervals.
        stretched = csr_array((combined(integrals, shares) @ rates.ravel())[:, None])
        plain = by_values @ selection(self._y[span, :, None] + np.arange(size), count)
        plain += stretched @ (knots[[1]] - knots[[0]])
        constants = by_values @ scaled.ravel() + by_rates @ rates.ravel()
        yield constants, slopes[rows[..., :size].ravel()].after(by_rates).plus(plain)
        yield values[..., size:].ravel(), slopes[rows[..., size:].ravel()]

    def _to_nodes(self, phase: int, knots: csr_array) -> csr_array:
        """From the unknowns to (y, t, w) at each node."""
        span, count = self.phases.spans[phase], knots.shape[1]
        y = self._y[span].reshape(-1, 1) + np.arange(self.size)
        w = np.arange(*self._w[phase : phase + 2]).reshape(len(y), -1)
        along = self.phases.along[span].ravel()
        t = csr_array(np.column_stack([1 - along, along])) @ knots
        parts = [y.size, len(y), w.size]
        order = np.hstack(
            [
                own.reshape(len(y), -1)
                for own in np.split(np.arange(sum(parts)), np.cumsum(parts[:2]))
            ]
        )
        return csr_array(vstack([selection(y, count), t, selection(w, count)]))[order.ravel()]

    def _links(
        self, jumps: dict[int, Rows], to_boundary: csr_array
    ) -> Iterator[tuple[Array, Bordered]]:
        """At each inner knot, y before + its jump - y after = 0."""
        (before, after), count = self._sides, to_boundary.shape[1]
        for knot in range(1, len(after)):
            change = selection(before[knot], count) - selection(after[knot], count)
            if knot in jumps:
                constants, jump = _sparse(jumps[knot], to_boundary)
                yield constants, jump.plus(change)
            else:
                yield np.zeros(self.size), Bordered.of(change)

    def _stages(self, count: int) -> tuple[Indices, Indices]:
        """Each unknown's block, and the blocks that stand at a knot."""
        phases, n = self.phases, self.size // 2
        stages, own = np.full(count, TORN), self._y[..., None] + np.arange(n)
        order = 2 * np.arange(len(own)) + 1
        last = 2 * (order[-1] + 1)
        stages[own[:, 1:]] = order[:, None, None]
        stages[own[:, :-1] + n] = last - order[:, None, None]
        before, after = self._sides
        stages[after[:, :n]] = 2 * phases.junctions[:-1, None]
        stages[before[1:, n:]] = last - 2 * phases.junctions[1:, None]
        return stages, np.append(stages[after[:, 0]], stages[before[1:, n]])

    def _values(self, found: Array) -> Array:
        phases, step = self.phases, np.zeros_like(self.iterate.values)
        step[..., : self.size] = found[self._y[..., None] + np.arange(self.size)]
        parts = np.split(found, self._w)[1:-1]
        for regime, span, own in zip(phases.regimes, phases.spans, parts, strict=True):
            step[span, :, regime.free] = own.reshape(*self.t[span].shape, len(regime.free))
        return step * phases.scales


def _row_weights(units: Array, inverse: Array) -> csr_array:
    """For each node, the flow's rows divided by their units, and g's multiplied by `inverse`."""
    count, free = int(np.prod(inverse.shape[:-2])), inverse.shape[-1]
    weights = diagonal(np.tile(np.append(1 / units, np.zeros(free)), count))
    own = np.arange(count)[:, None] * (len(units) + free) + len(units) + np.arange(free)
    rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])
    used = inverse.ravel() != 0
    places = rows.ravel()[used], columns.ravel()[used]
    return weights + csr_array((inverse.ravel()[used], places), weights.shape)


def _sparse(rows: Rows, to_boundary: csr_array) -> tuple[Array, Bordered]:
    row, place = rows.entries.nonzero()
    columns = np.broadcast_to(rows.columns, rows.entries.shape)[row, place]
    shape = len(rows.constants), to_boundary.shape[0]
    matrix = csr_array((rows.entries[row, place], (row, columns)), shape)
    return rows.constants, Bordered.of(matrix @ to_boundary)
