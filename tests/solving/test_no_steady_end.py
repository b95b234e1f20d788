import math

import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from ocp.output.tables.arcs import arcs_table
from ocp.output.tables.plan_words import plan_sentences
from ocp.verification.residuals import Residuals
from ocp.verification.tail import check_limit, check_tail
from tests.support import POSITIVE, Schaefer, fishery, kinds, stated, switches, unverified
from tests.verification.spoiling import solved

PROFIT = "(p*q*x - c)*E"


def saver(interest, utility, discount, start=10, **more):
    states = {"W": (f"{interest}*W - c", start, POSITIVE)}
    return stated(states, {"c": POSITIVE}, utility, "inf", discount=discount, **more)


def escaping(discount):
    """x = 1 + 4 exp(t) at best."""
    controls = {"u": {"min": -1, "max": 1}}
    return stated({"x": ("x + u", 5)}, controls, "x^2", "inf", "minimize", discount)


def weighted_fishery(weight, discount=0):
    running = f"{weight}*{PROFIT}"
    return fishery(objective__running=running, objective__discount=discount, time__horizon="inf")


@pytest.fixture(scope="module")
def cake():
    return ocp.solve(saver(0, "log(c)", 0.05, start=1))


@pytest.mark.parametrize("method", ["indirect", "direct"])
@pytest.mark.parametrize(("interest", "discount"), [(0, 0.05), (0.05, 0.025), (0.04, 0.04)])
def test_with_log_utility_a_fixed_share_is_eaten(interest, discount, method):
    plan = ocp.solve(saver(interest, "log(c)", discount), method=method)
    value = (math.log(10 * discount) + interest / discount - 1) / discount
    t = np.linspace(0, plan.known_until, 7)
    wealth = 10 * np.exp((interest - discount) * t)
    assert (plan.horizon, plan.optimality, plan.method) == (math.inf, "global", method)
    assert plan.objective == pytest.approx(value, rel=1e-8)
    assert plan["W"](t) == pytest.approx(wealth, rel=2e-6)
    assert plan["c"](t) == pytest.approx(discount * wealth, rel=2e-6)
    assert plan.costate("W")(t) == pytest.approx(1 / (discount * wealth), rel=2e-6)


@pytest.mark.parametrize(("interest", "power"), [(0, 0.5), (0, 0.9), (0.08, 0.5), (0.03, -1)])
def test_with_power_utility_the_payoff_has_a_trend_of_its_own(interest, power):
    plan = ocp.solve(saver(interest, f"c^({power})/({power})", 0.05))
    share = (0.05 - power * interest) / (1 - power)
    assert plan.objective == pytest.approx((10 * share) ** power / power / share, rel=1e-9)


def test_a_cake_runs_out_towards_its_floor_after_a_spell_at_the_cap():
    states, controls = {"W": ("-c", 3, {"min": 2})}, {"c": {"min": 0, "max": 0.03}}
    plan = ocp.solve(stated(states, controls, "log(c)", "inf", discount=0.05))
    capped = 1 / 0.03 - 20
    assert kinds(plan, "c") == ["max", "interior"]
    assert switches(plan, "c") == pytest.approx([capped])
    assert plan.objective == pytest.approx(20 * (math.log(0.03) - math.exp(-0.05 * capped)))


def test_a_constraint_that_grows_with_the_stock_keeps_its_price():
    plan = ocp.solve(saver(0.05, "log(c)", 0.025, constraints={"path": ["c <= 0.02*W"]}))
    wealth = 10 * math.exp(0.03 * 100)
    assert plan.arcs["c"][0].constraints == ("c <= 0.02*W",)
    assert plan.objective == pytest.approx(math.log(0.2) / 0.025 + 0.03 / 0.025**2)
    assert plan.multiplier("c <= 0.02*W")(100) == pytest.approx((50 - 40) / wealth)


def test_no_theorem_is_claimed_where_a_priced_state_has_no_bound():
    plan = ocp.solve(escaping(discount=3))
    assert (plan.optimality, plan.objective) == ("local", pytest.approx(1 / 3 + 4 + 16, rel=1e-9))


