"""The tables of a problem file: their keys, and their passage to parsed values and back."""

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from ocp.errors import InputError
from ocp.problem import estimation, values
from ocp.problem.calendars import ORDERS, Calendar, iso
from ocp.problem.expression import Expression
from ocp.problem.messages import Place, closest, shorten, suggestion
from ocp.problem.parser import own_names
from ocp.problem.parts import Constraint, Observed, Series

MAX_STATES = 1000

# The file's own tables, with every value parsed and every table present but `objective`,
# `observations` and `fit`.
Tables: TypeAlias = dict[str, Any]
Reader: TypeAlias = Callable[[object], Any]

_VARIABLE: dict[str, Reader] = {
    **dict.fromkeys(("min", "max", "guess"), values.read_quantity),
    **dict.fromkeys(("label", "unit"), values.read_text),
}
_TABLE: dict[str, Reader] = {
    **dict.fromkeys(("file", "sheet", "column"), values.read_text),
    "time": values.read_time_columns,
    "dates": partial(values.read_choice, ORDERS),
    "epoch": values.read_day,
    **dict.fromkeys(("times", "values"), lambda numbers: numbers),
    "decimal": partial(values.read_choice, (".", ",")),
}
# A key that begins with _ belongs to the plain form, and is never offered to a user.
KEYS: dict[str, dict[str, Reader]] = {
    "states": {
        **dict.fromkeys(("rate", "noise", "history"), values.read_formula),
        **dict.fromkeys(("initial", "final"), values.read_quantity),
        **_VARIABLE,
        "_period": values.read_quantity,
        "_follows": values.read_name,
    },
    "controls": {
        **_VARIABLE,
        "period": values.read_quantity,
        "max_rate": values.read_rate_limit,
        "history": values.read_formula,
    },
    "decisions": _VARIABLE,
    "algebraics": {"equation": values.read_equation, **_VARIABLE},
    "observations": {
        **_TABLE,
        "model": values.read_formula,
        "error": partial(values.read_choice, ("lognormal", "normal")),
        **dict.fromkeys(("shift", "sigma"), values.read_quantity),
    },
    "fit": {
        "estimate": estimation.read_estimated,
        "start": values.read_start,
        "set": estimation.read_settings,
        "report": estimation.read_reported,
    },
    "series": {
        **_TABLE,
        "between": partial(values.read_choice, ("linear", "step")),
        "after": partial(values.read_choice, ("hold", "stop")),
    },
    "constraints": dict.fromkeys(("path", "final"), values.read_constraints),
    "objective": {
        "sense": values.read_sense,
        **dict.fromkeys(("running", "terminal"), values.read_formula),
        "discount": values.read_quantity,
    },
    "time": {
        **dict.fromkeys(("horizon", "min", "max", "guess"), values.read_quantity),
        "start": values.read_start,
        "unit": values.read_text,
    },
}
VARIABLES = ("states", "controls", "algebraics", "decisions")
NAMED = ("parameters", "definitions", *VARIABLES, "series")
_TOP_LEVEL = ("title", "source", *NAMED, "constraints", "objective", "time", "observations", "fit")
_REQUIRED = {
    "states": {"rate": '"r*x*(1 - x/K)"', "initial": '20 or initial = "free"'},
    "algebraics": {"equation": '"left = right"'},
    "objective": {"sense": '"maximize" or sense = "minimize"'},
    "time": {"horizon": "100 under [time]"},
    "observations": {"model": '"q*x"', "error": '"lognormal" or error = "normal"'},
    "fit": {"estimate": '["r", "K"]'},
}
_OF_CONTROLS = ("period", "max_rate")
_SYNONYMS = {
    "lower": "min",
    "upper": "max",
    "minimum": "min",
    "maximum": "max",
    "start": "initial",
    "equation": "rate",
    "profit": "running",
    "diffusion": "noise",
    "volatility": "noise",
}


def read_tables(data: object, folder: Path) -> Tables:
    """Check and parse raw tables. The files of series are looked for in `folder`."""
    given = _table(data)
    _refuse_unknown(given, _TOP_LEVEL)
    named = (given[section] for section in NAMED if isinstance(given.get(section), Mapping))
    with own_names(name for table in named for name in table):
        return _read_sections(given, folder)


