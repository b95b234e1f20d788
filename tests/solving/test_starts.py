import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp
from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.guess import constant_guesses, first_guess
from ocp.direct.mesh import first_edges
from ocp.direct.program import Failure
from ocp.direct.shooting import shooting_guess
from ocp.model.model import Model
from ocp.solving.restarts import _Attempts, restarted
from tests.conftest import PROBLEMS
from tests.support import edited, fishery, kinds, stated, unverified

UNIT = {"u": {"min": -1, "max": 1}}
# The least time up the hill, as OptimalControlProblems.jl's model has it.
CLIMB = 102.3675


def car(**changes):
    return edited(str(PROBLEMS / "mountain-car.toml"), **changes)


def test_the_states_follow_a_guessed_control_unless_they_are_guessed_too():
    states = {"x": ("u", 0), "y": ("u", 0, {"guess": "3*t", "max": 4})}
    guess = first_guess(Model(stated(states, {"u": {"guess": "cos(t)"}}, "-u^2", 2)))
    t = np.linspace(0, 2, 9)
    x, y, *_, u, _ = guess.at(t).T
    assert x == pytest.approx(np.sin(t), abs=1e-3)
    assert y == pytest.approx(np.minimum(3 * t, 4), abs=0.02)
    assert u == pytest.approx(np.cos(t), abs=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_guess_chooses_between_two_equal_optima(side):
    states = {"x": ("u", 0, {"guess": f"{side}*t"})}
    problem = stated(states, {"u": {}}, "u^2", 1, "minimize", terminal="(x^2 - 1)^2")
    assert ocp.solve(problem)["x"](1) == pytest.approx(side * np.sqrt(0.5))


def test_a_guess_that_is_not_a_number_is_named():
    with pytest.raises(ocp.InputError, match=r"controls\.E\.guess.*not a number at t = 0"):
        ocp.solve(fishery(controls__E__guess="log(t - 1)"))


def test_a_free_horizon_that_starts_too_short_is_started_again():
    plan = ocp.solve(car())
    assert plan.objective == pytest.approx(CLIMB, rel=1e-6)
    assert plan.route.endswith("started from other horizons")


def test_a_guessed_horizon_needs_no_second_start():
    plan = ocp.solve(car(time__guess=110))
    assert plan.objective == pytest.approx(CLIMB, rel=1e-6)
    assert "started from" not in plan.route


def test_the_search_over_horizons_passes_those_too_short_for_the_aim():
    # At u = 1, x = t until t = 1, and then 1 + s + s^2/2, which is 1.625 at s = 1/2.
    states = {"x": ("u + x(t - 1)", 0, {"final": 1.625})}
    time = {"horizon": "free", "min": 0.2, "max": 4}
    plan = unverified(stated(states, UNIT, "1", time, "minimize"))
    assert plan.objective == pytest.approx(1.5, abs=2e-3)


def test_a_plan_of_value_zero_is_verified():
    plan = ocp.solve(ocp.load(PROBLEMS / "never-pays.toml"))
    assert (plan.objective, kinds(plan), plan.verified) == (0, ["min"], True)


def test_an_unstable_system_is_not_scaled_by_a_path_that_runs_away():
    problem = stated({"x": ("2*x + u", 1)}, {"u": {}}, "x^2 + u^2", 20, "minimize")
    assert np.abs(first_guess(Model(problem)).values[..., 0]).max() == 1
    assert ocp.solve(problem).objective == pytest.approx(2 + np.sqrt(5))


def test_many_breaks_in_a_stiff_model_are_not_each_graded():
    model = Model(stated({"x": ("u + abs(sin(pi*t)) - 200*x", 1)}, UNIT, "x - u^2", 60))
    edges = first_edges(model, first_guess(model))
    assert np.isin(model.breaks, edges).all()
    assert len(edges) < 10 * len(model.breaks)


def test_shooting_finds_the_way_up_a_hill_that_no_constant_control_climbs():
    model = Model(car(time={"horizon": 130}, objective={"sense": "minimize", "running": "u^2"}))
    path = shooting_guess(model, constant_guesses(model))

    def rates(t, y):
        return y[1], 0.001 * path.values[
            np.searchsorted(path.edges[1:-1], t), 0, 4
        ] - 0.0025 * np.cos(3 * y[0])

    end = solve_ivp(rates, (0, 130), [-0.5, 0], max_step=0.2).y[0, -1]
    assert end == pytest.approx(0.5, abs=0.03)
    assert path.at(130)[0] == pytest.approx(end, abs=0.01)


def test_shooting_keeps_to_a_floor_under_a_delay():
    problem = fishery(
        states__x__rate="r*x*(1 - x(t - 1)/K) - q*E*x", states__x__initial=70, states__x__min=60
    )
    model = Model(problem)
    path = shooting_guess(model, constant_guesses(model))
    x, effort = path.values[:, 0, 0], path.values[:, 0, 2]
    t, h = path.edges[:-1], np.diff(path.edges)
    growth = 0.71 * (1 - np.interp(t + h / 2 - 1, t, x) / 80.5) - 0.04 * effort
    assert np.log(path.values[:, 1, 0] / x) / h == pytest.approx(growth, abs=0.01)
    assert 60 <= x.min() < 61


def test_each_later_start_leads_to_the_optimum_by_itself():
    problem = fishery(states__x__final=60)
    best, attempts = (
        ocp.solve(problem).objective,
        list(_Attempts(Model(problem), Engine()).in_order()),
    )
    assert len(attempts) == 4
    for attempt in attempts:
        assert attempt.found[0].objective == pytest.approx(best, rel=2e-3), attempt.start


def test_a_stalled_optimiser_is_started_again_by_shooting():
    model = Model(fishery(states__x__min=15))
    error = CollocationError(Failure.STALLED, first_guess(model))
    assert restarted(model, error, Engine()).start == "a search by shooting"


def test_an_epidemic_is_suppressed_where_that_is_cheaper_than_letting_it_run():
    states = {
        "S": ("-0.3*(1 - u)*S*I/1e6", 995000, {"min": 0}),
        "I": ("0.3*(1 - u)*S*I/1e6 - 0.1*I", 5000, {"min": 0}),
    }
    problem = stated(states, {"u": {"min": 0, "max": 0.8}}, "I + 2.8e5*u^2", 84, "minimize")
    suppressed = ocp.solve(problem.with_values({"u.guess": 0.6}))
    assert ocp.solve(problem).objective == pytest.approx(suppressed.objective, rel=1e-8)
    assert suppressed["S"](84) > 5e5
