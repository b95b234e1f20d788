"""A problem in the one symbolic form that the solvers and checks share.

The payoff is always maximised, and every restriction reads `excess <= 0` or `excess = 0`.
With multipliers in current value,

    Lagrangian = running + costates . rates - prices . residuals - multipliers . excess,
    costates'  = discount costates - dLagrangian/dx,
    switching  = dLagrangian/du,    0 where a control is off its bounds,
    0          = dLagrangian/dz     for the algebraic variables z.

State constraints are adjoined directly (Hartl, Sethi and Vickson, 1995).
"""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from ocp.model.equations import Built, Equations, column
from ocp.numerics.batch import Array, Batch, Indices, Mask, Symbolic
from ocp.numerics.sums import jacobian
from ocp.problem.problem import Problem

if TYPE_CHECKING:
    from ocp.numerics.sparse import SparseJacobian

# The order of a limit that no control reaches: above any true order, so that `order < k` fails.
UNREACHED = 99
# The search for a limit's order stops here, since its arc needs twice as many derivatives.
HIGHEST_ORDER = 6


class Limit(NamedTuple):
    """A restriction along the path: a constraint, or a bound on a state or algebraic variable.

    `order` counts the time derivatives after which `controls` appear in it. One that `reads` only
    constant states and step series is `stepwise`, and is imposed at the end of each step alone.
    """

    name: str
    equality: bool
    order: int
    controls: tuple[int, ...]
    reads: frozenset[str]
    stepwise: bool


class End(NamedTuple):
    """A restriction on the start, the final state or the horizon; `limit` if it repeats one."""

    name: str
    equality: bool
    at_start: bool = False
    limit: int | None = None


class Columns:
    """Where each kind of quantity stands in a row of values."""

    def __init__(self, states: int, controls: int, algebraics: int, limits: int) -> None:
        sizes = [states, states, controls, algebraics, algebraics, limits]
        ends = np.cumsum(sizes).tolist()
        parts = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self.x, self.costates, self.u, self.z, self.prices, self.multipliers = parts
        self.differential = slice(0, 2 * states)
        self.primal: Indices = np.r_[self.x, self.u, self.z]
        self.count: int = ends[-1]

    def stock_value(self, scales: Array) -> float:
        """The largest worth of a typical stock at its typical shadow price."""
        return float((scales[self.x] * scales[self.costates]).max())


