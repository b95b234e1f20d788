"""What the analyses of constant controls make of periods, decisions, integrals and seasons."""

import math

import pytest

import ocp
from ocp.economics.constant import best_constant_controls
from tests.models import harvest, model

CLAIM = {"x": "44.46", "E": "7.946"}


@pytest.mark.parametrize(
    ("name", "changes", "note"),
    [
        ("ramp", {"time.start": 2025}, None),
        ("catch", {"price": 2}, None),
        ("fleet-size", {"fleet": 10}, None),
        ("stable-quota", {}, "Setting E once in each period"),
        ("budget", {}, "integral(E) <= 150 is left out"),
    ],
)
def test_the_golden_rule_stands_with_a_note_on_what_is_left_out(load, name, changes, note):
    problem = load(f"managed/{name}").with_values(changes)
    found, verdict = ocp.steady(problem), ocp.check(problem, CLAIM)
    assert found.optimal[0].states["x"] == pytest.approx(44.4623765, rel=1e-8)
    assert verdict.holds
    assert found.notes == verdict.notes
    assert [one[: len(note)] for one in found.notes] == ([note] if note else [])


def test_a_series_that_is_not_read_is_no_dependence_on_time(load):
    problem = load("managed/catch").with_values({"objective.running": "2*catch - E"})
    assert ocp.check(problem, CLAIM).holds


@pytest.mark.parametrize(
    ("name", "changes", "says"),
    [
        ("closed-season", {}, "no steady states: constraints.path reads t"),
        ("calendar", {}, "objective.running reads price.*--set price=VALUE"),
        ("fleet-size", {}, "--set fleet=VALUE"),
        ("constant-effort", {}, r"declare it under \[controls\]"),
        ("yearly", {"objective.terminal": "integral(E)"}, r"terminal reads integral\(E\)"),
    ],
)
def test_what_has_no_steady_state_is_refused_with_the_reason(load, name, changes, says):
    problem = load(f"managed/{name}").with_values(changes)
    for analysis in (ocp.steady, lambda one: ocp.check(one, CLAIM)):
        with pytest.raises(ocp.InputError, match=says):
            analysis(problem)


def test_a_point_is_not_condemned_by_a_departure_that_its_period_forbids(load):
    lake = load("shallow-lake")
    (between,) = (one for one in ocp.steady(lake).optimal if not one.second_order)
    claim = {name: f"{value:.6f}" for name, value in (between.states | between.controls).items()}
    assert "second-order" in ocp.check(lake, claim).failures[0]
    with pytest.raises(ocp.InputError, match="with a period is not tested"):
        ocp.check(lake.with_values({f"{lake.controls[0].name}.period": 1}), claim)


def test_a_decision_is_held_or_varied_like_a_control(load):
    problem = load("managed/constant-effort")
    found = ocp.equilibria(problem, {"E": 5})
    assert found.equilibria[0].states["x"] == pytest.approx(80.5 * (1 - 0.2 / 0.71))
    assert found.to_dict()["decisions"] == {"E": 5}
    (point,) = ocp.bifurcations(problem, {"E": (0, 20)}).points
    assert point.value == pytest.approx(0.71 / 0.04)
    with pytest.raises(ocp.InputError, match="--control E=VALUE"):
        ocp.equilibria(problem)


def test_a_point_on_a_threshold_is_said_to_be_missed():
    problem = model({"x": "if(x > 2, -k, 1)*x"}, {"k": 1})
    assert "threshold" in ocp.equilibria(problem).search
    assert "threshold" in ocp.bifurcations(problem, {"k": (1, 2)}).warnings[-1]
    assert "threshold" not in ocp.equilibria(model({"x": "if(k > 2, -1, 1) - x"}, {"k": 1})).search


def test_the_best_constant_is_chosen_with_the_decisions():
    problem = harvest(
        {"x": "0"},
        "4*u - d^2",
        {"u": {"min": 0, "max": "d"}},
        decisions={"d": {"min": 0, "max": 9}},
        discount=0,
    )
    best = best_constant_controls(problem)
    assert best.controls == pytest.approx({"d": 2, "u": 2}, rel=1e-3)
    assert best.objective == pytest.approx(40, rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({"x.rate": "u*if(t < 2026, 0, 1)", "x.max": 3}, 2 / 9),
        ({"x.rate": "u*cos(t - 2025)^2", "x.max": 3}, 2 / (5 + math.sin(20) / 4)),
        ({"constraints.final": ["integral(u^2) <= 40"]}, 2),
        ({"u.max_rate": 1, "u.period": 2, "u.history": 1}, 3),
        ({"constraints.path": ["u <= if(2027.01 < t < 2027.02, 1, 9)"]}, 1),
    ],
)
def test_the_best_constant_keeps_every_restriction(changes, level):
    time = {"start": 2025, "horizon": 10}
    problem = harvest({"x": "0"}, "u", {"u": {"min": 0, "max": 5}}, time=time)
    best = best_constant_controls(problem.with_values(changes))
    assert best.controls["u"] == pytest.approx(level, rel=1e-6)
