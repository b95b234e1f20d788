"""A table of scenarios as inputs of one problem, so that all its rows run at once.

A column that sets a field or a definition becomes a new parameter, which that then reads.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.changes import settable
from ocp.problem.expression import Expression
from ocp.problem.messages import Place
from ocp.problem.problem import Problem
from ocp.problem.rewriting import unused_name
from ocp.problem.scenarios import read_scenario_table
from ocp.trials.ensemble import Ensemble, Values

# The keys that hold text, or fix the times of the steps.
_SHARED_KEYS = ("label", "unit", "equation", "sense", "path", "period")
_TOTALS = ("total", "totals", "grand total", "sum")
_ONE_EACH = "Remove the column, and simulate once for each of its values with --set."


@dataclass(frozen=True)
class Scenarios:
    """`problem` is the `written` one with an input for each column, whose values `inputs` has.

    `columns` has them under the file's names. With no file there is one scenario, and no column.
    """

    written: Problem
    problem: Problem
    count: int = 1
    inputs: dict[str, Array] = field(default_factory=dict)
    columns: dict[str, Array] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def describe(self, row: int) -> str:
        return f"The run of {self.places[row]}" if self.places else "A run"

    def require_valid(self, ensemble: Ensemble) -> None:
        """A row that is suspect is set in the problem itself, whose checks say what is wrong."""
        suspect = np.zeros(ensemble.count, dtype=bool)
        for mask in _suspects(ensemble) if self.columns else ():
            suspect |= mask
        for row in np.unique(ensemble.rows[suspect]):
            with Place(self.places[row]):
                changed = self.written.with_values({k: v[row] for k, v in self.columns.items()})
                if changed.horizon == np.inf and not changed.discount:
                    raise InputError(
                        "without a discount, the simulation has no end. Give a finite horizon."
                    )


def read_scenarios(path: Path, written: Problem) -> Scenarios:
    table, labels = read_scenario_table(path, written)
    noun = "row" if path.suffix.lower() == ".xlsx" else "line"
    places = tuple(f"{path}, {noun} {line}" for line in table.lines)
    if labels and labels[-1].casefold().strip(" :") in _TOTALS:
        raise InputError(
            f'{places[-1]}: "{labels[-1]}" looks like a sum of the rows above, and would count as a'
            " scenario. Delete the row, or give it another label."
        )
    columns, paths = dict(zip(table.names, table.values.T, strict=True)), settable(written._tables)
    for name in columns:
        section, *_, key = paths[name]
        is_field = section in ("constraints", "objective") or len(paths[name]) == 3
        if section in ("time", "constraints") or (is_field and key in _SHARED_KEYS):
            raise InputError(f"{path}: {name} cannot differ between the runs. {_ONE_EACH}")
    with Place(places[0]):
        problem = written.with_values({name: column[0] for name, column in columns.items()})
    inputs, changes, data = {}, {}, problem.to_dict()
    for name, column in columns.items():
        own = paths[name][-1]
        if len(paths[name]) == 3 or paths[name][0] == "objective" or own not in problem.inputs:
            own = changes[name] = unused_name("_".join(paths[name]), problem.family.names)
            data.setdefault("parameters", {})[own] = float(column[0])
        if np.ptp(column):
            inputs[own] = column
    with Place(str(path)):
        problem = Problem.from_dict(data, problem.origin).with_values(changes)
    for what, expression in _timings(problem):
        for name in sorted(problem.leaves(expression).intersection(inputs))[:1]:
            raise InputError(
                f"{path}: {name} sets {what}, which cannot differ between the runs. {_ONE_EACH}"
            )
    notes = tuple(f"{path}: {note}" for note in table.notes)
    return Scenarios(written, problem, len(places), inputs, columns, labels, places, notes)


def _timings(problem: Problem) -> Iterator[tuple[str, Expression]]:
    tables = problem._tables
    found = {f"time.{key}": value for key, value in tables["time"].items()}
    found |= {
        f"the period of {name}": one.get("period") for name, one in tables["controls"].items()
    }
    found |= {f"the delay in {delay.name}": delay.lag for delay in problem.delays}
    return ((what, value) for what, value in found.items() if isinstance(value, Expression))


def _suspects(ensemble: Ensemble) -> Iterator[Values]:
    problem = ensemble.problem
    yield from (~np.isfinite(value) for value in ensemble.constants.values())
    yield ~(ensemble.discount > 0 if problem.horizon == np.inf else ensemble.discount >= 0)
    for state, start in zip(problem.states, ensemble.start, strict=True):
        low = ensemble.field("states", state.name, "min", -np.inf)
        high = ensemble.field("states", state.name, "max", np.inf)
        yield ~(np.isfinite(start) & (low <= start) & (start <= high))
    for name in (control.name for control in problem.controls):
        low = ensemble.field("controls", name, "min", -np.inf)
        yield ~(low <= ensemble.field("controls", name, "max", np.inf))
        yield ~(ensemble.field("controls", name, "max_rate", np.inf) > 0)
