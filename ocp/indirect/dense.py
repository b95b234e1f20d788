"""Newton's step by condensation and cyclic reduction.

It is stable whatever the modes, and its work is linear in the intervals but cubic in the states.
"""

import numpy as np

from ocp.indirect.phases import (
    BoundaryRows,
    Iterate,
    LinearisedFlow,
    NewtonStep,
    Phases,
    eliminated,
    substituted,
)
from ocp.model.regime import Regime
from ocp.numerics.batch import Array
from ocp.numerics.condensing import CyclicReduction, interval_responses
from ocp.numerics.least_squares import least_squares
from ocp.numerics.rows import Rows, stacked

# The work for the cube of an interval's unknowns (measured).
CUBE_WORK = 1.5e-4


class DenseFlow(LinearisedFlow):
    """`flow` and each of `responses` are affine maps, as `response` describes."""

    @staticmethod
    def work(phases: Phases) -> float:
        unknowns = 2 * phases.model.n * (phases.nodes.count - 1)
        return float(CUBE_WORK * len(phases.owner) * unknowns**3)

    def _linearise(self) -> Array:
        phases, size = self.phases, self.size
        self.flow = np.empty((*self.t.shape, size, size + 2))
        self.responses: dict[Regime, Array] = {}
        for regime, own in phases.by_regime.items():
            owners = phases.owner[own, None]
            found = phases.evaluate(regime.dynamics, owners, self.t[own], self.iterate.values[own])
            self.responses[regime] = eliminated(found[..., size:, :], size)
            flow = substituted(found[..., :size, :], self.responses[regime])
            self.flow[own] = flow / phases.scales[:size, None]
        return self.flow[..., 0]

    def response(self, phase: int, last: bool) -> Array:
        regime, interval = self.phases.regimes[phase], self.phases.junctions[phase + last] - last
        place = self.phases.by_regime[regime].searchsorted(interval)
        return np.asarray(self.responses[regime][place, -last])

    def step(self, conditions: BoundaryRows) -> NewtonStep:
        phases, (rows, jumps, sizes, unknown, first_time) = self.phases, conditions
        slopes = self.widths[:, None, None, None] * self.flow[..., 1:-1]
        responses = interval_responses(phases.nodes.integrals, slopes, self._forcing())
        reduction = CyclicReduction(self._transitions(responses[:, -1]), phases.elimination_order)
        system = stacked([self._spread(reduction.rows, jumps, first_time), rows]).in_units(sizes)
        scaled = least_squares(system, unknown, len(sizes))
        found, count = scaled * sizes, len(self.iterate.knots)
        at_knots, knots, multipliers = np.split(found, [first_time, first_time + count])
        before = at_knots.reshape(count, -1)
        after = before.copy()
        for knot, jump in jumps.items():
            after[knot] += jump.at(found)
        others = np.column_stack(
            [knots[phases.owner], knots[phases.owner + 1], np.ones(len(phases.owner))]
        )
        starts, ends = reduction.expand(after[:-1], before[1:], others)
        values = self._values(responses, np.hstack([starts, others]), ends)
        residual = float(np.abs(system.at(scaled)).max())
        return NewtonStep(Iterate(values, knots, multipliers), scaled, residual)

    def _forcing(self) -> Array:
        """The collocation equations' response to a phase's start, to its end, and their defect.

        In a phase from a to b, a node lies at t = (1 - s) a + s b, and h = (b - a) ds. So
        d(h f)/da = h f_t (1 - s) - f ds, and d(h f)/db = h f_t s + f ds.
        """
        along = self.phases.along[..., None]
        stretched = (along[:, -1:] - along[:, :1]) * self.flow[..., 0]
        shifted = self.widths[:, None, None] * self.flow[..., -1]
        integrals = self.phases.nodes.integrals[1:]
        by_start = integrals @ (shifted * (1 - along) - stretched)
        return np.stack([by_start, integrals @ (shifted * along + stretched), self.defects], -1)

    def _transitions(self, ends: Array) -> Array:
        """Each interval's rows for `CyclicReduction`; the others are its phase's knots, and 1."""
        size = self.size
        following = np.broadcast_to(-np.eye(size), (len(ends), size, size))
        return np.concatenate([ends[..., :size], following, ends[..., size:]], axis=-1)

    def _spread(self, blocks: Array, jumps: dict[int, Rows], first_time: int) -> Rows:
        """One block of rows for each phase, in the boundary's columns."""
        size, phases = self.size, np.arange(len(blocks))[:, None]
        times = first_time + phases + np.arange(2)
        columns = np.hstack([phases * size + np.arange(2 * size), times])
        if not jumps:
            rows = blocks.reshape(-1, blocks.shape[-1])
            return Rows(rows[:, -1], rows[:, :-1], columns.repeat(size, axis=0))
        parts = list(map(Rows, blocks[..., -1], blocks[..., :-1], columns))
        for knot, jump in jumps.items():
            parts[knot] += jump.combined(blocks[knot, :, :size])
        return stacked(parts)

    def _values(self, responses: Array, known: Array, ends: Array) -> Array:
        """The step in every column at every node; `known` is each interval's (y, knots, 1)."""
        phases, size = self.phases, self.size
        inner = (responses[:, :-1] @ known[:, None, :, None])[..., 0]
        scaled = np.concatenate([known[:, None, :size], inner, ends[:, None]], axis=1)
        t = known[:, [size]] * (1 - phases.along) + known[:, [size + 1]] * phases.along
        given = np.concatenate([np.ones((*t.shape, 1)), scaled, t[..., None]], axis=-1)
        step = np.zeros_like(self.iterate.values)
        step[..., : scaled.shape[-1]] = scaled
        for regime, own in phases.by_regime.items():
            following = (self.responses[regime] @ given[own, ..., None])[..., 0]
            step[own[:, None], :, regime.free] = following.mT
        return step * phases.scales
