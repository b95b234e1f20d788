"""The differential equations of a problem under a policy, ready for an integrator.

With algebraic variables, dx/dt = f(x, z) and 0 = g(x, z) are taken to have index 1, and g is
solved for z at each evaluation: the state space form of Hairer and Wanner, Solving Ordinary
Differential Equations II (1996).
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.dynamics.rest import RestProblem, data_of
from ocp.dynamics.search import random_starts
from ocp.dynamics.switches import Switches, rows
from ocp.errors import NoSolutionError
from ocp.model.equations import Equations, column
from ocp.numerics.batch import Array, Batch, Symbolic
from ocp.numerics.guards import finite
from ocp.numerics.intervals import Tape
from ocp.numerics.jacobians import compile_jacobian, compile_residuals
from ocp.numerics.multistart import solve_on_faces
from ocp.numerics.newton import newton_iteration
from ocp.numerics.nonlinear import SquareSystem
from ocp.problem.expression import Expression
from ocp.problem.problem import Problem

# Newton's method squares the error, so a last step of this relative size leaves only rounding.
ALGEBRAIC_RTOL = 1e-8
# For a variable that passes through 0: the rounding error of its size at the start.
ALGEBRAIC_ATOL = 1e-15
# Limits on following `z` from its last value, and on the search for its first (empirical).
ALGEBRAIC_ITERATIONS, ALGEBRAIC_STARTS = 20, 64
# A level within this share of its terms is on its threshold: a thousand steps' worth of error.
ON_THRESHOLD = 1e-9
# A value needs no relative accuracy below this share of its size (empirical).
FLOOR = 1e-2


class Parts(NamedTuple):
    """`steps` has the switches of time, `modes` the others, and `totals` each integral so far."""

    t: Array
    x: Array
    z: Array
    lagged: Array
    series_coefficients: Array
    levels: Array
    data: Array
    steps: Array
    modes: Array
    totals: Array


class Flow:
    """The rates of the states, then of some sums over time, of which the objective is the last.

    The functions read one vector, `now`, whose parts are views: those of `Parts`, and `start`.
    Time counts from the problem's start. A control is its level plus its expression in `policy`;
    for one that is `held` through periods, the level is to be set to what `sampled` gives.
    The jumps of the `watched` expressions are followed like those of the problem's own.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Sequence[Expression] = (),
        watched: Sequence[Expression] = (),
    ) -> None:
        self.problem, self.rest, self._switches = problem, RestProblem(problem), Switches()
        e = self.equations = self._equations([*policy, *watched])
        wanted = e.undelayed(e.of(policy), problem) if policy else ca.SX.zeros(e.u.numel())
        pairs = enumerate(zip(problem.controls, policy, strict=False))
        self.held = {j: u.period for j, (u, f) in pairs if u.period and problem.family.varies(f)}
        self.controls = e.u + column(0 if j in self.held else wanted[j] for j in range(e.u.numel()))
        self.discounting = ca.exp(-problem.discount * (e.t - problem.start))
        totals = e.of(problem.family.integrals.values())
        history, self.watched = self._histories(), e.of(watched)
        along = [e.rates, e.residuals, e.running, e.path, totals, self.controls, self.watched]
        self._sort_switches(column(along), column([e.terminal, e.final, wanted, history]))
        self._lay_out()
        self._compile(column([totals, self.discounting * e.running]))
        self.policy = Batch([self.symbols], [self._guarded(self._in_time(self.controls))])
        wanted = self._switches.written_out(self._in_time(wanted), ~self._timed)
        self.sampled = _BufferedFunction(self, self._guarded(wanted))
        history = self.closed(history)
        self.history = _BufferedFunction(self, history)
        self.histories = Batch([self.symbols], [history])

    def _equations(self, others: list[Expression]) -> Equations:
        family = self.problem.family
        if any(one.jumps for one in (*family.used, *family.reached(others))):
            return Equations(self.problem, self.problem.inputs, self._switches.functions)
        return self.rest.equations

    def _histories(self) -> Symbolic:
        """What each delay reads while it still reaches back before the start."""
        problem, e, functions = self.problem, self.equations, self._switches.functions
        pasts = {one.name: one.history for one in problem.states}
        pasts |= {one.name: one.history for one in problem.controls}
        leaves, found = {name: ca.SX(value) for name, value in problem.inputs.items()}, []
        for delay, index in zip(problem.delays, e.lagged_columns, strict=True):
            if past := pasts[delay.state]:
                scope = problem.scope(leaves | {"t": e.t - delay.value}, functions)
                found.append(past.evaluate(scope, functions))
            else:
                found.append(e.history[index])
        return column(found)

    def _sort_switches(self, along: Symbolic, occasional: Symbolic) -> None:
        """Hold each one of time that is read at all, and each other that is read along the way."""
        e, switches = self.equations, self._switches
        switches.levels = self._under_policy(switches.levels)
        along, occasional = self._under_policy(along), self._under_policy(occasional)
        varying = switches.reading(column([e.x, e.z, e.u, e.lagged, e.start, e.totals]))
        self._timed = switches.read_by(column([along, occasional])) & ~varying
        self._branching = switches.read_by(along) & varying
        self.rule = switches.rule(self._branching)
        self.schedule = [
            Tape([e.t, e.series_coefficients], switches.written_out(switches.symbols[k]))
            for k in np.flatnonzero(self._timed).tolist()
        ]

    def _lay_out(self) -> None:
        e, switches = self.equations, self._switches.symbols
        parts = [e.t, e.x, e.z, e.lagged, e.series_coefficients, e.u, data_of(e)]
        parts += [rows(switches, self._timed), rows(switches, self._branching), e.totals]
        self.symbols = ca.vertcat(*parts)
        self.now = np.zeros(self.symbols.numel())
        self._places = [
            slice(*ends) for ends in pairwise(accumulate((p.numel() for p in parts), initial=0))
        ]
        now = self.split(self.now)
        self.t, self.x, self.z, self.lagged, self.series_coefficients, self.levels = now[:6]
        self.steps, self.modes, now.data[:] = now.steps, now.modes, self.rest.data
        self.start = now.data[len(e.parameter_names) :]

    def _compile(self, sums: Symbolic) -> None:
        e, levels = self.equations, rows(self._switches.levels, self._branching)
        # A level that moves of itself is summed too, so that the steps resolve it.
        own = column([e.t, e.u, e.lagged])
        paced = [_or_else(g, 0) for g in ca.vertsplit(levels) if ca.depends_on(g, own)]
        rates, sums = self._smooth(e.rates), self._smooth(sums)
        *totals, earning = ca.vertsplit(sums)
        everything, residuals = column([rates, *totals, *paced, earning]), self._smooth(e.residuals)
        self.size = everything.numel()
        self._rates = _BufferedFunction(self, self._guarded(everything))
        self._moving = slice(self._places[1].start, self._places[2].stop)
        others = ca.vertcat(e.t, self.symbols[self._moving.stop :, 0])
        self._slopes = compile_jacobian(
            ca.vertcat(e.x, e.z), others, column([everything, residuals])
        )
        self._residuals, self._algebraic_atol = self._guarded(residuals), np.zeros(len(self.z))
        self._algebra = _BufferedFunction(
            self, ca.horzcat(self._residuals, ca.jacobian(self._residuals, e.z))
        )
        self.can_vanish = np.array(
            [ca.substitute(rates[i], e.x[i], ca.SX(0)).is_zero() for i in range(e.x.numel())]
        )
        self.thresholds = _BufferedFunction(self, self._thresholds(levels, rates))
        driving = column([everything, residuals, levels])
        self.driving_delays = [
            k for k in range(len(self.lagged)) if ca.depends_on(driving, e.lagged[k])
        ]

    def _thresholds(self, levels: Symbolic, rates: Symbolic) -> Symbolic:
        """A row for each of `modes`: its level, how fast that moves, and its margin of error.

        The last two are 0 where sliding cannot be followed: if the level reads more than time and
        the states, or if a control would have to be remembered as it switched to and fro.
        """
        e, found = self.equations, ca.SX.zeros(levels.numel(), 3)
        delayed = [j for k, j in e.lagged_controls.items() if self.problem.delays[k].value]
        recalled = self._switches.read_by(column(self.controls[j] for j in delayed))
        moving, nominal = column([e.t, e.x]), np.abs(self.rest.nominal[self.rest.states])
        sizes = ca.fabs(moving) + np.append(0, FLOOR * nominal)
        for row, switch in enumerate(np.flatnonzero(self._branching)):
            found[row, 0] = level = levels[row]
            if not recalled[switch] and not ca.depends_on(level, column([e.z, e.u, e.lagged])):
                slopes = ca.gradient(level, moving)
                found[row, 1] = _or_else(ca.dot(slopes, column([1, self._guarded(rates)])), 0)
                found[row, 2] = _or_else(ON_THRESHOLD * ca.dot(ca.fabs(slopes), sizes), 0)
        return found

    def split(self, now: Array) -> Parts:
        return Parts(*(now[..., place] for place in self._places))

    def closed(self, expression: Symbolic) -> Symbolic:
        """An expression of `equations` as one of `symbols`, under the policy."""
        return self._guarded(self._smooth(expression))

    def _smooth(self, expression: Symbolic) -> Symbolic:
        unheld = ~(self._timed | self._branching)
        return self._switches.written_out(self._under_policy(expression), unheld)

    def _under_policy(self, expression: Symbolic) -> Symbolic:
        """A delay of zero is read as no delay."""
        e = self.equations
        expression = ca.substitute(e.undelayed(expression, self.problem), e.u, self.controls)
        return self._in_time(expression)

    def _in_time(self, expression: Symbolic) -> Symbolic:
        return ca.substitute(expression, self.equations.t, self.equations.t + self.problem.start)

    def _guarded(self, expression: Symbolic) -> Symbolic:
        """A branch such as sqrt(x - 40) has no value past its threshold, and yields there."""
        if not ca.depends_on(expression, self._switches.symbols):
            return expression
        return _or_else(expression, self._switches.written_out(expression))

    def rates(self, modes: Array | None = None) -> Array:
        if modes is not None:
            self.modes[:] = modes
        if self.z.size:
            self.solve_algebraics()
        return self._rates()[:, 0].copy()

    def jacobian(self) -> Array:
        """Of the rates, with `z` eliminated: f_x - f_z g_z^-1 g_x."""
        count, size = len(self.x), self.size
        others = np.append(self.t, self.now[self._moving.stop :])
        slopes = self._slopes(self.now[self._moving], others).toarray()
        slopes, reduced = finite(slopes), np.zeros((size, size))
        reduced[:, :count] = slopes[:size, :count]
        if self.z.size:
            response = np.linalg.pinv(slopes[size:, count:]) @ slopes[size:, :count]
            reduced[:, :count] -= slopes[:size, count:] @ response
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
        rest, e = self.rest, self.equations
        others = np.ones(len(self.now), dtype=bool)
        others[self._places[Parts._fields.index("z")]] = False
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
                f"At t = {clock(self.problem, self.t[0])}, no value of {names} within its bounds "
                "solves the algebraic equations. Change the start, the bounds or the guess."
            )
        self.z[:] = found[np.argmin(np.abs(found / np.where(guess, guess, 1) - 1).sum(axis=1))]
        self._algebraic_atol = ALGEBRAIC_ATOL * np.where(self.z, np.abs(self.z), np.abs(guess))


def _or_else(expression: Symbolic, other: Symbolic) -> Symbolic:
    """`other` wherever `expression` is not a finite number."""
    return ca.if_else(ca.fabs(expression) < np.finfo(float).max, expression, other)


def clock(problem: Problem, elapsed: float) -> str:
    """A time on the problem's calendar, with digits to spare for the year."""
    return f"{problem.start + elapsed:.{9 if problem.start else 6}g}"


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
