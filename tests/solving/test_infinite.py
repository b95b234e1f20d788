import math

import pytest
from scipy.integrate import quad

import ocp
from tests.support import POSITIVE, Schaefer, edited, fishery, kinds, stated, switches


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_the_fishery_never_sells_off(method):
    problem = fishery(time__horizon="inf")
    plan, closed = ocp.solve(problem, method=method), Schaefer(problem)
    assert (plan.method, plan.verified, plan.horizon) == (method, True, math.inf)
    assert kinds(plan) == ["min", "singular"]
    assert plan.objective == pytest.approx(closed.optimum()[0], rel=1e-10)
    assert plan["x"](1e9) == pytest.approx(closed.stock, rel=1e-7)


def test_leslie_gower_is_the_limit_of_long_horizons():
    problem = ocp.load("leslie-gower")
    endless, long = (ocp.solve(problem, horizon=horizon) for horizon in ("inf", 5000))
    assert endless.objective == pytest.approx(long.objective, rel=1e-11)
    assert switches(endless) == pytest.approx([1.594712113], abs=1e-8)


@pytest.mark.parametrize(
    ("start", "value", "clear"), [(0.8, -76.436509675, True), (0.85, -76.796530487, False)]
)
def test_the_lake_on_both_sides_of_its_threshold(load, start, value, clear):
    plan = ocp.solve(load("shallow-lake").with_values({"x.initial": start}))
    assert plan.objective == pytest.approx(value, rel=1e-9)
    assert (plan.steady_state.states["x"] < start) == clear


def test_an_unstable_regulator_without_discount():
    plan = ocp.solve(stated({"x": ("x + u", 1)}, {"u": {}}, "x^2 + u^2", "inf", "minimize"))
    assert plan.objective == pytest.approx(1 + math.sqrt(2), rel=1e-11)


def test_an_impatient_owner_fishes_to_extinction():
    states = {"x": ("0.1*x*(1 - x/80) - E*x", 30, POSITIVE)}
    plan = ocp.solve(stated(states, {"E": {"min": 0, "max": 1}}, "E*x", "inf", discount=0.2))

    def payoff(t):
        return math.exp(-0.2 * t) / ((1 / 30 + 1 / 720) * math.exp(0.9 * t) - 1 / 720)

    assert kinds(plan) == ["max"]
    assert plan.objective == pytest.approx(quad(payoff, 0, 100)[0], rel=1e-9)


def test_ending_on_a_floor():
    problem = fishery(states__x__min=50, states__x__initial=60, time__horizon="inf")
    plan, closed = ocp.solve(problem), Schaefer(problem)
    arrival, value = closed.approach(50)
    assert kinds(plan) == ["max", "boundary"]
    assert plan.objective == pytest.approx(value + closed.held(50, arrival, math.inf), rel=1e-10)


def test_a_delayed_fishery_settles_on_its_singular_arc():
    plan = ocp.solve(ocp.load("delayed-leslie-gower"), horizon="inf")
    assert plan.verified
    assert kinds(plan, "h") == ["max", "singular"]
    assert plan["h"](math.inf) == pytest.approx(1.2642242302794, rel=1e-6)


def test_a_delayed_control_has_the_value_of_the_regulator_one_delay_later():
    controls = {"u": {"history": 0}}
    problem = stated({"x": ("u(t - 1)", 1)}, controls, "x^2 + u^2", "inf", "minimize", 0.1)
    plan, weight = ocp.solve(problem), math.exp(0.1)
    # Riccati's equation, for a control that is paid for one year before it acts.
    riccati = weight * (math.sqrt(0.01 + 4 / weight) - 0.1) / 2
    assert plan.verified
    assert plan.objective == pytest.approx((1 - 1 / weight) / 0.1 + riccati / weight, rel=1e-9)
    assert plan["u"](2.0) == pytest.approx(-riccati / weight * math.exp(-2 * riccati / weight))


def test_a_final_value_is_refused():
    with pytest.raises(ocp.InputError, match="final"):
        ocp.solve(edited("gordon-schaefer", states__x__final=40), horizon="inf")


def test_a_mine_is_emptied_in_a_finite_time_at_hotellings_rent():
    states = {"x": ("-h", 10, POSITIVE)}
    plan = ocp.solve(stated(states, {"h": POSITIVE}, "5*h - h^2/2", "inf", discount=0.1))
    (life,) = switches(plan, "h")
    assert 5 * life + 50 * math.expm1(-0.1 * life) == pytest.approx(10, rel=1e-6)
    assert plan.costate("x")(0) == pytest.approx(5 * math.exp(-0.1 * life), rel=1e-6)
    assert plan["h"](1e6) == 0


def test_a_stock_too_slow_to_settle_before_the_discount_ends_it_is_verified():
    states = {"x": ("u", 1), "y": ("-0.001*y", 1)}
    plan = ocp.solve(stated(states, {"u": {}}, "y - x^2 - u^2", "inf", discount=0.1))
    assert plan.verified
    assert plan.objective == pytest.approx(1 / 0.101 - (math.sqrt(4.01) - 0.1) / 2, rel=1e-8)
