import math

import numpy as np
import pytest
from scipy.integrate import trapezoid

import ocp
from tests.support import POSITIVE, Schaefer, edited, fishery, kinds, stated, switches, unverified

both_methods = pytest.mark.parametrize("method", ["indirect", "direct"])


def slope(make, at, step):
    return (ocp.solve(make(at + step)).objective - ocp.solve(make(at - step)).objective) / (
        2 * step
    )


def worth_of_loosening(plan, constraint):
    t = np.union1d(plan.t, np.linspace(0, plan.horizon, 20_001))
    return trapezoid(np.exp(-plan.problem.discount * t) * plan.multiplier(constraint)(t), t)


@both_methods
def test_a_floor_is_reached_at_full_effort_and_held(method):
    problem = fishery(states__x__min=50, states__x__initial=60)
    plan, closed = ocp.solve(problem, method=method), Schaefer(problem)
    arrival, value = closed.approach(50)
    assert (kinds(plan), plan.arcs["E"][1].constraints) == (["max", "boundary"], ("x >= min",))
    assert plan.objective == pytest.approx(value + closed.held(50, arrival, 30), rel=1e-10)


@both_methods
def test_a_floors_prices_add_up_to_its_cost(method):
    def floored(level):
        return fishery(states__x__min=level, states__x__initial=60)

    plan = ocp.solve(floored(50), method=method)
    at_end = math.exp(-0.05 * 30) * plan.final_multipliers["x >= min at the end"]
    total = worth_of_loosening(plan, "x >= min") + at_end
    assert total == pytest.approx(-slope(floored, 50, 1e-3), rel=1e-5)


@both_methods
@pytest.mark.parametrize("cost", ["0", "0.05*E^2"])
def test_a_quotas_price_is_the_gain_from_raising_it(method, cost):
    def limited(quota):
        return fishery(
            parameters__quota=quota,
            constraints__path=["q*E*x <= quota"],
            states__x__initial=75,
            objective__running=f"(p*q*x - c)*E - {cost}",
        )

    plan = ocp.solve(limited(16), method=method)
    assert kinds(plan)[::2] == ["boundary", "boundary"]
    gain = worth_of_loosening(plan, "q*E*x <= quota")
    assert gain == pytest.approx(slope(limited, 16, 1e-3), rel=1e-4)


@both_methods
def test_leaving_the_stock_as_it_was_found(method):
    problem = fishery(constraints__final=["x >= x(0)"], states__x__initial=60)
    plan, closed = ocp.solve(problem, method=method), Schaefer(problem)
    times = [closed.approach(closed.stock)[0], 30 - closed.time(closed.stock, 0, 60)]
    assert switches(plan) == pytest.approx(times, abs=1e-5)
    assert plan.final_multipliers["x >= x(0)"] == pytest.approx(plan.costate("x")(30), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"intervals": 60}, {"intervals": 60, "backend": "pyomo"}])
def test_inactive_constraints_change_nothing(options):
    loose = fishery(constraints={"path": ["q*E*x <= 900"], "final": ["x >= 1"]}, states__x__max=99)
    plan, free = (unverified(problem, **options) for problem in (loose, fishery()))
    t = np.linspace(0.01, 29.99, 50)
    assert plan.objective == pytest.approx(free.objective, rel=1e-10)
    assert plan.costate("x")(t) == pytest.approx(free.costate("x")(t), abs=1e-8)
    assert plan.multiplier("q*E*x <= 900")(t) == pytest.approx(0, abs=1e-8)


@both_methods
@pytest.mark.parametrize("relation", ["<=", "="])
def test_two_efforts_share_a_cap(method, relation):
    problem = edited("two-predators", constraints__path=[f"E1 + E2 {relation} 0.1"])
    plan = ocp.solve(problem, method=method)
    assert (kinds(plan, "E1"), kinds(plan, "E2")) == (["boundary", "min"], ["min", "boundary"])
    assert plan["E1"](plan.t) + plan["E2"](plan.t) == pytest.approx(0.1, abs=1e-8)


