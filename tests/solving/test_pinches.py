"""Controls that are held from both sides at once, by a closed season or by a decision of 0."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import ocp
from ocp.direct.mesh import through
from ocp.plain.form import plain_form
from tests.solving.test_managed import CLOSED, DELTA, K, Q, R, solved, stock_after
from tests.support import edited, kinds, stated, switches, unverified

SHUT = "if(mod(t, 1) < 0.25, 1, 0)*E = 0"


@pytest.fixture(scope="module")
def fishery(load):
    return edited(load("managed/yearly"), controls__E__period=None, time__horizon=2)


def best_ramps(x, rate, cost, count=400):
    """Over two years, by a plain program in the efforts at even times, with Heun's rule."""
    t, step, program = np.linspace(0, 2, count + 1), 2 / count, ca.Opti()
    stocks, efforts = program.variable(count + 1), program.variable(count + 1)
    efforts = efforts * ((t.round(9) % 1 > 0.25) | (t == 2))
    growth = R * stocks * (1 - stocks / K) - Q * efforts * stocks
    profit = np.exp(-DELTA * t) * ((0.08 * stocks - 1) * efforts - cost * efforts**2)
    program.minimize(-step * ca.sum1(profit[1:] + profit[:-1]) / 2)
    program.subject_to(ca.diff(stocks) == step * (growth[1:] + growth[:-1]) / 2)
    program.subject_to([stocks[0] == x, program.bounded(-1e-12, efforts, 20)])
    program.subject_to(program.bounded(-rate * step, ca.diff(efforts), rate * step))
    program.set_initial(stocks, x)
    program.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return -program.solve().value(program.f)


@pytest.mark.parametrize(
    ("x", "rate", "cost", "rule"),
    [
        (75, 100, 0, CLOSED),
        (22, 40, 0.05, CLOSED),
        (22, 40, 0.05, "0.04*E*x <= if(mod(t, 1) < 0.25, 0, 99)"),
        (22, 40, 0.05, SHUT.replace("E", "E*x")),
    ],
)
def test_a_ramp_comes_down_for_each_closed_season(fishery, x, rate, cost, rule):
    problem = edited(
        fishery,
        states__x__initial=x,
        controls__E__max_rate=rate,
        objective__running=f"(0.08*x - 1)*E - {cost}*E^2",
        constraints__path=[rule],
    )
    plan = solved(problem)
    assert plan.objective == pytest.approx(best_ramps(x, rate, cost), rel=1e-4)
    assert plan["E"]([0.99, 1.1]) == pytest.approx([0.01 * rate, 0], abs=1e-9)
    if rule == CLOSED:
        margin = 0.08 * plan["x"](1.1) - 1 - Q * plan["x"](1.1) * plan.costate("x")(1.1)
        assert plan.multiplier(rule)(1.1) == pytest.approx(margin)
        meshed = unverified(problem, intervals=80, backend="pyomo" if cost else "casadi")
        assert meshed.objective == pytest.approx(plan.objective, rel=1e-4)


@pytest.mark.parametrize("changes", [{}, {"controls__E__period": 0.25}])
def test_a_closure_may_be_an_equality(fishery, changes):
    shut, closed = (
        solved(edited(fishery, states__x__initial=35, constraints__path=[rule], **changes))
        for rule in (SHUT, CLOSED)
    )
    assert shut.objective == pytest.approx(closed.objective, rel=1e-10)
    assert shut.multiplier(SHUT)([0.5, 1.1]) == pytest.approx([0, closed.multiplier(CLOSED)(1.1)])


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("if(mod(t, 1) < 0.25, 1, 0)*0.04*E*x = 0", {}),
        ("if(mod(t, 1) < 0.25, 1, 0)*0.04*E*x <= 0", {"method": "direct"}),
        ("0.04*E*x <= if(mod(t, 1) < 0.25, 0, 99)", {"method": "direct", "backend": "pyomo"}),
    ],
)
def test_a_season_may_close_the_catch_and_not_the_effort(fishery, rule, options):
    shut, closed = (
        solved(edited(fishery, states__x__initial=45, constraints__path=[one]), **own)
        for one, own in ((rule, options), (CLOSED, {}))
    )
    assert shut.objective == pytest.approx(closed.objective, rel=1e-9)
    by_effort = shut.multiplier(rule)(1.1) * Q * shut["x"](1.1)
    assert by_effort == pytest.approx(closed.multiplier(CLOSED)(1.1), rel=1e-5)


def test_a_season_may_close_the_catch_of_a_delayed_control(fishery):
    rule, running = "0.04*E*x <= if(mod(t, 1) < 0.25, 0, 99)", "(0.08*x - 1)*E - 0.2*E(t - 0.5)"
    late = edited(
        fishery, states__x__initial=75, controls__E__history=3, objective__running=running
    )
    shut = solved(edited(late, constraints__path=[rule]), method="direct")
    closed = solved(edited(late, constraints__path=[CLOSED]))
    assert shut.objective == pytest.approx(closed.objective, rel=1e-9)
    by_effort = shut.multiplier(rule)(1.1) * Q * shut["x"](1.1)
    assert by_effort == pytest.approx(closed.multiplier(CLOSED)(1.1), rel=1e-5)


