"""A Pyomo model's program, against Pyomo's own values and CasADi's derivatives of the whole."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException

from ocp.direct.pyomo_program import imported


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    m.x = pyo.Var(range(4), initialize=lambda _, i: 1 + i / 3, bounds=(0, None))
    m.fixed, m.unused = pyo.Var(initialize=2), pyo.Var(initialize=-1)
    m.fixed.fix()
    m.p, m.e = pyo.Param(initialize=3, mutable=True), pyo.Expression(expr=m.x[0] * m.x[3] - 1)
    m.like = pyo.Constraint(range(3), rule=lambda _, i: m.x[i + 1] / (i + 1 + m.x[i]) ** 2 <= i)
    m.mixed = pyo.Constraint(expr=(1, abs(m.e) * m.p - 2 * (m.x[2] - m.fixed**2 * m.fixed), 9))
    m.idle = pyo.Constraint(expr=m.x[1] ** m.x[0] + m.x[2] * (0 * pyo.log(m.unused)) == m.p)
    m.met = pyo.Constraint(expr=m.fixed <= 2)
    m.objective = pyo.Objective(expr=pyo.exp(-m.e) * m.x[0] + m.x[1] + 5, sense=pyo.maximize)
    for part, factor in ((m.x[0], 10), (m.x[2], 0.2), (m.like[1], 7), (m.objective, 3)):
        m.scaling_factor[part] = factor
    return m


def test_values_and_derivatives_are_those_of_the_scaled_model(model):
    found = imported(model)
    p = found.program
    assert sorted(one.name for one in found.variables) == [f"x[{i}]" for i in range(4)]
    assert len(found.constraints) == 5
    lagrangian = p.weight * p.objective + ca.dot(p.multipliers, p.rows)
    pairs = [
        (p.gradient, ca.gradient(p.objective, p.unknowns)),
        (p.jacobian, ca.jacobian(p.rows, p.unknowns)),
        (p.hessian, ca.triu(ca.hessian(lagrangian, p.unknowns)[0])),
    ]
    outputs = [p.objective, p.rows, *(own - whole for own, whole in pairs)]
    at = ca.Function("at", [p.unknowns, p.weight, p.multipliers], outputs)
    objective, rows, *errors = (one.full() for one in at(p.guess, 0.7, np.arange(5) - 1.5))
    model.unused.set_value(1)
    bodies = [pyo.value(one.body) * model.scaling_factor.get(one, 1) for one in found.constraints]
    assert objective.item() == pytest.approx(-3 * pyo.value(model.objective), rel=1e-14)
    assert rows.ravel() == pytest.approx(bodies, rel=1e-14)
    assert p.row_bounds[1] == pytest.approx([0, 7, 2, 9, 3])
    assert max(np.abs(one).max() for one in errors) < 1e-13


def test_a_broken_constraint_with_no_free_variable_is_infeasible(model):
    model.fixed.fix(3)
    with pytest.raises(InfeasibleConstraintException, match="met has no free variable"):
        imported(model)
