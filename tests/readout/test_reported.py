"""Definitions and series along a plan whose every curve has a closed form.

With x' = u, x = 1 at first and the payoff (4 - s) u, where s is the time since the start, u is 1
until s = 4 and 0 from then to 10. So x = 1 + min(s, 4).
"""

import csv
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.files import json_text
from tests.support import fishery

START = 2025
DEFINITIONS = {
    "s": f"t - {START}",
    "flow": "u*x",
    "late": "u(t - 1.3)",
    "earlier": "x(t - lag)",
    "growth": "x/x(0)",
    "constant": "3*lag",
    "share": "u/integral(u)",
    "low": "if(x < 3.3, 1, 0)",
    "at_top": "if(x >= 5, 1, 0)",
    "window": "if(mod(t, 1) < 0.001, 1, 0)",
    "closed": f"if(t <= {START} + 7.1, 1, 0)",
    "crest": "if(sin(2*pi*s) > 0.9999, 1, 0)",
    "tent": "max(0, 1 - abs(s - 6.37)/0.001)",
    "wave": "sin(40*s)",
    "revenue": "price*u",
    "per_effort": "flow/u",
    "pole": "1/(s - 8.3)",
    "endless": "if(mod(t, 1e-6) < 5e-7, 1, 0)",
    "uncovered": "short*x",
    "foreseen": "x(t - -lag)",
}
TOTALS = {
    "flow": 12,
    "late": 4 + 0.5 * 1.3,
    "earlier": -2 + 12 + 5 * 4 + 2,
    "growth": 42,
    "constant": 60,
    "share": 1,
    "low": 2.3,
    "at_top": 6,
    "window": 0.01,
    "closed": 7.1,
    "crest": 10 * math.acos(0.9999) / math.pi,
    "tent": 0.001,
    "wave": (1 - math.cos(400)) / 40,
    "revenue": 2 * 1.7 + 5 * 2.3,
    "price": 2 * 1.7 + 5 * 8.3,
    "ramp": 10 * 3 / 2,
}


@pytest.fixture(scope="module")
def plan():
    problem = ocp.Problem(
        parameters={"lag": 2},
        states={"x": {"rate": "u", "initial": 1, "history": f"1 + t - {START}"}},
        controls={"u": {"min": 0, "max": 1, "history": 0.5}},
        definitions=DEFINITIONS,
        series={
            "price": {"times": [START, START + 1.7], "values": [2, 5], "between": "step"}
            | {"after": "hold"},
            "ramp": {"times": [START, START + 3.3, START + 10], "values": [0, 3, 0]},
            "short": {"times": [START, START + 5], "values": [1, 2]},
        },
        objective={"sense": "maximize", "running": "(4 - s)*u"},
        time={"start": START, "horizon": 10},
    )
    return ocp.solve(problem)


@pytest.fixture(scope="module")
def periods(plan):
    return plan.periods(3)


@pytest.mark.parametrize("name", TOTALS)
def test_totals_are_exact(periods, name):
    assert sum(one.totals[name] for one in periods) == pytest.approx(TOTALS[name], abs=1e-9)


def test_a_total_that_does_not_exist_is_missing_and_named(periods):
    missing = {
        name: [k for k, one in enumerate(periods) if math.isnan(one.totals[name])]
        for name in ("per_effort", "pole", "endless")
    }
    assert missing == {"per_effort": [1, 2, 3], "pole": [2], "endless": [0, 1, 2, 3]}
    assert [note.split()[0] for note in periods.notes] == list(missing)
    assert periods[0].totals["per_effort"] == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("name", "time", "before", "after"),
    [
        ("late", 1.3, 0.5, 1),
        ("late", 5.3, 1, 0),
        ("closed", 7.1, 1, 0),
        ("window", 3.001, 1, 0),
        ("window", 6, 0, 1),
        ("price", 1.7, 2, 5),
        ("low", 2.3, 1, 0),
        ("flow", 4, 5, 0),
    ],
)
def test_each_side_of_a_jump_is_sampled(plan, name, time, before, after):
    data = plan.to_dict()
    t, values = np.array(data["t"]), np.array((data["definitions"] | data["series"])[name])
    near = np.flatnonzero(np.abs(t - START - time) < 1e-8)
    assert values[near] == pytest.approx([before, after])
    assert np.nextafter(t[near[0]], np.inf) == t[near[1]]
    assert [plan[name](t[near[1]], side) for side in ("left", "right")] == values[near].tolist()
    assert np.diff(t).min() > 0
    assert data["states"]["x"] == pytest.approx(1 + np.minimum(t - START, 4))


