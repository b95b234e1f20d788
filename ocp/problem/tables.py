"""Tables from CSV files and workbooks, as people and spreadsheets save them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ocp.errors import InputError
from ocp.problem.calendars import Calendar
from ocp.problem.cells import Cell, Column, holds_words, is_gap, read_columns, text_of
from ocp.problem.dates import is_date, joined, read_dates, unpacked
from ocp.problem.decoding import decoded, read_bytes
from ocp.problem.delimited import read_delimited
from ocp.problem.messages import Place, closest, shorten, suggestion
from ocp.problem.sheets import Header, Sheet, matches

MAX_ROWS = 1_000_000
_MAX_MEGABYTES = 100
# How an .xlsx file begins, and how an .xls file or one with a password does.
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`values` has a column for each of `names`, and a row for each of the file's `lines`.

    `notes` has a sentence for each column of words that was passed over.
    """

    names: tuple[str, ...]
    values: NDArray[np.float64]
    lines: NDArray[np.intp]
    texts: dict[str, list[str]]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TimeTable:
    """A row of `values` for each of `times`, which came from `column` and may have been dates."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    column: Column
    dated: bool


def read_table(
    path: Path,
    names: Sequence[str],
    *,
    texts: Collection[str] = (),
    is_formula: Callable[[str], bool] = lambda _: False,
) -> NumberTable:
    """Read every column, in the file's order: each must be one of `names`, or hold words, which
    are cells that are neither numbers nor pass `is_formula`.

    Those of `names` that are in `texts` are kept as text, apart from the numbers.
    """
    with Place(str(path)):
        sheet = _open(path, names, None)
        header = sheet.header
        positions = _known_columns(header, names)
        others = [at for at in range(len(header.cells)) if at not in positions.values()]
        columns = _read_cells(sheet, [*positions.values(), *others])
        notes = tuple(
            _pass_over(header, index, names, words=holds_words(column.cells, is_formula))
            for index, column in zip(others, columns[len(positions) :], strict=True)
            if column.name or any(map(text_of, column.cells))
        )
        named = dict(zip(positions, columns, strict=False))
        kept = {name: [*map(text_of, named.pop(name).cells)] for name in positions if name in texts}
        if not named:
            raise InputError("it has only labels. Add a column for each value that changes.")
        values = _numbers(header, list(named.values()), None)
    return NumberTable(tuple(named), values, np.array(columns[0].lines), kept, notes)


def read_time_table(
    path: Path,
    time: Sequence[str],
    names: Sequence[str],
    calendar: Calendar,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    order: str | None = None,
    gaps: bool = False,
) -> TimeTable:
    """Read the columns `names` against time, in the file's order of rows.

    `time` names one column of numbers or dates, or those of the year, the month and perhaps the
    day. `order` says whether the day or the month comes first in 03/04/2025.
    `decimal` is "." or ",", for a file whose numbers do not show which it is.

    With `gaps`, a row that lacks a value is left out. Otherwise that is so only for the first and
    last rows of a wider table, whose other columns may cover more years.
    """
    with Place(str(path)):
        found = _open(path, [*time, *names], sheet)
        columns = _read_cells(found, list(_chosen_columns(found, [*time, *names]).values()))
        if gaps or len(found.header.cells) > len(columns):
            columns = _without_gaps(columns, len(time), inside=gaps)
        when = joined(columns[: len(time)]) if len(time) > 1 else columns[0]
        when = unpacked(when) if calendar.unit else when
        if not is_date(when.cells[0]):
            numbers = _numbers(found.header, columns, decimal)
            return TimeTable(numbers[:, 0], numbers[:, 1:], when, dated=False)
        times = dated_times(when, calendar, order)
        values = _numbers(found.header, columns[len(time) :], decimal)
        return TimeTable(times, values, when, dated=True)


def _without_gaps(columns: list[Column], first: int, *, inside: bool) -> list[Column]:
    """The columns of values begin at `first`."""
    values = zip(*(column.cells for column in columns[first:]), strict=True)
    filled = [row for row, cells in enumerate(values) if not all(map(is_gap, map(text_of, cells)))]
    if not filled:
        raise columns[first].error(0, "the whole column is a gap. Fill it in, or name another.")
    rows = filled if inside else range(filled[0], filled[-1] + 1)
    return [
        one._replace(cells=[one.cells[i] for i in rows], lines=[one.lines[i] for i in rows])
        for one in columns
    ]


def dated_times(column: Column, calendar: Calendar, order: str | None) -> NDArray[np.float64]:
    dates = read_dates(column, order)
    with Place(column.where(0)):
        return np.array([calendar.time(date) for date in dates])


def _open(path: Path, names: Sequence[str], sheet: str | None) -> Sheet:
    content = read_bytes(path, _MAX_MEGABYTES)
    if content.startswith(_COMPOUND):
        raise InputError(
            "it is an old .xls workbook, or has a password. Save it as a plain .xlsx, or as CSV."
        )
    if content.startswith(_ZIP):
        # openpyxl takes longer to import than a small problem takes to solve.
        from ocp.problem.workbook import read_workbook

        return read_workbook(content, names, sheet)
    if sheet is not None:
        raise InputError("it is not an .xlsx workbook, so it has no sheets. Remove the key sheet.")
    return read_delimited(decoded(content), names)


def _numbers(header: Header, columns: list[Column], decimal: str | None) -> NDArray[np.float64]:
    # A spreadsheet may write a thousand as 1.000, but not between commas, bars or spaces.
    from_spreadsheet = header.delimiter in ("", ";", "\t") and len(header.cells) > 1
    return read_columns(columns, decimal, trust_point=not from_spreadsheet)


def _chosen_columns(sheet: Sheet, names: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    header = sheet.header
    with Place(f"{header.noun} {header.line}"):
        for name in names:
            found, shown = matches(name, header.cells), shorten(name)
            if not found:
                advice = suggestion(name, filter(None, header.cells))
                raise InputError(f"the header has no column {shown}. {advice}{sheet.remark}")
            if len(found) > 1:
                raise InputError(f"the header has {shown} twice. Rename one.")
            if found[0] in positions.values():
                raise InputError(f"the column {shown} is asked for twice. Name two columns.")
            positions[name] = found[0]
    return positions


def _known_columns(header: Header, names: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    with Place(f"{header.noun} {header.line}"):
        for index, cell in enumerate(header.cells):
            found = [names[match] for match in matches(cell, names)]
            if len(found) > 1:
                raise InputError(f"{cell} may be {' or '.join(found)}. Write it in its exact case.")
            if not found:
                continue
            if found[0] in positions:
                raise InputError(f"the header has {found[0]} twice. Keep one.")
            positions[found[0]] = index
    return positions


def _pass_over(header: Header, index: int, names: Sequence[str], *, words: bool) -> str:
    """The note on an unknown column of words. One of values may be a misspelt name."""
    column = f'column {index + 1}, "{shorten(header.cells[index])}",'
    match = closest(header.cells[index], names)
    if words:
        return f"{column} is taken for remarks, and passed over."
    advice = f"Did you mean {match}?" if match else "Rename the column, or remove it."
    raise InputError(f"{header.noun} {header.line}: {column} is not known. {advice}")


def _read_cells(sheet: Sheet, positions: list[int]) -> list[Column]:
    header = sheet.header
    lines: list[int] = []
    columns = [Column(header.cells[at], [], lines, header.noun) for at in positions]
    width = len(header.cells)
    for line, row in sheet.rows:
        if _is_blank(row) or str(row[0]).startswith("# "):
            continue
        if len(lines) == MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows. Thin them out.")
        if not _is_blank(row[width:]):
            raise InputError(
                f"line {line}: it has more cells than the header's {width}. Name every column; "
                "with decimal commas, part the columns with semicolons."
            )
        lines.append(line)
        for column, position in zip(columns, positions, strict=True):
            column.cells.append(row[position] if position < len(row) else "")
    if not lines:
        raise InputError(
            f"it has no rows below the header on {header.noun} {header.line}. "
            f"Add some.{sheet.remark}"
        )
    return columns


def _is_blank(cells: Sequence[Cell]) -> bool:
    return not "".join(map(str, cells)).strip()