@both_methods
def test_least_time_to_stop(method):
    states = {"x": ("v", 1, {"final": 0}), "v": ("u", 0, {"final": 0})}
    free = {"horizon": "free", "min": 0.1, "max": 10}
    problem = stated(states, {"u": {"min": -1, "max": 1}}, 1, free, "minimize")
    plan = ocp.solve(problem, method=method)
    assert [*switches(plan, "u"), plan.horizon] == pytest.approx([1, 2], abs=1e-8)


def test_hotellings_rule_sets_the_life_of_a_mine():
    free = {"horizon": "free", "min": 1, "max": 50}
    plan = ocp.solve(
        stated({"x": ("-h", 10, POSITIVE)}, {"h": POSITIVE}, "5*h - h^2/2", free, discount=0.1)
    )
    assert 5 * plan.horizon + 50 * math.expm1(-0.1 * plan.horizon) == pytest.approx(10, rel=1e-7)


def test_a_horizon_on_its_bound():
    plan = ocp.solve(fishery(time={"horizon": "free", "min": 1, "max": 50}))
    value = Schaefer(fishery(time__horizon=50)).optimum()[0]
    assert (plan.horizon, plan.objective) == pytest.approx((50, value), rel=1e-10)


@both_methods
def test_a_free_start_is_bought_until_its_price_is_its_cost(method):
    problem = fishery(states__x__initial="free", objective__terminal="-1.5*x(0)*exp(delta*t)")
    assert ocp.solve(problem, method=method).costate("x")(0) == pytest.approx(1.5, rel=1e-6)


@both_methods
def test_an_algebraic_catch_changes_nothing(method):
    problem = fishery(
        algebraics={"h": {"equation": "h = q*E*x"}},
        states__x__rate="r*x*(1 - x/K) - h",
        objective__running="p*h - c*E",
    )
    plan = ocp.solve(problem, method=method)
    assert kinds(plan) == ["min", "singular", "max"]
    assert plan.objective == pytest.approx(Schaefer(fishery()).optimum()[0], rel=1e-10)


def test_an_implicit_price_agrees_with_the_explicit_one():
    price = {"w": {"equation": "w*(1 + 0.02*q*E*x) = 3", "guess": 2}}
    implicit = fishery(algebraics=price, objective__running="w*q*E*x - c*E")
    explicit = fishery(objective__running="3*q*E*x/(1 + 0.02*q*E*x) - c*E")
    assert ocp.solve(implicit).objective == pytest.approx(ocp.solve(explicit).objective, rel=1e-10)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_a_heavily_discounted_end_still_refers_to_the_true_start(backend):
    problem = fishery(
        constraints__final=["x >= x(0)"], states__x__initial=60, parameters__delta=0.9
    )
    plan = unverified(problem, intervals=120, backend=backend)
    assert plan["x"](30) == pytest.approx(60, rel=1e-7)


@both_methods
def test_faustmanns_rotation_has_no_control_but_the_horizon(method):
    free, stand = {"horizon": "free", "min": 1, "max": 200}, {"V": ("0.08*V*(1 - V/600)", 5)}
    value = "(40*V - 1000)/(1 - exp(-0.03*t))"
    plan = ocp.solve(stated(stand, {}, 0, free, discount=0.03, terminal=value), method=method)
    ages = np.linspace(1, 200, 400_000)
    values = (40 * 600 / (1 + 119 * np.exp(-0.08 * ages)) - 1000) / np.expm1(0.03 * ages)
    assert plan.objective == pytest.approx(values.max(), rel=1e-9)
    assert len(plan.plot().axes) == 2


@pytest.mark.parametrize("floor", [0, 4.261460423441134])
def test_a_floor_under_a_stock_that_never_pays(floor):
    """p q K < c, so no effort is best. A barrier leaves 1e-9 of one, and an objective that is
    scaled by that residue, twice over, is rounding noise on which the optimiser stalls."""
    rate = "0.29407463689322844*x*(1 - x/53.18219714914947) - 0.021794816226073453*E*x"
    problem = stated(
        {"x": (rate, 16.325064210418272, {"min": floor})},
        {"E": {"min": 0, "max": 12.534072643620572}},
        "(0.7032930215194103*0.021794816226073453*x - 1.281464252212438)*E",
        331.0076251032502,
        discount=0.16438579341131962,
    )
    plan = ocp.solve(problem)
    assert (plan.verified, kinds(plan), plan.objective) == (True, ["min"], 0)