def test_a_season_may_close_a_ramp_under_a_delay(fishery):
    """A cost that is paid half a year late is a smaller one now, and none in the last half year."""
    ramp = edited(
        fishery,
        states__x__initial=75,
        controls__E__max_rate=10,
        controls__E__history=0,
        constraints__path=[CLOSED],
    )
    late, now = (
        solved(edited(ramp, objective__running=f"(0.08*x - 1)*E - {cost}"))
        for cost in ("E(t - 0.5)", f"if(t < 1.5, exp(-{DELTA}/2), 0)*E")
    )
    assert late.objective == pytest.approx(now.objective, rel=1e-10)


def test_a_phase_of_no_length_keeps_both_its_edges():
    assert through(np.array([1.0, 1.0]), np.array([0.5, 2.0])).tolist() == [1, 1]


@pytest.mark.parametrize("shortfall", ["(25 - x)", "max(25 - x, 0)"])
def test_a_season_that_closes_only_a_low_stock_shuts_nothing_down(fishery, shortfall):
    rule = f"if(t < 1, 1, 0)*E*{shortfall} <= 0"
    low = edited(fishery, states__x__initial=75, constraints__path=[rule])
    assert unverified(low, intervals=40).objective == pytest.approx(
        unverified(edited(low, constraints=None), intervals=40).objective, rel=1e-7
    )


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_a_catch_may_be_fixed_for_the_first_year_alone(fishery, method):
    """What follows is the free plan from the stock that is left."""
    rule = "0.04*E*x = if(t < 1, 5, 0.04*E*x)"
    plan = solved(edited(fishery, time__horizon=9, constraints__path=[rule]), method=method)

    def rates(t, y):
        return R * y[0] * (1 - y[0] / K) - 5, np.exp(-DELTA * t) * (10 - 5 / Q / y[0])

    stock, earned = solve_ivp(rates, (0, 1), [20, 0], rtol=1e-12, atol=1e-12).y[:, -1]
    rest = solved(edited(fishery, time__horizon=8, states__x__initial=stock))
    assert plan.objective == pytest.approx(earned + np.exp(-DELTA) * rest.objective, rel=1e-9)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_inequalities_that_meet_are_an_equality_and_share_its_price(backend):
    """Until t = 2, u = a - x makes x = a (1 - exp(-t)). From then on u is free, and 1."""
    rules = ["u + x <= if(t < 2, a, 99)", "2*(x + u) >= if(t < 2, 2*b, -99)"]
    given = {"constraints": {"path": rules}, "parameters": {"a": 3, "b": 3, "k": 1}}
    problem = stated({"x": ("u", 0)}, {"u": {}}, "k*u - u^2/2", 3, **given)
    plan = solved(problem, backend=backend, sensitivity=True)
    gained = 3 * (1 - np.exp(-2))
    assert plan.objective == pytest.approx(gained - 9 / 4 * (1 - np.exp(-4)) + 0.5)
    assert plan.arcs["u"][0].constraints == tuple(rules)
    t = np.array([0.2, 1.9])
    price = np.exp(t - 2) - 1.5 * (np.exp(-t) + np.exp(t - 4))
    assert plan.multiplier(rules[0])(t) == pytest.approx(price.clip(0), abs=1e-6)
    assert plan.multiplier(rules[1])(t) == pytest.approx((-price / 2).clip(0), abs=1e-6)
    assert plan.sensitivity == pytest.approx({"a": None, "b": None, "k": gained + 1})


def test_a_catch_may_be_pinned_in_one_year_and_closed_in_the_next(fishery):
    rules = ["0.04*E*x <= if(t < 1, 5, 0)", "0.04*E*x >= if(t < 1, 5, -99)"]
    plan = solved(edited(fishery, constraints__path=rules))
    assert Q * plan["E"]([0.5, 1.5]) * plan["x"]([0.5, 1.5]) == pytest.approx([5, 0])


def test_a_season_that_forbids_two_held_controls_together_closes_neither():
    held = {name: {"min": 0, "max": 1, "period": 1} for name in "uv"}
    kept = {"path": ["u*v <= if(t < 1, 0, 2)"]}
    problem = stated({"x": ("u", 0)}, held, "u - v", 2, constraints=kept)
    assert unverified(problem, intervals=4).objective == pytest.approx(2, rel=1e-5)


def test_inequalities_may_meet_for_ever(fishery):
    rules = ["0.04*E*x <= 5", "x*E >= 125"]
    met, equal = (
        solved(edited(fishery, time__horizon="inf", constraints__path=path))
        for path in (rules, ["0.04*E*x = 5"])
    )
    assert met.objective == pytest.approx(equal.objective)
    price = equal.steady_state.multipliers["0.04*E*x = 5"]
    assert met.steady_state.multipliers == pytest.approx({rules[0]: price, rules[1]: 0})


