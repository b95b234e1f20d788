"""The numbers in a spreadsheet's cells, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ocp.errors import InputError
from ocp.problem.calendars import iso
from ocp.problem.messages import shorten
from ocp.problem.tokens import NUMBER

# Text, or what a workbook stores as a number or a date.
Cell: TypeAlias = str | float | datetime
# Stands for a workbook's formula that was saved without its value.
UNCALCULATED = "=?"
NO_VALUE = "its formula was saved without a value. Open the file in a spreadsheet, and save it."

_OTHER = {".": ",", ",": "."}
_TYPED = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u2009\u202f'’", " "))
_CURRENCY = re.compile(r"^([+-]?)(Rp|R\$|[$€£¥₹]) ?|(?<=[0-9]) ?([$€£¥₹])$")
_UNGROUPED = {
    mark: re.compile("[+-]?" + NUMBER.pattern.replace(r"\.", f"[{mark}]")) for mark in _OTHER
}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([{other} ])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?"
    )
    for mark, other in _OTHER.items()
}
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DATE = re.compile(
    r"\d+([-/.])\d+\1\d+|\d+[-/:]\d+|\d[- ]?q[1-4]"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ,]+\d"
    r"|\d[-. ]+[a-z]{3,9}[-. ]+\d"
)
_GAPS = {"", "-", "--", "—", ".", "..", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
# Digits and no letter but an exponent's: a number in any spelling, with its % or currency.
_NUMERAL = re.compile(r"(rp|r\$)?[\W_]*\d([\W\d_]|e(?=[+-]?\d))*|[+-]?(inf|infinity|∞)")
# Enough cells to tell words from values, however long the column is.
_SAMPLED_CELLS = 1000


class Column(NamedTuple):
    name: str
    cells: list[Cell]
    lines: list[int]
    # What the `lines` number: a file's lines, or a sheet's rows.
    noun: str

    def where(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}" + f", column {shorten(self.name)}" * bool(self.name)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.where(row)}: {message}")


class _Style(NamedTuple):
    """The decimal mark that a column's cells prove, and whether any groups its thousands."""

    mark: str | None
    grouped: bool


def read_columns(
    columns: Sequence[Column], decimal: str | None, *, trust_point: bool
) -> NDArray[np.float64]:
    """The numbers, by row. 1,234 and 1.234 are read only as the rest of the file shows."""
    columns = [_tidied(column) for column in columns]
    styles = [_style(column, decimal) for column in columns]
    marks = {style.mark for style in styles if style.mark} or ({"."} if trust_point else set())
    shared = marks.pop() if len(marks) == 1 else None
    numbers = [
        _numbers(column, _Style(style.mark or shared, style.grouped))
        for column, style in zip(columns, styles, strict=True)
    ]
    return np.column_stack(numbers)


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.strip()
    return iso(cell) if isinstance(cell, datetime) else repr(cell).removesuffix(".0")


def is_gap(text: str) -> bool:
    return text.translate(_TYPED).strip().lower() in _GAPS


def holds_words(cells: Sequence[Cell], is_formula: Callable[[str], bool]) -> bool:
    """Whether most of the filled cells are neither numbers nor formulas, or none is filled."""
    tidy = (text_of(cell).translate(_TYPED).strip() for cell in cells)
    filled = [cell for cell in tidy if not is_gap(cell)][:_SAMPLED_CELLS]
    values = sum(bool(_NUMERAL.fullmatch(cell.lower())) or is_formula(cell) for cell in filled)
    return not filled or values < len(filled) - values


def _tidied(column: Column) -> Column:
    """The column without odd spaces and signs, or a currency's symbol if it has just one."""
    texts = {
        row: text_of(cell).translate(_TYPED).strip()
        for row, cell in enumerate(column.cells)
        if not isinstance(cell, float)
    }
    if first := _CURRENCY.search(next(iter(texts.values()), "")):
        symbol = first[2] or first[3]
        texts |= {row: _CURRENCY.sub(r"\1", text) for row, text in texts.items() if symbol in text}
    return column._replace(cells=[texts.get(row, cell) for row, cell in enumerate(column.cells)])


def _style(column: Column, decimal: str | None) -> _Style:
    mark, grouped = decimal, decimal is not None
    for row, cell in enumerate(column.cells):
        if not isinstance(cell, str) or (cell.isascii() and cell.isdigit()):
            continue
        fits = [
            each
            for each in _OTHER
            if _UNGROUPED[each].fullmatch(cell) or _GROUPED[each].fullmatch(cell)
        ]
        if not fits:
            raise column.error(row, _not_a_number(cell))
        if len(fits) == 1:
            if mark not in (None, fits[0]):
                raise column.error(
                    row,
                    f'"{cell}" does not fit the column\'s decimal mark, "{mark}". Use one mark.',
                )
            mark = fits[0]
            grouped = grouped or _OTHER[mark] in cell
    return _Style(mark, grouped)


def _numbers(column: Column, style: _Style) -> NDArray[np.float64]:
    for row, cell in enumerate(() if style.grouped else column.cells):
        if (
            isinstance(cell, str)
            and (match := _TWO_WAYS.fullmatch(cell))
            and match[1] != style.mark
        ):
            whole, fraction = cell.split(match[1])
            raise column.error(
                row,
                f'"{cell}" may be {whole}{fraction} or {whole}.{fraction}0. Write it as one of '
                'those; for a series, decimal = "." or decimal = "," settles the whole file.',
            )
    mark = style.mark or "."
    bare = str.maketrans({" ": "", _OTHER[mark]: "", mark: "."})
    numbers = np.array(
        [float(cell.translate(bare)) if isinstance(cell, str) else cell for cell in column.cells]
    )
    for huge in np.flatnonzero(np.isinf(numbers))[:1]:
        raise column.error(int(huge), "the number is too large. Keep it below 1e308.")
    return numbers


def _not_a_number(cell: str) -> str:
    shown = shorten(cell)
    if cell == UNCALCULATED:
        return NO_VALUE
    if is_gap(cell):
        return "there is a gap. Fill in a number, or delete the row."
    if _DATE.search(shown.lower()):
        return (
            f'"{shown}" looks like a date or a clock time. '
            "Write a plain number; a column of times may instead have 2025-03-31 on every row."
        )
    if cell.endswith("%"):
        return f'"{shown}" is a percentage. Write a plain number, such as 0.05 for 5%.'
    return f'"{shown}" is not a number. Write a plain number, or delete the row.'
