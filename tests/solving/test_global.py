"""The global search, on problems whose local optima are all known."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp
from ocp.budget import Cutoff, CutShort
from ocp.output.pages.plan import plan_summary
from ocp.solving import entry, global_search, incumbent
from tests.support import stated, unverified


@pytest.fixture(autouse=True)
def few_starts(monkeypatch):
    monkeypatch.setattr(global_search, "MOST_STARTS", 16)
    monkeypatch.setattr(incumbent, "AFTER_INTERRUPT", math.inf)
    monkeypatch.setattr(incumbent, "AFTER_TIME_LIMIT", math.inf)


def values(plan):
    return [one.objective for one in plan.search.optima]


def winding():
    """x(1) must be 1, 3 or 5, and is best reached at a constant speed. The first guess leads to 3,
    and no simple rival ends exactly on another."""
    return stated(
        {"x": ("u", 0)},
        {"u": {"min": 0, "max": 6}},
        "u^2",
        1,
        "minimize",
        terminal="20 - 8.5*x",
        constraints={"final": ["cos(pi*x/2) = 0"]},
    )


WINDINGS = sorted(x**2 + 20 - 8.5 * x for x in (1, 3, 5))


@pytest.fixture(scope="module")
def wound():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(global_search, "MOST_STARTS", 16)
        return ocp.solve(winding(), global_search=True)


def test_it_lists_every_optimum_and_returns_the_best(wound):
    search = wound.search
    assert values(wound) == pytest.approx(WINDINGS, abs=1e-8)
    assert wound.verified
    assert wound.objective == search.optima[0].objective
    assert wound["x"](1) == pytest.approx(5)
    assert (search.method, search.agrees, search.cut_short) == ("multistart", False, None)
    assert [one.plain for one in search.optima] == [False, True, False]
    assert search.plain_objective == ocp.solve(winding()).objective
    reached = sum(one.starts for one in search.optima)
    assert reached + search.failed + search.unfinished == search.starts == 16


def test_many_starts_prove_nothing(wound):
    assert wound.optimality != "global"
    assert "a better plan is not ruled out" in " ".join(map(str, plan_summary(wound)))


def test_the_search_is_saved_and_shown_again(wound, run, tmp_path):
    wound.save(tmp_path)
    assert ocp.load_plan(tmp_path).search == wound.search
    assert run("show", tmp_path, "--json").json["search"] == wound.to_dict()["search"]
    printed = run("show", tmp_path).out
    assert "It found a better plan than the plain solve" in printed
    assert all(f"{value:.9g}" in printed for value in values(wound))
    data = json.loads((tmp_path / "plan.json").read_text())
    del data["search"]["optima"]
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(ocp.InputError, match="lacks 'optima'"):
        ocp.load_plan(tmp_path)


def test_the_aircraft_s_quickest_recovery(load):
    plan = ocp.solve(load("f8"), global_search=True)
    assert plan.verified
    assert plan.objective == pytest.approx(3.78086, rel=2e-6)
    assert plan.search.optima[0].arcs == {"w": ("max", "min", "max", "min")}


def test_decisions_are_spread_and_named_as_written():
    problem = stated(
        {"x": ("cos(a) + a/50", 0)},
        {},
        "0",
        {"horizon": 1, "start": 2030},
        terminal="x",
        decisions={"a": {"min": -1, "max": 15}},
    )
    peaks = math.asin(1 / 50) + 2 * np.pi * np.array([2, 1, 0])
    found = unverified(problem, global_search=True).search.optima
    assert [one.decisions["a"] for one in found] == pytest.approx(peaks, abs=1e-6)


def test_free_horizons_are_spread(monkeypatch):
    monkeypatch.setattr(global_search, "MOST_STARTS", 9)
    problem = stated(
        {"x": ("u", 1)},
        {"u": {"min": -2, "max": 2}},
        "cos(t) + u - u^2/2 - 0.45",
        {"horizon": "free", "min": 1, "max": 9},
    )
    found = unverified(problem, global_search=True).search.optima
    stops = math.acos(-0.05) + 2 * np.pi * np.array([1, 0])
    assert [one.horizon for one in found] == pytest.approx(stops, rel=1e-4)


def test_free_starts_are_spread():
    problem = stated(
        {"x": ("u", "free", {"min": -2, "max": 2})},
        {"u": {"min": -1, "max": 1}},
        "x/10 - (x^2 - 1)^2 - u^2",
        1,
    )
    wells = [brentq(lambda x: 0.1 - 4 * x * (x**2 - 1), *ends) for ends in ((0.5, 2), (-2, -0.5))]
    expected = [x / 10 - (x**2 - 1) ** 2 for x in wells]
    assert values(unverified(problem, global_search=True))[:2] == pytest.approx(expected)


def test_it_goes_on_where_the_plain_solve_gives_up(monkeypatch):
    def gives_up(*_):
        raise ocp.NoSolutionError("No plan was found.")

    monkeypatch.setattr(entry, "_solved", gives_up)
    plan = ocp.solve(winding(), global_search=True)
    assert plan.objective == pytest.approx(WINDINGS[0])
    assert (plan.search.agrees, plan.search.plain_objective) == (False, None)
    assert plan.search.plain_failure == "No plan was found."
    winding_out_of_reach = winding().with_values({"u.max": 0.5})
    with pytest.raises(ocp.NoSolutionError, match="no plan either, from 16 other starts"):
        ocp.solve(winding_out_of_reach, global_search=True)


def test_a_local_optimum_does_not_hide_that_the_problem_is_unbounded():
    problem = stated({"x": ("u", 0)}, {"u": {}}, "-u^2", 1, terminal="x^4/100")
    with pytest.raises(ocp.NoSolutionError, match="unbounded"):
        ocp.solve(problem, global_search=True)


def test_a_better_plan_that_cannot_be_finished_counts_against_the_result(monkeypatch):
    def fails(*_, **__):
        raise ocp.NoSolutionError("No plan was found.")

    monkeypatch.setattr("ocp.solving.spaces.Space.finish", fails)
    with pytest.warns(ocp.UnverifiedWarning, match=f"worth about {WINDINGS[0]:.4g}"):
        plan = ocp.solve(winding(), global_search=True)
    assert plan.objective == pytest.approx(WINDINGS[1])
    assert not plan.search.agrees
    assert not plan.search.optima[0].verified


def stop_at_start(monkeypatch, count, stop):
    solve, calls = global_search.quick_solution, iter(range(1, 1000))
    monkeypatch.setattr(
        global_search,
        "quick_solution",
        lambda *given: stop() if next(calls) == count else solve(*given),
    )


def test_the_time_limit_keeps_what_was_found(monkeypatch):
    def time_is_up():
        raise CutShort(Cutoff.TIME)

    stop_at_start(monkeypatch, 15, time_is_up)
    plan = ocp.solve(winding(), global_search=True, time_limit=1000)
    assert plan.objective == pytest.approx(WINDINGS[0])
    assert (plan.search.starts, plan.search.cut_short) == (14, "the time limit")
    assert plan.doubts == ("the search for better plans was cut short by the time limit",)


def test_with_no_time_it_claims_no_agreement(run):
    result = run("solve", "gordon-schaefer", "--global", "--time-limit", 1e-9, "--json")
    search = result.json["search"]
    assert (search["method"], search["agrees"], search["starts"]) == (None, None, 0)


def test_ctrl_c_gives_the_search_so_far(monkeypatch, run):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    stop_at_start(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    try:
        result = run("solve", "delayed-leslie-gower", "--horizon", 3, "--global", "--json")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.status == 130
    assert (result.json["search"]["starts"], result.json["search"]["cut_short"]) == (2, "Ctrl-C")


def test_equal_intervals_are_refused(run):
    result = run("solve", "gordon-schaefer", "--global", "--intervals", 50)
    assert result.status == 2
    assert "Leave out one of the two" in result.err


def lake(load):
    """Just below the Skiba point 0.81835890, where the clear lake is still the better end."""
    return load("shallow-lake").with_values({"x.initial": 0.81})


def test_near_a_skiba_point_the_rule_leads_to_the_better_of_two_steady_states(monkeypatch, load):
    monkeypatch.setattr(global_search, "BESIDE_A_RULE", 8)
    plan = ocp.solve(lake(load), global_search=True)
    search, (clear, turbid) = plan.search, plan.search.optima
    assert (search.method, search.agrees) == ("dynamic programming", True)
    assert (clear.from_rule, turbid.from_rule) == (True, False)
    assert plan.steady_state.states["x"] < 0.81
    assert turbid.objective < search.rule.value - search.rule.error
    assert plan.objective == pytest.approx(search.rule.value, abs=search.rule.error)


def test_the_rule_s_path_alone_leads_to_the_plan_with_seasons_and_no_noise(monkeypatch, load):
    monkeypatch.setattr(global_search, "BESIDE_A_RULE", 1)
    problem = load("managed/closed-season").with_values({"x.noise": "0.3*x"})
    with pytest.warns(UserWarning, match="noise"):
        plan = ocp.solve(problem, global_search=True)
    (only,) = plan.search.optima
    assert (only.plain, only.from_rule, only.starts) == (True, True, 1)
    assert plan.objective == pytest.approx(plan.search.rule.value, abs=plan.search.rule.error)


def test_a_rule_that_no_plan_matches_is_reported(monkeypatch, run):
    best_rule = global_search.best_rule
    monkeypatch.setattr(global_search, "best_rule", lambda one: replace(best_rule(one), value=1e4))
    monkeypatch.setattr(global_search, "BESIDE_A_RULE", 1)
    monkeypatch.setattr(global_search, "MOST_STARTS", 3)
    result = run("solve", "gordon-schaefer", "--horizon", "inf", "--global")
    assert "Of 3 starts" in result.out
    assert "a better plan probably exists" in result.out
    assert "It agrees" not in result.out
    assert "a rule worth 10000" in result.err


def test_a_failure_of_dynamic_programming_is_named(monkeypatch):
    def fails(_):
        raise ocp.NoSolutionError("No rule was found. Try another start.")

    monkeypatch.setattr(global_search, "best_rule", fails)
    monkeypatch.setattr(global_search, "MOST_STARTS", 2)
    search = ocp.solve(ocp.load("gordon-schaefer"), global_search=True).search
    assert (search.method, search.rule, search.agrees) == ("multistart", None, True)
    assert search.reason == "Dynamic programming failed. No rule was found."