class System:
    """Symbols and expressions; `parameters` holds every value that `with_values` can change."""

    def __init__(self, problem: Problem, equations: Equations) -> None:
        self.equations = equations
        self.t, self.x, self.u, self.z = equations.t, equations.x, equations.u, equations.z
        self.lagged, self.series_coefficients, self.start = (
            equations.lagged,
            equations.series_coefficients,
            equations.start,
        )
        self.n, self.m, self.algebraic_count = self.x.numel(), self.u.numel(), self.z.numel()
        self.sign = 1.0 if problem.sense == "maximize" else -1.0
        parts = [
            equations.rates,
            equations.residuals,
            equations.path,
            self.sign * equations.running,
        ]
        parts = [equations.undelayed(part, problem) for part in parts]
        self.rates, self.residuals, self.path, self.running = parts
        self.terminal = self.sign * equations.terminal

        self.discount = ca.SX.sym("discount")
        self._bounds = ca.SX.sym("bounds", self.n + self.algebraic_count, 2)
        self._finals = ca.SX.sym("finals", self.n)
        self._horizons = ca.SX.sym("horizons", 2)
        self.first_z = ca.SX.sym("first_z", self.algebraic_count)
        self._first_lines = ca.SX.sym("first", self.series_coefficients.numel())
        given = [ca.vec(self._bounds), self._finals, self._horizons, self._first_lines]
        self.parameters = column([equations.p, self.discount, *given])
        self.constant = np.array([state.period is not None for state in problem.states])
        self.held = np.array([(state.period or np.inf) < np.inf for state in problem.states])
        # Each state whose rate is a control and nothing else, as under a `max_rate`, with it.
        self.ramps = [
            (i, j)
            for i, j in np.argwhere(pattern_of(self.rates, self.u)).tolist()
            if ca.is_equal(self.rates[i], self.u[j])
        ]
        self.invariant = [self._zero_is_invariant(problem, i) for i in range(self.n)]
        self._set_limits(problem)
        self._set_ends(problem)
        self._set_lagrangian()

    def compiled(self, key: Hashable, build: Callable[[], Built]) -> Built:
        return self.equations.compiled((id(self), key), build)

    def _zero_is_invariant(self, problem: Problem, index: int) -> bool:
        """A floor of 0 that the dynamics never cross is no restriction, and has no multiplier."""
        at_zero = ca.substitute(self.rates[index], self.x[index], ca.SX(0))
        return (
            problem.states[index].min == 0 and not self.constant[index] and bool(at_zero.is_zero())
        )

    def _set_limits(self, problem: Problem) -> None:
        named = [(constraint.text, constraint.equality) for constraint in problem.path]
        excess = ca.vertsplit(self.path) if problem.path else []
        reads = [problem.leaves(one.excess).difference(problem.inputs) for one in problem.path]
        # (position among states and algebraic variables, -1 for a floor or 1 for a ceiling)
        self.bound_limits: list[tuple[int, int]] = []
        values = column([self.x, self.z])
        for index, variable in enumerate((*problem.states, *problem.algebraics)):
            floor = np.isfinite(variable.min) and not (index < self.n and self.invariant[index])
            sides = [side for side, on in ((-1, floor), (1, np.isfinite(variable.max))) if on]
            for side in sides:
                named.append((f"{variable.name} {'<= max' if side > 0 else '>= min'}", False))
                excess.append(side * (values[index] - self._bounds[index, int(side > 0)]))
                self.bound_limits.append((index, side))
                reads.append(frozenset([variable.name]))
        self.excess = column(excess)
        reads = [_through_algebraics(problem, names) for names in reads]
        steps = {state.name for state in problem.states if state.period}
        steps |= {one.name for one in problem.series if steps and one.between == "step"}
        self.limits = [
            Limit(*name, *reach, read, stepwise=read <= steps)
            for name, reach, read in zip(named, self._reach(self.excess), reads, strict=True)
        ]
        self.equalities = np.array([limit.equality for limit in self.limits], dtype=bool)

    def _reach(self, expressions: Symbolic) -> list[tuple[int, tuple[int, ...]]]:
        """For each expression, how often to differentiate until a control appears, and which."""
        rates_x, rates_u = self._dependence(self.rates)
        found = []
        for states, controls in zip(*self._dependence(expressions), strict=True):
            order = 0
            while not controls.any() and order < min(self.n, HIGHEST_ORDER):
                controls, order = rates_u[states].any(axis=0), order + 1
                states = rates_x[states].any(axis=0)
            reached = tuple(np.flatnonzero(controls).tolist())
            found.append((order if reached else UNREACHED, reached))
        return found

    def _dependence(self, expressions: Symbolic) -> tuple[Mask, Mask]:
        """Which states and controls each expression reads, through algebraic variables too."""
        symbols = column([self.x, self.u, self.z])
        direct, links = (self._reads(part, symbols) for part in (expressions, self.residuals))
        split = self.n + self.m
        for _ in range(self.algebraic_count):
            direct = direct | (direct[:, split:] @ links[:, split:].T @ links)
        return direct[:, : self.n], direct[:, self.n : split]

    def _reads(self, expressions: Symbolic, symbols: Symbolic) -> Mask:
        """Which symbols each expression reads, now or after a delay."""
        repeated = pattern_of(self.equations.present, symbols)
        return pattern_of(expressions, symbols) | (pattern_of(expressions, self.lagged) @ repeated)

    def of_states(self, expression: Symbolic) -> Symbolic:
        """With the algebraic variables following the states, by two Newton steps from their own
        values. At a root of r(x, z) that has the implicit function's first two derivatives."""
        if not ca.depends_on(expression, self.z):
            return expression
        step = self.z - ca.solve(ca.jacobian(self.residuals, self.z), self.residuals)
        return ca.substitute(expression, self.z, ca.substitute(step, self.z, step))

    def _set_ends(self, problem: Problem) -> None:
        rows = [
            (End(constraint.text, constraint.equality), self.equations.final[index])
            for index, constraint in enumerate(problem.final)
        ]
        for index, state in enumerate(problem.states):
            if state.final is not None:
                rows.append((End(f"{state.name}.final", True), self.x[index] - self._finals[index]))
        self.final_count = len(rows)
        free = column(self.x[i] for i, state in enumerate(problem.states) if state.initial is None)
        for index, limit in enumerate(self.limits):
            excess = self.of_states(self.excess[index]) if limit.order else None
            if excess is None or ca.depends_on(excess, column([self.u, self.lagged])):
                continue
            rows.append((End(f"{limit.name} at the end", limit.equality, limit=index), excess))
            if ca.depends_on(excess, free) and not limit.stepwise:
                now = column([self.x, self.z, self.t, self.series_coefficients])
                then = column([self.start, self.first_z, 0, self._first_lines])
                first = ca.substitute(excess, now, then)
                rows.append((End(f"{limit.name} at the start", limit.equality, True, index), first))
        if problem.horizon is None:
            rows.append((End("time.min", False), self._horizons[0] - self.t))
            rows.append((End("time.max", False), self.t - self._horizons[1]))
        self.ends = [end for end, _ in rows]
        self.end_excess = column(excess for _, excess in rows)

    def _set_lagrangian(self) -> None:
        self.columns = Columns(self.n, self.m, self.algebraic_count, len(self.limits))
        self.costates = ca.SX.sym("costates", self.n)
        self.prices = ca.SX.sym("prices", self.algebraic_count)
        self.multipliers = ca.SX.sym("multipliers", len(self.limits))
        self.values = column([self.x, self.costates, self.u, self.z, self.prices, self.multipliers])
        self.hamiltonian = self.running + ca.dot(self.costates, self.rates)
        self._with_algebraics = self.hamiltonian - ca.dot(self.prices, self.residuals)
        self.lagrangian = self._with_algebraics - ca.dot(self.multipliers, self.excess)
        self.costate_rates = self.discount * self.costates - ca.gradient(self.lagrangian, self.x)
        self.switching = ca.gradient(self.lagrangian, self.u)
        self.stationarity = ca.gradient(self.lagrangian, self.z)
        # What else moves along the flow, and how fast; see `retarded`.
        self.signals = self.signal_rates = column([])

    @property
    def flow(self) -> Symbolic:
        return column([self.rates, self.costate_rates])

    def along_flow(self, expressions: Symbolic) -> Symbolic:
        """Their derivative by time, with the present controls held."""
        moving = column([self.t, self.x, self.costates, self.signals])
        return ca.jtimes(expressions, moving, column([1, self.flow, self.signal_rates]))

    @cached_property
    def linear(self) -> Mask:
        """Whether each control enters the Hamiltonian linearly, now and after each delay."""
        moved = self._dependence(self.z)[1]
        linear = []
        for j in range(self.m):
            later = (self.lagged[k] for k, i in self.equations.lagged_controls.items() if i == j)
            following = [self.z[int(i)] for i in np.flatnonzero(moved[:, j])]
            groups = (column([u, *following]) for u in (self.u[j], *later))
            bent = (ca.depends_on(ca.gradient(self._with_algebraics, v), v) for v in groups)
            linear.append(not any(bent))
        return np.array(linear, dtype=bool)

    @cached_property
    def controlled(self) -> Mask:
        """Whether some control or constant can change each state, directly or through others."""
        by_states, by_controls = self._dependence(self.rates)
        reached = by_controls.any(axis=1) | self.constant
        while ((more := reached | (by_states @ reached)) != reached).any():
            reached = more
        return np.asarray(reached)

    @cached_property
    def idle(self) -> Mask:
        """Whether each control appears nowhere at all."""
        return np.asarray(~self._reads(self.lagrangian, self.u)[0])

    @cached_property
    def values_states(self) -> bool:
        """Whether the running or the terminal payoff reads a state."""
        return bool(self._dependence(column([self.running, self.terminal]))[0].any())

    @cached_property
    def linearisation(self) -> Batch:
        """The derivatives of the rates by states and by controls."""
        rates = self.equations.at_rest(self.rates)
        return Batch(self.point, [], [jacobian(rates, self.x), jacobian(rates, self.u)])

    @cached_property
    def sparse_linearisation(self) -> list["SparseJacobian"]:
        from ocp.numerics.sparse import SparseJacobian

        rates = self.equations.at_rest(self.rates)
        return [SparseJacobian(self.point, rates, symbols) for symbols in (self.x, self.u)]

    @property
    def point(self) -> list[Symbolic]:
        """The inputs of most functions along a path."""
        return [self.t, self.values, self.series_coefficients, self.parameters]


def _through_algebraics(problem: Problem, names: frozenset[str]) -> frozenset[str]:
    """With all that determines each algebraic variable in its place."""
    equations = [
        problem.leaves(one.residual).difference(problem.inputs) for one in problem.algebraics
    ]
    algebraics = {one.name for one in problem.algebraics}
    for _ in equations:
        names = names.union(*(own for own in equations if own & names & algebraics))
    return names - algebraics


def pattern_of(expressions: Symbolic, symbols: Symbolic) -> Mask:
    pattern = np.zeros((expressions.numel(), symbols.numel()), dtype=bool)
    if pattern.size:
        pattern[tuple(ca.jacobian_sparsity(expressions, symbols).get_triplet())] = True
    return pattern
