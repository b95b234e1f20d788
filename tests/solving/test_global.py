"""The global search, on problems whose local optima are all known."""

import json
import math
import signal

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp
from ocp.budget import Cutoff, CutShort
from ocp.solving import entry, global_search, incumbent
from tests.support import fishery, stated, unverified


@pytest.fixture(autouse=True)
def few_starts(monkeypatch):
    monkeypatch.setattr(global_search, "MOST_STARTS", 16)
    monkeypatch.setattr(incumbent, "AFTER_INTERRUPT", math.inf)
    monkeypatch.setattr(incumbent, "AFTER_TIME_LIMIT", math.inf)


def values(plan):
    return [one.objective for one in plan.search.optima]


def winding(horizon=1, **more):
    """x(1) must be a multiple of 2 pi, and is reached at a constant speed. The cost of that speed
    has a broad dip at 0 and a narrow, deeper one at 4 pi, of which nothing near 0 gives a sign."""
    return stated(
        {"x": ("u", 0)},
        {"u": {"min": -2, "max": 15, "guess": 0.3}},
        "u^2/100",
        horizon,
        "minimize",
        terminal="-x^3/1000",
        constraints={"final": ["sin(x/2) = 0"]},
        **more,
    )


WINDINGS = sorted(x**2 / 100 - x**3 / 1000 for x in 2 * np.pi * np.arange(3))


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
    assert wound["x"](1) == pytest.approx(4 * np.pi)
    assert (search.method, search.agrees, search.cut_short) == ("multistart", False, None)
    assert [one.plain for one in search.optima] == [False, True, False]
    assert search.plain_objective == ocp.solve(winding()).objective
    reached = sum(one.starts for one in search.optima)
    assert reached + search.failed + search.unfinished == search.starts == 16


def test_many_starts_prove_nothing(wound):
    assert wound.optimality != "global"
    assert "a better plan is not ruled out" in ocp.report(wound).html()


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


@pytest.mark.parametrize("rate", ["u", "u - x(t - 20)"], ids=["stretching", "rigid"])
def test_free_horizons_are_spread(rate):
    problem = stated(
        {"x": (rate, 0, {"history": 0})},
        {"u": {"min": -1, "max": 1}},
        "cos(t) + 0.05 - u^2",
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
    with pytest.raises(ocp.NoSolutionError, match="no plan either, from 16 other starts"):
        ocp.solve(fishery(states__x__final=90), global_search=True)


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
    assert plan.objective == pytest.approx(0, abs=1e-9)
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
