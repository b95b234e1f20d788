"""The Sweep: its points, and the same as a table."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.display import Plotted
from ocp.errors import InputError, require_choice
from ocp.numerics.batch import Array
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.frames import data_frame
from ocp.sweeps.point import Point

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
TABLE_FILE = "sweep.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Plotted):
    """The `points` are in the order in which they were asked for; `names` are what varies."""

    problem: Problem
    names: tuple[str, ...]
    points: tuple[Point, ...]

    @property
    def labelled(self) -> bool:
        return self.points[0].label is not None

    @property
    def tally(self) -> str:
        counts = Counter(point.status for point in self.points)
        statuses = [status for status in ("verified", "unverified", "failed") if counts[status]]
        return ", ".join(f"{counts[status]:,} {status}" for status in statuses)

    @property
    def notes(self) -> tuple[str, ...]:
        """The noise may be 0 at some points, and not at others."""
        for point in self.points if self.problem.family.noise else self.points[-1:]:
            with suppress(InputError):
                if notes := noise_notes(self.problem.with_values(point.values)):
                    return notes
        return ()

    def values(self, name: str) -> Array:
        require_choice("varied name", name, self.names)
        return np.array([point.values[name] for point in self.points])

    def objectives(self) -> Array:
        """One for each point, with nan where it failed."""
        return np.array([point.objective for point in self.points])

    def steady(self, name: str) -> Array:
        """A state or control at each point's steady state, with nan where there is none."""
        variables = (*self.problem.states, *self.problem.controls)
        require_choice("state or control", name, [variable.name for variable in variables])
        found = (point.steady_state for point in self.points)
        return np.array([(one.states | one.controls)[name] if one else math.nan for one in found])

    def decisions(self, name: str) -> Array:
        """A decision's value at each point, with nan where it failed."""
        require_choice("decision", name, [one.name for one in self.problem.decisions])
        return np.array([point.decisions.get(name, math.nan) for point in self.points])

    def switches(self, control: str) -> Array:
        """A row of switch times for each point, filled up with nan."""
        require_choice("control", control, [each.name for each in self.problem.controls])
        rows = [point.switches(control) for point in self.points]
        width = max(map(len, rows))
        return np.array([row + (math.nan,) * (width - len(row)) for row in rows])

    def columns(self) -> list[tuple[str, list[Any]]]:
        """The headings and cells of sweep.csv, with None for an empty cell."""
        return [
            (heading, [None if cell != cell else cell for cell in cells])
            for heading, cells in self._columns()
        ]

    def to_pandas(self) -> "DataFrame":
        """The columns of sweep.csv, with a row for each point."""
        return data_frame(list(self._columns()))

    def _columns(self) -> Iterator[tuple[str, list[Any]]]:
        def of_points(key: str) -> tuple[str, list[Any]]:
            heading = f"plan {key}" if key in self.names else key
            return heading, [getattr(point, key) for point in self.points]

        if self.labelled:
            yield of_points("label")
        for name in self.names:
            yield name, self.values(name).tolist()
        yield from map(of_points, ("status", "objective", "horizon", "method"))
        for decision in self.problem.decisions:
            yield f"decision {decision.name}", self.decisions(decision.name).tolist()
        for variable in (*self.problem.states, *self.problem.controls):
            yield f"steady {variable.name}", self.steady(variable.name).tolist()
        for control in (control.name for control in self.problem.controls):
            yield f"{control} arcs", [" ".join(point.kinds(control)) for point in self.points]
            for count, times in enumerate(self.switches(control).T, start=1):
                yield f"{control} switch {count}", times.tolist()
        yield of_points("reason")

    def to_dict(self) -> dict[str, Any]:
        points = [point.to_dict() for point in self.points]
        names, notes = list(self.names), list(self.notes)
        return {"format": FORMAT, "names": names, "points": points, "notes": notes}

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(self.names)}: {self.tally}>"
