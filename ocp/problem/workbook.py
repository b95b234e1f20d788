"""The header and the rows of a sheet in an .xlsx workbook."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, datetime
from io import BytesIO
from itertools import takewhile
from typing import Any
from zipfile import ZipFile

import openpyxl

from ocp.errors import InputError
from ocp.problem.cells import UNCALCULATED, Cell, text_of
from ocp.problem.messages import listing, shorten, suggestion
from ocp.problem.sheets import HEADER_WITHIN, Header, Sheet, find_header, matches

# A million rows of a few columns unpack to about this.
_MAX_UNPACKED_MEGABYTES = 300


def read_workbook(content: bytes, names: Sequence[str], sheet: str | None) -> Sheet:
    """The sheet of that name, or the first that is not hidden. A formula gives its saved value."""
    with _readable():
        _require_small(content)
        with closing(_open(content, values=False)) as book:
            title, titles = _chosen(book, sheet), [each.title for each in book.worksheets]
            rows = dict(_filled_rows(book[title]))
        if any(UNCALCULATED in row for row in rows.values()):
            with closing(_open(content, values=True)) as book:
                _fill_in_formulas(rows, book[title])
    remark = ""
    if len(titles) > 1:
        remark = f' This is the sheet "{shorten(title)}", of {listing(titles)}.'
    width = max(map(len, rows.values()), default=0)
    candidates = (
        Header(number, "", [*map(text_of, rows[number]), *[""] * (width - len(rows[number]))])
        for number in takewhile(lambda number: number <= HEADER_WITHIN, rows)
    )
    header = find_header(candidates, names, remark)
    return Sheet(header, (entry for entry in rows.items() if entry[0] > header.line), remark)


@contextmanager
def _readable() -> Iterator[None]:
    """openpyxl warns of styles that it drops, and raises errors of any kind on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"it cannot be read as an .xlsx workbook ({shorten(str(error), 100)}). "
            "Save it again as .xlsx, or as CSV."
        ) from None


def _require_small(content: bytes) -> None:
    with ZipFile(BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > _MAX_UNPACKED_MEGABYTES * 2**20:
        raise InputError(
            f"it unpacks to more than {_MAX_UNPACKED_MEGABYTES} MB. Save the one sheet as CSV."
        )


def _open(content: bytes, *, values: bool) -> Any:
    return openpyxl.load_workbook(
        BytesIO(content), read_only=True, data_only=values, keep_links=False
    )


def _chosen(book: Any, sheet: str | None) -> str:
    titles: list[str] = [each.title for each in book.worksheets]
    if sheet is None:
        return next((each for each in titles if book[each].sheet_state == "visible"), titles[0])
    if not (found := matches(sheet, titles)):
        raise InputError(f"it has no sheet {shorten(sheet)}. {suggestion(sheet, titles)}")
    return titles[found[0]]


def _numbered(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Some programs record a wrong size, at which the rows would be cut off.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(), start=1)


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    for number, row in _numbered(sheet):
        cells = [UNCALCULATED if cell.data_type == "f" else _cell(cell.value) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _fill_in_formulas(rows: dict[int, list[Cell]], sheet: Any) -> None:
    """A formula that gave empty text has a type but no value; one never worked out has neither."""
    for number, row in _numbered(sheet):
        for index, cell in enumerate(row[: len(rows.get(number, ()))]):
            if cell.value is not None or cell.data_type != "n":
                rows[number][index] = _cell(cell.value)


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
