"""Where a series lies in time, and whether it covers a plan."""

from dataclasses import replace

import numpy as np

from ocp.errors import InputError
from ocp.problem.calendars import Calendar, iso
from ocp.problem.parts import Series

# Times that differ by less than this share of their size are the same but for rounding.
SAME_TIME = 1e-12
# A spreadsheet stores the dates from 1927 to 2119 as these numbers, which are seldom years.
_DAY_NUMBERS = (10_000, 80_000)


def on_calendar(series: Series, calendar: Calendar) -> Series:
    """A series of dates keeps to them when the date from which days count is moved."""
    if series.epoch is None or calendar.epoch in (None, series.epoch):
        return series
    times = series.times + calendar.time(series.epoch)
    times.flags.writeable = False
    return replace(series, times=times, epoch=calendar.epoch)


def covers(series: Series, start: float, end: float) -> bool:
    slack = SAME_TIME * np.abs(series.times).max()
    return bool(series.times[0] - slack <= start and end <= series.end + slack)


def require_coverage(series: Series, start: float, end: float) -> None:
    if covers(series, start, end):
        return
    first, last = series.times[0], series.times[-1]
    if not series.epoch and start < _DAY_NUMBERS[0] < first < _DAY_NUMBERS[1]:
        advice = (
            "If they are a spreadsheet's numbers for dates, format those cells as dates; "
            f"otherwise write start = {first:.12g} under [time]."
        )
    elif not covers(series, start, -np.inf):
        later = "a later start" if series.epoch else f"start = {first:.12g}"
        advice = f"Give a row at {start:.12g}, or write {later} under [time]."
    elif start > series.end:
        advice = "Give its times on the same calendar as start under [time]."
    elif last - first < start < end - start < np.inf:
        advice = f"The horizon is a length: to end at {end - start:g}, write {end - 2 * start:g}."
    else:
        added = "" if np.isinf(end) else f", add a row at {end:.12g}"
        advice = f'Shorten the horizon{added}, or write after = "hold" to keep the last value.'
    days = f" days after {iso(series.epoch)}" if series.epoch else ""
    raise InputError(
        f"series.{series.name}: its times run from {first:.12g} to {last:.12g}{days}, which "
        f"does not cover the horizon, {start:.12g} to {end:.12g}. {advice}"
    )
