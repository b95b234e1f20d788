"""New values for parameters and fields, as `--set` gives them."""

from collections.abc import Hashable, Mapping
from typing import Any

from ocp.errors import InputError
from ocp.problem.calendars import Calendar
from ocp.problem.messages import Place, closest, listing, shorten
from ocp.problem.schema import KEYS, NAMED, VARIABLES, Tables
from ocp.problem.series import on_calendar
from ocp.problem.structure import derived_parameters, placed_expressions, written_noise
from ocp.problem.tokens import plain
from ocp.problem.values import FREE, read_formula, read_quantity, read_text

_SHORT_NAMES = {"horizon": ("time", "horizon"), "discount": ("objective", "discount")}


def changed(tables: Tables, changes: Mapping[str, object]) -> Tables:
    """A copy of `tables` with the changes made. What does not change is shared."""
    done: dict[tuple[str, ...], str] = {}
    for name in changes:
        path = _path(tables, plain(read_text(name)))
        if path in done:
            raise InputError(f"{done[path]} and {name} set the same thing. Keep one.")
        done[path] = name
    # The fields first, since a decision that is given a value has none left.
    for path, name in sorted(done.items(), key=lambda entry: -len(entry[0])):
        with Place(".".join(path)):
            tables = _set(tables, path, changes[name])
    if ("time", "horizon") in done and tables["time"]["horizon"] != FREE:
        stale = {key for key in ("min", "max", "guess") if ("time", key) not in done}
        time = {key: value for key, value in tables["time"].items() if key not in stale}
        tables = tables | {"time": time}
    if ("time", "start") in done:
        calendar = Calendar.of(tables["time"])
        moved = {name: on_calendar(series, calendar) for name, series in tables["series"].items()}
        tables = tables | {"series": moved}
    return tables


def _set(tables: Tables, path: tuple[str, ...], value: object) -> Tables:
    section, name = path[0], path[-1]
    if len(path) == 2 and section in ("series", "decisions"):
        rest = {key: entry for key, entry in tables[section].items() if key != name}
        timed = section == "series" and _needs_time(tables, name, value)
        return _set(
            tables | {section: rest}, ("definitions" if timed else "parameters", name), value
        )
    readers = {"parameters": read_quantity, "definitions": read_formula}
    return _replaced(tables, path, (readers.get(section) or KEYS[section][name])(value))


def _needs_time(tables: Tables, name: str, value: object) -> bool:
    """Whether a series is set to a formula, or is written as name(t), which no parameter may be."""
    written = [*tables["definitions"].values(), *(e for _, e, _ in placed_expressions(tables))]
    written += written_noise(tables).values()
    called = any(reading.name == name for one in written for reading in one.readings)
    return called or not isinstance(read_quantity(value), float)


def signature(tables: Tables) -> Hashable:
    """Equal for relatives that differ only in their numbers."""
    formulas = derived_parameters(tables) | tables["definitions"]
    return (
        tuple(tuple(tables[section]) for section in NAMED),
        tuple("_period" in table for table in tables["states"].values()),
        tuple((name, formula.text) for name, formula in formulas.items()),
        tuple((place, expression.text) for place, expression, _ in placed_expressions(tables)),
        tuple((name, noise.text) for name, noise in written_noise(tables).items()),
        tuple(each.equality for each in tables["constraints"].get("path", ())),
        tuple(each.equality for each in tables["constraints"].get("final", ())),
        tables.get("objective", {}).get("sense"),
    )


def _replaced(table: dict[str, Any], path: tuple[str, ...], entry: object) -> dict[str, Any]:
    key, rest = path[0], path[1:]
    return table | {key: _replaced(table[key], rest, entry) if rest else entry}


def _path(tables: Tables, name: str) -> tuple[str, ...]:
    if name in tables["parameters"]:
        return "parameters", name
    paths = settable(tables)
    if name in paths:
        return paths[name]
    match = None if any(name in tables[section] for section in VARIABLES) else closest(name, paths)
    state = name if name in tables["states"] else next(iter(tables["states"]))
    choices = listing([f"{state}.initial", f"{state}.max", "horizon", *tables["parameters"]])
    advice = f"Did you mean {match}?" if match else f"Set a parameter or a field: {choices}."
    raise InputError(f"there is no parameter or field {shorten(name)} to set. {advice}")


def settable(tables: Tables) -> dict[str, tuple[str, ...]]:
    """Every name that can be set. Later entries win, so the user's own names come last."""
    paths: dict[str, tuple[str, ...]] = {
        name: path for name, path in _SHORT_NAMES.items() if path[0] in tables
    }
    for section in VARIABLES:
        for name in tables[section]:
            for key in (key for key in KEYS[section] if not key.startswith("_")):
                paths[f"{name}.{key}"] = paths[f"{section}.{name}.{key}"] = (section, name, key)
    for section in ("constraints", "objective", "time"):
        if section in tables:
            paths |= {f"{section}.{key}": (section, key) for key in KEYS[section]}
    for section in ("series", "decisions", "definitions", "parameters"):
        for name in tables[section]:
            paths[name] = paths[f"{section}.{name}"] = (section, name)
    return paths
