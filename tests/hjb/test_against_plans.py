"""Rules without noise, against the plans of the other two methods."""

import numpy as np
import pytest

import ocp
from benchmarks import agreement
from benchmarks.families import draw
from tests.support import edited, fishery

FOR_EVER = {"time__horizon": "inf"}
CATCH = {"states__x__rate": "r*x*(1 - x/K) - E", "objective__running": "(2 - 25/x)*E"}


def slope(rule, name, **states):
    step = 0.02 * states[name]
    up, down = (rule.value_at(**states | {name: states[name] + side}) for side in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(
    ("name", "share"),
    [("gordon-schaefer", 2e-3), ("shallow-lake", 2e-3), ("leslie-gower", 2e-2)],
)
def test_the_value_functions_gradient_is_the_costate_along_the_plan(load, name, share):
    problem = load(name).with_values(horizon="inf")
    plan, rule = ocp.solve(problem), ocp.policy(problem)
    assert abs(rule.value - plan.objective) <= rule.error
    names, times = [state.name for state in problem.states], np.array([0, 0.5, 1, 4])
    there = {name: plan[name](times) for name in names}
    costates = np.array([plan.costate(name)(times) for name in names])
    slopes = np.array([slope(rule, name, **there) for name in names])
    assert np.abs(slopes - costates).max() < share * np.abs(costates).max()


@pytest.mark.parametrize(
    "changes",
    [
        {"time__horizon": 8, "objective__terminal": "0.5*x"},
        FOR_EVER | {"controls__E__period": 1},
        {"time__horizon": 5.5, "controls__E__period": 1},
        FOR_EVER | {"states__x__initial": 70, "constraints__path": ["x >= 55"]},
        FOR_EVER | {"states__x__initial": 70, "constraints__path": ["q*E*x <= 16"]},
        FOR_EVER | CATCH,
        FOR_EVER | CATCH | {"controls__E__period": 1},
        FOR_EVER | {"objective__running": "(0.008*x - 1)*E"},
        {"time__horizon": 4, "time__start": 2020, "objective__running": "((t - 2019)*x/50 - 1)*E"},
    ],
    ids=["terminal", "period", "short last period", "floor", "cap", "1/x", "quota", "idle", "year"],
)
def test_the_value_is_the_plans(changes):
    problem = fishery(**changes)
    rule, plan = ocp.policy(problem, tolerance=1e-4), ocp.solve(problem)
    assert abs(rule.value - plan.objective) <= rule.error < 1e-4 * max(plan.objective, 1)


def test_a_short_burst_of_great_effort_is_within_the_error():
    problem = fishery(**FOR_EVER, states__x__initial=70, controls__E__max=2000)
    rule = ocp.policy(problem)
    assert abs(rule.value - ocp.solve(problem).objective) <= rule.error


@pytest.mark.parametrize("horizon", [6, "inf"])
def test_held_controls_under_a_faint_noise_earn_what_they_do_without(horizon):
    problem = fishery(time__horizon=horizon, controls__E__period=2, states__x__noise="1e-4*x")
    rule = ocp.policy(problem, tolerance=1e-3)
    assert (
        abs(rule.value - ocp.solve(edited(problem, states__x__noise=None)).objective) <= rule.error
    )


def test_a_yearly_rule_under_noise_earns_its_value_in_simulation():
    problem = fishery(time__horizon=10, controls__E__period=1, states__x__noise="0.3*x")
    rule = ocp.policy(problem, tolerance=1e-3)
    runs = ocp.simulate(problem, policy=rule, runs=4000)
    assert abs(runs.objective - rule.value) < 3.5 * runs.objective_error < 0.03 * rule.value


def test_the_rule_keeps_a_floor_and_a_cap_on_the_catch():
    limits = ["x >= 55", "q*E*x <= 16"]
    rule = ocp.policy(fishery(**FOR_EVER, states__x__initial=70, constraints__path=limits))
    x = np.linspace(*rule.region["x"], 200)
    catch = 0.04 * rule(x=x)["E"] * x
    assert x[0] == 55
    assert catch[0] <= 0.71 * 55 * (1 - 55 / 80.5) + 1e-6
    assert 15.9 < catch[1:].min() <= catch.max() < 16 + 1e-5


def test_the_survey_tells_agreement_from_disagreement():
    problem = ocp.Problem(**draw("skewed_growth", 0))
    assert agreement.applies(problem)
    assert not agreement.applies(ocp.Problem(**draw("late_crowding", 0)))
    assert (found := agreement.compared(problem)).agrees
    assert not found._replace(gap=1e-3).agrees
