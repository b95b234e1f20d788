from datetime import date
from zipfile import ZipFile

import openpyxl
import pytest

import ocp
from ocp.problem import workbook
from ocp.problem.scenarios import read_scenario_table

HEADER = ["date", "price"]
ROWS = [HEADER, [date(2025, 1, 1), 1.234], [date(2025, 7, 1), 2400]]


@pytest.fixture
def book(tmp_path):
    """Save sheets of rows, with `edits` to the XML that openpyxl would not make."""

    def call(edits=(), hidden=(), **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "made.xlsx")
        with ZipFile(tmp_path / "made.xlsx") as old, ZipFile(tmp_path / "p.xlsx", "w") as new:
            for name in old.namelist():
                text = old.read(name).decode()
                for edit in edits:
                    text = text.replace(*edit)
                new.writestr(name, text)
        return tmp_path / "p.xlsx"

    return call


def problem(path, **keys):
    return ocp.Problem(
        states={"x": {"rate": "p", "initial": 0}},
        series={"p": {"file": str(path), "time": "date", "column": "price", **keys}},
        time={"start": 2025, "horizon": 0.5, "unit": "year"},
    )


def points(path, **keys):
    (series,) = problem(path, **keys).series
    return list(zip(series.times.tolist(), series.values.tolist(), strict=True))


EXPECTED = [(2025, 1.234), (2025.5, 2400)]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [
            ["Prices"],
            [],
            [None, " Date", "PRICE"],
            [None, *ROWS[2], "a note"],
            [],
            [None, *ROWS[1]],
        ],
        [HEADER, [2025, 1.234], [2025.5, "2.400,00 €"]],
        [HEADER, ["Jan 2025", "1.2340"], [date(2025, 7, 1), 2400]],
    ],
)
def test_any_layout_gives_the_same_points(book, rows):
    assert points(book(Prices=rows)) == EXPECTED


def test_a_stored_number_has_no_decimal_mark(book):
    assert points(book(Prices=ROWS), decimal=",") == EXPECTED


def test_years_and_months_may_be_stored_as_numbers(book):
    rows = [["year", "month", "price"], [2025, 1, 1.234], [2025, "July", 2400]]
    assert points(book(Prices=rows), time=["year", "month"]) == EXPECTED


def test_the_sheet_is_the_one_named_or_the_first_in_view(book):
    assert points(book(Notes=[["Read me"]], Prices=ROWS), sheet="prices") == EXPECTED
    assert points(book(Old=[HEADER], Prices=ROWS, hidden=["Old"])) == EXPECTED


def test_a_wrong_recorded_size_loses_no_rows(book):
    assert points(book([('ref="A1:B3"', 'ref="A1:A1"')], Prices=ROWS)) == EXPECTED


def test_a_formula_gives_its_saved_value(book):
    rows = [*ROWS[:2], [date(2025, 7, 1), "=1200*2"], ['=""']]
    edits = [("1200*2</f>", "1200*2</f><v>2400</v>"), ('<c r="A4"', '<c r="A4" t="str"')]
    assert points(book([("<v />", ""), ("<v></v>", ""), *edits], Prices=rows)) == EXPECTED


def test_a_problem_travels_without_its_workbook(book):
    path = book(Prices=ROWS)
    read = problem(path, sheet="Prices")
    path.unlink()
    assert ocp.Problem.from_dict(read.to_dict()) == read


@pytest.mark.parametrize(
    ("sheets", "keys", "says"),
    [
        ({"Prices": ROWS}, {"sheet": "Price"}, "no sheet Price. Did you mean Prices"),
        ({"Notes": [["Read me"]], "Prices": ROWS}, {}, 'the sheet "Notes", of Notes, Prices'),
        ({"Prices": []}, {}, "no header"),
        ({"Prices": [*ROWS, [], [date(2026, 1, 1)]]}, {}, "row 5, column price: there is a gap"),
        ({"Prices": [*ROWS, ["=A3+1", "=B3"]]}, {}, "row 4, column date: .*without a value"),
        ({"Prices": [HEADER, [2025, True]]}, {}, '"True" is not a number'),
        ({"Prices": [HEADER, [2025, date(2025, 1, 2)]]}, {}, "column price.*looks like a date"),
        ({"Prices": [HEADER, [2025, "1.234"]]}, {}, "1234 or 1.2340"),
        ({"Prices": [*ROWS, ["13/01/2025", 1]]}, {}, "row 4.*swapped day and month"),
        ({"Prices": [*ROWS, ROWS[1]]}, {}, "rows 2 and 4: the time 2025-01-01 is repeated"),
    ],
)
def test_an_unclear_workbook_gets_the_row_and_the_fix(book, sheets, keys, says):
    with pytest.raises(ocp.InputError, match=rf"series\.p: .*p\.xlsx.*{says}"):
        problem(book(**sheets), **keys)


def test_another_kind_of_file_is_named(book, monkeypatch):
    path = book(Prices=ROWS)
    whole = path.read_bytes()
    for content, says in (
        (whole[:300], "cannot be read as an .xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (b"date,price\n2025,1", "no sheets"),
    ):
        path.write_bytes(content)
        with pytest.raises(ocp.InputError, match=says):
            problem(path, sheet="Prices")
    monkeypatch.setattr(workbook, "_MAX_UNPACKED_MEGABYTES", 0)
    with pytest.raises(ocp.InputError, match="unpacks to more than"):
        problem(book(Prices=ROWS))


@pytest.mark.filterwarnings("error")
def test_scenarios_may_be_a_workbook(book, load):
    rows = [["Outlooks"], [None, "label", "delta"], [None, "low", 0.025], [None, 2030, 1.125]]
    table, labels = read_scenario_table(book(Runs=rows), load("gordon-schaefer"))
    names, values = table.names, table.values
    assert (names, values.tolist(), labels) == (("delta",), [[0.025], [1.125]], ("low", "2030"))
