"""The relaxed problem, in which the controls may alternate infinitely fast (Gamkrelidze, 1962).

A share w of each instant is spent at the controls b, and the rest at a:

    x' = (1 - w) f(x, a) + w f(x, b),    payoff = (1 - w) F(x, a) + w F(x, b).

Ordinary pulses come as near to any such plan as one likes. The weight enters linearly, so an
optimiser can pass from one peak of the Hamiltonian to another, which it cannot do through u.
"""

from dataclasses import replace

import numpy as np

from ocp.model.model import Model, Tail
from ocp.numerics.batch import Array, Mask
from ocp.problem.problem import Problem
from ocp.problem.rewriting import Rewriter, unused_name
from ocp.trajectory.trajectory import Trajectory


def relaxed_model(model: Model) -> Model:
    """Its controls are a, then b, then w. Algebraic variables and constraints are doubled too."""
    problem = _relaxed_problem(model.problem)
    plain = Model(problem, model.horizon)
    if model.tail is None:
        return plain
    controls = model.tail.values[model.columns.u]
    row = relaxed_rows(model, plain, model.tail.values, controls, controls)
    mode = (0,) * (plain.m + len(plain.system.limits))
    return Model(problem, model.horizon, Tail(row, mode, model.tail.value))


def _relaxed_problem(problem: Problem) -> Problem:
    tables, taken = problem.to_dict(), {*problem.formulas, *problem.inputs}
    taken |= {one.name for one in problem.states} | {one.name for one in problem.series}
    instant = {one.name for one in (*problem.controls, *problem.algebraics)}
    reading = [
        name for name, formula in problem.formulas.items() if problem.leaves(formula) & instant
    ]
    names: dict[str, str] = {}
    for name in [*sorted(instant), *reading]:
        names[name] = unused_name(f"{name}_b", {*taken, *instant, *names.values()})
    weight, second = unused_name("w", {*taken, *instant, *names.values()}), Rewriter(names, {})
    for control in problem.controls:
        tables["controls"][names[control.name]] = dict(tables["controls"][control.name])
    tables["controls"][weight] = {"min": 0, "max": 1}
    for one in problem.algebraics:
        equation = {"equation": f"{second.expression(one.residual)} = 0"}
        tables["algebraics"][names[one.name]] = tables["algebraics"][one.name] | equation
    for name in reading:
        tables["definitions"][names[name]] = second.expression(problem.formulas[name])
    doubled = [
        second.constraint(one) for one in problem.path if problem.leaves(one.excess) & instant
    ]
    tables.setdefault("constraints", {})["path"] = [*(one.text for one in problem.path), *doubled]
    mixed = [(tables["states"][state.name], "rate", state.rate) for state in problem.states]
    for table, key, expression in [*mixed, (tables["objective"], "running", problem.running)]:
        if problem.leaves(expression) & instant:
            first, other = expression.text, second.expression(expression)
            table[key] = f"(1 - {weight})*({first}) + {weight}*({other})"
    return Problem.from_dict(tables, problem.origin)


def relaxed_rows(model: Model, relaxed: Model, values: Array, first: Array, second: Array) -> Array:
    """Rows of the relaxed model that share their time equally between two sets of controls."""
    own, columns = model.columns, relaxed.columns
    rows = np.zeros((*values.shape[:-1], columns.count))
    rows[..., columns.differential] = values[..., own.differential]
    rows[..., columns.u] = np.concatenate([first, second, np.full_like(first[..., :1], 0.5)], -1)
    rows[..., columns.z] = np.concatenate([values[..., own.z]] * 2, axis=-1)
    return rows


def branch(
    model: Model, relaxed: Model, plan: Trajectory, edges: Array, second: Mask
) -> Trajectory:
    """The ordinary plan that takes b on the intervals `second`, and a on the rest."""
    own, columns = model.columns, relaxed.columns
    rows = plan.on(edges, plan.nodes.points)
    values = np.zeros((*rows.shape[:2], own.count))
    values[..., own.differential] = rows[..., columns.differential]
    for place, both in ((own.u, rows[..., columns.u][..., :-1]), (own.z, rows[..., columns.z])):
        values[..., place] = np.where(second[:, None, None], *np.split(both, 2, axis=-1)[::-1])
    return replace(
        plan, edges=edges, values=values, end_multipliers=np.zeros(len(model.system.ends))
    )


def averaged(model: Model, relaxed: Model, plan: Trajectory) -> Trajectory:
    """The relaxed plan as an ordinary one whose controls are the mean of the two."""
    first, second = (
        branch(model, relaxed, plan, plan.edges, np.full(len(plan.values), side))
        for side in (False, True)
    )
    share = plan.values[..., relaxed.columns.u][..., -1:]
    return replace(first, values=first.values + share * (second.values - first.values))
