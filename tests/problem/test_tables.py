import pickle

import numpy as np
import pytest

import ocp
from ocp.problem import tables
from ocp.problem.calendars import Calendar

ROWS = [[0, 2.5], [4, -1200.25], [20, 3]]


@pytest.fixture
def read(tmp_path):
    """The rows of a series, each with its time."""

    def call(text, time="year", column="price", encoding="utf-8", **options):
        (path := tmp_path / "prices.csv").write_bytes(text.encode(encoding))
        table = tables.read_time_table(path, [time], [column], Calendar(), **options)
        return np.column_stack([table.times, table.values]).tolist()

    return call


@pytest.fixture
def scenarios(tmp_path):
    def call(text, names):
        (tmp_path / "scenarios.csv").write_text(text)
        return tables.read_table(tmp_path / "scenarios.csv", names)

    return call


@pytest.mark.parametrize(
    "text",
    [
        "year,price\n0,2.5\n4,-1200.25\n20,3",
        "year;price\r\n0;2,5\r\n4;-1200,25\r\n20;3\r\n",
        "year\tprice\n0\t2,5\n4\t−1.200,25\n20\t3\n",
        "year   price\n0  2.5\n4  -1200.25 \n20 3\n",
        'year,price\n0,"2,5"\n4,"-1\u00a0200,25"\n20,3\n',
        'year, price\n0, $2.50\n4, "-$1,200.25"\n20, $3\n',
        "sep=;\nPrice by year;;\n;;\n YEAR ;Price;\n0;2,50 €;\n;;\n\n4;-1200,25 €\n20;3 €;\n",
        ',price,note,year\n1,2.5,"a,\nb",0\n2,-1.20025E+03,,4\n# checked\n3,3,c,20\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_way_of_saving_gives_the_same_numbers(read, text, encoding):
    assert read(text, encoding=encoding) == ROWS


@pytest.mark.parametrize(
    ("text", "options", "price"),
    [
        ("year,price\n0,1.234", {}, 1.234),
        ("year;price\n0;1,234\n1;2,5", {}, 1.234),
        ("year;price\n0,5;1,234", {}, 1.234),
        ("year;price\n0;0.234", {}, 0.234),
        ("year;price\n0;1.234\n1;1.234,5", {}, 1234),
        ("year;price\n0;1.234", {"decimal": ","}, 1234),
        ("year;price\n0;1.234", {"decimal": "."}, 1.234),
    ],
)
def test_three_decimals_are_read_as_the_file_shows(read, text, options, price):
    assert read(text, **options)[0][1] == price


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("year;price\n0;1.234", "line 2, column price.*1234 or 1.2340"),
        ('year,price\n0,"1,234"', "1234 or 1.2340"),
        ("year;price\n0;2,5\n1;2.250", "line 3.*2250 or 2.2500"),
        ("year;price\n0;2,5\n1;2.5", "line 3.*decimal mark"),
        ("year,price\n0,2,5", "line 2.*decimal commas"),
        ("year,price,\n0,2,5", "line 2.*decimal commas"),
        ("year,price\n0,2\n\n1,\n", "line 4, column price.*gap"),
        ("year,price\n0,#N/A", "gap"),
        ("year,price\n2020-01-31,2", "column year.*date"),
        ("year;price\n31.01.2020;2", "date"),
        ("year,price\nJan-20,2", "date"),
        ("year,price\n0,5%", "percentage"),
        ("year,price\n0,$5\n1,€5", "line 3.*not a number"),
        ("year,price\n0,1_0", "not a number"),
        ("year,price\n0,1e999", "too large"),
        ('year,price,note\n0,1,"a\n1,2,b\n', "line 2.*quotation"),
        ("year,prices\n0,1", "Did you mean prices"),
        ("year,price,price\n0,1,2", "twice"),
        ("0,1\n1,2", "no header"),
        ("year,price\n", "no rows"),
    ],
)
def test_an_unclear_file_gets_the_line_and_the_fix(read, text, says):
    with pytest.raises(ocp.InputError, match=rf"prices\.csv: .*{says}"):
        read(text)


def test_the_number_of_rows_is_limited(read, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 2)
    assert len(read("year,price\n0,1\n1,1")) == 2
    with pytest.raises(ocp.InputError, match="more than 2 rows"):
        read("year,price\n0,1\n1,1\n2,1")


def test_scenarios_take_the_problem_s_own_spelling(scenarios, load):
    names = load("gordon-schaefer").settable
    table = scenarios("Scenarios, 2030\nX.Initial;DELTA\n10;0,05\n20;0,1\n", names)
    assert (table.names, table.values.tolist()) == (("x.initial", "delta"), [[10, 0.05], [20, 0.1]])
    assert scenarios("delta\n0,05\n", names).values.tolist() == [[0.05]]
    with pytest.raises(ocp.InputError, match="Did you mean delta"):
        scenarios("r,detla\n1,2", names)


def test_case_tells_apart_names_that_differ_only_in_it(read, scenarios):
    assert read("K,k\n1,2", "k", "K") == [[2, 1]]
    with pytest.raises(ocp.InputError, match="exact case"):
        scenarios("emax\n1", ["Emax", "EMAX"])


@pytest.fixture
def priced(tmp_path):
    def call(rows, **time):
        (tmp_path / "prices.csv").write_text("year,price\n" + rows)
        data = {
            "states": {"x": {"rate": "p", "initial": 0}},
            "series": {"p": {"file": "prices.csv", "time": "year", "column": "price"}},
            "time": time or {"horizon": 20},
        }
        return ocp.Problem.from_dict(data, folder=tmp_path)

    return call


def test_a_series_is_sorted_and_travels_without_its_file(priced, tmp_path):
    problem = priced("20,3\n0,1\n10,1\n5,1\n")
    (tmp_path / "prices.csv").unlink()
    (series,) = pickle.loads(pickle.dumps(problem)).series
    assert (series.times.tolist(), series.breaks().tolist()) == ([0, 5, 10, 20], [10])
    assert series.line(15.0) == pytest.approx((-1, 0.2))


@pytest.mark.parametrize(
    ("rows", "time", "says"),
    [
        ("0,1\n20,2\n0,3", {}, "lines 2 and 4: the time 0 is repeated"),
        ("0,1\n19,2", {}, "from 0 to 19.*0 to 20.*add a row at 20"),
        ("2000,1\n2030,2", {}, "write start = 2000"),
        ("0,1\n20,2", {"horizon": "inf"}, "0 to inf"),
        ("0,1\n20,2", {"horizon": "free", "min": 1, "max": 25}, "0 to 25"),
    ],
)
def test_a_series_covers_the_horizon_once(priced, rows, time, says):
    with pytest.raises(ocp.InputError, match=rf"series\.p: .*{says}"):
        priced(rows, **time)


def test_a_longer_horizon_is_checked_against_the_series(load):
    with pytest.raises(ocp.InputError, match="does not cover"):
        load("price-table").with_values(horizon=21)