def test_a_doomed_stock_is_worth_nothing(load):
    plan = ocp.solve(load("doomed"))
    assert (plan.verified, plan.objective, kinds(plan)) == (True, 0, ["min"])


def test_a_typed_discount_is_a_discount():
    plan = ocp.solve(weighted_fishery("exp(-delta*t)"))
    value, arrival = Schaefer(plan.problem).optimum()
    assert plan.objective == pytest.approx(value, rel=1e-9)
    assert switches(plan) == pytest.approx(arrival)


def test_a_typed_discount_hides_no_scarcity(cake):
    plan = ocp.solve(saver(0, "exp(-0.05*t)*log(c)", 0, start=1))
    assert plan.objective == pytest.approx(cake.objective, rel=1e-8)


def test_a_mine_under_a_rising_price_is_emptied_when_hotellings_rent_meets_it():
    plan = ocp.solve(saver(0, "5*exp(0.02*t)*c - c^2/2", 0.05))
    (life,) = switches(plan, "c")
    rent = 5 * math.exp(-0.03 * life)
    assert 250 * math.expm1(0.02 * life) - 20 * rent * math.expm1(0.05 * life) == pytest.approx(10)


def test_a_seasonal_price():
    states = {"x": ("-h", 1, POSITIVE)}
    plan = ocp.solve(stated(states, {"h": POSITIVE}, "(2 + sin(t))*log(h)", "inf", discount=0.5))

    def weight(t):
        return (2 + math.sin(t)) * math.exp(-t / 2)

    value = quad(lambda t: weight(t) * math.log(weight(t) / 4.8), 0, 80, limit=200)[0]
    assert plan.objective == pytest.approx(value, rel=1e-8)
    assert plan["h"](7) == pytest.approx(weight(7) / 4.8)


def test_a_slow_tail_is_reported_at_its_true_share():
    states, payoff = {"x": ("u - x", 0)}, "(1 - (u - 1)^2)/(1 + t)^2"
    plan = unverified(stated(states, {"u": {}}, payoff, "inf"))
    (failed,) = (check for check in plan.checks if not check.passed)
    assert (failed.name, failed.value) == ("tail", pytest.approx(1 - plan.objective, rel=0.05))
    assert "is left out" in plan.warning


def test_a_gain_that_is_put_off_to_the_end_fails_only_transversality():
    states = {"x": ("0.5*x + u", 1)}
    model, plan, _ = solved(
        stated(states, {"u": {}}, "exp(-9*t) - (u*exp(t))^2", 12, terminal="x/400")
    )
    residuals = Residuals(model, plan)
    assert not check_limit(residuals, residuals.values).passed
    assert check_tail(residuals).value < 1e-9


@pytest.mark.parametrize(
    ("problem", "says"),
    [
        (lambda: saver(0.12, "sqrt(c)", 0.05), "unbounded: the payoff grows"),
        (lambda: weighted_fishery(1), "unbounded: without discounting"),
        (lambda: escaping(discount=1.5), "no plan with a finite value"),
        (lambda: weighted_fishery("1/(1 + t/10)"), "may have no limit"),
    ],
)
def test_a_value_with_no_limit_gives_no_plan(problem, says):
    with pytest.raises(ocp.NoSolutionError, match=says):
        ocp.solve(problem())


def test_a_value_that_converges_slowly_is_not_called_unbounded():
    plan = unverified(saver(0.096, "2*sqrt(c)", 0.05))
    assert plan.objective == pytest.approx(100, rel=1e-4)


def test_it_is_not_read_past_what_is_known_even_after_saving(cake, tmp_path):
    cake.save(tmp_path)
    for plan in (cake, ocp.load_plan(tmp_path)):
        assert (plan.horizon, plan.steady_state) == (math.inf, None)
        assert plan.known_until == plan.t[-1] == plan.arcs["c"][-1].end < math.inf
        with pytest.raises(ocp.InputError, match="known up to"):
            plan["W"](1.01 * plan.known_until)


def test_its_words_claim_nothing_about_the_end(cake):
    assert arcs_table(cake).rows[-1][3].endswith("or later")
    assert "until at least t =" in next(plan_sentences(cake))
