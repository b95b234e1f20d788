"""The scheme's order, and the estimate of its error, against closed forms."""

import math
from itertools import islice

import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from benchmarks.families import draw
from ocp.budget import current_budget, spending
from ocp.hjb import bellman
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.layout import Layout
from ocp.hjb.pilot import laid_out
from ocp.hjb.refinement import refined
from ocp.hjb.region import survey
from ocp.plain.form import timed_form
from tests.hjb.closed_forms import gompertz, merton, noisy_logistic, regulator
from tests.support import POSITIVE, edited, stated


def levels_of(problem, count):
    with np.errstate(all="ignore"), spending(current_budget()):
        found = survey(ControlledFlow.of(timed_form(problem)))
        layout = Layout(found.region, found.region, found.scheme.flow.limits.box)
        pilot = laid_out(found.scheme, layout.widened(layout.open_sides), 1e-5, own_region=False)
        return [levels[-1] for levels in islice(refined(pilot, 1e-5, insist=False), count)]


def order(levels, values, exact):
    errors = np.abs(levels[0].scheme.flow.sign * np.array(values) - exact)
    return -np.polyfit(np.log([one.scheme.level for one in levels]), np.log(errors), 1)[0]


@pytest.mark.parametrize("case", [regulator(), gompertz(0)], ids=["regulator", "gompertz"])
def test_without_noise_the_error_falls_as_the_square_of_the_step(case):
    problem, value = case
    levels, exact = levels_of(problem, 4), value(problem.states[0].initial)
    assert order(levels, [one.grid_value for one in levels], exact) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("case", [regulator(0.5), gompertz(0.3)], ids=["regulator", "gompertz"])
def test_with_noise_it_falls_as_the_step_and_extrapolation_gains_an_order(case):
    problem, value = case
    levels, exact = levels_of(problem, 5), value(problem.states[0].initial)
    assert order(levels, [one.grid_value for one in levels], exact) == pytest.approx(1, abs=0.15)
    assert order(levels, [one.estimate for one in levels], exact) > 1.7


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize(
    "case",
    [regulator(), regulator(0.5), gompertz(0.3), merton(0.06, 0.2, 0.1)],
    ids=["regulator", "noisy regulator", "gompertz", "merton"],
)
def test_the_error_covers_the_true_one_and_meets_the_tolerance(case, tolerance):
    problem, value = case
    rule, exact = ocp.policy(problem, tolerance=tolerance), value(problem.states[0].initial)
    assert abs(rule.value - exact) <= rule.error <= tolerance * abs(rule.value)


def test_the_whole_rule_and_value_function_match_the_closed_form():
    problem, value = gompertz(0.3)
    rule, x = ocp.policy(problem), np.linspace(5, 90, 18)
    assert rule.value_at(x=x) == pytest.approx(value(x), rel=1e-4)
    assert rule(x=x)["h"] == pytest.approx(x / (5 + 1 / 0.76), rel=1e-2)


def test_a_finite_rule_follows_the_riccati_equation():
    problem = stated({"x": ("u", 2)}, {"u": {}}, "x^2 + u^2", 2, "minimize")
    rule = ocp.policy(problem, tolerance=1e-3)
    assert abs(rule.value - 4 * math.tanh(2)) <= rule.error
    for t in (0, 1, 1.5):
        assert rule(t, x=1)["u"] == pytest.approx(-math.tanh(2 - t), abs=0.04)


def test_two_noisy_stocks_add_their_values():
    """The mean of sqrt(y) decays at the rate 0.5/2 + 0.6²/8, and is discounted at 0.05."""
    y = {"rate": "-0.5*y", "noise": "0.6*y", "initial": 100, "min": 0}
    problem = edited(
        "noisy-logistic", states__y=y, objective__running="(0.08*x - 1)*E + 20*sqrt(y)"
    )
    rule = ocp.policy(problem, tolerance=1e-2)
    assert abs(rule.value - noisy_logistic(0.3)[0] - 200 / 0.345) <= rule.error


@pytest.mark.parametrize("sigma", [0.3, 1.1])
def test_a_noisy_fishery_matches_finite_differences_in_the_logarithm(sigma):
    """Under the greater noise the stock spends most of its time near 0."""
    rule = ocp.policy(ocp.load("noisy-logistic").with_values(sigma=sigma), tolerance=1e-4)
    (value, threshold), (switch,) = noisy_logistic(sigma), rule.thresholds
    assert abs(rule.value - value) <= rule.error
    assert switch.states["x"] == pytest.approx(threshold, rel=2e-4)


def test_a_loss_that_has_no_bound_at_an_empty_stock_counts_in_full():
    """With no effort, log x is an Ornstein-Uhlenbeck process, so 1/x is lognormal."""
    states = {"x": ("-0.5*x*log(x) - E*x", 1, POSITIVE | {"noise": "x"})}
    problem = stated(states, {"E": {"min": 0, "max": 0.1}}, "-1/x", "inf", discount=0.1)
    loss = quad(lambda t: np.exp(-0.1 * t - np.expm1(-t / 2) - np.expm1(-t) / 2), 0, 400)[0]
    rule = ocp.policy(problem, tolerance=1e-4)
    assert abs(rule.value + loss) <= rule.error


def test_a_cake_is_followed_down_to_its_crumbs():
    cake = stated({"x": ("-c", 10, POSITIVE)}, {"c": POSITIVE}, "log(c)", "inf", discount=0.1)
    rule = ocp.policy(cake, tolerance=1e-4)
    assert abs(rule.value + 10) <= rule.error
    assert rule(x=5)["c"] == pytest.approx(0.5, rel=1e-3)


