"""Reading periods, rate limits, decisions, integrals, jumps and a start."""

import json
import math
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.problem.expression import ARRAYS, FLOATS, parse
from ocp.problem.parser import OPTIONAL_FUNCTIONS
from ocp.problem.rewriting import Rewriter

FILES = sorted((Path(__file__).parents[1] / "problems" / "managed").glob("*.toml"))
PRICE = {"times": [0, 4, 10], "values": [1, 3, 2]}


def build(rate="x - E", x=(), E=(), objective=(), time=(), **tables):
    base = {
        "parameters": {"k": 2},
        "states": {"x": {"rate": rate, "initial": 1, **dict(x)}},
        "controls": {"E": {"min": 0, "max": 2, **dict(E)}},
        "decisions": {"d": {"min": 0, "max": 5}},
        "objective": {"sense": "max", "running": "E", **dict(objective)},
        "time": {"horizon": 10, **dict(time)},
    }
    return ocp.Problem(**base | tables)


def priced(rate="p", time=(), **keys):
    return build(rate, time=time, series={"p": PRICE | keys})


def assert_travels(problem):
    assert ocp.Problem.from_dict(json.loads(json.dumps(problem.to_dict()))) == problem
    copy = pickle.loads(pickle.dumps(problem))
    for part in ("controls", "states", "decisions", "chosen", "delays", "start", "final"):
        assert getattr(copy, part) == getattr(problem, part)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_and_its_tables_give_one_problem_that_travels(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    problem = ocp.load(path)
    assert ocp.Problem(**tomllib.loads(path.read_text("utf-8"))) == problem
    assert_travels(problem)


def test_the_files_say_what_they_mean(load):
    assert load("managed/yearly").controls[0].period == 1
    assert load("managed/ramp").controls[0].max_rate == 2
    assert load("managed/calendar").start == 2025
    assert load("managed/fleet-size").chosen["controls", "E", "max"].text == "fleet"
    assert list(load("managed/budget").family.integrals) == ["integral(E)"]
    delays = load("managed/delayed-control").delays
    assert [(delay.state, delay.value) for delay in delays] == [("x", 1), ("u", 2)]
    assert not load("managed/closed-season").autonomous


def test_every_optional_line_of_the_template_can_be_switched_on(tmp_path):
    path = ocp.new(tmp_path / "mine.toml")
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text("utf-8")), "utf-8")
    (tmp_path / "prices.csv").write_text("year,price\n2025,1\n")
    problem = ocp.load(path)
    (control,), (series,) = problem.controls, problem.series
    assert (control.period, control.max_rate, control.history.text) == (1, 2, "8.0")
    assert (problem.start, problem.decisions[0].name, series.holds) == (2025, "fleet", True)


def test_a_control_s_keys_follow_the_parameters():
    plain = build().controls[0]
    assert (plain.period, plain.max_rate, plain.history) == (None, math.inf, None)
    problem = build(E={"period": "1/k", "max_rate": "3*k", "history": "k*t"}, time={"start": "k"})
    changed = problem.with_values(k=4)
    (control,) = changed.controls
    assert (control.period, control.max_rate, changed.start) == (0.25, 12, 4)
    assert problem.with_values({"E.period": 3}).controls[0].period == 3
    assert_travels(problem)


def test_a_decision_stands_where_a_parameter_may():
    problem = build(
        "x - share*E",
        x={"initial": "d", "final": "2*d", "history": "d"},
        E={"max": "share", "max_rate": "d"},
        parameters={"share": "d/5"},
        objective={"terminal": "-d"},
        constraints={"final": "d <= 4*x"},
    )
    assert {key[1:]: each.text for key, each in problem.chosen.items()} == {
        ("x", "initial"): "d",
        ("x", "final"): "2*d",
        ("E", "max"): "share",
        ("E", "max_rate"): "d",
    }
    assert (problem.states[0].initial, problem.controls[0].max) == (None, math.inf)
    assert problem.autonomous
    assert_travels(problem)
    fixed = problem.with_values(d=3)
    assert (fixed.decisions, dict(fixed.chosen), fixed.parameters["share"]) == ((), {}, 0.6)
    assert (fixed.states[0].initial, fixed.states[0].final, fixed.controls[0].max) == (3, 6, 0.6)
    assert problem.with_values({"d.max": 9}).decisions[0].max == 9


