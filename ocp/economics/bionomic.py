"""Bionomic equilibria: where open access stops, because no fleet earns a rent.

The rates are zero, and each control u has rent(u) = 0, or u = 0 and no gain from entering
(Gordon, 1954; Clark, Mathematical Bioeconomics, 1990).
"""

from collections.abc import Iterator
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
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.jacobians import Linearise, compile_residuals
from ocp.numerics.multistart import (
    distinct,
    sample_faces,
    solve_on_faces,
    start_count,
    without_continua,
)
from ocp.numerics.nonlinear import SquareSystem

# Empirical.
STARTS = 400


def bionomic_equilibria(rest: RestProblem, known: Array) -> list[SteadyState]:
    """Equilibria with a catch at which each control earns nothing, or is 0 and would lose.

    The search also starts from the `known` equilibria.
    """
    equations = rest.equations
    if not ca.depends_on(equations.running, ca.vertcat(equations.u, equations.z)):
        return []
    batch = equations.compiled("bionomic", lambda: _compile(equations))
    factored = rest.can_vanish | rest.is_control & (rest.lower <= 0) & (rest.upper >= 0)
    system = SquareSystem(lambda points: batch(points, rest.data), rest.lower, rest.upper, factored)
    count = start_count(STARTS, rest.size)
    pins, _ = sample_faces([[0.0] if vanishes else [] for vanishes in factored], count)
    starts = np.vstack([random_starts(rest, rest.typical, count), known])
    pins = np.vstack([pins, np.where(factored & (known == 0), 0, np.nan)])
    roots = solve_on_faces(system, starts, pins)
    roots = roots[(earnings(rest, roots.points).catch > 0) & is_feasible(rest, roots.points)]
    sign = 1 if rest.problem.sense == "maximize" else -1
    roots = roots[distinct(roots.points)]
    entry = sign * system.evaluate(roots.points).slopes.diagonals()
    roots = roots[~((entry > 0) & (roots.points == 0) & rest.is_control).any(axis=1)]
    roots, isolated = without_continua(system, roots, rest.typical)
    found = [
        replace(steady_state_at(rest, point), profit=0.0, present_value=0.0, isolated=bool(alone))
        for point, alone in zip(roots.points, isolated, strict=True)
    ]
    return sorted(found, key=lambda state: (0 in state.states.values(), -state.yield_))


def _compile(equations: Equations) -> Linearise:
    """A control's rent is the payoff that it adds, with its share of any fixed payoff."""
    u, running = equations.u, equations.at_rest(equations.running)
    fixed, total = without_controls(equations, running, u), ca.sum1(u)
    terms = column(_terms(running))
    starts, readers = ca.jacobian_sparsity(terms, u).get_ccs()
    through_algebraics = ca.jacobian_sparsity(terms, equations.z).row()
    rents = []
    for index in range(u.numel()):
        rows = sorted({*readers[starts[index] : starts[index + 1]], *through_algebraics})
        own = ca.sum1(terms[rows, 0])
        rents.append(own - without_controls(equations, own, u[index]) + fixed * (u[index] / total))
    rows = ca.vertcat(balances_of(equations), *rents)
    return compile_residuals(unknowns_of(equations), data_of(equations), rows)


def _terms(total: Symbolic) -> Iterator[Symbolic]:
    """Those of a sum, times any constant outside it. A control's rent reads only its own."""
    pending = [(total, ca.SX(1))]
    while pending:
        one, factor = pending.pop()
        if one.is_op(ca.OP_ADD) or one.is_op(ca.OP_SUB):
            pending += [
                (one.dep(0), factor),
                (one.dep(1), factor if one.is_op(ca.OP_ADD) else -factor),
            ]
        elif one.is_op(ca.OP_DIV) and one.dep(1).is_leaf():
            pending.append((one.dep(0), factor / one.dep(1)))
        elif one.is_op(ca.OP_MUL) and one.dep(0).is_constant():
            pending.append((one.dep(1), factor * one.dep(0)))
        else:
            yield factor * one
