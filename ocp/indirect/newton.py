"""Damped Newton iteration on the collocation equations and the boundary conditions."""

import numpy as np

from ocp.indirect.boundary import Boundary
from ocp.indirect.condensing import Chain, Order, interval_responses
from ocp.indirect.phases import Iterate, LinearisedFlow, Phases
from ocp.numerics.batch import Array

TOLERANCE = 1e-11
MOST_STEPS = 30
MOST_HALVINGS = 6


class Newton:
    """Conditions may outnumber the unknowns and still agree, as when a singular arc runs to the
    end and transversality repeats its invariant; so the reduced system is solved in least squares.
    """

    def __init__(self, phases: Phases, boundary: Boundary, fastest_rate: float) -> None:
        self.phases, self.boundary, self.fastest_rate = phases, boundary, fastest_rate
        self._order = Order(phases.junctions)

    def solve(self, iterate: Iterate) -> tuple[Iterate, float] | None:
        """The solution and the residual that it leaves, or None without convergence."""
        linear = LinearisedFlow(self.phases, iterate)
        rows, before = self.boundary.rows(linear), 0.0
        sizes = self.boundary.column_scales(linear, self.fastest_rate)
        for _ in range(MOST_STEPS):
            norms = np.abs(rows * sizes)[:, :-1].max(axis=1, keepdims=True)
            merit = self._merit(linear, rows / norms)
            if not np.isfinite(merit):
                return None
            step, length, residual = self._step(linear, rows / norms, sizes)
            # Convergence is quadratic, so the next step would be length * (length / before)^2.
            # At a double root it is only linear, until the steps are rounding noise.
            converged = length < 1e-4 and length**3 < TOLERANCE * before**2
            if converged or length < 1e-8 or 0.7 * before < length < 1e-6:
                return linear.iterate.plus(step, 1.0), residual
            found = self._search(linear.iterate, step, length, merit, norms)
            if found is None:
                return None
            (linear, rows), before = found, min(length, 0.1)
        return None

    def _search(
        self, iterate: Iterate, step: Iterate, length: float, merit: float, norms: Array
    ) -> tuple[LinearisedFlow, Array] | None:
        share = min(1.0, 1.5 / length)
        for _ in range(MOST_HALVINGS):
            linear = LinearisedFlow(self.phases, iterate.plus(step, share))
            rows = self.boundary.rows(linear)
            # Some rise is let through: a step that moves a junction far disturbs the defects.
            if self._merit(linear, rows / norms) < max(2 * merit, (share * length) ** 1.5, 1e-9):
                return linear, rows
            share /= 2
        return None

    def _merit(self, linear: LinearisedFlow, rows: Array) -> float:
        defects = linear.defects / (1 + np.abs(linear.widths) * self.fastest_rate)[:, None, None]
        return float(np.max([np.abs(defects).max(), np.abs(rows[:, -1]).max()]))

    def _step(
        self, linear: LinearisedFlow, rows: Array, sizes: Array
    ) -> tuple[Iterate, float, float]:
        """The step, its scaled length, and the residual that no step can remove."""
        phases, boundary = self.phases, self.boundary
        slopes = linear.widths[:, None, None, None] * linear.flow[..., 1:-1]
        responses = interval_responses(phases.nodes.integrals, slopes, self._forcing(linear))
        chain = Chain(self._transitions(responses[:, -1]), self._order)
        system = np.vstack([self._spread(chain.rows), rows]) * sizes
        scaled = np.zeros(boundary.width)
        scaled[boundary.unknown] = np.linalg.lstsq(system[:, boundary.unknown], -system[:, -1])[0]
        at_knots, knots, multipliers, _ = np.split(
            scaled * sizes, [boundary.first_time, boundary.first_multiplier, boundary.width - 1]
        )
        starts = chain.expand(at_knots.reshape(boundary.count, -1), np.append(knots, 1.0))
        values = self._values(linear, responses, starts, knots)
        moved = np.abs(values[..., : boundary.size] / phases.scales[: boundary.size]).max()
        controls = np.abs(values / phases.scales)[..., phases.model.columns.u].max(initial=0)
        times = np.abs(knots) / (1 / self.fastest_rate + 0.1 * linear.iterate.knots[-1])
        length = max(moved, 0.1 * controls, times.max(), min(np.abs(scaled).max(), 1e-2))
        residual = np.abs(system @ scaled + system[:, -1]).max()
        return Iterate(values, knots, multipliers), float(length), float(residual)

    def _forcing(self, linear: LinearisedFlow) -> Array:
        """The collocation equations' response to a phase's start, to its end, and their defect."""
        along = self.phases.along[..., None]
        stretched = (along[:, -1:] - along[:, :1]) * linear.flow[..., 0]
        shifted = linear.widths[:, None, None] * linear.flow[..., -1]
        integrals = self.phases.nodes.integrals[1:]
        by_start = integrals @ (shifted * (1 - along) - stretched)
        return np.stack([by_start, integrals @ (shifted * along + stretched), linear.defects], -1)

    def _transitions(self, ends: Array) -> Array:
        """Each interval's rows for `Chain`, whose other unknowns are the knots and 1."""
        size, owner, intervals = self.boundary.size, self.phases.owner, np.arange(len(ends))
        rows = np.zeros((len(ends), size, 2 * size + self.boundary.count + 1))
        rows[..., :size], rows[..., size : 2 * size] = ends[..., :size], -np.eye(size)
        rows[intervals, :, 2 * size + owner] = ends[..., size]
        rows[intervals, :, 2 * size + owner + 1] = ends[..., size + 1]
        rows[..., -1] = ends[..., -1]
        return rows

    def _spread(self, blocks: Array) -> Array:
        """One block of rows for each phase, in the boundary's columns."""
        boundary, size = self.boundary, self.boundary.size
        rows = np.zeros((len(blocks), size, boundary.width))
        for phase, block in enumerate(blocks):
            rows[phase, :, phase * size : (phase + 2) * size] = block[:, : 2 * size]
        rows[..., boundary.first_time : boundary.first_multiplier] = blocks[..., 2 * size : -1]
        rows[..., -1] = blocks[..., -1]
        return rows.reshape(-1, boundary.width)

    def _values(
        self, linear: LinearisedFlow, responses: Array, starts: Array, knots: Array
    ) -> Array:
        """The step in every column at every node."""
        phases, owner = self.phases, self.phases.owner
        known = np.column_stack([starts[:-1], knots[owner], knots[owner + 1], np.ones(len(owner))])
        inner = (responses[:, :-1] @ known[:, None, :, None])[..., 0]
        scaled = np.concatenate([starts[:-1, None], inner, starts[1:, None]], axis=1)
        t = knots[owner, None] * (1 - phases.along) + knots[owner + 1, None] * phases.along
        given = np.concatenate([np.ones((*t.shape, 1)), scaled, t[..., None]], axis=-1)
        step = np.zeros_like(linear.iterate.values)
        step[..., : scaled.shape[-1]] = scaled
        for regime, span, response in zip(
            phases.regimes, phases.spans, linear.responses, strict=True
        ):
            step[span, :, regime.free] = (response @ given[span, ..., None])[..., 0]
        return step * phases.scales
