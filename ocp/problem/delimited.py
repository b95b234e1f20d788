"""The header and the rows of a CSV file, whatever parts its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from ocp.errors import InputError
from ocp.problem.sheets import HEADER_WITHIN, Header, Sheet, find_header

# A tie goes to the first, so that the comma in a lone column's 0,05 is a decimal mark.
_DELIMITERS = "\t;,| "


def read_delimited(text: str, names: Sequence[str]) -> Sheet:
    header = find_header(_possible_headers(text), names)
    return Sheet(header, _rows(text, header))


def _possible_headers(text: str) -> Iterator[Header]:
    for number, line in enumerate(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN], start=1):
        for delimiter in _DELIMITERS:
            reader = csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Header(number, delimiter, [cells[0].lstrip("# "), *cells[1:]])


def _rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    body = (line[0] for line in islice(re.finditer(r".*\n?", text), header.line, None))
    # Strict, because an unclosed quotation mark would otherwise swallow the rows after it.
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1
    try:
        for row in reader:
            yield line, row
            line = header.line + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a cell's quotation marks do not pair up, or it is very long. "
            "Correct the cell, or save the sheet as CSV again."
        ) from None
