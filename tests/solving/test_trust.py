"""Problems whose first stationary plan is not the optimum."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import ocp
from tests.support import POSITIVE, Schaefer, edited, fishery, kinds, stated, switches, unverified


def test_past_a_conjugate_point_the_plan_leaves_the_saddle(load):
    """u = 1 until s, then x = A cos(T - t), which meets it smoothly where s tan(T - s) = 1."""
    s = brentq(lambda s: s * math.tan(1.7 - s) - 1, 0.3, 1.6)
    plan = ocp.solve(load("saddle"))
    assert switches(plan, "u") == pytest.approx([s], abs=1e-8)
    assert plan.objective == pytest.approx(-(s**3) / 3, rel=1e-8)


def test_twin_stocks_are_treated_unequally(load):
    plan = ocp.solve(load("twins"))
    assert plan.objective > 337.57033
    assert abs(plan["x"](5) - plan["y"](5)) > 20


def test_the_best_way_to_a_steady_state_is_not_the_straight_one(load):
    assert ocp.solve(load("two-thresholds")).objective > 652.3313


@pytest.mark.parametrize("width", [1e-3, 1e-4, 1e-7])
def test_a_short_rise_in_price_is_fished_at_full_effort(width):
    running = f"(p*(1 + 50*exp(-((t - 13.37)/{width})^2))*q*x - c)*E"
    plan = unverified(fishery(objective__running=running))
    assert plan.verified or width < 1e-5
    closed = Schaefer(fishery())
    extra = math.exp(-0.05 * 13.37) * 2 * 50 * 0.04 * closed.stock * 20 * width * math.sqrt(math.pi)
    assert plan["E"](13.37) == pytest.approx(20, rel=1e-3)
    assert plan.objective - closed.optimum()[0] == pytest.approx(extra, rel=5 * width**0.5)


def test_a_corner_in_time_is_met_exactly():
    plan = ocp.solve(fishery(objective__running="(p*(1 + max(0, 1 - abs(t - 7)/0.01))*q*x - c)*E"))
    assert np.abs(plan.t[:, None] - [6.99, 7, 7.01]).min(axis=0) == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("method", ["indirect", "direct"])
@pytest.mark.parametrize("factor", ["exp(-0.3*t)", "exp(0.3)^(-t)"])
def test_a_typed_discount_gives_the_plan_of_the_declared_one(factor, method):
    declared = fishery(parameters__delta=0.3, time__horizon=200)
    typed = edited(declared, objective__discount=0, objective__running=f"{factor}*(p*q*x - c)*E")
    plan, closed = ocp.solve(typed, method=method), Schaefer(declared)
    value, times = closed.optimum()
    assert (plan.verified, plan.objective) == (True, pytest.approx(value, rel=1e-9))
    assert switches(plan) == pytest.approx(times, abs=1e-7 if method == "indirect" else 1e-4)
    price = math.exp(-30) * (2 - 1 / (0.04 * closed.stock))
    assert plan.costate("x")(100) == pytest.approx(price, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("name", "method"),
    [("festival", "auto"), ("yearly-prices", "auto"), ("yearly-prices", "direct")],
)
def test_no_slivers_stand_for_a_singular_arc(load, name, method):
    plan = ocp.solve(load(name), method=method)
    assert plan.verified
    assert min(arc.end - arc.start for arc in plan.arcs["E"] if arc.kind != "singular") > 0.015


def test_chattering_is_named_with_the_value_that_it_approaches(load):
    plan = unverified(load("sigmoid"))
    assert 13.0 < plan.objective < 13.03365
    assert "pulses of E" in plan.warning
    assert "approach the value 13.0336" in plan.warning
    with pytest.raises(ocp.NoSolutionError, match="chattering"):
        ocp.solve(load("sigmoid"), method="indirect")


def test_the_classic_chattering_problem_has_the_bound_zero():
    """(u^2 - 1)^2 + x^2 has no minimiser, and its infimum is 0."""
    problem = stated(
        {"x": ("u", 0)}, {"u": {"min": -2, "max": 2}}, "1 + (u^2 - 1)^2 + x^2", 1, "minimize"
    )
    plan = unverified(problem)
    assert 1 < plan.objective < 1.001
    assert "approach the value 1 (chattering)" in plan.warning


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_a_control_jumps_from_one_peak_of_the_hamiltonian_to_another(method):
    """With no stock to price, effort starts when its best average catch first covers its cost."""
    problem = stated({"x": ("E", 0)}, {"E": {"min": 0, "max": 5}}, "t*E^2/(1 + E^2) - E", 4)
    plan = ocp.solve(problem, method=method)
    best = minimize_scalar(
        lambda e: e - 3 * e**2 / (1 + e**2), bounds=(1, 5), options={"xatol": 1e-9}
    )
    assert (plan.verified, kinds(plan)) == (True, ["min", "interior"])
    assert switches(plan) == pytest.approx([2], abs=1e-6)
    assert (plan["E"](2.0001), plan["E"](3)) == pytest.approx((1, best.x), rel=1e-4)


def test_a_capped_utility_takes_its_cap(load):
    plan = ocp.solve(load("free-utility"))
    assert (plan.verified, kinds(plan, "h"), plan.objective) == (True, ["max"], pytest.approx(40))


@pytest.mark.parametrize("utility", ["h^0.5/0.5", "log(h)"])
@pytest.mark.parametrize("horizon", ["inf", 30])
def test_a_value_that_grows_without_limit_is_unbounded(load, utility, horizon):
    problem = edited(load("free-utility"), controls__h__max=None, objective__running=utility)
    with pytest.raises(ocp.NoSolutionError, match=r"unbounded: h grows.*controls\.h\.max"):
        ocp.solve(problem, horizon=horizon)


def test_a_saddle_with_no_bounds_is_unbounded(load):
    with pytest.raises(ocp.NoSolutionError, match="unbounded: u"):
        ocp.solve(edited(load("saddle"), controls__u={}), horizon=4)


def test_a_free_horizon_waits_for_the_higher_of_two_rewards():
    free = {"horizon": "free", "min": 0.5, "max": 20}
    reward = "x*(exp(-(t - 3)^2) + 3*exp(-4*(t - 17)^2))"
    plan = ocp.solve(stated({"x": ("0", 1)}, {}, 0, free, terminal=reward))
    assert (plan.horizon, plan.objective) == pytest.approx((17, 3))


def random_problem(random):
    """Two stocks with a threshold, a saturating catch, a convex reward and a pulse of price."""
    a, b, c, d, e, f = np.round(random.uniform(size=6) * (random.uniform(size=6) < 0.6), 3)
    states = {
        "x": (f"2*x*(1 - x)*(x - {0.3 * a}) - {b}*x*y - E*x", random.uniform(0.4, 1), POSITIVE),
        "y": (f"0.6*y*(1 - y - {1.5 * c}*x) - {d}*E*y", random.uniform(0.1, 1), POSITIVE),
    }
    price = f"(1 + {2 * e}*exp(-((t - {random.uniform(1, 7):.3f})/0.2)^2))"
    running = f"{price}*(x + {d}*y)*E - 0.15*E - {0.2 * (f > 0.5)}*E^2 + {0.3 * f}*(x - y)^2"
    return stated(states, {"E": {"min": 0, "max": 1.5}}, running, 8, discount=0.08)


def best_rival(problem, plan, random, count=400, pieces=8):
    """Random and perturbed piecewise-constant efforts, all followed at once by SciPy."""
    edges = np.linspace(0, 8, pieces + 1)
    own = np.array([plan["E"](np.linspace(t, t + 1, 50)).mean() for t in edges[:-1]])
    efforts = random.uniform(-0.5, 2, (count, pieces))
    efforts[::2] = own + random.normal(size=(count // 2, pieces)) * random.uniform(
        size=(count // 2, 1)
    )
    functions = {"number": float, "power": np.power, "exp": np.exp}

    def rates(t, flat, effort):
        x, y, _ = flat.reshape(3, -1)
        scope = {"t": t, "x": x, "y": y, "E": effort}
        parts = [*(state.rate for state in problem.states), problem.running]
        dx, dy, payoff = (part.evaluate(scope, functions) for part in parts)
        return np.concatenate([dx, dy, np.exp(-0.08 * t) * payoff])

    flat = np.repeat([*(state.initial for state in problem.states), 0], count)
    for t, effort in zip(edges, efforts.clip(0, 1.5).T, strict=False):
        flat = solve_ivp(
            rates, (t, t + 1), flat, args=(effort,), rtol=1e-9, atol=1e-11, max_step=0.1
        ).y[:, -1]
    return flat[-count:].max()


@pytest.mark.parametrize("seed", range(12))
def test_no_simulated_rival_beats_a_verified_plan(seed):
    random = np.random.default_rng(seed)
    problem = random_problem(random)
    plan = ocp.solve(problem)
    assert plan.verified
    assert 0.8 * plan.objective < best_rival(problem, plan, random) < plan.objective * (1 + 1e-7)


def test_a_free_horizon_under_seasons_is_no_worse_than_a_fixed_one():
    running = "(p*(1 + 0.5*sin(2*pi*t))*q*x - c)*E - 17"
    free = fishery(objective__running=running, time={"horizon": "free", "min": 1, "max": 9})
    fixed = ocp.solve(fishery(objective__running=running, time__horizon=8.6))
    assert ocp.solve(free).objective >= fixed.objective


@pytest.mark.parametrize(
    ("reward", "stock"),
    [("260*(x/80)^6", 78), ("10*max(0, x - 55)", 78), ("146*exp(-(x - 60)^2)", 60)],
)
def test_a_reward_at_the_end_that_is_not_concave(reward, stock):
    problem = fishery(objective__terminal=reward, time__horizon=12)
    assert (
        ocp.solve(problem).objective > ocp.solve(edited(problem, states__x__final=stock)).objective
    )


def test_a_bound_far_beyond_the_natural_size_of_a_control_is_tried():
    controls = {"u": {"min": -3, "max": 3}}
    plan = ocp.solve(
        stated({"x": ("u", 0)}, controls, "0.1*x - u^2", 4, terminal="8*max(0, x - 3)")
    )
    assert plan.objective == pytest.approx(0.1 * 24 - 36 + 72)


def test_a_saddle_in_the_switch_times_is_left():
    states = {
        "x": ("4.64*y*exp(-y/30) - 0.6*x - 0.877*E*x", 20, POSITIVE),
        "y": ("0.4*x - 0.15*y - E*y", 20, POSITIVE),
    }
    plan = ocp.solve(stated(states, {"E": {"min": 0, "max": 2}}, "E*y - 2*E", 15.8, discount=0.05))
    assert (plan.optimality, plan.objective > 149.8) == ("local", True)


@pytest.mark.parametrize(
    ("controls", "catch", "cost", "hull"),
    [
        ({}, "q*E*x", "c*E - 0.01*E^2", "0.8*E"),
        ({"s": {"min": 0, "max": 1}}, "q*E*s*x", "0.5*E + 8*s", "0.9*E"),
    ],
)
def test_pulses_approach_the_value_under_the_convex_hull_of_the_cost(controls, catch, cost, hull):
    efforts = {"E": {"min": 0, "max": 20}, **controls}
    problem = fishery(
        controls=efforts,
        states__x__rate=f"r*x*(1 - x/K) - {catch}",
        objective__running=f"p*{catch} - ({cost})",
        time__horizon=10,
    )
    bound = ocp.solve(fishery(objective__running=f"p*q*E*x - {hull}", time__horizon=10)).objective
    plan = unverified(problem)
    assert float(re.search(r"approach the value (\S+)", plan.warning)[1]) == pytest.approx(
        bound, rel=2e-5
    )
    assert 0.998 * bound < plan.objective < bound


def test_a_control_leaps_between_two_interior_peaks():
    """The higher peak of H is at u < 0 before t = 1.3, and then at u > 0."""
    controls = {"u": {"min": -3, "max": 3}}
    plan = ocp.solve(stated({"x": ("u", 0)}, controls, "(t - 1.3)*u - (u^2 - 1)^2", 2))
    assert plan.verified
    assert plan["u"]([1.3 - 1e-7, 1.3 + 1e-7]) == pytest.approx([-1, 1], abs=1e-6)
    assert [arc.kind for arc in plan.arcs["u"]] == ["interior", "interior"]
    assert plan.arcs["u"][0].end == pytest.approx(1.3, abs=1e-8)


@pytest.mark.parametrize(
    ("problem", "evidence"),
    [
        (lambda: stated({"x": ("u", 0, {"final": 0})}, {"u": {}}, "x^2 - u^2", 4), "artificial"),
        (
            lambda: stated(
                {"x": ("1 - h", 4, {"min": 1})}, {"h": POSITIVE}, "h - h^2 + 0.001*h^3", 3
            ),
            "brief pulse",
        ),
    ],
)
def test_unbounded_where_no_constant_control_shows_it(problem, evidence):
    with pytest.raises(ocp.NoSolutionError, match=f"unbounded.*{evidence}"):
        ocp.solve(problem())
