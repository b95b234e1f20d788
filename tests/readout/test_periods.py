import csv
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp
from tests.conftest import PROBLEMS

CATCH = PROBLEMS / "managed/catch.toml"


@pytest.fixture(scope="module")
def plan():
    return ocp.solve(ocp.load(CATCH).with_values({"E.period": 1, "horizon": 7.4}))


def test_each_period_agrees_with_an_integrator(plan):
    def rates(t, y, effort):
        catch = 0.04 * effort * y[0]
        profit = ((1 + t / 15) * catch - effort) * np.exp(-0.05 * t)
        return [0.71 * y[0] * (1 - y[0] / 80.5) - catch, catch, profit]

    periods = plan.periods(1)
    assert [(one.start, one.end) for one in periods][-2:] == [(6, 7), (7, 7.4)]
    for one in periods:
        span, effort = (one.start, one.end), plan["E"](one.start)
        first = [one.states["x"], 0, 0]
        _, catch, profit = solve_ivp(rates, span, first, args=[effort], rtol=1e-12, atol=1e-13).y
        assert one.means["E"] == pytest.approx(effort, rel=1e-13)
        assert one.means["price"] == pytest.approx(1 + sum(span) / 30, rel=1e-13)
        assert [one.totals["catch"], one.objective] == pytest.approx([catch[-1], profit[-1]], 1e-9)
    assert sum(one.objective for one in periods) == pytest.approx(plan.objective, rel=1e-9)


@pytest.mark.parametrize(("every", "count"), [(0.1, 74), ("1/12", 89), (7.4, 1), (100, 1)])
def test_rounding_makes_no_period_of_its_own(plan, every, count):
    periods = plan.periods(every)
    assert (len(periods), periods[-1].end) == (count, 7.4)


@pytest.mark.parametrize(
    ("every", "says"),
    [
        ("0", "not positive"),
        ("-1", "not positive"),
        ("inf", "infinite"),
        ("month", "For a month, write 1/12"),
        ("span", "span is not defined"),
        ("x", "a state"),
        ("1e-9", "more than 20,000"),
    ],
)
def test_a_bad_length_is_refused_before_solving(run, monkeypatch, every, says):
    monkeypatch.setattr(ocp, "solve", lambda *_, **__: pytest.fail("solved"), raising=False)
    result = run("solve", CATCH, f"--every={every}")
    assert (result.status, result.out) == (2, "")
    assert "every: " in result.err
    assert says in result.err


def test_the_table_is_printed_and_saved_and_never_stale(run, plan, tmp_path):
    plan.save(tmp_path)
    result = run("show", tmp_path, "--every", 2, "--json", "--out", tmp_path)
    assert result.json["periods"] == plan.periods(2).to_dict()["periods"]
    with (tmp_path / "periods.csv").open() as file:
        totals = [float(row["total catch"]) for row in csv.DictReader(file)]
    assert totals == [one["totals"]["catch"] for one in result.json["periods"]]
    assert f"{totals[1]:.6g}" in run("show", tmp_path, "--every", 2).out
    other = ocp.solve(plan.problem, horizon=2)
    other.save(tmp_path)
    assert not (tmp_path / "periods.csv").exists()
    (tmp_path / "periods.csv").write_text("year,quota\n")
    plan.save(tmp_path)
    assert (tmp_path / "periods.csv").exists()


def test_a_plan_is_kept_when_its_table_cannot_be_made(run):
    result = run("solve", "gordon-schaefer", "--horizon", "inf", "--every", "1e-9", "--json")
    assert (result.status, result.json["verified"]) == (2, True)
    assert "Give a longer period" in result.err


def test_pandas_gets_the_columns_of_the_files(plan):
    frame = plan.to_pandas()
    assert frame.index.tolist() == plan.t.tolist()
    assert frame["catch"].tolist() == pytest.approx((0.04 * frame["E"] * frame["x"]).tolist())
    yearly = plan.periods(1).to_pandas()
    assert yearly.loc[3, "total catch"] == plan.periods(1)[3].totals["catch"]


def test_without_pandas_the_error_names_the_extra(plan, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ocp.InputError, match=r"pip install .*\[pandas\]"):
        plan.to_pandas()


def test_a_simulation_has_the_same_table_as_its_plan(run, plan, tmp_path):
    plan.save(tmp_path)
    words = ("--plan", tmp_path, "--set", "horizon=7.4", "--every", 0.7, "--out", tmp_path)
    found = run("simulate", CATCH, *words, "--json").json
    for one, wanted in zip(found["periods"], plan.periods(0.7), strict=True):
        assert one["totals"] == pytest.approx(wanted.totals, rel=1e-8)
        assert one["states"] == pytest.approx(wanted.states, rel=1e-8)
    assert found["series"]["price"] == pytest.approx(1 + np.array(found["t"]) / 15)
    assert (tmp_path / "simulation-periods.csv").exists()


def test_a_simulation_on_a_calendar_has_exact_totals():
    """The catch of a year is what the stock loses, and it loses exp(-0.15) in the open half."""
    problem = ocp.Problem(
        definitions={"catch": "E*x"},
        states={"x": {"rate": "-catch", "initial": 5}},
        controls={"E": {}},
        time={"start": 2025, "horizon": 3},
    )
    run = ocp.simulate(problem, {"E": "if(mod(t, 1) < 0.5, 0, 0.3)"})
    catches = -np.diff(5 * np.exp(-0.15 * np.arange(4)))
    assert [one.totals["catch"] for one in run.periods(1)] == pytest.approx(catches, rel=1e-9)
    assert [one.means["E"] for one in run.periods(0.5)] == pytest.approx([0, 0.3] * 3, abs=1e-15)
    assert run["catch"](2025.5) == pytest.approx(1.5)
    assert list(run.to_pandas()) == ["x", "E", "catch"]


def test_totals_during_sliding_come_with_their_condition():
    run = ocp.simulate(ocp.load("gordon-schaefer"), {"E": "if(x > 40, 20, 0)"}, horizon=10)
    periods = run.periods(1)
    assert sum(one.objective for one in periods) == pytest.approx(run.objective, rel=1e-9)
    assert "linear in the controls" in periods.notes[0]
