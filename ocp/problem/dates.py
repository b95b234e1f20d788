"""Dates and months as people and spreadsheets spell them. Nothing ambiguous is guessed."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from ocp.errors import InputError
from ocp.problem.calendars import DAY_FIRST, MONTH_FIRST
from ocp.problem.cells import NO_VALUE, UNCALCULATED, Cell, Column, is_gap, text_of
from ocp.problem.messages import Place, shorten

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for length in range(3, len(name) + 1)
}
_QUARTERS = {f"q{quarter}": 3 * quarter - 2 for quarter in (1, 2, 3, 4)}
_DASHES = str.maketrans(dict.fromkeys("−–‐‑", "-"))
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d*)?$"
)
_YEAR, _PART, _WORD = r"(?P<year>\d{4})", r"\d\d?", r"(?P<month>[a-z]{3,9}|q[1-4])"
_DAY, _SIGN, _GAP = rf"(?P<day>{_PART})(?:st|nd|rd|th)?", r"(?:[-/]|\. ?)", r"[-/., ]{0,2}"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}{_SIGN}(?P<month>{_PART}){_SIGN}{_DAY}",
        rf"{_YEAR}[-/m](?P<month>{_PART})",
        rf"(?P<month>{_PART})[-/]{_YEAR}",
        rf"(?P<day>{_PART}){_SIGN}(?P<either>{_PART}){_SIGN}{_YEAR}",
        rf"(?:{_DAY}{_GAP})?{_WORD}{_GAP}{_YEAR}",
        rf"{_WORD}{_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}",
        rf"{_YEAR}{_GAP}{_WORD}(?:{_GAP}{_DAY})?",
    )
]
# 20250301 and 202503, which are dates only if a whole column reads so.
_PACKED = re.compile(r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)?", re.ASCII)
_SHORT_YEAR = re.compile(
    rf"\d\d?([-/.])\d\d?\1\d\d|(\d\d?{_GAP})?({'|'.join(_MONTHS)}){_GAP}(\d\d?{_GAP})?'?\d\d"
)


class _Fields(NamedTuple):
    """Where `either` holds, as in 03/04/2025, the day and the month may be the other way round."""

    year: int
    month: int
    day: int
    clock: timedelta
    either: bool

    @property
    def proves(self) -> str | None:
        """The order of day and month, if only one gives a date."""
        if not self.either or (self.day > 12) == (self.month > 12):
            return None
        return DAY_FIRST if self.day > 12 else MONTH_FIRST

    @property
    def ambiguous(self) -> bool:
        return self.either and self.day != self.month and max(self.day, self.month) <= 12


def is_date(cell: Cell) -> bool:
    """Whether it is spelled as a date, though perhaps as an impossible or ambiguous one."""
    if isinstance(cell, str):
        return _fields(cell) is not None or _has_short_year(cell)
    return isinstance(cell, datetime)


def read_date(text: str) -> datetime:
    fields = _required_fields(text)
    if fields.ambiguous:
        raise InputError(f"{_both_readings(text, fields)}. Write it as year-month-day.")
    return _date(text, fields, fields.proves)


def read_dates(column: Column, order: str | None) -> list[datetime]:
    """A month stands for its first day. 03/04/2025 is read in `order`, or as other rows show."""
    typed: dict[int, _Fields] = {}
    for row, cell in enumerate(column.cells):
        if not isinstance(cell, datetime):
            with Place(column.where(row)):
                typed[row] = _required_fields(text_of(cell))
    if len(typed) < len(column.cells):
        _refuse_half_converted(column, typed)
    order = order or _proven_order(column, typed)
    dates = []
    for row, cell in enumerate(column.cells):
        with Place(column.where(row)):
            date = cell if isinstance(cell, datetime) else _date(text_of(cell), typed[row], order)
        dates.append(date)
    return dates


def unpacked(column: Column) -> Column:
    """The column with 2025-03-01 for 20250301, if every cell has that form."""
    cells: list[Cell] = []
    for cell in column.cells:
        if not (match := _PACKED.fullmatch(text_of(cell))):
            return column
        cells.append("-".join(filter(None, match.groups())))
    return column._replace(cells=cells)


def joined(columns: Sequence[Column]) -> Column:
    """Columns of years, months and perhaps days as one column of dates."""
    parts = {
        "year": (r"\d{4}", "in full, such as 2025"),
        "month": ("|".join(["0?[1-9]|1[0-2]", *_MONTHS]), "from 1 to 12, or by its English name"),
        "day": (_PART, "from 1 to 31"),
    }
    texts = []
    for column, (part, (pattern, advice)) in zip(columns, parts.items(), strict=False):
        texts.append([text_of(cell).rstrip(".") for cell in column.cells])
        for row, text in enumerate(texts[-1]):
            if not re.fullmatch(pattern, text.lower()):
                found = "there is a gap" if is_gap(text) else f'"{shorten(text)}" is not a {part}'
                raise column.error(
                    row,
                    f"{found}. Write the {part} on every row, {advice}; time lists its columns "
                    "in the order year, month, day.",
                )
    cells: list[Cell] = ["-".join(row) for row in zip(*texts, strict=True)]
    return columns[-1]._replace(cells=cells)


def _tidied(text: str) -> str:
    return _WEEKDAY.sub("", " ".join(text.translate(_DASHES).lower().split()))


def _has_short_year(text: str) -> bool:
    return bool(_SHORT_YEAR.fullmatch(_CLOCK.sub("", _tidied(text))))


def _fields(text: str) -> _Fields | None:
    text, clock = _tidied(text), timedelta()
    if time := _CLOCK.search(text):
        hours = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        if hours > 24:
            return None
        clock = timedelta(hours=hours, minutes=int(time[2]), seconds=float(time[3] or 0))
        text = text[: time.start()]
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    found = match.groupdict()
    word = found.get("month") or found["either"]
    names = _MONTHS if found.get("day") or word in _MONTHS else _QUARTERS
    month = int(word) if word.isdigit() else names.get(word)
    if month is None:
        return None
    return _Fields(int(found["year"]), month, int(found.get("day") or 1), clock, "either" in found)


def _required_fields(text: str) -> _Fields:
    if fields := _fields(text):
        return fields
    if text == UNCALCULATED:
        raise InputError(NO_VALUE)
    if is_gap(text):
        raise InputError("there is a gap. Fill in a date, or delete the row.")
    if _has_short_year(text):
        raise InputError(
            f'"{shorten(text)}" has no year of four digits, so it may be several dates. '
            "Write the year in full, as in 2025-03-31 or 2025-03."
        )
    raise InputError(
        f'"{shorten(text)}" is not a date, as other times here are. '
        "Write it as 2025-03-31 or 2025-03, or delete the row."
    )


def _date(text: str, fields: _Fields, order: str | None) -> datetime:
    year, month, day, clock, either = fields
    if either and order == MONTH_FIRST:
        month, day = day, month
    try:
        return datetime(year, month, day) + clock
    except (ValueError, OverflowError):
        how = f", with the {order} as elsewhere" if either and order else ""
        raise InputError(f'"{shorten(text)}" is not in the calendar{how}. Correct it.') from None


def _proven_order(column: Column, typed: dict[int, _Fields]) -> str | None:
    order = next(filter(None, (fields.proves for fields in typed.values())), None)
    for row, fields in typed.items():
        if order is None and fields.ambiguous:
            raise column.error(
                row,
                f"{_both_readings(text_of(column.cells[row]), fields)}, and no other row settles "
                f'it. Add dates = "{DAY_FIRST}" or dates = "{MONTH_FIRST}" below the file\'s name, '
                "or write the dates as year-month-day.",
            )
    return order


def _both_readings(text: str, fields: _Fields) -> str:
    names, (year, month, day, _, _) = _NAMES.title().split(), fields
    return f'"{shorten(text)}" may be {day} {names[month - 1]} or {month} {names[day - 1]} {year}'


def _refuse_half_converted(column: Column, typed: dict[int, _Fields]) -> None:
    """A spreadsheet that expects the month first keeps 13/04 as text, and takes 03/04 for March."""
    for row, fields in typed.items():
        if fields.either:
            raise column.error(
                row,
                f'"{shorten(text_of(column.cells[row]))}" is text among cells that hold dates, so '
                "the spreadsheet may have swapped day and month in those. Check them, and enter "
                "every cell as a date.",
            )
