"""`solve_pyomo` on models that a user has edited."""

from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import ocp
from tests.support import fishery

INTERVALS = 10


@pytest.fixture
def model():
    return ocp.to_pyomo(fishery(), INTERVALS)


def total_effort(model):
    return sum(model.weight[tau] * model.control["E", tau] for tau in model.points)


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Binary, pyo.RangeSet(0, 4, 2)])
def test_a_discrete_variable_is_refused_by_name_unless_it_is_fixed(model, domain):
    model.fleet = pyo.Block()
    model.fleet.boats = pyo.Var(["north"], domain=domain)
    model.cap = pyo.Constraint(expr=total_effort(model) <= 50 + model.fleet.boats["north"])
    with pytest.raises(ocp.InputError, match=r"integer.*fleet\.boats\[north\]"):
        ocp.solve_pyomo(model)
    model.fleet.boats.fix(0)
    ocp.solve_pyomo(model)
    assert pyo.value(total_effort(model)) == pytest.approx(50)


@pytest.mark.parametrize(("sense", "best"), [(pyo.maximize, 607), (pyo.minimize, 7)])
@pytest.mark.parametrize("how", ["added", "deleted", "changed"])
def test_a_replaced_objective_is_the_one_reported(how, sense, best):
    model = ocp.to_pyomo(fishery(time__horizon=30, parameters__E_max=20), 30)
    if how == "changed":
        model.objective.expr, model.objective.sense = total_effort(model) + 7, sense
    else:
        model.objective.deactivate() if how == "added" else model.del_component("objective")
        model.effort = pyo.Objective(expr=total_effort(model) + 7, sense=sense)
    assert ocp.solve_pyomo(model) == pytest.approx(best, rel=1e-6)


def test_there_must_be_one_active_objective(model):
    model.effort = pyo.Objective(expr=total_effort(model))
    with pytest.raises(ocp.InputError, match="objective, effort"):
        ocp.solve_pyomo(model)
    model.effort.deactivate()
    model.objective.deactivate()
    with pytest.raises(ocp.InputError, match="no active objective"):
        ocp.solve_pyomo(model)


def test_what_ipopt_cannot_take_is_refused(model):
    stock = model.state["x", INTERVALS]
    model.rule = pyo.Constraint(expr=pyo.Expr_if(stock <= 30, stock, 2 * stock) >= 20)
    with pytest.raises(ocp.InputError, match="Expr_if"):
        ocp.solve_pyomo(model)


def test_a_constraint_that_fixed_variables_break_is_not_dropped(model):
    model.boats = pyo.Var(domain=pyo.Integers)
    model.boats.fix(3)
    model.berths = pyo.Constraint(expr=model.boats <= 2)
    with pytest.raises(ocp.NoSolutionError):
        ocp.solve_pyomo(model)


def test_threads_get_what_one_thread_gets():
    def objective(index):
        problem = fishery(parameters__r=0.5 + index / 20)
        solver = ("ipopt", "cyipopt")[index % 2]
        if index % 3 == 0:
            return ocp.solve(problem, solver=solver).objective
        return ocp.solve_pyomo(ocp.to_pyomo(problem, 30), solver=solver, ipopt={"tol": 1e-9})

    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(objective, range(8)))
    assert together == pytest.approx([objective(index) for index in range(8)], rel=1e-12)
