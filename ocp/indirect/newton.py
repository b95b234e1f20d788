"""Damped Newton iteration on the collocation equations and the boundary conditions.

Each step solves F'(z) d = -F(z), and takes z + a d with a halved until the scaled maximum norm
of F is acceptable (Ascher, Mattheij and Russell, 1988, chapter 8). The test is not monotone,
since a good step that moves a junction far disturbs the defects.

Under quadratic convergence |d_(k+1)| = C |d_k|^2. The last two steps estimate C, so the error
that remains after the step d_k is about

    |d_k|^3 / |d_(k-1)|^2,

and the iteration stops when that is below TOLERANCE (compare Deuflhard, 2004, chapter 2).
"""

from typing import NamedTuple

import numpy as np

from ocp.budget import Stage, charge
from ocp.indirect.boundary import Boundary
from ocp.indirect.phases import Iterate, LinearisedFlow, Phases
from ocp.numerics.batch import Array, Indices
from ocp.numerics.condensing import CyclicReduction, EliminationOrder, interval_responses
from ocp.numerics.least_squares import least_squares
from ocp.numerics.rows import Rows, stacked

# The scaled error left by the iteration, well below that of the discretisation.
TOLERANCE = 1e-11
# Limits on effort (empirical): a start that needs more usually has the wrong arcs.
MOST_STEPS, MOST_HALVINGS = 30, 6
# With the times held the equations are nearly linear, so these steps fit the rest (empirical).
FITTING_STEPS = 2
# Under 1% of the solves that succeed have more steps than this beyond LONGEST_STEP (measured).
MOST_LONG_STEPS = 10
# The estimate of the error is trusted only for a step below QUADRATIC_STEP, and counts the one
# before as at most LONGEST_PREVIOUS, since a longer one says little about C (empirical).
QUADRATIC_STEP, LONGEST_PREVIOUS = 1e-4, 0.1
# The square of a step this short is at the level of rounding.
NEGLIGIBLE_STEP = 1e-8
# At a double root the steps only halve, until they are rounding noise. A step below STALLED_STEP
# that is more than STALLED_RATIO of the one before has reached that noise.
STALLED_STEP, STALLED_RATIO = 1e-6, 0.7

# The scaled length of the longest step tried (empirical).
LONGEST_STEP = 1.5
# A trial may raise the residual by MERIT_GROWTH, or to its length to the power MERIT_ORDER, which
# lets a short step's second-order remainder through; below MERIT_FLOOR any passes (empirical).
MERIT_GROWTH, MERIT_ORDER, MERIT_FLOOR = 2, 1.5, 1e-9
# In a step's length (empirical): the weight of the controls, the share of the horizon that adds
# to the unit of time, and the most that the poorly scaled multipliers of the ends can count.
CONTROL_WEIGHT, HORIZON_SHARE, MULTIPLIER_CAP = 0.1, 0.1, 1e-2
# A step's work in the budget's units: its overhead, and that for each value (measured).
STEP_WORK, VALUE_WORK = 8000, 7


class Root(NamedTuple):
    """A solution, and the least-squares residual that it leaves."""

    iterate: Iterate
    residual: float


def _converged(length: float, before: float) -> bool:
    """From the lengths of this step and the one before."""
    quadratic = length < QUADRATIC_STEP and length**3 < TOLERANCE * before**2
    stalled = STALLED_RATIO * before < length < STALLED_STEP
    return quadratic or stalled or length < NEGLIGIBLE_STEP


