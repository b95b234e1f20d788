import json
from datetime import date, datetime

import pytest

import ocp

# 1 January, 15 February and 1 December 2025.
YEARS = [2025, 2025 + 1.5 / 12, 2025 + 11 / 12]
MONTHS = [2025, 2025 + 3 / 12, 2025 + 9 / 12]


def build(series, folder=".", **time):
    data = {
        "states": {"x": {"rate": "p", "initial": 0}},
        "series": {"p": {"after": "hold", **series}},
        "time": {"start": 2025, "horizon": 1, "unit": "year", **time},
    }
    return ocp.Problem.from_dict(data, folder=folder)


@pytest.fixture
def dated(tmp_path):
    """A problem from rows of times, parted by |."""

    def call(rows, header="date", keys=None, **time):
        lines = [f"{row};{number}" for number, row in enumerate(rows.split("|"))]
        text = "\n".join(["Prices, March 2025", "", f"{header};price", *lines])
        (tmp_path / "p.csv").write_text(text, "utf-8")
        series = {"file": "p.csv", "time": header.split(";"), "column": "price", **(keys or {})}
        return build(series, tmp_path, **time)

    return call


def times(problem):
    return pytest.approx(problem.series[0].times.tolist(), rel=0, abs=1e-12)


@pytest.mark.parametrize(
    "rows",
    [
        "2025-01-01|2025-02-15|2025-12-01",
        "2025/1/1|2025.02.15|2025–12–01",
        "20250101|20250215|20251201",
        "2025-01-01T00:00:00Z|2025-02-15 00:00:00.000+01:00|2025-12-01 0:00",
        "01/01/2025|15/02/2025|01/12/2025",
        "1/1/2025 12:00 AM|2/15/2025|12/1/2025",
        "1.1.2025|15. 2. 2025|01.12.2025",
        "1 Jan 2025|15-FEB-2025|1st December 2025",
        "January 1, 2025|Sat, Feb. 15, 2025|Dec 1 2025",
    ],
)
def test_any_spelling_of_a_day_gives_the_same_time(dated, rows):
    assert times(dated(rows)) == YEARS


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("date", "2025-01|2025-04|2025-10"),
        ("date", "1/2025|04/2025|10-2025"),
        ("date", "Jan 2025|April 2025|2025-Oct"),
        ("date", "2025M01|2025M04|2025M10"),
        ("date", "202501|202504|202510"),
        ("date", "2025Q1|2025-Q2|Q4 2025"),
        ("year;month", "2025;1|2025;04|2025;10"),
        ("year;month", "2025;Jan.|2025;april|2025;OCT"),
        ("year;month;day", "2025;1;1|2025;Apr;1|2025;10;01"),
    ],
)
def test_months_are_exact_twelfths(dated, header, rows):
    assert dated(rows, header).series[0].times.tolist() == MONTHS


def test_a_leap_day_and_a_time_of_day_are_shares_of_their_month(dated):
    found = dated("2024-02-29|2024-03-01 6:00 pm|2024-03-02T12:00")
    assert times(found) == [
        2024 + (1 + 28 / 29) / 12,
        *(2024 + (2 + d / 31) / 12 for d in (0.75, 1.5)),
    ]


def test_twelve_monthly_steps_cover_a_year(dated):
    rows, keys = "|".join(f"2025-{m}" for m in range(1, 13)), {"between": "step", "after": "stop"}
    assert dated(rows, keys=keys).series[0].end == pytest.approx(2026, abs=1e-11)


@pytest.mark.parametrize(
    ("order", "time"), [("day first", 3 + 2 / 30), ("Month first", 2 + 3 / 31)]
)
def test_the_key_dates_settles_the_order(dated, order, time):
    assert times(dated("01/01/2025|03/04/2025", keys={"dates": order})) == [2025, 2025 + time / 12]


def test_dates_that_read_alike_both_ways_need_no_order(dated):
    assert times(dated("01/01/2025|01/01/2026")) == [2025, 2026]


