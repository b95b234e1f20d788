"""A saved plan applied to its own problem, and to changed ones."""

import math
from functools import cache

import pytest

import ocp
from tests.conftest import PROBLEMS
from tests.models import harvest

MANAGED = sorted(path.stem for path in (PROBLEMS / "managed").glob("*.toml"))


@pytest.fixture(scope="module")
def solved(load):
    return cache(lambda name: ocp.solve(load(name)))


def assert_reproduced(plan, rel=1e-9):
    run = ocp.simulate(plan.problem, plan=plan)
    assert run.objective == pytest.approx(plan.objective, rel=rel)
    assert (run.warnings, run.decisions) == ((), plan.decisions)
    return run


@pytest.mark.parametrize("name", [*(f"managed/{one}" for one in MANAGED), "delayed-harvest"])
def test_a_plan_earns_its_own_objective_and_breaks_nothing(solved, name):
    assert not assert_reproduced(solved(name)).notes


def test_a_free_start_a_free_horizon_and_an_algebraic_variable(load):
    problem = harvest(
        {"x": "-z"},
        "z - u^2 - 1",
        {"u": {"min": 0}},
        discount=0,
        algebraics={"z": {"equation": "z = 4*u"}},
        time={"horizon": "free", "min": 1, "max": 9},
    ).with_values({"x.initial": "free", "x.final": 0, "objective.terminal": "-x(0)^2/16"})
    plan = ocp.solve(problem)
    run = assert_reproduced(plan)
    assert (run.horizon, run["x"](0)) == pytest.approx((plan.horizon, plan["x"](0)))
    later = ocp.simulate(problem.with_values({"time.min": 8}), plan=plan)
    assert later.breaches[0].excess == pytest.approx(8 - plan.horizon)


@pytest.mark.parametrize("capacity", [80, 81, 82])
def test_an_endless_plan_stays_at_a_steady_state_that_is_unstable(capacity):
    rates = {"x": f"0.7*x*(1 - x/{capacity}) - u"}
    problem = harvest(rates, "sqrt(u)", {"u": {"min": 0}}, initial=20, time={"horizon": "inf"})
    assert_reproduced(ocp.solve(problem), rel=1e-8)


def test_an_endless_plan_that_never_settles_has_its_remainder_extrapolated():
    cake = harvest({"x": "-u"}, "log(u)", {"u": {"min": 0}}, time={"horizon": "inf"})
    run = assert_reproduced(ocp.solve(cake), rel=1e-7)
    assert run.objective == pytest.approx((math.log(0.05) - 1) / 0.05, rel=1e-7)
    assert "extrapolated" in run.notes[0]


def test_a_saved_plan_in_a_poorer_world(run, solved, tmp_path):
    solved("gordon-schaefer").save(tmp_path)
    changes = ("--set", "r=0.6", "--set", "E.max=15", "--set", "x.final=40")
    result = run("simulate", "gordon-schaefer", "--plan", tmp_path, *changes, "--json")
    assert result.json["objective"] == pytest.approx(229.1075475, rel=1e-9)
    bound, final = result.json["breaches"]
    switch = solved("gordon-schaefer").arcs["E"][-1].start
    assert (bound["t"], bound["excess"]) == pytest.approx((switch, 5), rel=1e-12)
    assert final["excess"] == pytest.approx(40 - result.json["states"]["x"][-1])
    assert f"E rises above its max, 15, at t = {switch:.6g}, by 5." in result.err


def test_a_free_plan_breaks_what_a_manager_would_impose(load, solved):
    plan = solved("gordon-schaefer")
    opening, effort = plan.arcs["E"][1].start, plan["E"](10)
    (period,) = ocp.simulate(load("managed/yearly"), plan=plan).breaches
    assert (period.limit, period.t) == ("E changes within its period, 1,", pytest.approx(opening))
    (rate,) = ocp.simulate(load("managed/ramp"), plan=plan).breaches
    assert (rate.t, rate.excess) == pytest.approx((opening, 20 - effort))
    (budget,) = ocp.simulate(load("managed/budget"), plan=plan).breaches
    spent = sum((arc.end - arc.start) * plan["E"](arc.start) for arc in plan.arcs["E"])
    assert budget.excess == pytest.approx(spent - 150)


def test_decisions_are_the_plans_unless_the_problem_sets_them(load, solved):
    constant = solved("managed/constant-effort")
    run = ocp.simulate(load("gordon-schaefer"), plan=constant)
    assert run.objective == pytest.approx(constant.objective, rel=1e-10)
    plan = solved("managed/fleet-size")
    run = ocp.simulate(plan.problem.with_values(fleet=10), plan=plan)
    assert run.breaches[0].excess == pytest.approx(plan.decisions["fleet"] - 10)
    assert "is not used: this problem sets it to 10" in run.notes[0]


@pytest.mark.parametrize(
    ("name", "changes", "controls", "says"),
    [
        ("milkfish", {}, None, "The plan's controls are E, and this problem's are e1"),
        ("gordon-schaefer", {"horizon": 31}, None, "known for a horizon of 30"),
        ("gordon-schaefer", {"horizon": "inf"}, None, "known for a horizon of 30"),
        ("gordon-schaefer", {"time.start": 2025}, None, "The plan starts at t = 0"),
        ("gordon-schaefer", {}, {"E": 1}, "not both"),
        ("managed/fleet-size", {}, None, "--set fleet=VALUE"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(load, solved, name, changes, controls, says):
    with pytest.raises(ocp.InputError, match=says):
        ocp.simulate(load(name).with_values(changes), controls, plan=solved("gordon-schaefer"))


def test_what_is_no_plan_is_refused(load, tmp_path):
    for plan, says in ((3, "expected a Plan or its folder"), (tmp_path, "Cannot read")):
        with pytest.raises(ocp.InputError, match=says):
            ocp.simulate(load("gordon-schaefer"), plan=plan)
