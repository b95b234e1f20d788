"""Rules without noise, against the plans of the other two methods."""

import numpy as np
import pytest

import ocp
from benchmarks import agreement
from benchmarks.families import draw
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.scheme import GridScheme
from tests.support import edited, fishery

# A steep discount keeps the paths short.
FOR_EVER = {"time__horizon": "inf", "objective__discount": 0.3}
CATCH = {"states__x__rate": "r*x*(1 - x/K) - E", "objective__running": "(2 - 25/x)*E"}


def slope(rule, name, **states):
    step = 0.02 * states[name]
    up, down = (rule.value_at(**states | {name: states[name] + side}) for side in (step, -step))
    return (up - down) / (2 * step)


def assert_the_gradient_is_the_costate(rule, share):
    problem = rule.problem
    plan = ocp.solve(problem)
    assert abs(rule.value - plan.objective) <= rule.error
    names, times = [state.name for state in problem.states], np.array([0, 0.5, 1, 4])
    there = {name: plan[name](times) for name in names}
    costates = np.array([plan.costate(name)(times) for name in names])
    slopes = np.array([slope(rule, name, **there) for name in names])
    assert np.abs(slopes - costates).max() < share * np.abs(costates).max()


@pytest.mark.parametrize(("name", "share"), [("gordon-schaefer", 2e-3), ("leslie-gower", 2e-2)])
def test_the_value_functions_gradient_is_the_costate_along_the_plan(load, name, share):
    assert_the_gradient_is_the_costate(ocp.policy(load(name), horizon="inf"), share)


def test_at_a_skiba_point_the_plans_part_and_are_worth_the_same(load):
    lake = load("shallow-lake")
    rule = ocp.policy(lake)
    assert_the_gradient_is_the_costate(rule, 2e-3)
    (skiba,) = rule.thresholds
    place = skiba.states["x"]
    assert skiba.kind == "skiba"
    assert skiba.error < 1e-6 * place
    step = 1e-3
    starts = place - step, place + step
    down, up = (ocp.solve(edited(lake, states__x__initial=x)) for x in starts)
    assert down["x"](50) < place < up["x"](50)
    # Each side's value is carried to the point by its costate, which is the slope.
    slopes = down.costate("x")(0), up.costate("x")(0)
    gap = (up.objective - step * slopes[1]) - (down.objective + step * slopes[0])
    assert abs(gap / (slopes[1] - slopes[0])) < 3e-6
    assert skiba.below["u"] == pytest.approx(down["u"](0), rel=2e-2)


@pytest.mark.parametrize(
    "changes",
    [
        {"time__horizon": 8, "objective__terminal": "0.5*x"},
        FOR_EVER | {"controls__E__period": 1},
        {"time__horizon": 3.5, "controls__E__period": 1},
        FOR_EVER | {"states__x__initial": 70, "constraints__path": ["x >= 55"]},
        FOR_EVER | {"states__x__initial": 70, "constraints__path": ["q*E*x <= 16"]},
        FOR_EVER | CATCH,
        FOR_EVER | CATCH | {"controls__E__period": 1},
        FOR_EVER | {"objective__running": "(0.008*x - 1)*E"},
        {"time__horizon": 2, "time__start": 2020, "objective__running": "((t - 2018)*x/50 - 1)*E"},
        {"time__horizon": 6, "objective__running": "(if(t < 3, 2, 3)*q*x - 1)*E"},
    ],
    ids=[
        "terminal",
        "period",
        "short last period",
        "floor",
        "cap",
        "1/x",
        "quota",
        "idle",
        "year",
        "price step",
    ],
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
    held = {"controls__E__period": 2, "states__x__noise": "1e-4*x"}
    problem = fishery(**FOR_EVER | held | {"time__horizon": horizon})
    rule = ocp.policy(problem, tolerance=1e-3)
    assert (
        abs(rule.value - ocp.solve(edited(problem, states__x__noise=None)).objective) <= rule.error
    )


def test_a_yearly_rule_under_noise_earns_its_value_in_simulation():
    problem = fishery(time__horizon=6, controls__E__period=1, states__x__noise="0.3*x")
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


@pytest.mark.parametrize("cap", ["16", "16 - t"])
def test_a_finite_rule_keeps_a_cap_at_every_time(cap):
    problem = fishery(time__horizon=1, states__x__initial=70, constraints__path=[f"q*E*x <= {cap}"])
    rule, x = ocp.policy(problem, tolerance=1e-3), np.linspace(60, 70, 50)
    for t in (0.0, 0.4, 0.9):
        assert 0.04 * rule(t=t, x=x)["E"] * x == pytest.approx(16 - t * ("t" in cap), rel=1e-2)


def test_a_control_is_pulled_back_to_its_cap_beside_a_floor():
    """In so short a step the floor's excess hardly changes with the control."""
    limits = ["x >= 55", "q*E*x <= 16"]
    flow = ControlledFlow.of(fishery(states__x__initial=70, constraints__path=limits))
    x, stage = 55 + np.geomspace(0.01, 5, 200)[:, None], GridScheme(flow, 1, 1).stage
    u, step = stage(np.array([0, 1e-3])).admissible(x, np.full_like(x, 20))
    assert 0.04 * u * (x + step.x) / 2 == pytest.approx(16, rel=1e-6)


def test_the_survey_tells_agreement_from_disagreement():
    problem = ocp.Problem(**draw("skewed_growth", 0))
    assert agreement.applies(problem)
    assert not agreement.applies(ocp.Problem(**draw("late_crowding", 0)))
    assert (found := agreement.compared(problem)).agrees
    assert not found._replace(gap=1e-3).agrees
