"""The past as a problem of its own: the states alone, driven by what `fit.set` says was done."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ocp.errors import InputError
from ocp.fitting.drivers import last_time, missing_rows, negative_rows
from ocp.fitting.samples import Sample, calendar_of, samples_of
from ocp.fitting.unknowns import Unknown, with_unknowns
from ocp.problem.changes import changed
from ocp.problem.expression import Expression
from ocp.problem.messages import Place, shorten
from ocp.problem.parser import own_names
from ocp.problem.problem import Problem
from ocp.problem.rewriting import unused_name
from ocp.problem.schema import Tables, written
from ocp.problem.series import covers, on_calendar
from ocp.problem.structure import ALONG, CONSTANT, SymbolTable
from ocp.problem.values import Quantity


@dataclass(frozen=True)
class PastProblem:
    """`problem` has no controls, and ends with the last observation or at `present`.

    `present` is when the plan starts, or None if the past cannot be followed so far. With the
    parameter `harvesting` at 0, all that the controls did is left out.
    """

    problem: Problem
    samples: tuple[Sample, ...]
    unknowns: tuple[Unknown, ...]
    reported: Mapping[str, Expression]
    present: float | None
    harvesting: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def past_of(problem: Problem) -> PastProblem:
    fit = _fit_table(problem)
    start = _start(problem, fit.get("start", problem.start))
    samples, notes = samples_of(problem, start)
    _refuse_delays(problem.family, [state.rate for state in problem.states])
    with Place("fit.set"), own_names(problem.family.names):
        tables = _as_it_was(problem, fit.get("set", {}))
        family = SymbolTable(tables)
    read, driving = _read_by(family, tables, samples), _read_by(family, tables, [])
    series = [one for one in tables["series"].values() if one.name in driving]
    end = last_time(samples, start, series, family, tables["series"])
    reaches = start <= problem.start and all(covers(one, start, problem.start) for one in series)
    end = max(end, problem.start) if reaches else end
    data = _trimmed(tables, family, read, fit) | {"time": {"start": start, "horizon": end - start}}
    _free_the_states(data, problem)
    harvesting = _with_harvest_switch(data, problem, fit.get("set", {}))
    past, unknowns = with_unknowns(data, problem, read)
    return PastProblem(
        past,
        tuple(samples),
        unknowns,
        fit.get("report", {}),
        present=problem.start if reaches else None,
        harvesting=harvesting,
        warnings=(
            *(message for one in series for message in missing_rows(one, start, end)),
            *_negative_controls(problem, start, end),
        ),
        notes=(*notes, *_borrowed_starts(problem, start)),
    )


def _start(problem: Problem, given: datetime | Quantity) -> float:
    """A date is on the plan's calendar, whose days count from the plan's start."""
    if not isinstance(given, datetime):
        return problem._quantities.finite(given, "fit.start")
    with Place("fit.start"):
        return calendar_of(problem).time(given)


def _fit_table(problem: Problem) -> dict[str, Any]:
    for table, example in (("observations", "[observations.index]"), ("fit", "[fit]")):
        if not problem._tables.get(table):
            raise InputError(
                f"A fit needs a table {example}. For an example, run: ocp new mine.toml --from hake"
            )
    return dict(problem._tables["fit"])


def _borrowed_starts(problem: Problem, start: float) -> Iterator[str]:
    fit = problem._tables["fit"]
    given = {name.removeprefix("states.") for name in (*fit.get("set", ()), *fit["estimate"])}
    for name, table in problem._tables["states"].items() if start != problem.start else ():
        if f"{name}.initial" not in given:
            initial = table["initial"]
            value = f"{initial:g}" if isinstance(initial, float) else written(initial)
            yield (
                f"The past begins at {start:.12g} from the plan's own start, {name} ="
                f' {value}. If that is not meant, put "{name}.initial" under set or'
                " estimate in [fit]."
            )


def _negative_controls(problem: Problem, start: float, end: float) -> Iterator[str]:
    settings, series = problem._tables["fit"].get("set", {}), problem._tables["series"]
    for control in problem.controls:
        name = str(settings.get(control.name)).strip()
        if name in series and control.min >= 0:
            yield from negative_rows(series[name], control.name, start, end)


def _only(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


def _as_it_was(problem: Problem, settings: Mapping[str, object]) -> Tables:
    """A control that is set becomes a definition."""
    tables = {key: one for key, one in problem._tables.items() if key != "objective"}
    controls = {name: one for name, one in tables["controls"].items() if name not in settings}
    definitions = tables["definitions"] | dict.fromkeys(tables["controls"].keys() - controls.keys())
    states = {k: _only(one, "rate", "initial", "guess") for k, one in tables["states"].items()}
    tables |= {"controls": controls, "definitions": definitions, "states": states}
    series = {k: on_calendar(one, calendar_of(problem)) for k, one in tables["series"].items()}
    tables = changed(tables | {"constraints": {}, "series": series}, settings)
    # What reads another time serves only the plan, and may be a control no longer.
    timely = {name: one for name, one in tables["definitions"].items() if not one.readings}
    return tables | {"definitions": _closed(timely, tables["definitions"])}


def _closed(kept: dict[str, Expression], every: dict[str, Expression]) -> dict[str, Expression]:
    """Without those that read a definition that was not kept."""
    while lost := [name for name, one in kept.items() if one.names & (every.keys() - kept.keys())]:
        kept = {name: one for name, one in kept.items() if name not in lost}
    return kept


def _refuse_delays(family: SymbolTable, expressions: list[Expression]) -> None:
    for name in sorted(name for one in family.reached(expressions) for name in one.names):
        if "(" in name:
            raise InputError(
                f"A fit cannot take a delay, such as {shorten(name)}. Replace it by a state that"
                " follows with a lag, such as y with the rate (x - y)/tau."
            )


def _read_by(family: SymbolTable, tables: Tables, samples: list[Sample]) -> set[str]:
    """Every name on which the states and these observations depend."""
    for sample in samples:
        with Place(f"observations.{sample.name}.model"):
            family.check(sample.model, ALONG)
            _refuse_delays(family, [sample.model])
    parts = [one.get(key) for one in tables["states"].values() for key in ("rate", "initial")]
    parts += [one["equation"].excess for one in tables["algebraics"].values()]
    parts += [sample.model for sample in samples]
    reached = family.reached(one for one in parts if isinstance(one, Expression))
    read = {name for one in reached for name in one.names}
    for name in sorted(read & {*tables["controls"], *tables["decisions"]}):
        raise InputError(
            f"fit.set: the past depends on {name}, which has no value there. Set it, or a"
            " definition that holds it, to a number or a series, as in"
            f' set = {{ {name} = "effort" }}.'
        )
    return read


def _trimmed(tables: Tables, family: SymbolTable, read: set[str], fit: Tables) -> dict[str, Any]:
    """As data, with only what is read or reported."""
    kept = set(read)
    for name, formula in fit.get("report", {}).items():
        with Place(f"fit.report.{name}"):
            family.check(formula, CONSTANT)
            if name in fit["estimate"] and written(formula) != name:
                raise InputError(f"{name} is also the name of an estimate. Choose another.")
        kept.update(name for one in family.reached([formula]) for name in one.names)
    data: dict[str, Any] = written(_only(tables, "states", "algebraics"))
    for section in ("parameters", "definitions", "series"):
        data[section] = {
            name: written(one)
            for name, one in tables[section].items()
            if name in kept or name in family.inputs
        }
    for series in data["series"].values():
        series["after"] = "hold"
    for table in data["algebraics"].values():
        for key in ("min", "max", "guess"):
            table.pop(key, None)
    return data


def _with_harvest_switch(
    data: dict[str, Any], problem: Problem, settings: Mapping[str, object]
) -> str:
    switch = unused_name("harvesting", problem.family.names)
    data["parameters"][switch] = 1.0
    for name in (name.removeprefix("definitions.") for name in settings):
        if name in data["definitions"] and name in problem.family.names:
            kinds = problem.family.kinds(problem.family.parse(name))
            if "controls" in kinds:
                data["definitions"][name] = f"{switch}*({data['definitions'][name]})"
    return switch


def _free_the_states(data: dict[str, Any], problem: Problem) -> None:
    """Of a plan's bounds, only a stock's sign holds in the past."""
    for state in problem.states:
        data["states"][state.name] |= {"min": 0.0 if state.min >= 0 else "-inf", "max": "inf"}