def _read_sections(given: dict[str, Any], folder: Path) -> Tables:
    tables: Tables = {}
    for key in ("title", "source"):
        with Place(key):
            tables[key] = values.read_text(given.get(key, ""))
    homes: dict[str, str] = {}
    for section in NAMED:
        tables[section] = _read_named(section, given.get(section, {}), homes)
    if not tables["states"]:
        raise InputError("there is no state. Add a table [states.x] with a rate and an initial.")
    for section in ("constraints", "objective", "time"):
        if section != "objective" or section in given:
            tables[section] = _read_keys(section, section, given.get(section, {}))
    for name, table in tables["series"].items():
        # Most problems have no series, and loading one should not wait for the readers of tables.
        from ocp.problem.series_reading import read_series

        with Place(f"series.{name}"):
            tables["series"][name] = read_series(name, table, folder, Calendar.of(tables["time"]))
    if "observations" in given:
        tables["observations"] = _read_observations(given["observations"], folder, tables["time"])
    if "fit" in given:
        tables["fit"] = _read_keys("fit", "fit", given["fit"])
    return tables


def _read_observations(data: object, folder: Path, time: dict[str, Any]) -> dict[str, Observed]:
    """Their names are no part of any expression, and so may be those of the states."""
    from ocp.problem.series_reading import read_observed

    found = {}
    with Place("observations"):
        given = _table(data)
        if not all(isinstance(one, Mapping) for one in given.values()):
            raise InputError("each series needs a name. Write a heading like [observations.index].")
    for key, table in given.items():
        keys = _read_keys("observations", f"observations.{key}", table)
        with Place(f"observations.{key}"):
            name = values.read_name(key)
            found[name] = read_observed(name, keys, folder, Calendar.of(time))
    return found


def _table(value: object) -> dict[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(
            f"{values.described(value)} stands where a table should. "
            "Write a heading in single brackets, such as [states.x], with its keys below it."
        )
    return {key: entry for key, entry in value.items() if entry is not None}


def _refuse_unknown(table: Mapping[Any, Any], known: tuple[str, ...]) -> None:
    for key in (str(key) for key in table if key not in known):
        meant = _SYNONYMS.get(key.lower(), key)
        known = tuple(one for one in known if not one.startswith("_"))
        meant = meant if meant in known else key
        advice = suggestion(meant, known)
        if key in _OF_CONTROLS:
            advice = "It goes under a control, such as [controls.E], or under [parameters]."
        elif not closest(meant, known):
            advice += " Parameters go under [parameters], and the title above every table."
        raise InputError(f"the key {shorten(key)} is not known here. {advice}")


def _read_named(section: str, data: object, homes: dict[str, str]) -> dict[str, Any]:
    with Place(section):
        given = _table(data)
        if section == "states" and len(given) > MAX_STATES:
            raise InputError(f"{len(given):,} states are too many. Keep to {MAX_STATES:,}.")
    entries: dict[str, Any] = {}
    for key, value in given.items():
        place = f"{section}.{key}"
        with Place(place):
            name = values.read_name(key)
            if name in homes:
                raise InputError(f"{name} is defined twice, here and at {homes[name]}. Rename one.")
            homes[name] = place
            if section == "parameters":
                entries[name] = values.read_quantity(value)
            elif section == "definitions":
                entries[name] = values.read_formula(value)
        if section in KEYS:
            entries[name] = _read_keys(section, place, value)
    return entries


def _read_keys(section: str, place: str, data: object) -> dict[str, Any]:
    with Place(place):
        given = _table(data)
        _refuse_unknown(given, tuple(KEYS[section]))
        for key, example in _REQUIRED.get(section, {}).items():
            if key not in given:
                raise InputError(f"{key} is missing. Add a line such as {key} = {example}.")
    entries = {}
    for key, value in given.items():
        with Place(f"{place}.{key}"):
            entries[key] = KEYS[section][key](value)
    return entries


def written(value: Any) -> Any:
    """Parsed tables, or any part of them, as JSON-safe data that reads back the same."""
    match value:
        case dict():
            return {key: written(entry) for key, entry in value.items()}
        case tuple():
            return [written(entry) for entry in value]
        case Expression() | Constraint():
            return value.text
        case Series():
            times, levels = value.times.tolist(), value.values.tolist()
            after = {"after": "hold"} if value.holds else {}
            epoch = {"epoch": iso(value.epoch)} if value.epoch else {}
            return {"times": times, "values": levels, "between": value.between, **after, **epoch}
        case Observed():
            keys = {key: getattr(value, key) for key in ("model", "error", "shift", "sigma")}
            data = {key: one for key, one in written(value.data).items() if key != "between"}
            return data | written({key: one for key, one in keys.items() if one is not None})
        case datetime():
            return iso(value)
        case float() if math.isinf(value):
            return str(value)
    return value
