"""The tables that a fit reads, its refusals, and the files that it writes."""

import json
import pickle

import numpy as np
import openpyxl
import pytest

import ocp
from tests.support import edited

HAKE = ocp.load("hake")


@pytest.fixture
def copy(tmp_path):
    """The hake's files, with some text replaced in the table or in the problem."""

    def call(*replacements):
        ocp.new(tmp_path / "mine.toml", "hake")
        for file in tmp_path.iterdir():
            text = file.read_text()
            for old, new in replacements:
                text = text.replace(old, new)
            file.write_text(text)
        return tmp_path / "mine.toml"

    return call


def seen(problem):
    return problem.to_dict()["observations"]["index"]


def test_empty_cells_are_missing_and_a_survey_may_outlast_the_catches(copy):
    gaps = ("382.712,0.96", "382.712,NA"), ("320.43,0.88", "320.43,")
    problem = ocp.load(copy(*gaps, ("1988,212,0.63", "1988,212,0.63\n1989,,0.7")))
    assert seen(problem)["times"] == [1965, 1966, 1967, *range(1970, 1990)]
    assert ocp.fit(problem, quick=True).verified


def test_a_workbook_with_a_title(copy):
    path, book = copy(("hake.csv", "hake.xlsx")), openpyxl.Workbook()
    table = np.loadtxt(path.with_name("hake.csv"), delimiter=",", skiprows=1).tolist()
    for row in (["Hake survey"], [], ["Year", "Catch", "Index"], *table, [1989, None, "NA"]):
        book.active.append(row)
    book.save(path.with_name("hake.xlsx"))
    assert ocp.load(path) == HAKE


def test_a_problem_keeps_its_data_through_json_and_pickle():
    problem = edited(HAKE, observations__index__sigma="c/2", fit__estimate={"r": {"max": "inf"}})
    assert ocp.Problem(**json.loads(json.dumps(problem.to_dict()))) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem != HAKE


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("320.43,0.88", "320.43,0"), "hake.csv, line 6: the value is 0.*NA"),
        (("1969,320.43", "1968,320.43"), "hake.csv, lines 5 and 6: the time 1968 is repeated"),
        (("1969,320.43", "1969,"), "hake.csv: line 6, column catch: there is a gap"),
        (("1965,93.51", "1965,"), "hake.csv, line 3: it runs from 1966.*needs it from 1965"),
        (("start = 1965", "start = 1986"), r"3 observations \(.*line 23 to 25\) for 4 unknowns"),
        (("start = 1965", ""), "line 2: .*Write start = 1965 under"),
        (('quota = "landings", ', ""), "fit.set: the past depends on quota"),
        (('"landings"', '"landing"'), "fit.set: .*Did you mean landings"),
        (('"q*x"', '"q*y"'), "observations.index.model: y is not defined"),
        (('error = "lognormal"', ""), "error is missing"),
        (("[observations.index]", "[observations]"), "needs a name"),
        (('"K", "q"]', '"k", "q"]'), "k is no parameter.*Did you mean K"),
        (('"K", "q"]', '"K", "p"]'), "p has no part in the past"),
        (('["r", "K", "q"]', "{ r = 0.3 }"), "fit.estimate: r: 0.3 stands where its bounds"),
        (('["r", "K", "q"]', "{ r = { cv = 1 } }"), "both a median and a cv"),
        (('["r", "K", "q"]', "{ r = { min = 2, max = 1 } }"), "fit.estimate.r: min is 2"),
        (('"r*K/4"', '"r*x/4"'), "fit.report.MSY: it uses x"),
        (("1 - x/K", "1 - x(t - 1)/K"), r"cannot take a delay, such as x\(t - 1\)"),
        (('"q*x"', '"if(t < K, q, 1)*x"'), "if, mod or floor depends on K"),
    ],
)
def test_a_mistake_names_its_place_and_the_fix(copy, change, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.fit(ocp.load(copy(change)))


def test_a_problem_without_data_says_where_an_example_is():
    with pytest.raises(ocp.InputError, match="--from hake"):
        ocp.fit(ocp.load("gordon-schaefer"))


def test_a_year_that_is_left_out_of_the_catches_is_warned_of(copy):
    found = ocp.fit(ocp.load(copy(("1969,320.43,0.88\n", ""))), quick=True)
    assert "line 6: there is a gap from 1968 to 1970" in found.warnings[0]


def test_the_fitted_file_stands_alone_and_starts_today(load, tmp_path):
    problem = edited(load("fit/hake-effort"), series__price={"times": [0, 3e3], "values": [1, 1]})
    found = ocp.fit(edited(problem, objective__running="price*catch - c*E"), quick=True)
    found.save(tmp_path)
    fitted = ocp.load(tmp_path / "fitted.toml")
    assert fitted == found.fitted
    assert [one.name for one in fitted.series] == ["price"]
    assert (fitted.start, fitted.states[0].initial) == (1989, pytest.approx(1682.0856))
    assert ocp.solve(fitted).verified
    assert (tmp_path / "draws.csv").read_text() == "r,K,q\n"


def test_a_plan_that_starts_after_the_catches_end_keeps_its_own_stock():
    found = ocp.fit(HAKE.with_values({"time.start": 2000}), quick=True)
    assert found.fitted.states[0].initial == pytest.approx(found.estimates["K"].value / 2)
    assert any("cannot be followed to the plan's start" in one for one in found.warnings)


def test_a_stock_below_the_plans_floor_is_still_written(tmp_path):
    found = ocp.fit(HAKE.with_values({"x.min": 1700, "x.initial": 1800}), quick=True)
    found.save(tmp_path)
    assert "below min = 1700" in found.warnings[-1]
    assert "initial = 1682.08" in (tmp_path / "fitted.toml").read_text()


def test_the_command_writes_a_page_and_draws_that_a_seed_repeats(run, tmp_path):
    result = run("fit", "hake", "--draws", 30, "--random-seed", 4, "--json", "--out", tmp_path)
    assert result.json == json.loads((tmp_path / "fit.json").read_text())
    assert result.json["notes"] == []
    assert "Mohn&#39;s rho, is -2.4% for x." in (tmp_path / "fit.html").read_text()
    assert "in the observations only" in (tmp_path / "fit.html").read_text()
    rows = np.loadtxt(tmp_path / "draws.csv", delimiter=",", skiprows=1)
    again = ocp.fit(HAKE, draws=30, random_seed=4).draws
    assert np.array_equal(rows.T, list(again.values()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("382.712", "-999"), "line 5: quota is -999 in the past"),
        (("start = 1989", "start = 1980"), "starts from a stock of the past"),
        ((', "x.initial" = "K"', ""), "the plan's own start, x = K/2"),
    ],
)
def test_a_past_that_is_probably_not_meant_is_remarked_on(copy, change, words):
    found = ocp.fit(ocp.load(copy(change)), quick=True)
    assert any(words in one for one in (*found.warnings, *found.notes))


