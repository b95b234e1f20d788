import math

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp
from ocp.indirect.echoes import echoed
from tests.support import edited, kinds, stated, switches, unverified

EFFORT = {"E": {"min": 0, "max": 1.5}}


def recruited(*lags, running="(2*x - 0.3)*E", horizon=12, state=None, **more):
    """Ricker's recruitment, shared equally between the delays."""
    births = " + ".join(f"x(t - {lag})*exp(-x(t - {lag}))" for lag in lags)
    rate = f"{1.5 / len(lags)}*({births}) - 0.3*x - E*x"
    return stated({"x": (rate, 1.5, state or {})}, EFFORT, running, horizon, discount=0.05, **more)


def test_the_fourth_papers_model_is_a_local_optimum():
    plan = ocp.solve(ocp.load("delayed-leslie-gower"))
    assert (plan.method, plan.optimality) == ("indirect", "local")
    assert kinds(plan, "h") == ["max", "singular", "max"]
    assert plan.objective == pytest.approx(21.9797587, rel=1e-8)
    assert switches(plan, "h") == pytest.approx([0.4405, 19.5794], abs=1e-4)


def test_the_advanced_term_is_discounted_and_ends_one_delay_before_the_horizon():
    """u = costate, where costate' = 0.1 costate - exp(-0.07) costate(t + 0.7), and is 1 at 1."""
    problem = stated(
        {"x": ("x(t - 0.7) + u", 0)}, {"u": {}}, "-u^2/2", 1, discount=0.1, terminal="x"
    )
    plan, t = ocp.solve(problem), np.linspace(0, 1, 21)
    assert plan["u"](t) == pytest.approx(np.exp(0.1 * (t - 1)) * np.maximum(1.3 - t, 1), abs=1e-10)
    assert plan.optimality == "global"


def test_a_singular_arc_holds_the_stock_of_the_delayed_golden_rule():
    """With free effort, discount + mortality = exp(-discount lag) recruitment'(stock)."""
    stock = brentq(lambda x: math.exp(-0.1) * 1.5 * (1 - x) * math.exp(-x) - 0.35, 0, 1, xtol=1e-15)
    # Until one delay has passed, the recruits come from the constant history.
    floor = 1.5 * 1.5 * math.exp(-1.5) / 1.8
    plan = ocp.solve(recruited(2, running="2*x*E", horizon=13))
    assert kinds(plan)[:2] == ["max", "singular"]
    assert switches(plan)[0] == pytest.approx(math.log((1.5 - floor) / (stock - floor)) / 1.8, 1e-9)
    assert plan["x"]([1.5, 4, 7]) == pytest.approx(stock, rel=1e-9)
    held = [1.8 * floor / stock - 0.3, 1.5 * math.exp(-stock) - 0.3]
    assert plan["E"]([1.999, 6]) == pytest.approx(held, rel=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: recruited(2, 3, horizon=11.3),
        lambda: recruited(2, math.pi, running="(2*x - 0.3)*E - E^2"),
        lambda: recruited(2, state={"min": 0.8}),
        lambda: recruited(
            2, running="(2*(1 + 0.1*sin(t))*x - 0.3)*E", state={"history": "1.5 + t/4"}
        ),
        lambda: recruited(0, 2),
    ],
    ids=["two delays", "no common measure", "floor", "seasons and history", "one delay of zero"],
)
def test_the_indirect_method_agrees_with_the_direct(problem):
    plan, direct = ocp.solve(problem(), method="indirect"), unverified(problem(), method="direct")
    assert plan.verified
    assert plan.objective == pytest.approx(direct.objective, rel=5e-7)


def test_an_interior_control_leaves_its_bound_without_a_jump(load):
    plan = ocp.solve(load("delayed-crowding"))
    assert plan.objective == pytest.approx(204.3702, rel=1e-6)
    assert plan["E"](switches(plan)[0] + 1e-9) == pytest.approx(0, abs=1e-7)


