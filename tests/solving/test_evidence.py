"""What is called infeasible or unbounded has been shown to be so."""

import re

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import ocp
from ocp.direct.collocation import CollocationError
from ocp.direct.guess import first_guess
from ocp.direct.program import Failure
from ocp.model.model import Model
from ocp.solving.diagnosis import no_plan
from ocp.solving.infeasibility import out_of_reach
from ocp.solving.reachability import reachable
from tests.support import POSITIVE, edited, fishery, stated, unverified

UNIT = {"u": {"min": -1, "max": 1}}


def logistic(t, effort=0.0, start=20):
    growth = 0.71 - 0.04 * effort
    return growth / (0.71 / 80.5 + (growth / start - 0.71 / 80.5) * np.exp(-growth * t))


def reason(problem):
    model = Model(problem)
    with np.errstate(all="ignore"):
        return out_of_reach(model, model.scales(first_guess(model).values)[model.columns.x])


def test_the_bounds_on_one_stock_are_its_paths_under_the_extreme_efforts():
    reach = reachable(Model(fishery()), np.array([80.0]), 30)
    assert reach.states.upper[:, 0] == pytest.approx(logistic(reach.t), rel=1e-6)
    assert reach.states.lower[:, 0] == pytest.approx(logistic(reach.t, 20), rel=1e-6)


def test_the_bounds_under_a_delay_follow_the_method_of_steps():
    reach = reachable(Model(stated({"x": ("u + x(t - 1)", 0)}, UNIT, "x", 2)), np.ones(1), 2)
    upper = reach.t + np.maximum(reach.t - 1, 0) ** 2 / 2
    assert reach.states.upper[:, 0] == pytest.approx(upper, abs=1e-5)


@pytest.mark.parametrize("time", [{"horizon": 5}, {"horizon": "free", "min": 1, "max": 5}])
def test_a_final_stock_is_out_of_reach_only_beyond_the_unfished_path(time):
    assert reason(fishery(states__x__final=logistic(5), time=time)) is None
    assert "states.x.final" in reason(fishery(states__x__final=1.001 * logistic(5), time=time))


def test_a_free_horizon_may_end_before_a_path_constraint_breaks():
    rising, free = ["x >= 20 + 5*t"], {"horizon": "free", "max": 30}
    last = brentq(lambda t: logistic(t) - 20 - 5 * t, 1, 30)
    assert reason(fishery(constraints__path=rising, time=free | {"min": 0.99 * last})) is None
    assert reason(fishery(constraints__path=rising, time=free | {"min": 1.01 * last}))


def test_a_least_catch_above_the_greatest_yield_cannot_last():
    assert reason(fishery(constraints__path=["q*E*x >= 14"], states__x__initial=60)) is None
    said = reason(
        fishery(constraints__path=["q*E*x >= 20"], states__x__initial=40, time__horizon=5)
    )
    assert said.startswith('no plan keeps to the path constraint "q*E*x >= 20" beyond t = ')


def test_a_floor_that_predators_break_under_every_effort():
    """Effort takes more prey than it spares so soon, so the unfished prey last longest."""
    problem = ocp.load("leslie-gower").with_values(a1=4, k1=50, a2=0.3)
    with pytest.raises(ocp.NoSolutionError, match=r"infeasible.*states\.x\.min = 5 ") as failure:
        ocp.solve(edited(problem, states__y__initial=27, states__x__min=5))

    def rates(_, point):
        x, y = point
        return 0.47 * x - 0.075 * x**2 - 4 * x**2 * y / (x**2 + 50), y * (0.16 - 0.3 * y / (x + 10))

    run = solve_ivp(rates, (0, 0.1), [5.5203, 27], events=lambda _, p: p[0] - 5, rtol=1e-9)
    said = float(re.search(r"beyond t = ([\d.]+\d)", str(failure.value))[1])
    assert run.t_events[0][0] < said < 1.5 * run.t_events[0][0]


def test_a_least_catch_just_above_the_greatest_yield_cannot_last_for_ever():
    said = reason(
        fishery(constraints__path=["q*E*x >= 14.5"], states__x__initial=40, time__horizon=200)
    )
    lasts = quad(lambda x: 1 / (14.5 - 0.71 * x * (1 - x / 80.5)), 14.5 / 0.8, 40)[0]
    assert lasts < float(said.split()[-1]) < 1.05 * lasts


