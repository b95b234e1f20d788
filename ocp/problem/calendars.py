"""Dates as values of t, where time is measured in years or in days."""

import re
from collections.abc import Container, Mapping
from datetime import datetime, time, timedelta
from typing import Any, Literal, NamedTuple

from ocp.errors import InputError

# How 03/04/2025 may be read.
DAY_FIRST, MONTH_FIRST = ORDERS = ("day first", "month first")

_DAY = timedelta(days=1)
_UNITS: dict[str, Literal["year", "day"]] = {
    **dict.fromkeys(("year", "years", "yr", "yrs", "y", "a"), "year"),
    **dict.fromkeys(("day", "days", "d"), "day"),
}
# The length of each span in years and in days, as it would be written.
_SPANS = {
    "day": ("1/365", "1"),
    "week": ("1/52", "7"),
    "month": ("1/12", "365/12"),
    "quarter": ("0.25", "365/4"),
    "year": ("1", "365"),
    "decade": ("10", "3650"),
}
_SPAN = re.compile(rf"(?:1 *)?({'|'.join(_SPANS)})(?:s|ly)?")


class Calendar(NamedTuple):
    """`unit` is None if it is neither of these. Days count from `epoch`, a dated start."""

    unit: Literal["year", "day"] | None = None
    epoch: datetime | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Calendar":
        """That of a parsed [time]."""
        unit, start = _UNITS.get(table.get("unit", "").strip().lower()), table.get("start")
        return cls(unit, start if unit == "day" and isinstance(start, datetime) else None)

    def refuse_span(self, length: object, names: Container[str], place: str) -> None:
        """A word such as month is no length, unless it is one of the problem's own `names`."""
        if str(length) in names or not (found := _SPAN.fullmatch(str(length).strip().lower())):
            return
        ways = dict(zip(("year", "day"), _SPANS[found[1]], strict=True))
        fix = ", or ".join(f"{one} if time is in {unit}s" for unit, one in ways.items())
        raise InputError(
            f"{place}: {length} is a word, and a length is a number in the problem's own unit of"
            f" time. For a {found[1]}, write {ways[self.unit] if self.unit else fix}."
        )

    def time(self, date: datetime) -> float:
        """Days since the epoch, or year + (month - 1 + (day - 1)/days in the month)/12."""
        if self.unit == "year":
            from calendar import monthrange

            days = (date - datetime(date.year, date.month, 1)) / _DAY
            return date.year + (date.month - 1 + days / monthrange(date.year, date.month)[1]) / 12
        if self.unit is None:
            raise InputError(
                f"{iso(date)} is a date, which needs time in years or days. Write "
                'unit = "year" or unit = "day" under [time], or give plain numbers.'
            )
        if self.epoch is None:
            raise InputError(
                f"{iso(date)} is a date, and days count from the date on which the plan starts. "
                f"Give that under [time], as in start = {iso(date)}."
            )
        return (date - self.epoch) / _DAY


def iso(date: datetime) -> str:
    return date.date().isoformat() if date.time() == time() else date.isoformat()
