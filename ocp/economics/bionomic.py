"""Bionomic equilibria: where open access stops, because no fleet earns a rent.

The rates are zero, and each control u has rent(u) = 0, or u = 0 and no gain from entering
(Gordon, 1954; Clark, Mathematical Bioeconomics, 1990).
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.dynamics.rest import RestProblem, balances_of, data_of, unknowns_of
from ocp.dynamics.search import random_starts
from ocp.economics.steady_state import (
    SteadyState,
    earnings,
    is_feasible,
    steady_state_at,
    without_controls,
)
from ocp.model.equations import Equations, column
from ocp.numerics.batch import Batch
from ocp.numerics.multistart import (
    distinct,
    sample_faces,
    solve_on_faces,
    start_count,
    without_continua,
)
from ocp.numerics.nonlinear import SquareSystem, compile_residuals

# Empirical.
STARTS = 400


def bionomic_equilibria(rest: RestProblem) -> list[SteadyState]:
    """Equilibria with a catch at which each control earns nothing, or is 0 and would lose."""
    equations = rest.equations
    if not ca.depends_on(equations.running, ca.vertcat(equations.u, equations.z)):
        return []
    batch = equations.compiled("bionomic", lambda: _compile(equations))
    factored = rest.can_vanish | rest.is_control & (rest.lower <= 0) & (rest.upper >= 0)
    system = SquareSystem(lambda points: batch(points, rest.data), rest.lower, rest.upper, factored)
    count = start_count(STARTS, rest.size)
    pins, _ = sample_faces([[0.0] if vanishes else [] for vanishes in factored], count)
    roots = solve_on_faces(system, random_starts(rest, rest.typical, count), pins)
    roots = roots[(earnings(rest, roots.points).catch > 0) & is_feasible(rest, roots.points)]
    sign = 1 if rest.problem.sense == "maximize" else -1
    entry = sign * np.einsum("kii->ki", system.jacobian(roots.points))
    roots = roots[~((entry > 0) & (roots.points == 0) & rest.is_control).any(axis=1)]
    roots, isolated = without_continua(system, roots[distinct(roots.points)], rest.typical)
    found = [
        replace(steady_state_at(rest, point), profit=0.0, present_value=0.0, isolated=bool(alone))
        for point, alone in zip(roots.points, isolated, strict=True)
    ]
    return sorted(found, key=lambda state: (0 in state.states.values(), -state.yield_))


def _compile(equations: Equations) -> Batch:
    """A control's rent is the payoff that it adds, with its share of any fixed payoff."""
    u, running = equations.u, equations.running
    fixed = without_controls(equations, running, u)
    rents = column(
        running - without_controls(equations, running, u[index]) + fixed * (u[index] / ca.sum1(u))
        for index in range(u.numel())
    )
    rows = ca.vertcat(balances_of(equations), equations.at_rest(rents))
    return compile_residuals(unknowns_of(equations), data_of(equations), rows)