def test_integrals_are_found_through_definitions_and_comparisons():
    problem = build(
        definitions={"total": "integral(E*x(t - k))"},
        objective={"terminal": "-total^2"},
        constraints={"final": "1 <= integral( if(t < 3, E, 0) ) <= 4"},
    )
    found = {key: each.text for key, each in problem.family.integrals.items()}
    assert found == {f"integral({text})": text for text in ("E*x(t - k)", "if(t < 3, E, 0)")}
    assert [delay.value for delay in problem.delays] == [2]
    scope = {"integral(if(t < 3, E, 0))": 6.0}
    assert [each.excess.evaluate(scope, FLOATS) for each in problem.final] == [-5, 2]
    assert not problem.autonomous
    assert_travels(problem)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("if(t < 1, 5, 7)", [5, 5, 7, 7]),
        ("if(t ≤ 1, 5, 7)", [5, 5, 5, 7]),
        ("if(t > 1, 5, 7)", [7, 7, 7, 5]),
        ("if(-t + 2 >= 1, 5, 7)", [5, 5, 5, 7]),
        ("if(t == 1, 5, 7) + if(t = 1, 1, 0)", [7, 7, 6, 7]),
        ("if(0 < 2*t <= 2, 5, 7)", [7, 5, 5, 7]),
        ("2*if(t < 0, 1, if(t < 1, 2, 3))^2", [2, 8, 18, 18]),
        ("if(t > 0, sqrt(t^2), log(-4*t))", [0, 0.5, 1, 2.75]),
        ("mod(t, 1)", [0.75, 0.5, 0, 0.75]),
        ("floor(t)", [-1, 0, 1, 2]),
        ("tan(atan(t)) + cosh(t)^2 - sinh(t)^2", [0.75, 1.5, 2, 3.75]),
        ("sin(asin(t/3)) + 2*cos(acos(t/3))", [-0.25, 0.5, 1, 2.75]),
    ],
)
def test_functions_have_their_values_also_when_written_out_again(text, expected):
    times = np.array([-0.25, 0.5, 1, 2.75])
    for expression in (parse(text), parse(Rewriter({}, {}).expression(parse(text)))):
        assert [expression.evaluate({"t": t}, FLOATS) for t in times] == pytest.approx(expected)
        with np.errstate(all="ignore"):
            assert expression.evaluate({"t": times}, ARRAYS) == pytest.approx(expected)


@pytest.mark.parametrize("name", OPTIONAL_FUNCTIONS)
def test_a_problem_s_own_name_wins_over_a_newer_function(name):
    problem = build(
        states={name: {"rate": f"{name}(t - 1) - {name}(t)", "initial": 1}},
        constraints={"final": f"{name} >= {name}(0)"},
    )
    assert [delay.state for delay in problem.delays] == [name]
    assert problem.final[0].excess.names == {name, f"{name}(0)"}
    assert problem.with_values({"objective.running": f"{name}(t)"}).running.names == {name}
    assert problem.expression(f"{name}(t)", "policy").names == {name}
    assert_travels(problem)
    assert build(parameters={name: 3, "k": f"2*{name}"}).parameters["k"] == 6


