"""Tables of numbers from CSV files, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.errors import InputError
from ocp.problem.cells import Column, holds_words, read_columns
from ocp.problem.decoding import read_file
from ocp.problem.messages import Place, closest, shorten, suggestion

MAX_ROWS = 1_000_000
_MAX_MEGABYTES = 100
_HEADER_WITHIN = 100
# A tie goes to the first, so that the comma in a lone column's 0,05 is a decimal mark.
_DELIMITERS = "\t;,| "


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


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def read_table(
    path: Path,
    names: Sequence[str],
    *,
    any_of: bool = False,
    texts: Collection[str] = (),
    is_formula: Callable[[str], bool] = lambda _: False,
    decimal: str | None = None,
) -> NumberTable:
    """Read the columns called `names`, in that order, and pass over the others.

    With `any_of`, read every column, in the file's order: each must be one of `names`,
    or hold words, which are cells that are neither numbers nor pass `is_formula`.
    Those of `names` that are in `texts` are kept as text, apart from the numbers.
    Letter case matters only where it tells two names apart. `decimal` is "." or ",", for a
    file whose numbers do not show which it is.
    """
    with Place(str(path)):
        text = read_file(path, _MAX_MEGABYTES)
        header = _find_header(text, names)
        with Place(f"line {header.line}"):
            positions = _known_columns(header, names) if any_of else _chosen_columns(header, names)
        others = [at for at in range(len(header.cells)) if any_of and at not in positions.values()]
        lines, cells = _read_rows(text, header, [*positions.values(), *others])
        notes = tuple(
            _pass_over(header, index, names, words=holds_words(column, is_formula))
            for index, column in zip(others, cells[len(positions) :], strict=True)
        )
        named = dict(zip(positions, cells, strict=False))
        kept = {name: named.pop(name) for name in positions if name in texts}
        if not named:
            raise InputError("it has only labels. Add a column for each value that changes.")
        columns = [Column(name, column, lines) for name, column in named.items()]
        # Only semicolons and tabs come from spreadsheets that may write a thousand as 1.000.
        trust_point = header.delimiter not in ";\t" or len(header.cells) == 1
        values = read_columns(columns, decimal, trust_point=trust_point)
    return NumberTable(tuple(named), values, np.array(lines), kept, notes)


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _find_header(text: str, names: Sequence[str]) -> _Header:
    """The line and the delimiter that show the most of `names`, or else the most words."""
    keys = {_key(name) for name in names}

    def merit(header: _Header) -> tuple[int, int]:
        found = len(keys.intersection(map(_key, header.cells)))
        if found or header.delimiter == " ":
            # Spaces also part the words of a title, so they count only if all are names.
            return (found if header.delimiter != " " or found == len(header.cells) else -1), 0
        return 0, sum(cell[:1].isalpha() for cell in header.cells)

    header = max(_possible_headers(text), key=merit, default=None)
    if header is None or merit(header) <= (0, 0):
        raise InputError("it has no header. Add a first line that names the columns.")
    return header


def _possible_headers(text: str) -> Iterator[_Header]:
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], start=1):
        for delimiter in _DELIMITERS:
            reader = csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield _Header(number, delimiter, [cells[0].lstrip("# "), *cells[1:]])


def _matches(name: str, others: Sequence[str]) -> list[int]:
    exact = [index for index, other in enumerate(others) if other == name]
    return exact or [index for index, other in enumerate(others) if _key(other) == _key(name)]


def _chosen_columns(header: _Header, names: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for name in names:
        found = _matches(name, header.cells)
        if not found:
            advice = suggestion(name, filter(None, header.cells))
            raise InputError(f"the header has no column {shorten(name)}. {advice}")
        if len(found) > 1:
            raise InputError(f"the header has {shorten(name)} twice. Rename one.")
        if found[0] in positions.values():
            raise InputError(f"the column {shorten(name)} is asked for twice. Name two columns.")
        positions[name] = found[0]
    return positions


def _known_columns(header: _Header, names: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for index, cell in enumerate(header.cells):
        found = [names[match] for match in _matches(cell, names)]
        if len(found) > 1:
            raise InputError(f"{cell} may be {' or '.join(found)}. Write it in its exact case.")
        if not found:
            continue
        if found[0] in positions:
            raise InputError(f"the header has {found[0]} twice. Keep one.")
        positions[found[0]] = index
    return positions


def _pass_over(header: _Header, index: int, names: Sequence[str], *, words: bool) -> str:
    """The note on an unknown column of words. One of values may be a misspelt name."""
    column = f'column {index + 1}, "{shorten(header.cells[index])}",'
    match = closest(header.cells[index], names)
    if words:
        return f"{column} is taken for remarks, and passed over."
    advice = f"Did you mean {match}?" if match else "Rename the column, or remove it."
    raise InputError(f"line {header.line}: {column} is not known. {advice}")


def _read_rows(
    text: str, header: _Header, positions: list[int]
) -> tuple[list[int], list[list[str]]]:
    """The line of each row, and the cells of each chosen column."""
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in positions]
    width = len(header.cells)
    for line, row in _rows(text, header):
        if len(lines) == MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows. Thin them out.")
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"line {line}: it has more cells than the header's {width}. Name every column; "
                "with decimal commas, part the columns with semicolons."
            )
        lines.append(line)
        for column, position in zip(columns, positions, strict=True):
            column.append(row[position] if position < len(row) else "")
    if not lines:
        raise InputError(f"it has no rows below the header on line {header.line}. Add some.")
    return lines, columns


def _rows(text: str, header: _Header) -> Iterator[tuple[int, list[str]]]:
    body = (line[0] for line in islice(re.finditer(r".*\n?", text), header.line, None))
    # Strict, because an unclosed quotation mark would otherwise swallow the rows after it.
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for row in reader:
            comment = row and row[0].startswith("# ")
            if not comment and "".join(row).strip():
                yield line, row
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a cell's quotation marks do not pair up, or it is very long. "
            "Correct the cell, or save the sheet as CSV again."
        ) from None
