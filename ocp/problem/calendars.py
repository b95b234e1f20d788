"""Dates as values of t, where time is measured in years or in days."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, Literal

from ocp.errors import InputError

# How 03/04/2025 may be read.
DAY_FIRST, MONTH_FIRST = ORDERS = ("day first", "month first")

_DAY = timedelta(days=1)
_UNITS: dict[str, Literal["year", "day"]] = {
    **dict.fromkeys(("year", "years", "yr", "yrs", "y", "a"), "year"),
    **dict.fromkeys(("day", "days", "d"), "day"),
}


@dataclass(frozen=True)
class Calendar:
    """`unit` is None if it is neither of these. Days count from `epoch`, a dated start."""

    unit: Literal["year", "day"] | None = None
    epoch: datetime | None = None

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "Calendar":
        """That of a parsed [time]."""
        unit, start = _UNITS.get(table.get("unit", "").strip().lower()), table.get("start")
        return cls(unit, start if unit == "day" and isinstance(start, datetime) else None)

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
