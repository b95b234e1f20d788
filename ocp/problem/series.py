"""Functions of time, from a CSV file or from two lists."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.errors import InputError
from ocp.problem.parts import Series

# Times that differ by less than this share of their size are the same but for rounding.
SAME_TIME = 1e-12


def read_series(name: str, keys: dict[str, Any], folder: Path) -> Series:
    # Most problems have no series, and loading one should not wait for the CSV reader.
    from ocp.problem.tables import read_table

    given = set(keys) - {"between", "decimal", "after"}
    if given == {"times", "values"}:
        times, values = _numbers(keys["times"], "times"), _numbers(keys["values"], "values")
        if len(times) != len(values):
            raise InputError(f"it has {len(times)} times and {len(values)} values. Pair them up.")
        where, rows = "times, at positions", np.arange(1, len(times) + 1)
    elif given == {"file", "time", "column"}:
        path = folder / keys["file"].replace("\\", "/")
        table = read_table(path, [keys["time"], keys["column"]], decimal=keys.get("decimal"))
        times, values = table.values.T
        where, rows = f"{keys['file']}, lines", table.lines
    else:
        raise InputError(
            'a series needs file, time and column, as in file = "prices.csv", time = "year" and '
            'column = "price"; or else only the two lists times and values.'
        )
    order = np.argsort(times, kind="stable")
    times, values, rows = times[order], values[order], rows[order]
    for index in np.flatnonzero(times[1:] == times[:-1])[:1]:
        raise InputError(
            f"{where} {rows[index]} and {rows[index + 1]}: the time {times[index]:.12g} is "
            'repeated. Keep one; for a jump, write between = "step".'
        )
    times.flags.writeable = values.flags.writeable = False
    return Series(name, times, values, keys.get("between", "linear"), keys.get("after") == "hold")


def _numbers(given: Any, key: str) -> NDArray[np.float64]:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"{key} must list finite numbers, such as [0, 10, 20].")
    return numbers


def covers(series: Series, start: float, end: float) -> bool:
    slack = SAME_TIME * np.abs(series.times).max()
    return bool(series.times[0] - slack <= start and end <= series.end + slack)


def require_coverage(series: Series, start: float, end: float) -> None:
    if covers(series, start, end):
        return
    first, last = series.times[0], series.times[-1]
    if not covers(series, start, -np.inf):
        advice = f"Give a row at {start:.12g}, or write start = {first:.12g} under [time]."
    elif start > series.end:
        advice = "Give its times on the same calendar as start under [time]."
    else:
        added = "" if np.isinf(end) else f", add a row at {end:.12g}"
        advice = f'Shorten the horizon{added}, or write after = "hold" to keep the last value.'
    raise InputError(
        f"series.{series.name}: its times run from {first:.12g} to {last:.12g}, which does not "
        f"cover the horizon, {start:.12g} to {end:.12g}. {advice}"
    )