@pytest.mark.parametrize(
    ("least", "path"), [(0.01, []), (1e-5, []), (0, ["c >= 0.01"])], ids=["min", "slow", "path"]
)
def test_a_cake_cannot_give_a_least_consumption_for_ever(least, path):
    cake = {"W": ("-c", 1, POSITIVE)}
    problem = stated(
        cake, {"c": {"min": least}}, "log(c)", "inf", discount=0.05, constraints={"path": path}
    )
    with pytest.raises(ocp.NoSolutionError, match=r"infeasible.*states\.W\.min"):
        ocp.solve(problem)


def test_a_predator_cannot_be_held_above_what_its_prey_supports():
    crowded = edited("leslie-gower", states__y__initial=6)
    assert reason(edited(crowded, states__y__min=2)) is None
    assert "states.y.min = 5 beyond" in reason(edited(crowded, states__y__min=5))


def test_a_linear_problem_is_infeasible_if_its_nearest_plan_misses():
    # From rest to rest in a time of 2, the farthest is 1; each state alone could do it.
    states = {"x": ("v", 0, {"final": 1.2}), "v": ("u", 0, {"final": 0})}
    with pytest.raises(ocp.NoSolutionError, match=r"infeasible.*linear.*states\.x\.final = 1\.2"):
        ocp.solve(stated(states, UNIT, "u^2", 2, "minimize"))


def test_without_evidence_the_attempts_and_the_nearest_miss_are_told():
    states = {"a": ("w", 0, {"final": "pi"}), "w": ("u/4 - sin(a)", 0, {"final": 0})}
    says = r"no plan was found.*shooting.*misses states\.a\.final = 3\.14159 by .*`guess`"
    with pytest.raises(ocp.NoSolutionError, match=says) as caught:
        ocp.solve(stated(states, UNIT, "u^2", 14, "minimize"))
    assert "infeasible" not in str(caught.value)


def test_a_floor_too_fine_to_resolve_is_pointed_out():
    model = Model(fishery(states__x__min=1e-9))
    error = CollocationError(Failure.STALLED, first_guess(model))
    assert "too fine for the optimiser" in str(no_plan(model, error, ["a guess"]))


@pytest.mark.parametrize(
    "problem",
    [
        stated({"x": ("u", 0, {"final": 0})}, {"u": {}}, "x", 2),
        stated({"x": ("u - x(t - 1)", 1)}, {"u": POSITIVE}, "x", 2),
    ],
)
def test_an_unbounded_problem_shows_plans_of_ever_greater_value(problem):
    with pytest.raises(ocp.NoSolutionError, match=r"unbounded: u .*ever wider.*controls\.u\."):
        ocp.solve(problem)


@pytest.mark.parametrize(
    ("state", "controls", "running", "bound"),
    [
        (("u", 0), {"u": {}}, "x - u^2 + 1e-9*u^3", "controls.u.max"),
        (("u", 0, {"final": 1}), {"u": {}}, "1e-9*x^4 - x^2 - u^2", "controls.u."),
        (("u - x", "free"), UNIT, "-u^2 - (x - 1)^2 - 1e-3*x^3", "states.x.min"),
        (("u - v", 0), {"u": {}, "v": {}}, "x - x^2 - u^2 - v^2 + 1e-4*u^2*v^2", "controls."),
    ],
    ids=["a control", "a state on the way", "a free start", "two controls together"],
)
def test_a_payoff_that_turns_convex_far_from_a_local_optimum_is_unbounded(
    state, controls, running, bound
):
    with pytest.raises(ocp.NoSolutionError, match=f"unbounded.*Give {bound}"):
        ocp.solve(stated({"x": state}, controls, running, 2))


def test_a_far_gain_that_ends_is_followed_and_not_called_unbounded():
    payoff = "-u^2 - x^2 + 1e-4*x^4 - 1e-12*x^6"
    plan = unverified(stated({"x": ("u", "free")}, UNIT, payoff, 2))
    top = max(np.polynomial.Polynomial([0, -1, 1e-4, -1e-12])(np.linspace(6e7, 7e7, 10_000)))
    assert plan.objective == pytest.approx(2 * top, rel=1e-6)


def test_an_unbounded_decision_is_named_as_one():
    payoff = "x - u^2 - (k - 1)^2 + 1e-3*k^3"
    with pytest.raises(ocp.NoSolutionError, match=r"unbounded: k grows.*decisions\.k\.max"):
        ocp.solve(stated({"x": ("u - x", 1)}, UNIT, payoff, 2, decisions={"k": {}}))