class Newton:
    """Conditions may outnumber the unknowns and still agree, as when a singular arc runs to the
    end and transversality repeats its invariant; so the reduced system is solved in least squares.
    """

    def __init__(self, phases: Phases, boundary: Boundary, fastest_rate: float) -> None:
        self.phases, self.boundary, self.fastest_rate = phases, boundary, fastest_rate
        self._order = EliminationOrder(phases.junctions)

    def solve(self, iterate: Iterate) -> Root | None:
        """None without convergence."""
        linear = LinearisedFlow(self.phases, iterate)
        rows, before, long_steps = self.boundary.rows(linear), 0.0, 0
        sizes = self.boundary.column_scales(linear, self.fastest_rate)
        for _ in range(MOST_STEPS):
            charge(Stage.EXTREMAL, STEP_WORK + VALUE_WORK * iterate.values.size)
            weights = 1 / np.abs(rows.in_units(sizes).entries).max(axis=1)
            merit = self._merit(linear, rows.times(weights))
            if not np.isfinite(merit):
                return None
            step, length, residual = self._step(
                linear, rows.times(weights), sizes, self.boundary.unknown
            )
            if _converged(length, before):
                return Root(linear.iterate.plus(step, 1.0), residual)
            found = self._line_search(linear.iterate, step, length, merit, weights)
            long_steps += length > LONGEST_STEP
            if found is None or long_steps > MOST_LONG_STEPS:
                return None
            (linear, rows), before = found, min(length, LONGEST_PREVIOUS)
        return None

    def fitted(self, iterate: Iterate) -> Iterate:
        """After Gauss-Newton steps in all but the times.

        The slopes by a touch's time are its mass and the constraint's derivatives. A mesh gives no
        mass, and between close touches its errors are as large as those derivatives.
        """
        boundary = self.boundary
        times = np.arange(boundary.first_time, boundary.first_multiplier)
        unknown = np.setdiff1d(boundary.unknown, times)
        for _ in range(FITTING_STEPS):
            charge(Stage.EXTREMAL, STEP_WORK + VALUE_WORK * iterate.values.size)
            linear = LinearisedFlow(self.phases, iterate)
            rows, sizes = boundary.rows(linear), boundary.column_scales(linear, self.fastest_rate)
            weights = 1 / np.abs(rows.in_units(sizes).entries).max(axis=1)
            step, length, _ = self._step(linear, rows.times(weights), sizes, unknown)
            iterate = iterate.plus(step, min(1.0, LONGEST_STEP / length))
        return iterate

    def _line_search(
        self, iterate: Iterate, step: Iterate, length: float, merit: float, weights: Array
    ) -> tuple[LinearisedFlow, Rows] | None:
        share = min(1.0, LONGEST_STEP / length)
        for _ in range(MOST_HALVINGS):
            linear = LinearisedFlow(self.phases, iterate.plus(step, share))
            rows = self.boundary.rows(linear)
            acceptable = max(MERIT_GROWTH * merit, (share * length) ** MERIT_ORDER, MERIT_FLOOR)
            if self._merit(linear, rows.times(weights)) < acceptable:
                return linear, rows
            share /= 2
        return None

    def _merit(self, linear: LinearisedFlow, rows: Rows) -> float:
        """The largest residual. An error in y makes a defect about 1 + h * rate times its size."""
        defects = linear.defects / (1 + np.abs(linear.widths) * self.fastest_rate)[:, None, None]
        return float(np.max([np.abs(defects).max(), np.abs(rows.constants).max()]))

    def _step(
        self, linear: LinearisedFlow, rows: Rows, sizes: Array, unknown: Indices
    ) -> tuple[Iterate, float, float]:
        """The step, its scaled length, and the residual that no step can remove."""
        phases, boundary = self.phases, self.boundary
        slopes = linear.widths[:, None, None, None] * linear.flow[..., 1:-1]
        responses = interval_responses(phases.nodes.integrals, slopes, self._forcing(linear))
        reduction = CyclicReduction(self._transitions(responses[:, -1]), self._order)
        jumps = boundary.jumps(linear)
        system = stacked([self._spread(reduction.rows, jumps), rows]).in_units(sizes)
        scaled = least_squares(system, unknown, boundary.width)
        found, splits = scaled * sizes, [boundary.first_time, boundary.first_multiplier]
        at_knots, knots, multipliers = np.split(found, splits)
        before = at_knots.reshape(boundary.count, -1)
        after = before.copy()
        for knot, jump in jumps.items():
            after[knot] += jump.at(found)
        others = np.column_stack(
            [knots[phases.owner], knots[phases.owner + 1], np.ones(len(phases.owner))]
        )
        starts, ends = reduction.expand(after[:-1], before[1:], others)
        values = self._values(linear, responses, np.hstack([starts, others]), ends)
        step = Iterate(values, knots, multipliers)
        residual = np.abs(system.at(scaled)).max()
        return step, self._length(step, scaled, linear.iterate.knots[-1]), float(residual)

    def _length(self, step: Iterate, reduced: Array, horizon: float) -> float:
        """A weighted maximum norm; `reduced` is the scaled step in the boundary's unknowns."""
        columns, relative = self.phases.model.columns, np.abs(step.values / self.phases.scales)
        time_unit = 1 / self.fastest_rate + HORIZON_SHARE * horizon
        length = max(
            relative[..., columns.differential].max(),
            CONTROL_WEIGHT * relative[..., columns.u].max(initial=0),
            np.abs(step.knots).max() / time_unit,
            min(np.abs(reduced).max(), MULTIPLIER_CAP),
        )
        return float(length)

    def _forcing(self, linear: LinearisedFlow) -> Array:
        """The collocation equations' response to a phase's start, to its end, and their defect.

        In a phase from a to b, a node lies at t = (1 - s) a + s b, and h = (b - a) ds. So
        d(h f)/da = h f_t (1 - s) - f ds, and d(h f)/db = h f_t s + f ds.
        """
        along = self.phases.along[..., None]
        stretched = (along[:, -1:] - along[:, :1]) * linear.flow[..., 0]
        shifted = linear.widths[:, None, None] * linear.flow[..., -1]
        integrals = self.phases.nodes.integrals[1:]
        by_start = integrals @ (shifted * (1 - along) - stretched)
        return np.stack([by_start, integrals @ (shifted * along + stretched), linear.defects], -1)

    def _transitions(self, ends: Array) -> Array:
        """Each interval's rows for `CyclicReduction`; the others are its phase's knots, and 1."""
        size = self.boundary.size
        following = np.broadcast_to(-np.eye(size), (len(ends), size, size))
        return np.concatenate([ends[..., :size], following, ends[..., size:]], axis=-1)

    def _spread(self, blocks: Array, jumps: dict[int, Rows]) -> Rows:
        """One block of rows for each phase, in the boundary's columns."""
        size, phases = self.boundary.size, np.arange(len(blocks))[:, None]
        times = self.boundary.first_time + phases + np.arange(2)
        columns = np.hstack([phases * size + np.arange(2 * size), times])
        if not jumps:
            rows = blocks.reshape(-1, blocks.shape[-1])
            return Rows(rows[:, -1], rows[:, :-1], columns.repeat(size, axis=0))
        parts = list(map(Rows, blocks[..., -1], blocks[..., :-1], columns))
        for knot, jump in jumps.items():
            parts[knot] += jump.combined(blocks[knot, :, :size])
        return stacked(parts)

    def _values(self, linear: LinearisedFlow, responses: Array, known: Array, ends: Array) -> Array:
        """The step in every column at every node; `known` is each interval's (y, knots, 1)."""
        phases, size = self.phases, self.boundary.size
        inner = (responses[:, :-1] @ known[:, None, :, None])[..., 0]
        scaled = np.concatenate([known[:, None, :size], inner, ends[:, None]], axis=1)
        t = known[:, [size]] * (1 - phases.along) + known[:, [size + 1]] * phases.along
        given = np.concatenate([np.ones((*t.shape, 1)), scaled, t[..., None]], axis=-1)
        step = np.zeros_like(linear.iterate.values)
        step[..., : scaled.shape[-1]] = scaled
        for regime, span, response in zip(
            phases.regimes, phases.spans, linear.responses, strict=True
        ):
            step[span, :, regime.free] = (response @ given[span, ..., None])[..., 0]
        return step * phases.scales
