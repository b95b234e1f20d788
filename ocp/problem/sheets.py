"""What a CSV file and a workbook's sheet share: a header to find, and rows below it."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ocp.errors import InputError
from ocp.problem.cells import Cell

HEADER_WITHIN = 100


class Header(NamedTuple):
    """`delimiter` is empty in a workbook."""

    line: int
    delimiter: str
    cells: list[str]

    @property
    def noun(self) -> str:
        return "line" if self.delimiter else "row"


class Sheet(NamedTuple):
    """`rows` are those below the header, with their numbers. `remark` ends an error about it."""

    header: Header
    rows: Iterator[tuple[int, Sequence[Cell]]]
    remark: str = ""


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(name: str, others: Sequence[str]) -> list[int]:
    """Where `name` stands. Letter case matters only where it tells two names apart."""
    exact = [index for index, other in enumerate(others) if other == name]
    return exact or [index for index, other in enumerate(others) if folded(other) == folded(name)]


def find_header(candidates: Iterable[Header], names: Sequence[str], remark: str = "") -> Header:
    """The line and the delimiter that show the most of `names`, or else the most words."""
    keys = {folded(name) for name in names}

    def merit(header: Header) -> tuple[int, int]:
        found = len(keys.intersection(map(folded, header.cells)))
        if found or header.delimiter == " ":
            # Spaces also part the words of a title, so they count only if all are names.
            return (found if header.delimiter != " " or found == len(header.cells) else -1), 0
        return 0, sum(cell[:1].isalpha() for cell in header.cells)

    header = max(candidates, key=merit, default=None)
    if header is None or merit(header) <= (0, 0):
        raise InputError(f"it has no header. Add a first line that names the columns.{remark}")
    return header