def test_a_report_cannot_take_the_name_of_an_estimate(copy):
    with pytest.raises(ocp.InputError, match=r"fit\.report\.r: r is also the name"):
        ocp.fit(ocp.load(copy(("MSY =", "r ="))))


def test_draws_below_the_plans_floor_are_counted_with_a_way_to_simulate_them():
    found = ocp.fit(edited("hake", states__x__min="0.58*K", states__x__initial="K"), draws=40)
    count = (np.array(found.draws["x.initial"]) < 0.58 * np.array(found.draws["K"])).sum()
    assert any(f"In {count} of 40 draws" in one and "x.min=0" in one for one in found.warnings)


def test_dates_in_days_keep_their_place_when_the_plan_starts_later(tmp_path):
    # The stock gains 2 a day, and 3 a day are taken from the 31st of March.
    rows = ["2025-03-01,0,100", "2025-03-11,0,120", "2025-03-31,3,160", "2025-04-10,3,150"]
    (table := tmp_path / "pond.csv").write_text("\n".join(["date,taken,kg", *rows]))
    source = {"file": str(table), "time": "date"}
    problem = ocp.Problem(
        parameters={"a": 1},
        states={"x": {"rate": "a - h", "initial": 100}},
        controls={"h": {"min": 0, "max": 5}},
        time={"start": "2025-04-10", "unit": "day", "horizon": 5},
        series={"taken": source | {"column": "taken", "between": "step", "after": "hold"}},
        observations={"w": source | {"column": "kg", "model": "x", "error": "normal", "sigma": 1}},
        fit={"start": "2025-03-01", "set": {"h": "taken"}, "estimate": ["a"]},
    )
    found = ocp.fit(problem.with_values({"time.start": "2025-04-20"}), quick=True)
    assert (found.estimates["a"].value, found.stocks["x"]) == pytest.approx((2, 140))


def test_an_estimated_stock_needs_a_guess_above_zero(copy):
    changes = ('"x.initial" = "K"', '"x.initial" = 0'), ('"q"]', '"q", "x.initial"]')
    with pytest.raises(ocp.InputError, match="would begin at 0"):
        ocp.fit(ocp.load(copy(*changes)))
