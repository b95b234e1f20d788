"""Tables of plain text, which the terminal, a notebook and the report each draw in their way."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ocp.problem.problem import Problem
from ocp.readout.sample import long_sets, outside, span

# A number that exceeds a round one by this share is that round one, computed inexactly.
ROUNDING = 1e-12


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def without_empty_columns(self) -> "Table":
        used = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        header, *rows = ([row[i] for i in used] for row in (self.header, *self.rows))
        return Table(self.title, header, rows)


def number(value: float, digits: int = 6) -> str:
    """As it could be typed. Stocks, catches and money are shown by `amount`."""
    return f"{value + 0.0:.{digits}g}"


def assignments(values: Mapping[str, float], digits: int = 6) -> str:
    """Of a long set, only the first and the last, with the range of them all."""

    def assigned(name: str) -> str:
        return f"{name} = {amount(values[name], digits)}"

    def abridged(members: Sequence[str]) -> str:
        low, high = (amount(end(map(values.__getitem__, members)), digits) for end in (min, max))
        if low == high:
            return f"{span(members)} = {low}"
        return f"{assigned(members[0])}, ..., {assigned(members[-1])} (all {low} to {high})"

    sets = long_sets(values)
    return ", ".join([*map(abridged, sets), *map(assigned, outside(values, sets))])


def held_at(controls: Mapping[str, float]) -> str:
    return f" at {assignments(controls)}" if controls else ""


def objective_name(problem: Problem) -> str:
    return "present value" if problem.discount else "objective"


def round_up(rough: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is no smaller."""
    power = 10.0 ** math.floor(math.log10(rough))
    return next(k * power for k in (1, 2, 5, 10) if k * power >= rough * (1 - ROUNDING))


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
