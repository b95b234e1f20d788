"""Tables of plain text, which the terminal, a notebook and the report each draw in their way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def without_empty_columns(self) -> "Table":
        used = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        header, *rows = ([row[i] for i in used] for row in (self.header, *self.rows))
        return Table(self.title, header, rows)


def number(value: float, digits: int = 6) -> str:
    return f"{value + 0.0:.{digits}g}"


def assignments(values: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in values.items())
