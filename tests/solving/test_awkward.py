"""No mesh, scale or guess comes from the user."""

import pytest

import ocp
from tests.random_problems import MARGIN, random_problem, trial
from tests.support import POSITIVE, Schaefer, fishery, kinds, stated, switches, unverified


@pytest.mark.parametrize("method", ["indirect", "direct"])
@pytest.mark.parametrize(("stock", "money"), [(1e9, 1e-3), (1e-9, 1), (1, 1e8)])
def test_units_do_not_matter(method, stock, money):
    values = {"K": 80.5 * stock, "x.initial": 20 * stock, "p": 2 * money, "c": stock * money}
    plan = ocp.solve(fishery().with_values(values), method=method)
    value, times = Schaefer(fishery()).optimum()
    assert plan.objective == pytest.approx(value * stock * money, rel=1e-10)
    assert switches(plan) == pytest.approx(times, abs=1e-4)


@pytest.mark.parametrize("options", [{"method": "direct"}, {"intervals": 400}])
def test_a_tail_discounted_by_1e_minus_22_is_still_optimal(options):
    problem = fishery(parameters__delta=0.5, time__horizon=100)
    plan, closed = unverified(problem, **options), Schaefer(problem)
    assert plan["x"](85) == pytest.approx(closed.stock, rel=1e-4)
    assert switches(plan) == pytest.approx(closed.optimum()[1], abs=0.1)


def test_a_cost_is_a_profit_with_every_sign_turned():
    cost = fishery(objective__sense="minimize", objective__running="(c - p*q*x)*E")
    plan, profit = ocp.solve(cost), ocp.solve(fishery())
    assert plan.objective == pytest.approx(-profit.objective)
    assert plan.costate("x")(3) == pytest.approx(-profit.costate("x")(3))
    assert plan.switching("E")(0) == pytest.approx(-profit.switching("E")(0))


@pytest.mark.parametrize("utility", ["log(h)", "sqrt(h)", "-h^-0.5"])
@pytest.mark.parametrize("bounds", [{}, POSITIVE])
def test_a_utility_undefined_at_zero_reaches_the_golden_rule(utility, bounds):
    states = {"x": ("0.7*x*(1 - x/8e9) - h", 2e9, POSITIVE)}
    plan = ocp.solve(stated(states, {"h": bounds}, utility, 200, discount=0.05))
    assert plan["x"](100) == pytest.approx(4e9 * (1 - 0.05 / 0.7), rel=1e-6)


def test_a_stiff_state_tracks_the_slow_one():
    states = {"x": ("0.71*x*y - 0.04*E*x", 20, POSITIVE), "y": ("1e5*(1 - x/80.5 - y)", 0.1)}
    plan = ocp.solve(
        stated(states, {"E": {"min": 0, "max": 20}}, "(0.08*x - 1)*E", 30, discount=0.05)
    )
    assert plan.objective == pytest.approx(Schaefer(fishery()).optimum()[0], rel=1e-4)


def test_a_parameter_of_zero_makes_a_control_linear():
    problem = fishery(parameters__w=0.05, objective__running="(p*q*x - c)*E - w*E^2")
    assert "interior" in kinds(ocp.solve(problem))
    assert "singular" in kinds(ocp.solve(problem.with_values(w=0)))


def test_a_corner_in_the_payoff_is_the_quota_that_it_amounts_to():
    plan = unverified(fishery(objective__running="p*min(q*E*x, 12) - c*E"))
    quota = ocp.solve(fishery(constraints__path=["q*E*x <= 12"]))
    assert "rounding the corners" in plan.route
    assert plan.objective == pytest.approx(quota.objective, rel=1e-5)


def test_pulses_under_increasing_returns_are_not_called_verified():
    plan = unverified(fishery(objective__running="(p*q*x - c)*E + 0.01*E^2", time__horizon=8))
    assert "pulses" in plan.warning


@pytest.mark.parametrize("index", range(8))
def test_a_random_problem_is_verified_and_unbeaten(index):
    verified, lead = trial(index)
    assert verified
    assert lead <= MARGIN


def test_near_a_threshold_the_better_basin_is_chosen(load):
    """Polluting the lake is a verified local optimum too, and the nearest to a constant load."""
    problem = load("shallow-lake").with_values({"x.initial": 0.8, "u.max": 1, "horizon": 200})
    plan = ocp.solve(problem)
    polluted = ocp.solve(problem, seed=ocp.solve(problem.with_values({"x.initial": 0.9})))
    assert plan["x"](100) < 0.8 < polluted["x"](100)
    assert plan.objective > polluted.objective


@pytest.mark.parametrize("horizon", [250, "inf"])
def test_a_pest_is_held_far_below_its_start(horizon):
    states = {"x": ("0.5*x*(1 - x/100) - E*x", 90, POSITIVE)}
    controls = {"E": {"min": 0, "max": 1.5}}
    problem = stated(states, controls, "10*x/(5 + x) + 3*E", horizon, "minimize", discount=0.05)
    plan = ocp.solve(problem)
    assert kinds(plan)[:2] == ["max", "singular"]
    assert plan.objective < ocp.simulate(problem, {"E": 0.8}).objective


def test_of_two_rivals_the_dearer_is_helped_to_win():
    states = {
        "x": ("x*(1 - x - 1.5*y) - E*x", 0.8, POSITIVE),
        "y": ("0.8*y*(1 - y - 1.4*x) - F*y", 0.05, POSITIVE),
    }
    controls = {name: {"min": 0, "max": 1} for name in "EF"}
    plan = ocp.solve(stated(states, controls, "(x - 0.1)*E + (2*y - 0.1)*F", 40, discount=0.05))
    assert plan["y"](25) > 10 * plan["x"](25)


def test_a_plan_is_no_worse_than_a_constant_effort():
    """Doing nothing is a local minimum of the profit, and fishing at a loss a better one."""
    problem = fishery(objective__sense="minimize")
    assert ocp.solve(problem).objective == pytest.approx(ocp.simulate(problem, {"E": 20}).objective)


@pytest.mark.parametrize("index", [220, 242, 278])
def test_thousands_of_time_units_over_which_the_predator_dies_out(index):
    problem = random_problem(index)
    long, endless = (ocp.solve(problem, horizon=end) for end in (30 / problem.discount, "inf"))
    assert long.objective == pytest.approx(endless.objective, rel=1e-9)
