"""What a fit hands on to a plan: the problem with the estimates and today's stocks, and the draws
in that problem's terms."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import tomli_w

from ocp.errors import InputError
from ocp.fitting.collocation import Collocation, TrialFit
from ocp.fitting.draws import Draws
from ocp.fitting.samples import as_written
from ocp.numerics.batch import Array
from ocp.plain.form import names_read
from ocp.problem.expression import ARRAYS, Expression
from ocp.problem.problem import Problem

FITTED_FILE = "fitted.toml"
_HEADING = "# Written by ocp fit: the problem with its estimates. Edit it freely.\n"


class Handover:
    """`stocks` are at `time`, which is the plan's start or else the past's end.

    `tables` are the fitted problem's. They are kept as data, since today's stock may be below the
    plan's own floor, and the user must then be given them to edit.
    """

    def __init__(
        self, problem: Problem, program: Collocation, best: TrialFit, draws: Draws | None
    ) -> None:
        self._equations, past = program.equations, program.equations.past
        self.time = float(program.line.edges[-1]) if past.present is None else past.present
        (edge,) = program.line.places(np.array([self.time]))
        y = best.at(program.line.edges[[edge]])[0]
        states = zip(problem.states, self._equations.states(y).tolist(), strict=True)
        self.stocks = {state.name: x for state, x in states}
        self.columns = self._settings(draws.z, draws.y[edge]) if draws else {}
        self.warnings: list[str] = []
        when = partial(as_written, problem)
        if past.present is None:
            self.warnings.append(
                f"The past cannot be followed to the plan's start at {when(problem.start)}, so the"
                f" fitted problem keeps its starting stocks. Write start = {when(self.time)} under"
                " [time], or give the series up to the start."
            )
        elif self.time < (last := float(program.likelihood.times.max())) - _last_step(program):
            self.warnings.append(
                f"The plan starts at {when(self.time)} and the observations go on to {when(last)},"
                " so the fitted problem starts from a stock of the past. To plan from today's,"
                f" write start = {when(last)} under [time], and the past's start under [fit]."
            )
        values = {name: float(value) for name, value in self._settings(best.z, y).items()}
        self.tables = _with_values(_without_the_past(problem), values)
        try:
            Problem.from_dict(self.tables, FITTED_FILE)
        except InputError as error:
            self.warnings.append(f"The fitted problem needs an edit before it is solved. {error}")
        self.warnings.extend(_outside_bounds(problem, self.columns))

    def _settings(self, z: Array, y: Array) -> dict[str, Array]:
        """In the terms of `with_values`. A starting stock of the past's is none of the plan's."""
        e = self._equations
        values = zip(e.past.unknowns, e.quantities(z).T, strict=False)
        settings = {one.name: value for one, value in values if one.name == one.parameter}
        if e.past.present is not None:
            stocks = zip(e.past.problem.states, e.states(y).T, strict=True)
            settings |= {f"{state.name}.initial": x for state, x in stocks}
        return settings


def _outside_bounds(problem: Problem, columns: dict[str, Array]) -> Iterator[str]:
    """The past knows nothing of the plan's bounds, and `simulate` refuses a start outside them."""
    drawn = {name: values for name, values in columns.items() if name in problem.inputs}
    scope = problem.scope({**problem.inputs, **drawn}, ARRAYS)
    for name, table in problem._tables["states"].items():
        if (stocks := columns.get(f"{name}.initial")) is None:
            continue
        lowest = "0" if stocks.min() >= 0 else "-inf"
        for key, side, free in (("min", -1, lowest), ("max", 1, "inf")):
            bound = table.get(key, side * np.inf)
            level = bound.evaluate(scope, ARRAYS) if isinstance(bound, Expression) else bound
            if count := np.count_nonzero(side * (stocks - level) > 0):
                yield (
                    f"In {count:,} of {len(stocks):,} draws, {name} starts beyond the plan's"
                    f" {name}.{key}. To simulate them, add --set {name}.{key}={free}."
                )


def _last_step(program: Collocation) -> float:
    """Between observations. A survey may come within the plan's first step, as in mid-year."""
    return float(np.diff(np.unique(program.likelihood.times)[-2:]).sum())


def _with_values(data: dict[str, Any], values: dict[str, float]) -> dict[str, Any]:
    for name, table in data["states"].items():
        table["initial"] = values.get(f"{name}.initial", table["initial"])
    given = {name: value for name, value in values.items() if "." not in name}
    return data | {"parameters": data.get("parameters", {}) | given}


def _without_the_past(problem: Problem) -> dict[str, Any]:
    """As data, without the series that only the past reads."""
    data = problem.to_dict()
    del data["observations"], data["fit"]
    read = names_read(problem).union(*(one.names for one in problem.formulas.values()))
    data["series"] = {name: one for name, one in data.get("series", {}).items() if name in read}
    return data


def toml_of(tables: dict[str, Any]) -> str:
    return _HEADING + tomli_w.dumps({key: one for key, one in tables.items() if one})
