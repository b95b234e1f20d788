"""What a schedule led to, at the times of the integrator's outputs."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.terms import Terms
from ocp.numerics.batch import Array, Batch
from ocp.trajectory.trajectory import Trajectory

# A run of many stretches keeps every few of their outputs, to about this many in all.
MOST_ROWS = 600


class Outcome(NamedTuple):
    """Shaped (stretches, outputs, ...). `earned` is the present value of the payoff so far.

    `lagged` has the delayed states, if there are any.
    """

    model: Model
    t: Array
    values: Array
    earned: Array
    lagged: Array | None = None

    @property
    def series_coefficients(self) -> Array:
        return series_coefficients_at(self.model.problem, self.t.mean(axis=1, keepdims=True))

    def terms(self) -> Terms:
        return self.model.terms(self.t, self.values, self.series_coefficients, self.lagged)

    def if_stopped(self) -> list[Array]:
        """The objective and the final constraints' excess, were the plan to end at each time."""
        model, system = self.model, self.model.system

        def build() -> Batch:
            inputs = [
                system.t,
                system.x,
                system.start,
                system.series_coefficients,
                system.parameters,
            ]
            closing = ca.exp(-system.discount * system.t) * system.terminal
            return Batch(inputs, [closing, column(ca.vertsplit(system.end_excess)[:finals])])

        finals, x = system.final_count, self.values[..., model.columns.x]
        if not finals and system.terminal.is_zero():
            return [self.earned, x[..., :0]]
        series, batch = self.series_coefficients, system.compiled("stopping", build)
        closing, excess = batch(self.t[..., None], x, x[0, 0], series, model.parameters)
        return [self.earned + closing[..., 0], excess]

    def polyline(self) -> Trajectory:
        """With no costates and no objective."""
        stride = 1 + self.t.size // MOST_ROWS
        kept = np.append(np.arange(0, self.t.shape[1] - 1, stride), -1)
        t, rows = self.t[:, kept], self.values[:, kept]
        values = np.stack([rows[:, :-1], rows[:, 1:]], axis=2).reshape(-1, 2, rows.shape[-1])
        ends = np.zeros(len(self.model.system.ends))
        return Trajectory(np.append(t[:, :-1], t[-1, -1]), values, ends, np.nan)