@pytest.mark.parametrize(
    ("tables", "says"),
    [
        ({"E": {"period": 0}}, "controls.E.period: 0 is not positive. Write a number above 0"),
        ({"E": {"period": "1 - k"}}, "controls.E.period: 1 - k = -1 is not positive"),
        ({"E": {"period": "inf"}}, r"controls.E.period: .*declare \[decisions.E\]"),
        ({"E": {"period": "t"}}, "controls.E.period: it uses t.*Use numbers and parameters"),
        ({"E": {"period": "month"}}, "controls.E.period: month is a word.*write 1/12"),
        ({"E": {"max_rate": 0}}, "controls.E.max_rate: 0 is not positive.*leave it out"),
        ({"E": {"max_rate": "x"}}, "controls.E.max_rate: it uses x, which is a state"),
        ({"E": {"max_rate": "15%"}}, r"controls.E.max_rate: 15% is a share.*E >= 0.85\*E"),
        ({"E": {"history": "x"}}, "controls.E.history: .*may use t and parameters"),
        ({"E": {"history": "1/0"}}, "controls.E.history: .*not a finite number"),
        ({"x": {"max_rate": 1}}, "states.x: the key max_rate.*under a control"),
        ({"rate": "E(t - 1)"}, "controls.E.history: it is missing.*history = the value"),
        ({"objective": {"terminal": "integral(E(t - 1))"}}, "controls.E.history: it is missing"),
        ({"rate": "x(t - d)"}, "states.x.rate: the delay in .*a decision. Use numbers and param"),
        ({"definitions": {"g": "x(t - 2*d)"}, "rate": "g"}, "definitions.g: the delay.*decision"),
        ({"E": {"period": "d"}}, "controls.E.period: .*a decision. Use numbers and parameters"),
        ({"objective": {"discount": "d"}}, "objective.discount: .*a decision. Use numbers"),
        ({"time": {"horizon": "d"}}, "time.horizon: .*a decision. Use numbers"),
        ({"time": {"start": "k"}, "parameters": {"k": "d"}}, "time.start: .*a decision. Use"),
        ({"time": {"horizon": "free", "min": 1, "max": "d"}}, "time.max: .*a decision. Use"),
        ({"time": {"start": "inf"}}, "time.start: it is infinite"),
        ({"decisions": {"d": {"min": 3, "max": 2}}}, "decisions.d: the bounds cross"),
        ({"decisions": {"d": {"max": "2*d"}}}, "decisions.d.max: it uses d itself"),
        ({"decisions": {"d": {"guess": "t"}}}, "decisions.d.guess: it uses t"),
        ({"rate": "d(t - 1)"}, r"states.x.rate: .*write d\*"),
        ({"rate": "x(2025)"}, r"states.x.rate: .*start is x\(0\)"),
        ({"rate": "integral(E)"}, "states.x.rate: .*belongs in a final constraint"),
        ({"objective": {"terminal": "integral(integral(E))"}}, "objective.terminal: .*Take it out"),
        ({"constraints": {"final": "integral(y) <= 1"}}, "constraints.final: .*y is not defined"),
        ({"constraints": {"path": "E <= (t < 3)"}}, "constraints.path: .*goes first in an if"),
        ({"rate": "if(t, 1, 2)"}, "states.x.rate: .*needs a comparison first"),
        ({"rate": "if(t < 1, 2)"}, "states.x.rate: .*a comparison and two values"),
        ({"rate": "if(t < 1,0,5,2)"}, "states.x.rate: .*a comma is ambiguous"),
        ({"rate": "if(t > 1 and t < 2, 1, 0)"}, r"states.x.rate: .*if\(a < t < b"),
        ({"rate": "if(t != 1, 1, 0)"}, r"states.x.rate: .*if\(a == b"),
        ({"rate": "if(t < 2030-06-01, 1, 0)"}, "states.x.rate: 2030-06-01 is a date.*2030.5"),
        ({"rate": "t % 1"}, r"states.x.rate: .*mod\(t, 1\)"),
        ({"rate": "mod(t, 1)", "parameters": {"𝑚𝑜𝑑": 1}}, "states.x.rate: .*another name"),
        ({"series": {"p": PRICE | {"after": "keep"}}}, 'series.p.after: .*Write "hold"'),
    ],
)
def test_a_bad_value_gets_its_key_and_the_fix(tables, says):
    with pytest.raises(ocp.InputError, match=f"^Problem: {says}"):
        build(**tables)


def test_a_bad_value_in_a_file_or_a_setting_is_reported_alike(run, tmp_path):
    (yearly,) = (path for path in FILES if path.stem == "yearly")
    (tmp_path / "bad.toml").write_text(yearly.read_text().replace("period = 1", "period = 0"))
    for words in ([tmp_path / "bad.toml"], [yearly, "--set", "E.period=0"]):
        result = run("solve", *words)
        assert result.status == 2
        assert "controls.E.period: 0 is not positive" in result.err


def test_a_last_step_lasts_as_long_as_the_one_before():
    assert priced(between="step", time={"horizon": 16}).series[0].end == 16
    with pytest.raises(ocp.InputError, match=r'series.p: .*0 to 17.*after = "hold"'):
        priced(between="step", time={"horizon": 17})


@pytest.mark.parametrize("between", ["linear", "step"])
def test_a_held_series_keeps_its_last_value(between):
    problem = priced(after="hold", between=between, time={"horizon": "inf"})
    (series,) = problem.series
    assert (series.line(99.0), series.breaks().tolist()) == ((2, 0), [4, 10])
    assert_travels(problem)
    assert pickle.loads(pickle.dumps(problem)).series[0].holds


def test_a_series_covers_the_plan_from_its_start():
    assert priced(time={"start": 4, "horizon": 6}).start == 4
    for start, says in ((5, "5 to 15.*add a row at 15"), (-1, "start = 0"), (50, "same calendar")):
        with pytest.raises(ocp.InputError, match=f"series.p: .*{says}"):
            priced(time={"start": start})


def test_only_a_series_that_is_read_counts():
    problem = build(series={"p": PRICE}, definitions={"worth": "p*x"}, time={"horizon": 20})
    assert problem.autonomous
    for key, value in (("x.rate", "worth"), ("objective.terminal", "integral(worth)")):
        with pytest.raises(ocp.InputError, match="does not cover"):
            problem.with_values({key: value})
    with pytest.raises(ocp.InputError, match="does not cover"):
        problem.expression("worth/10", "policy")


@pytest.mark.parametrize("rate", ["p", "p(t)"])
@pytest.mark.parametrize(("value", "expected"), [(7, 7), ("3*k", 6), ("k*t", 10)])
def test_a_value_or_a_formula_replaces_a_series(rate, value, expected):
    problem = priced(rate).with_values(p=value, horizon=99)
    assert problem.scope({**problem.inputs, "t": 5.0}, FLOATS)["p"] == expected
    assert (problem.series, problem.autonomous) == ((), value != "k*t")
    assert_travels(problem)