def test_a_rest_beside_the_singular_state_is_not_taken_for_convergence():
    """Steady effort is near a point of the lattice, at which the first three levels all rested."""
    states = {"x": ("0.4*x*log(100/x) - E*x", 10, POSITIVE)}
    problem = stated(states, {"E": {"min": 0, "max": 1}}, "(x - 10)*E", "inf", discount=0.05)
    rule = ocp.policy(problem)
    (rest,) = rule.thresholds[0].states.values()
    effort = 0.4 * np.log(100 / rest)
    waiting = np.log(0.4 * np.log(10) / effort) / 0.4
    assert abs(rule.value - np.exp(-0.05 * waiting) * (rest - 10) * effort / 0.05) <= rule.error


def test_every_levels_error_holds_on_a_path_that_follows_a_kink(monkeypatch):
    """Full effort meets the floor just at the horizon, and V has a kink all along the way there."""
    monkeypatch.setattr("ocp.hjb.scheme.BROAD_LEVEL", (math.inf,))
    problem = ocp.Problem(**draw("quota_and_floor", 100))
    levels, exact = levels_of(problem, 4), ocp.solve(problem).objective
    assert order(levels, [one.grid_value for one in levels], exact) < 1.3
    assert all(abs(one.estimate - exact) <= one.error for one in levels)


def test_one_states_nodes_are_drawn_to_a_bottleneck():
    """The stock starts just above a pit, where V is steep. The last level is laid out anew."""
    states = {"x": ("0.95*x*(1 - x/10.4) - 0.94*x^2/(0.27 + x^2) - E*x", 0.7, POSITIVE)}
    problem = stated(states, {"E": {"min": 0, "max": 1.3}}, "(x - 2.3)*E", 20, discount=0.1)
    *_, broad, own = (abs(one.grid_value - one.estimate) for one in levels_of(problem, 3))
    assert own < broad / 3


@pytest.mark.parametrize(("family", "seed"), [("gear_saturation", 1), ("falling_price", 101)])
def test_resting_searches_lose_no_more_than_is_allowed(family, seed, monkeypatch):
    """One control leaves its bound while it rests, and the other moves fastest at the horizon."""
    monkeypatch.setattr(bellman, "LAG", lag := 1e-4)
    with np.errstate(all="ignore"), spending(current_budget()):
        found = survey(ControlledFlow.of(timed_form(ocp.Problem(**draw(family, seed)))))
        scheme, box = found.scheme.at_level(16), np.array([[0.3], [0.9]])
        grid = Layout(box, box, box).grid(200)
        resting = bellman.solve_on(grid, scheme, 1e-5, None).at(scheme.flow.start)[0]
        monkeypatch.setattr(bellman, "LAG", 0.0)
        awake = bellman.solve_on(grid, scheme, 1e-5, None).at(scheme.flow.start)[0]
    assert 1 - resting / awake < lag / scheme.level**2


def test_levels_that_agree_by_luck_are_not_believed():
    problem, value = merton(0.06, 0.2, 0.1)
    rule = ocp.policy(problem)
    assert abs(rule.value - value(10)) <= rule.error


def test_great_losses_count_however_seldom_noise_leads_to_them():
    states = {"x": ("-0.05*x + u", 1, POSITIVE | {"noise": "0.3*x"})}
    damage = stated(states, {"u": {"min": 0, "max": 1}}, "x^2", "inf", "minimize", 0.05)
    with pytest.warns(ocp.UnverifiedWarning, match="outgrow any grid"):
        rule = ocp.policy(damage)
    assert abs(rule.value - 1 / (0.05 + 0.1 - 0.09)) <= rule.error < 1


def test_a_vast_control_cannot_buy_noise_at_a_fixed_price():
    """V = P x², where 1 + P/2 = P²/(1 + P/4)."""
    states = {"x": ("0.3*x + u", 2, {"noise": "0.5*u"})}
    problem = stated(states, {"u": {}}, "x^2 + u^2", "inf", "minimize", 0.1)
    rule = ocp.policy(problem, tolerance=1e-2)
    assert abs(rule.value - 4 * np.roots([-7, 6, 8]).max()) <= rule.error


def test_two_controls_are_right_up_to_the_regions_side():
    """Merton's portfolio: the risky share is 0.04/0.3², and a tenth of wealth is consumed."""
    states = {"x": ("(0.03 + 0.04*w)*x - c", 10, POSITIVE | {"noise": "0.3*w*x"})}
    controls = {"w": {"min": 0, "max": 1}, "c": POSITIVE}
    rule = ocp.policy(stated(states, controls, "log(c)", "inf", discount=0.1), tolerance=1e-4)
    assert abs(rule.value + 55 / 9) <= rule.error
    top = rule.region["x"][1]
    assert rule(x=top) == pytest.approx({"w": 4 / 9, "c": top / 10}, rel=5e-2)
    assert not rule.thresholds


def test_the_error_counts_what_is_earned_beyond_any_grid():
    problem, value = merton(0.08, 0, 0.05)
    with pytest.warns(ocp.UnverifiedWarning, match="outgrow any grid"):
        rule = ocp.policy(problem)
    assert abs(rule.value - value(10)) <= rule.error < 0.02 * rule.value


def test_a_small_region_does_not_change_the_value():
    problem = ocp.load("noisy-logistic")
    rule = ocp.policy(problem, region={"x": "15:30"}, tolerance=1e-3)
    assert rule.region == {"x": (15, 30)}
    assert abs(rule.value - noisy_logistic(0.3)[0]) <= rule.error