def test_a_state_that_is_held_down_for_long_is_released_on_time(load):
    plan = ocp.solve(load("delayed-hiv"))
    assert (kinds(plan, "c"), plan.objective) == (["max", "min"], pytest.approx(650.638, rel=1e-6))


def test_what_the_method_does_not_cover_is_refused_with_the_reason():
    with pytest.raises(ocp.InputError, match="history"):
        ocp.solve(edited(recruited(2), states__x__initial="free"), method="indirect")


def test_each_knot_echoes_both_ways_and_its_echoes_move_with_it():
    knots = np.array([0, 1.25, 2.9])
    mesh = echoed(knots, np.array([1.0]), 9, np.zeros(0))
    assert mesh.times(knots) == pytest.approx([0, 0.25, 0.9, 1, 1.25, 1.9, 2, 2.25, 2.9])
    assert mesh.anchors.tolist() == [0, 1, 2, 0, 1, 2, 0, 1, 2]


@pytest.mark.parametrize(
    ("ceiling", "arcs"), [(0.1, ["interior", *["boundary", "interior"] * 2]), (0.2, ["interior"])]
)
def test_costates_jump_on_a_constraint_of_second_order(ceiling, arcs):
    """Against the same problem without a delay, with its halves side by side, extrapolated."""
    delayed = stated(
        {"x": ("v", 0, {"max": ceiling, "final": 0}), "v": ("u - x(t - 0.5)/4", 1, {"final": -1})},
        {"u": {}},
        "-u^2/2",
        1,
    )
    halves = stated(
        {
            "x": ("v", 0, {"max": ceiling}),
            "v": ("u", 1),
            "y": ("w", "free", {"max": ceiling, "final": 0}),
            "w": ("later - x/4", "free", {"final": -1}),
        },
        {"u": {}, "later": {}},
        "-u^2/2 - later^2/2",
        0.5,
        constraints={"final": ["y(0) = x", "w(0) = v"]},
    )
    plan = ocp.solve(delayed)
    assert (plan.optimality, kinds(plan, "u")) == ("global", arcs)
    coarse, fine = (unverified(halves, intervals=count).objective for count in (50, 100))
    assert plan.objective == pytest.approx((4 * fine - coarse) / 3, rel=1e-5)


def test_a_singular_control_may_multiply_a_delayed_state():
    """With free effort its coefficient in Goh's condition vanishes on the arc, and the stock is
    that of the golden rule without a delay."""
    state = ("0.8*x*(1 - x) - E*x(t - 1.3)", 0.9)
    plan = ocp.solve(
        stated({"x": state}, {"E": {"min": 0, "max": 0.7}}, "2*E*x(t - 1.3)", 8, discount=0.05)
    )
    assert plan.verified
    assert "Goh" in [check.name for check in plan.checks]
    assert plan["x"]([2, 3]) == pytest.approx((1 - 0.05 / 0.8) / 2, rel=1e-8)


def test_a_floor_on_predators_that_is_joined_with_slight_masses():
    """The slack shows the arc as too long, and the mesh shows no mass at its ends."""
    states = {
        "x": ("x*(1 - x) - 0.3*x*y - E*x", 0.842, {"min": 0}),
        "y": ("0.742*x(t - 1.273)*y - 0.2*y - 0.3*y^2", 0.7, {"min": 0.457}),
    }
    problem = stated(
        states, {"E": {"min": 0, "max": 1.5}}, "E*x - 0.122*E^2", 20.751, discount=0.05
    )
    plan, mesh = ocp.solve(problem), unverified(problem, intervals=200)
    assert (plan.verified, kinds(plan)) == (True, ["interior", "boundary", "interior"])
    assert plan.objective == pytest.approx(mesh.objective, rel=1e-4)
    assert plan["y"](np.linspace(*switches(plan)) + 1.273) == pytest.approx(0.457, abs=1e-9)