def test_a_definition_is_evaluated_and_not_interpolated(plan):
    s = np.linspace(0, 10, 1001)
    assert plan["wave"](START + s) == pytest.approx(np.sin(40 * s), abs=1e-10)
    assert plan["earlier"](START + s) == pytest.approx(1 + np.minimum(s - 2, 4))
    with pytest.raises(ocp.InputError, match="from 2025 to 2035"):
        plan["wave"](5)


@pytest.mark.parametrize(
    ("name", "why"),
    [("short", "does not cover 2025 to 2035"), ("uncovered", "short"), ("foreseen", "negative")],
)
def test_what_has_no_values_is_left_out_with_the_reason(plan, periods, name, why):
    assert name not in periods[0].totals
    with pytest.raises(ocp.InputError, match=f"no values of {name}: .*{why}"):
        plan[name]


def test_they_follow_the_old_columns_and_survive_saving(plan, tmp_path):
    plan.save(tmp_path)
    with (tmp_path / "plan.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == ["t", "x", "u", "costate x", "switching u", "s"]
    assert (rows[-1]["price"], rows[-1]["per_effort"]) == ("5.0", "")
    for again in (ocp.load_plan(tmp_path), pickle.loads(pickle.dumps(plan))):
        assert json_text(again.to_dict()) == json_text(plan.to_dict())


def test_a_plan_of_format_1_gains_them(tmp_path):
    data = json.loads((Path(__file__).parents[1] / "plan/format-1/plan.json").read_text())
    state = next(iter(data["states"]))
    data["problem"].setdefault("definitions", {})["twice"] = f"2*{state}"
    (tmp_path / "plan.json").write_text(json.dumps(data))
    found = ocp.load_plan(tmp_path).to_dict()["definitions"]["twice"]
    assert found == pytest.approx(2 * np.array(data["states"][state]))


def test_a_decision_is_read_through_a_parameter(load):
    data = load("managed/constant-effort").to_dict()
    data |= {"parameters": {"F": "0.04*E"}, "definitions": {"catch": "F*x"}}
    plan = ocp.solve(ocp.Problem(**data))
    assert plan["catch"](3.0) == pytest.approx(0.04 * plan.decisions["E"] * plan["x"](3.0))
    with pytest.raises(ocp.InputError, match=r"plan.decisions\['E'\]"):
        plan["E"]


def test_an_infinite_plan_is_read_at_any_time():
    data = fishery().to_dict()
    data["definitions"] = {"catch": "E*x*if(mod(t, 2) < 1, 1, 3)", "all": "integral(E)"}
    plan = ocp.solve(ocp.Problem(**data), horizon="inf")
    steady = plan.steady_state.states["x"] * plan.steady_state.controls["E"]
    assert plan["catch"](np.array([1e4, 1e4 + 1])) == pytest.approx([steady, 3 * steady])
    periods = plan.periods(14)
    assert periods[-1].start < plan.t[-1] <= periods[-1].end == 14 * len(periods)
    assert periods[-1].means["E"] * 14 == pytest.approx(periods[-1].totals["E"])
    assert "settled" in periods.notes[0]
    with pytest.raises(ocp.InputError, match="needs a finite horizon"):
        plan["all"]
