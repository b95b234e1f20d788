"""Functions of time, from a table in a file or from two lists."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.errors import InputError
from ocp.problem.calendars import Calendar
from ocp.problem.cells import Column, text_of
from ocp.problem.dates import is_date
from ocp.problem.messages import shorten
from ocp.problem.parts import Observed, Series
from ocp.problem.series import on_calendar
from ocp.problem.tables import TimeTable, dated_times, read_time_table


def read_series(
    name: str, keys: dict[str, Any], folder: Path, calendar: Calendar, *, observed: bool = False
) -> Series:
    """What is `observed` may have gaps."""
    given = set(keys) - {"between", "decimal", "dates", "after"}
    if given - {"epoch"} == {"times", "values"}:
        table, source = _listed(keys, calendar), ""
    elif given - {"sheet"} == {"file", "time", "column"}:
        table, source = _filed(keys, folder, calendar, observed), f"{keys['file']}, "
    else:
        raise InputError(
            'a series needs file, time and column, as in file = "prices.csv", time = "year" and '
            'column = "price"; or else only the two lists times and values.'
        )
    order = np.argsort(table.times, kind="stable")
    times, values = table.times[order], table.values[order, 0]
    for index in np.flatnonzero(times[1:] == times[:-1])[:1]:
        raise InputError(source + _repeated(table, order[index], order[index + 1], observed))
    times.flags.writeable = values.flags.writeable = False
    epoch = calendar.epoch if table.dated else keys.get("epoch")
    between, holds = keys.get("between", "linear"), keys.get("after") == "hold"
    rows = source + table.column.noun, tuple(table.column.lines[row] for row in order)
    return on_calendar(Series(name, times, values, between, holds, epoch, *rows), calendar)


def read_observed(name: str, keys: dict[str, Any], folder: Path, calendar: Calendar) -> Observed:
    table = {key: keys[key] for key in keys.keys() - {"model", "error", "shift", "sigma"}}
    data, error = read_series(name, table, folder, calendar, observed=True), keys["error"]
    for row in np.flatnonzero(data.values <= 0)[:1] if error == "lognormal" else ():
        raise InputError(
            f"{data.where(row)}: the value is {data.values[row]:g}, and under a lognormal error"
            ' each must be above 0. Write NA if it is missing, or use error = "normal".'
        )
    return Observed(data, keys["model"], error, keys.get("shift", 0.0), keys.get("sigma"))


def _filed(keys: dict[str, Any], folder: Path, calendar: Calendar, gaps: bool) -> TimeTable:
    return read_time_table(
        folder / keys["file"].replace("\\", "/"),
        keys["time"],
        [keys["column"]],
        calendar,
        sheet=keys.get("sheet"),
        decimal=keys.get("decimal"),
        order=keys.get("dates"),
        gaps=gaps,
    )


def _listed(keys: dict[str, Any], calendar: Calendar) -> TimeTable:
    given, values = keys["times"], _numbers(keys["values"], "values")
    first = given[0] if isinstance(given, list | tuple) and given else None
    dated = isinstance(first, date) or (isinstance(first, str) and is_date(first))
    cells = list(map(str, given)) if dated else _numbers(given, "times").tolist()
    if len(cells) != len(values):
        raise InputError(f"it has {len(cells)} times and {len(values)} values. Pair them up.")
    column = Column("", cells, list(range(1, len(cells) + 1)), "times, at position")
    times = dated_times(column, calendar, keys.get("dates")) if dated else np.array(cells)
    return TimeTable(times, values[:, None], column, dated)


def _repeated(table: TimeTable, first: int, second: int, observed: bool) -> str:
    column = table.column
    time = shorten(text_of(column.cells[first]))
    yearly = column.name and not table.dated and len(time) == 4 and time.isdigit()
    months = f'; for a column of months, time = ["{column.name}", "month"]' if yearly else ""
    other = (
        "a second survey needs its own table" if observed else 'for a jump, write between = "step"'
    )
    return (
        f"{column.noun}s {column.lines[first]} and {column.lines[second]}: the time {time} is "
        f"repeated. Keep one; {other}{months}."
    )


def _numbers(given: Any, key: str) -> NDArray[np.float64]:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"{key} must list finite numbers, such as [0, 10, 20].")
    return numbers
