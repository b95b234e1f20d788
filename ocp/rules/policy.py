"""The Policy: the best controls at any state, and what following them is worth."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp.display import Plotted
from ocp.errors import InputError, InputWarning
from ocp.files import json_text, write_csv, write_file
from ocp.folders import replace_result
from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid
from ocp.problem.messages import listing, shorten
from ocp.problem.problem import Problem
from ocp.rules import formats
from ocp.rules.table import RuleTable
from ocp.rules.threshold import Threshold

METHOD = "dynamic programming"
# The CSV's points on each axis, by the number of states.
CSV_POINTS = (201, 51, 21)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Plotted):
    """Call it with the states by name, for the controls: `rule(x=40)["E"]`.

    `value` is the objective from the problem's start, expected if there is noise, and `error` its
    estimated absolute error. `region` has each state's range, and `doubts` what fell short.
    """

    problem: Problem
    value: float
    error: float
    region: Mapping[str, tuple[float, float]]
    thresholds: tuple[Threshold, ...]
    doubts: tuple[str, ...]
    _table: RuleTable
    _grid: Grid
    _values: Array

    @property
    def period(self) -> float | None:
        """The controls are set at the start of each period, and then held."""
        return self.problem.controls[0].period

    @property
    def warning(self) -> str:
        return " ".join(self.doubts)

    def __call__(self, /, t: float | None = None, **states: ArrayLike) -> dict[str, Any]:
        """The controls, as numbers or as arrays like the states. `t` is the start if absent."""
        shape, x = self._points(states)
        u = self.controls_at(self._time(t), x)
        return {one.name: _shaped(u[:, j], shape) for j, one in enumerate(self.problem.controls)}

    def value_at(self, /, **states: ArrayLike) -> Any:
        """The value function at the start, read from the grid. `error` is for `value` alone."""
        shape, x = self._points(states)
        return _shaped(self._grid.interpolate(self._values, x), shape)

    def controls_at(self, t: float, x: Array) -> Array:
        """A row of controls for each row of states, with no checks."""
        low, high = np.array([(u.min, u.max) for u in self.problem.controls]).T
        return self._table.at(t - self.problem.start, x).clip(low, high)

    def _time(self, t: float | None) -> float:
        start, end = self.problem.start, self.problem.start + self.problem.longest
        if t is not None and not (isinstance(t, int | float | np.number) and start <= t <= end):
            raise InputError(
                f"t: expected one time from {start:g} to {end:g}, got {shorten(repr(t))}."
            )
        return start if t is None else float(t)

    def _points(self, states: Mapping[str, ArrayLike]) -> tuple[tuple[int, ...], Array]:
        if states.keys() != self.region.keys():
            example = ", ".join(f"{one.name}={one.initial:g}" for one in self.problem.states)
            raise InputError(
                f"The rule reads {listing(self.region)}, and was given {listing(states) or 'none'}."
                f" Give each by name, as in ({example})."
            )
        try:
            columns = np.broadcast_arrays(
                *(np.asarray(states[n], dtype=float) for n in self.region)
            )
        except (TypeError, ValueError):
            raise InputError("Give the states as numbers, or as arrays of one shape.") from None
        x = np.stack([column.ravel() for column in columns], axis=-1)
        if not np.isfinite(x).all():
            raise InputError("A state is missing or infinite. Give a finite number for each.")
        for name, column, (low, high) in zip(self.region, x.T, self._grid.box.T, strict=True):
            if (column < low).any() or (column > high).any():
                message = (
                    f"The rule is known for {name} from {low:.6g} to {high:.6g}. Beyond that, the"
                    " answer is the one at the edge."
                )
                warnings.warn(message, InputWarning, stacklevel=3)
        return columns[0].shape, x

    def to_dict(self) -> dict[str, Any]:
        """Everything but the tables, as JSON-safe data."""
        first = {state.name: state.initial or 0.0 for state in self.problem.states}
        return {
            "format": formats.FORMAT,
            "method": METHOD,
            "value": self.value,
            "error": self.error,
            "start": first,
            "controls": self(None, **first),
            "thresholds": [one.to_dict() for one in self.thresholds],
            "region": {name: list(ends) for name, ends in self.region.items()},
            "grid": list(self._grid.shape),
            "horizon": self.problem.horizon if self.problem.longest < math.inf else "inf",
            "period": self.period,
            "noise": list(self.problem._noisy),
            "doubts": list(self.doubts),
            "problem": self.problem.to_dict(),
        }

    def save(self, folder: str | PathLike[str]) -> None:
        """Write policy.json and policy.npz, which `load_policy` reads, and policy.csv."""
        replace_result(Path(folder), self._write, figures=["policy"])

    def _write(self, folder: Path) -> None:
        arrays = formats.packed(self._table, self._grid, self._values)
        write_file(folder / formats.ARRAYS_FILE, arrays)
        data = self.to_dict() | {"arrays": formats.digest(arrays)}
        write_file(folder / formats.POLICY_FILE, json_text(data))
        points = CSV_POINTS[len(self.region) - 1]
        x = Grid(tuple(np.linspace(*ends, points) for ends in self.region.values())).nodes
        columns = [
            x,
            self.controls_at(self.problem.start, x),
            self._grid.interpolate(self._values, x),
        ]
        header = [*self.region, *(u.name for u in self.problem.controls), "value function"]
        write_csv(folder / "policy.csv", header, np.column_stack(columns).tolist())

    def __repr__(self) -> str:
        rule = f"{listing(u.name for u in self.problem.controls)} from {listing(self.region)}"
        return f"<Policy {rule}; value {self.value:.8g} ± {self.error:.1g}>"


def _shaped(values: Array, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) if shape else float(values[0])
