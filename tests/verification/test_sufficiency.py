"""A plan is called the global optimum only where a theorem's premises hold everywhere."""

from pathlib import Path

import pytest

import ocp
from ocp.output.tables.plan import verdict_text
from tests.support import POSITIVE, fishery, stated

BOX = {"u": {"min": -1, "max": 1}}
LOGISTIC = {"x": ("0.7*x*(1 - x/80) - h", 20, POSITIVE)}
GLOBAL = {
    "regulator": (lambda: stated({"x": ("x + u", 1)}, {"u": {}}, "-x^2 - u^2 + x*u", 2), "Mangas"),
    "utility": (
        lambda: stated(LOGISTIC, {"h": POSITIVE}, "log(h)", "inf", discount=0.05),
        "Mangas",
    ),
    "convex in u": (lambda: stated({"x": ("u", 3)}, BOX, "u^2 - x^2", 1), "Arrow"),
    "for ever": (lambda: fishery(time__horizon="inf"), "most rapid"),
    "fixed end": (lambda: fishery(states__x__final=60), "most rapid"),
}
LOCAL = {
    "a free end": fishery,
    "concave only near the plan": lambda: stated({"x": ("u", 0.1)}, BOX, "x^3 - x^2 - u^2", 0.5),
    "a second peak in a control with no bounds": lambda: stated(
        {"x": ("u", 1)}, {"u": {}}, "-x^2 - u^2 + cos(3*u)", 1
    ),
    "a convex end": lambda: stated({"x": ("u", 1)}, BOX, "-x^2 - 4*u^2", 1, terminal="0.1*x^2"),
    "a hidden corner": lambda: stated({"x": ("u", 1)}, BOX, "abs(x + 5) - x^2 - u^2", 1),
    "a threshold": lambda: fishery(
        states__x__rate="r*x*(1 - x/K)*(x - 20)/40 - q*E*x",
        states__x__initial=60,
        parameters__c=0.2,
        time__horizon="inf",
    ),
}


@pytest.mark.parametrize("name", GLOBAL)
def test_a_theorem_applies(name, tmp_path):
    make, theorem = GLOBAL[name]
    ocp.solve(make()).save(tmp_path)
    plan = ocp.load_plan(tmp_path)
    assert plan.optimality == "global"
    assert theorem in verdict_text(plan)


@pytest.mark.parametrize("name", LOCAL)
def test_none_applies(name):
    plan = ocp.solve(LOCAL[name]())
    assert (plan.optimality, plan.to_dict()["theorem"]) == ("local", None)


def test_a_plan_from_before_the_second_order_test_claims_no_more_than_it_had():
    assert ocp.load_plan(Path(__file__).parents[1] / "plan/format-1").optimality == "necessary"
