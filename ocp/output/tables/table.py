"""Tables of plain text, which the terminal, a notebook and the report each draw in their way."""

import math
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


def amount(value: float, digits: int = 6) -> str:
    """As `number`, but thousands and millions are written out: 2,100,000."""
    rounded = float(number(value, digits))
    if not 1e3 <= abs(rounded) < 1e12:
        return number(value, digits)
    return f"{rounded:,.15g}"


def moment(time: float, digits: int = 6, start: float = 0.0) -> str:
    """A time, with `digits` for the part since the `start`, so that a year costs none."""
    if not start or not math.isfinite(time):
        return number(time, digits)
    since = len(f"{abs(time - start):.0f}")
    return number(time, digits + max(0, len(f"{abs(time):.0f}") - since))
