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
        ("year", "year is not defined"),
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
