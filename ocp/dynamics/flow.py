"""The differential equations of a problem under a policy, ready for an integrator.

With algebraic variables, dx/dt = f(x, z) and 0 = g(x, z) are taken to have index 1, and g is
solved for z at each evaluation: the state space form of Hairer and Wanner, Solving Ordinary
Differential Equations II (1996).
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ocp.dynamics.rest import RestProblem, data_of
from ocp.dynamics.search import random_starts
from ocp.errors import NoSolutionError
from ocp.model.equations import column
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.multistart import solve_on_faces
from ocp.numerics.newton import newton_iteration
from ocp.numerics.nonlinear import SquareSystem, compile_residuals
from ocp.problem.expression import Expression
from ocp.problem.problem import Problem

# Newton's method squares the error, so a last step of this relative size leaves only rounding.
ALGEBRAIC_RTOL = 1e-8
# For a variable that passes through 0: the rounding error of its size at the start.
ALGEBRAIC_ATOL = 1e-15
# Limits on following `z` from its last value, and on the search for its first (empirical).
ALGEBRAIC_ITERATIONS, ALGEBRAIC_STARTS = 20, 64


class Flow:
    """The states, then the objective earned so far, as functions of time.

    The functions read one vector, `now`, whose parts are views: `t`, `x`, `z`, `lagged`,
    `series_coefficients`, `levels` and `start`. A control is its level plus its expression in
    `policy`.
    """

    def __init__(self, problem: Problem, policy: Sequence[Expression] = ()) -> None:
        self.problem, self.rest = problem, RestProblem(problem)
        e = self.rest.equations
        parts = [e.t, e.x, e.z, e.lagged, e.series_coefficients, e.u, data_of(e)]
        self.symbols = ca.vertcat(*parts)
        self.now = np.zeros(self.symbols.numel())
        self.ends = np.cumsum([part.numel() for part in parts])[:-1]
        self.t, self.x, self.z, self.lagged, self.series_coefficients, self.levels, data = (
            self.split(self.now)
        )
        data[:] = self.rest.data
        self.start = data[len(e.parameter_names) :]
        self.controls = e.u + (e.of(policy) if policy else 0)
        earning = ca.exp(-problem.discount * e.t) * e.running
        rates, residuals = self.closed(ca.vertcat(e.rates, earning)), self.closed(e.residuals)
        self._rates = _BufferedFunction(self, rates)
        self._slopes = _BufferedFunction(
            self, ca.jacobian(ca.vertcat(rates, residuals), ca.vertcat(e.x, e.z))
        )
        self._algebra = _BufferedFunction(self, ca.horzcat(residuals, ca.jacobian(residuals, e.z)))
        self._residuals, self._algebraic_atol = residuals, np.zeros(len(self.z))
        self.can_vanish = np.array(
            [ca.substitute(rates[i], e.x[i], ca.SX(0)).is_zero() for i in range(e.x.numel())]
        )
        # What each delay reads while it still reaches back before time 0.
        history = column(
            ca.substitute(e.history[index], e.t, e.t - e.lags[delay])
            for delay, index in enumerate(e.lagged_columns)
        )
        self.policy = Batch([self.symbols], [e.undelayed(self.controls, problem)])
        self.history, self.histories = (
            _BufferedFunction(self, history),
            Batch([self.symbols], [history]),
        )

    def split(self, now: Array) -> list[Array]:
        return np.split(now, self.ends, axis=-1)

    def closed(self, expression: Symbolic) -> Symbolic:
        """`expression` under the policy, with a delay of zero read as no delay."""
        e = self.rest.equations
        controls = e.undelayed(self.controls, self.problem)
        return ca.substitute(e.undelayed(expression, self.problem), e.u, controls)

    def rates(self) -> Array:
        if self.z.size:
            self.solve_algebraics()
        return self._rates()[:, 0].copy()

    def jacobian(self) -> Array:
        """Of the rates, with `z` eliminated: f_x - f_z g_z^-1 g_x."""
        count, slopes = len(self.x), np.nan_to_num(self._slopes(), posinf=0, neginf=0)
        reduced = np.zeros((count + 1, count + 1))
        reduced[:, :count] = slopes[: count + 1, :count]
        if self.z.size:
            response = np.linalg.pinv(slopes[count + 1 :, count:]) @ slopes[count + 1 :, :count]
            reduced[:, :count] -= slopes[: count + 1, count:] @ response
        return reduced

    def solve_algebraics(self) -> None:
        """Solve for `z` from its last value, or leave it not a number."""
        if not newton_iteration(
            self.z,
            self._algebraic_correction,
            rtol=ALGEBRAIC_RTOL,
            atol=self._algebraic_atol,
            iterations=ALGEBRAIC_ITERATIONS,
        ):
            self.z[:] = np.nan

    def _algebraic_correction(self, _: Array) -> Array:
        """g_z^-1 g at `now`, of which `z` is a view."""
        both = self._algebra()
        return np.linalg.solve(both[:, 1:], both[:, 0])

    def initialise_algebraics(self) -> None:
        """Search for the `z` within its bounds that is nearest to its guess."""
        rest, e = self.rest, self.rest.equations
        others = np.ones(len(self.now), dtype=bool)
        others[self.ends[1] : self.ends[2]] = False
        batch = compile_residuals(
            e.z, self.symbols[np.flatnonzero(others).tolist()], self._residuals
        )
        lower, upper, guess = (
            part[rest.algebraics] for part in (rest.lower, rest.upper, rest.nominal)
        )
        starts = random_starts(rest, rest.nominal, ALGEBRAIC_STARTS)[:, rest.algebraics]
        plain = np.zeros(len(guess), dtype=bool)
        system = SquareSystem(lambda z: batch(z, self.now[others]), lower, upper, plain)
        found = solve_on_faces(system, starts, np.full(starts.shape, np.nan)).points
        if not len(found):
            names = ", ".join(part.name for part in self.problem.algebraics)
            raise NoSolutionError(
                f"At t = {self.t[0]:.6g}, no value of {names} within its bounds solves the "
                "algebraic equations. Change the start, the bounds or the guess."
            )
        self.z[:] = found[np.argmin(np.abs(found / np.where(guess, guess, 1) - 1).sum(axis=1))]
        self._algebraic_atol = ALGEBRAIC_ATOL * np.where(self.z, np.abs(self.z), np.abs(guess))


class _BufferedFunction:
    """A matrix function tied to a flow's vector, which costs a microsecond to call."""

    def __init__(self, flow: Flow, matrix: Symbolic) -> None:
        function = ca.Function("bound", [flow.symbols], [ca.densify(matrix.T)])
        self._result = np.zeros(matrix.shape)
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, flow.now.data)
        if self._result.size:
            self._buffer.set_res(0, self._result.data)

    def __call__(self) -> Array:
        self._run()
        return self._result
