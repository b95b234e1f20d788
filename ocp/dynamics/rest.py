"""The equations of a problem at rest, and the sizes that its variables are likely to have."""

from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.model.equations import Equations, equations_of, parameter_values, placed_expressions
from ocp.numerics.batch import Array, Batch, Mask, Symbolic
from ocp.numerics.intervals import Tape
from ocp.numerics.jacobians import Linearise, compile_residuals
from ocp.numerics.nonlinear import SquareSystem
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem

# The levels at which a control is tried: two to each power of ten, to cover any choice of units.
LEVELS = 10.0 ** np.arange(-24, 24, 0.5)
# A control rivals the other terms of a rate once it changes it by this share of them (empirical).
RIVAL_SHARE = 0.1


def unknowns_of(equations: Equations) -> Symbolic:
    return ca.vertcat(equations.x, equations.z, equations.u)


def data_of(equations: Equations) -> Symbolic:
    return ca.vertcat(equations.p, equations.start)


def balances_of(equations: Equations) -> Symbolic:
    """The rates and then the algebraic residuals, which are all zero at an equilibrium."""
    return equations.at_rest(ca.vertcat(equations.rates, equations.residuals))


def require_constant_in_time(rest: "RestProblem", expressions: Symbolic, wanted: str) -> None:
    problem, e = rest.problem, rest.equations
    if not ca.depends_on(expressions, ca.vertcat(e.t, e.series_coefficients)):
        return
    # The placed expressions begin with the rates and the algebraic equations.
    kinds = ((place, problem.family.kinds(one)) for place, one in placed_expressions(problem))
    place, read = next((p, read) for p, read in kinds if "series" in read or "time" in read)
    name = read.get("series", "t")
    fix = f"Give {name} one value, as by --set {name}=VALUE"
    raise InputError(
        f"This problem depends on t or on a series, so it has no {wanted}: {place} reads {name}."
        f" {fix if 'series' in read else 'Replace those terms by parameters'}, or follow it in time"
        " with `simulate` or `solve`."
    )


def threshold_remarks(rest: "RestProblem", expressions: Symbolic) -> list[str]:
    """A remark, if the expressions jump as the variables change."""
    e = rest.equations
    tape = Tape([unknowns_of(e), data_of(e)], e.at_rest(expressions))
    if not tape.reads(ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_FLOOR) & 1:
        return []
    return [
        "An if, mod or floor depends on the variables. Each branch is treated by itself, so a point"
        " that rests on the threshold between two is not found. `simulate` can show one."
    ]


class RestProblem:
    """The equations of a problem's rest points: rates = 0, with the algebraic equations.

    A point is its states, algebraic variables and controls.
    """

    def __init__(self, problem: Problem, equations: Equations | None = None) -> None:
        self.problem = problem
        self.equations = equations or equations_of(problem)
        self.variables: tuple[Variable, ...] = (
            *problem.states,
            *problem.algebraics,
            *problem.controls,
        )
        self.size = len(self.variables)
        self.states = slice(0, len(problem.states))
        self.algebraics = slice(self.states.stop, self.size - len(problem.controls))
        self.controls = slice(self.algebraics.stop, self.size)
        self.is_control = np.arange(self.size) >= self.controls.start
        # The variable that each delay repeats.
        names = [variable.name for variable in self.variables]
        self.repeated = [names.index(delay.state) for delay in problem.delays]
        self.lower = np.array([variable.min for variable in self.variables], dtype=float)
        self.upper = np.array([variable.max for variable in self.variables], dtype=float)
        start = [np.nan if state.initial is None else state.initial for state in problem.states]
        self.start = np.array(start, dtype=float)
        self.data = np.concatenate([parameter_values(problem), self.start])

    def named(self, part: slice, values: Array) -> dict[str, float]:
        """One part of a point, by name."""
        pairs = zip(self.variables[part], values[part].tolist(), strict=True)
        return {variable.name: value + 0.0 for variable, value in pairs}

    def columns(self, part: slice, values: Array) -> dict[str, Array]:
        """One part of many points, by name. Each point is a column of `values`."""
        return {
            each.name: row for each, row in zip(self.variables[part], values[part], strict=True)
        }

    def sizes_among(self, points: Array) -> Array:
        """Each variable's median size where it is not zero; failing that, its nominal size."""
        columns = zip(np.abs(points).T, np.abs(self.nominal), strict=True)
        return np.array(
            [np.median(each[each > 0]) if each.any() else size or 1 for each, size in columns]
        )

    @cached_property
    def can_vanish(self) -> Mask:
        """The states that can be extinct: at zero, their rate is zero whatever else happens."""

        def build() -> Mask:
            rates, x = self.equations.at_rest(self.equations.rates), self.equations.x
            found = np.zeros(self.size, dtype=bool)
            for index in range(x.numel()):
                found[index] = ca.substitute(rates[index], x[index], ca.SX(0)).is_zero()
            return found

        return self.equations.compiled("can_vanish", build) & (self.lower <= 0) & (self.upper >= 0)

    @cached_property
    def system(self) -> SquareSystem:
        """The balances, then an empty equation for each control, which is to be held."""
        equations = self.equations

        def build() -> Linearise:
            rows = ca.vertcat(balances_of(equations), ca.SX(equations.u.numel(), 1))
            return compile_residuals(unknowns_of(equations), data_of(equations), rows)

        batch = equations.compiled("rest", build)
        return SquareSystem(
            lambda points: batch(points, self.data), self.lower, self.upper, self.can_vanish
        )

    @cached_property
    def nominal(self) -> Array:
        """A value for each variable, from its guess, its start or its bounds; failing those, 1."""
        nominal = np.ones(self.size)
        for index, variable in enumerate(self.variables):
            start = self.start[index] if index < len(self.start) else None
            offered = (variable.guess, start, variable.max / 2, variable.min * 2, 1.0)
            nominal[index] = next(value for value in offered if value and np.isfinite(value))
        return np.clip(nominal, self.lower, self.upper)

    @cached_property
    def typical(self) -> Array:
        """The nominal values, with each control where it rivals the rates' other terms."""
        typical, idle = self.nominal.copy(), self.nominal.copy()
        idle[self.controls] = 0
        base, sizes, _ = self.system.evaluate(idle)
        equations = self.equations
        balances = equations.compiled(
            "balances",
            lambda: Batch([unknowns_of(equations), data_of(equations)], [balances_of(equations)]),
        )
        # Controls that act on different balances are tried together.
        acts = ca.jacobian_sparsity(balances_of(equations), equations.u)
        starts, rows = acts.get_ccs()
        firsts, members = acts.uni_coloring().get_ccs()
        for first, last in pairwise(firsts):
            points = np.tile(idle, (len(LEVELS), 1))
            points[:, self.controls.start + np.array(members[first:last])] = LEVELS[:, None]
            with np.errstate(all="ignore"):
                change = np.abs(balances(points, self.data)[0] - base[: self.controls.start])
                share = change / sizes[: self.controls.start]
            rivals = np.isfinite(share) & (share > RIVAL_SHARE) & ~(change[0] == change[-1])
            for control in members[first:last]:
                levels = LEVELS[rivals[:, rows[starts[control] : starts[control + 1]]].any(axis=1)]
                if levels.size and self.problem.controls[control].guess is None:
                    typical[self.controls.start + control] = levels[0]
        return np.clip(typical, self.lower, self.upper)