def test_inequalities_that_meet_only_for_some_values_stay_as_they_are():
    """They meet wherever u < 4, but also allow u = 5."""
    kept = {"path": ["u - 9*max(u - 4, 0) <= 1", "u >= 1"]}
    problem = stated({"x": ("u", 0)}, {"u": {"min": 0, "max": 5}}, "u", 1, constraints=kept)
    assert plain_form(problem).problem is problem


def test_an_equality_may_fix_a_control_inside_its_range():
    """Each unit of u earns 2 - u/2, and for one year in two it must be 3."""
    rule = "if(t < 1, 2, 0)*(u - 3) = 0"
    control, kept = {"u": {"min": 0, "max": 5}}, {"path": [rule]}
    plan = solved(stated({"x": ("u", 0)}, control, "u - u^2/2", 2, terminal="x", constraints=kept))
    assert (plan.objective, plan.multiplier(rule)(0.5)) == pytest.approx((3.5, -0.5))


@pytest.mark.parametrize("changes", [{}, {"decisions__F__max": 40, "controls__E__max_rate": 2}])
def test_a_fleet_that_does_not_pay_is_0_and_has_its_price(fishery, changes):
    """An unfished stock has no shadow price, so a boat earns its margin once that is above 0."""
    problem = edited(
        fishery,
        states__x__initial=5,
        time__horizon=4,
        decisions__F={"min": 0},
        controls__E__max="F",
        objective__running="(0.08*x - 1)*E - 3*F",
    )
    plan = solved(edited(problem, **changes))
    assert (plan.objective, plan.decisions, kinds(plan)) == (0, {"F": 0}, ["min", "max"])
    assert stock_after(5, 0, switches(plan)[0]) == pytest.approx(12.5)
    margin = lambda t: max(0.08 * stock_after(5, 0, t) - 1, 0)  # noqa: E731
    loss = quad(lambda t: np.exp(-DELTA * t) * (3 - margin(t)), 0, 4, points=switches(plan))[0]
    price = quad(lambda t: np.exp(-DELTA * t) * plan.multiplier("F >= min")(t), 0, 4)[0]
    assert price == pytest.approx(loss)


@pytest.mark.parametrize("late", ["0", "0.2*E(t - 1)"])
def test_a_fleet_may_be_best_just_at_its_licence(fishery, late):
    """Every boat that may fish pays, so the price of the fleet is worth just its upkeep."""
    given = edited(
        fishery,
        states__x__initial=30,
        controls__E__history=0,
        objective__running=f"(0.08*x - 1)*E - {late}",
        controls__E__max=5,
    )
    chosen = edited(
        given,
        decisions__F={"min": 0},
        controls__E__max="F",
        objective__running=f"(0.08*x - 1)*E - {late} - 0.3*F",
        constraints__path=["E <= 5"],
    )
    plan, upkeep = solved(chosen), 0.3 * -np.expm1(-2 * DELTA) / DELTA
    assert plan.decisions["F"] == pytest.approx(5)
    assert plan.objective == pytest.approx(solved(given).objective - 5 * upkeep, rel=1e-10)
    price = lambda t: np.exp(-DELTA * t) * plan.multiplier("E <= max")(t)  # noqa: E731
    assert quad(price, 0, 2, points=[*switches(plan), 1])[0] == pytest.approx(upkeep)


DIRECT = {
    "from a fleet's limit to a cap on the catch": {
        "states__x__initial": 35,
        "decisions__F": {"min": 0},
        "controls__E__max": "F",
        "objective__running": "(0.08*x - 1)*E - F",
        "constraints__path": ["0.04*E*x <= 9"],
    },
    "a ramp that starts on a fixed catch": {
        "controls__E__max_rate": 9,
        "constraints__path": ["if(t < 1, 1, 0)*(0.04*E*x - 5) = 0"],
    },
    "a nonlinear control that is briefly on a bound": {
        "time__horizon": 8,
        "states__x__initial": 23.5,
        "objective__running": "(0.08*x - 1)*E - 0.02*E^2",
    },
    "a touch of a held effort under a delay": {
        "time__horizon": 3,
        "controls__E__period": 1,
        "states__x__initial": 45,
        "states__x__rate": "0.71*x*(1 - x(t - 0.6)/80.5) - 0.04*E*x",
        "constraints__path": ["0.04*E*x <= if(t < 1, 0, 14)"],
    },
}


@pytest.mark.parametrize("name", DIRECT)
def test_the_direct_method_alone_verifies(fishery, name):
    problem = edited(fishery, **DIRECT[name])
    direct = solved(problem, method="direct")
    assert direct.objective == pytest.approx(solved(problem).objective, rel=1e-8)


def test_a_decision_in_tiny_units_is_not_taken_for_0(fishery):
    fleet = {"decisions__F": {"min": 0}, "states__x__initial": 50}
    plans = [
        ocp.solve(
            edited(
                fishery,
                controls__E__max=f"{unit}*F",
                objective__running=f"(0.08*x - 1)*E - {unit}*F",
                **fleet,
            )
        )
        for unit in (1, 1e8)
    ]
    assert plans[1].decisions["F"] * 1e8 == pytest.approx(plans[0].decisions["F"])
