"""Damped Newton iteration on the collocation equations and the boundary conditions.

Each step solves F'(z) d = -F(z), and takes z + a d with a halved until the scaled maximum norm
of F is acceptable (Ascher, Mattheij and Russell, 1988). The test is not monotone,
since a good step that moves a junction far disturbs the defects.

Under quadratic convergence |d_(k+1)| = C |d_k|^2. The last two steps estimate C, so the error
that remains after the step d_k is about

    |d_k|^3 / |d_(k-1)|^2,

and the iteration stops when that is below TOLERANCE (compare Deuflhard, 2004).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.budget import Activity, charge
from ocp.indirect.boundary import Boundary
from ocp.indirect.phases import BoundaryRows, Iterate, LinearisedFlow, Phases
from ocp.numerics.batch import Array, Indices
from ocp.numerics.rows import Rows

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
    """`flow` is the linear algebra of a step."""

    def __init__(
        self, phases: Phases, boundary: Boundary, fastest_rate: float, flow: type[LinearisedFlow]
    ) -> None:
        self.phases, self.boundary, self.fastest_rate = phases, boundary, fastest_rate
        self._linearised = partial(flow, phases)
        self._work = STEP_WORK + flow.work(phases)

    def solve(self, iterate: Iterate) -> Root | None:
        """None without convergence."""
        linear = self._linearised(iterate)
        rows, before, long_steps = self.boundary.rows(linear), 0.0, 0
        sizes = self.boundary.column_scales(linear, self.fastest_rate)
        for _ in range(MOST_STEPS):
            charge(Activity.EXTREMAL, self._work + VALUE_WORK * iterate.values.size)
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
            charge(Activity.EXTREMAL, self._work + VALUE_WORK * iterate.values.size)
            linear = self._linearised(iterate)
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
            linear = self._linearised(iterate.plus(step, share))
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
        jumps, first_time = self.boundary.jumps(linear), self.boundary.first_time
        step, reduced, residual = linear.step(BoundaryRows(rows, jumps, sizes, unknown, first_time))
        return step, self._length(step, reduced, linear.iterate.knots[-1]), residual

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
