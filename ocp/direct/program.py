"""A nonlinear program with its derivatives: all that passes between a back end and a solver."""

from enum import StrEnum
from typing import NamedTuple

import casadi as ca

from ocp.numerics.batch import Array, Symbolic


class Program(NamedTuple):
    """Minimise `objective` with `unknowns` and `rows` within their (lower, upper) bounds.

    `hessian` is the upper triangle for `weight * objective + multipliers . rows`.
    """

    unknowns: Symbolic
    objective: Symbolic
    rows: Symbolic
    gradient: Symbolic
    jacobian: Symbolic
    hessian: Symbolic
    weight: Symbolic
    multipliers: Symbolic
    guess: Array
    bounds: tuple[Array, Array]
    row_bounds: tuple[Array, Array]

    def derivatives(self) -> dict[str, Symbolic]:
        """As CasADi's IPOPT interface wants them, with an empty second input."""
        inputs = [self.unknowns, type(self.unknowns).sym("parameters", 0)]
        duals = [*inputs, self.weight, self.multipliers]
        return {
            "grad_f": ca.Function("gradient", inputs, [self.objective, self.gradient]),
            "jac_g": ca.Function("jacobian", inputs, [self.rows, self.jacobian]),
            "hess_lag": ca.Function("hessian", duals, [self.hessian]),
        }


class Failure(StrEnum):
    """Why a solver gave up. Code tells the members apart; their words follow "because"."""

    INFEASIBLE = "it found no point that meets every equation and constraint"
    UNDEFINED = "an expression or its derivative was not a number"
    STALLED = "it stopped making progress"
    DIVERGED = "a variable grew without limit"
    ITERATION_LIMIT = "it used up its iterations (IPOPT option max_iter)"
    CPU_TIME_LIMIT = "it used up its time (IPOPT option max_cpu_time)"
    WALL_TIME_LIMIT = "it used up its time (IPOPT option max_wall_time)"
    OVERDETERMINED = "there are more equalities than unknowns"
    OUT_OF_MEMORY = "it ran out of memory"
    INTERNAL = "it met an internal error"


class Solution(NamedTuple):
    """A multiplier is positive on an upper bound. `failure` is None on success."""

    unknowns: Array
    objective: float
    multipliers: Array
    bound_multipliers: Array
    failure: Failure | None