@pytest.mark.parametrize(
    ("rows", "options", "says"),
    [
        ("1/1/2025|03/04/2025", {}, 'line 5, column date.*3 April or 4 March.*dates = "day first"'),
        ("13/01/2025|01/14/2025", {}, "line 5.*not in the calendar, with the day first"),
        ("13/01/2025", {"keys": {"dates": "month first"}}, "line 4.*with the month first"),
        ("2025-02-29", {}, "line 4.*not in the calendar"),
        ("2025-13", {}, "not in the calendar"),
        ("Jan-25", {}, "no year of four digits"),
        ("13/01/25", {}, "no year of four digits"),
        ("2025-01|2026", {}, 'line 5.*"2026" is not a date'),
        ("2025|2025-06", {}, "line 5.*looks like a date.*every row"),
        ("2025-01|", {}, "line 5.*gap"),
        ("2025-01|Jan 2025", {}, "lines 4 and 5: the time 2025-01 is repeated"),
        ("2025|2025", {}, r'time = \["date", "month"\]'),
        ("45658|45689", {}, "format those cells as dates"),
        ("2025;13", {"header": "year;month"}, 'column month: "13" is not a month'),
        ("1;2025", {"header": "month;year"}, "order year, month, day"),
        ("2025;1|;2", {"header": "year;month"}, "line 5, column year: there is a gap"),
        ("2025-01", {"unit": "week"}, 'line 4.*unit = "year" or unit = "day"'),
        ("2025-01", {"unit": "day", "start": 0}, "start = 2025-01-01"),
        (
            "2025-02",
            {"unit": "day", "start": "2025-01-01"},
            "31 days after 2025-01-01.*later start",
        ),
    ],
)
def test_an_unclear_date_gets_the_line_and_the_fix(dated, rows, options, says):
    with pytest.raises(ocp.InputError, match=rf"series\.p: .*{says}"):
        dated(rows, **options)


@pytest.mark.parametrize(
    "start", [date(2025, 7, 1), datetime(2025, 7, 1), "2025-07-01", "Jul 2025"]
)
def test_a_start_may_be_a_date(dated, start):
    assert dated("2025-01", start=start).start == 2025.5
    in_days = dated("2025-06-30|2025-08-01", start=start, unit="Days")
    assert (in_days.start, times(in_days)) == (0, [-1, 31])


@pytest.mark.parametrize(
    ("time", "says"),
    [
        ({"start": "03/04/2025"}, "start: .*3 April or 4 March"),
        ({"start": "03/04/25"}, "start: .*four digits"),
        ({"start": "2025-03-01", "unit": ""}, 'start: .*unit = "year"'),
        ({"horizon": "2030-01-01"}, "horizon: 2030-01-01 is a date"),
    ],
)
def test_a_date_is_never_taken_for_arithmetic(time, says):
    with pytest.raises(ocp.InputError, match=rf"time\.{says}"):
        build({"times": [0], "values": [1]}, **time)


def test_a_saved_series_keeps_its_dates_when_the_start_moves(dated, tmp_path):
    problem = dated("2025-01-01|2025-03-01", start=date(2025, 1, 1), unit="day")
    (tmp_path / "p.csv").unlink()
    saved = json.loads(json.dumps(problem.to_dict()))
    assert ocp.Problem.from_dict(saved) == problem
    moved = ocp.Problem.from_dict(saved).with_values({"time.start": "2025-02-01"})
    saved["time"]["start"] = "2025-02-01"
    assert times(moved) == [-31, 28]
    assert ocp.Problem.from_dict(saved) == moved


def test_a_file_lists_dates_without_quotes(tmp_path):
    (tmp_path / "p.toml").write_text(
        '[states.x]\nrate = "p"\ninitial = 0\n'
        "[series.p]\ntimes = [2025-01-01, 2025-02-15, 2025-12-01]\nvalues = [1, 2, 3]\n"
        '[time]\nstart = 2025-04-01\nhorizon = 0.5\nunit = "year"\n'
    )
    problem = ocp.load(tmp_path / "p.toml")
    assert (problem.start, times(problem)) == (2025.25, YEARS)
