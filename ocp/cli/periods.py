"""`--every`, for each command that has it."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

from ocp.cli.arguments import Option
from ocp.cli.common import warn
from ocp.errors import InputError
from ocp.output.tables.table import Table

if TYPE_CHECKING:
    from ocp.problem.problem import Problem
    from ocp.readout.periods import Periods

EveryOption = Annotated[
    str | None, Option(metavar="DT", help="Add a table by periods of this length.")
]


class Periodic(Protocol):
    def periods(self, every: str) -> "Periods": ...


def require_period(problem: "Problem", every: str | None, horizon: str | None) -> None:
    """Refuse a bad length before the work is done."""
    if every is not None:
        from ocp.readout.periods import period_length

        period_length(problem.with_values({"time.horizon": horizon} if horizon else {}), every)


class PeriodsOutput:
    """What `--every` adds to a result's output, which is nothing if it is not given.

    If the table cannot be made the result is still given, and `finish` then raises the error.
    """

    def __init__(self, result: Periodic, every: str | None) -> None:
        self._periods, self._error = None, None
        try:
            self._periods = None if every is None else result.periods(every)
        except InputError as error:
            self._error = error

    def to_dict(self) -> dict[str, Any]:
        return self._periods.to_dict() if self._periods else {}

    def describe(self) -> Iterator[str | Table]:
        if self._periods:
            from ocp.output.tables.periods import describe_periods

            yield from describe_periods(self._periods)

    def write(self, path: Path) -> None:
        if self._periods:
            from ocp.readout.frames import write_columns

            write_columns(path, self._periods.columns())

    def finish(self, *, as_json: bool) -> None:
        if self._error:
            raise self._error
        for note in self._periods.notes if self._periods and as_json else ():
            warn(note)
