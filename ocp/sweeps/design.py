"""The points of a sweep, and the chains of neighbours that they fall into."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.errors import InputError, InputWarning
from ocp.numerics.batch import Array
from ocp.problem.changes import changed
from ocp.problem.messages import Place
from ocp.problem.problem import Problem
from ocp.problem.scenarios import read_scenario_table
from ocp.problem.schema import read_tables
from ocp.problem.tokens import plain
from ocp.problem.values import read_text
from ocp.sweeps.axes import Values, read_axis, require_few

# A chain costs two fresh solves, so long ones are cheap; short ones keep more workers busy.
LONGEST_CHAIN = 50
FEWEST_CHAINS = 4


@dataclass(frozen=True, eq=False)
class Design:
    """`values` has a row for each point and a column for each name; `labels` may be empty."""

    names: tuple[str, ...]
    values: Array
    labels: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def point(self, index: int) -> dict[str, float]:
        return dict(zip(self.names, self.values[index].tolist(), strict=True))

    def label(self, index: int) -> str | None:
        return self.labels[index] if self.labels else None

    def chains(self) -> Iterator[list[int]]:
        """Runs of points that differ in one name only, in increasing order of it.

        They depend on the set of points alone: not on their order, nor on who solves them.
        """
        columns = dict(zip(self.names, self.values.T, strict=True))
        ranked = sorted(columns, key=lambda name: (-len(np.unique(columns[name])), name))
        keys = np.array([columns[name] for name in ranked])
        order = np.lexsort(keys)
        others = keys[1:, order]
        turns = np.flatnonzero((others[:, 1:] != others[:, :-1]).any(axis=0)) + 1
        length = min(LONGEST_CHAIN, math.ceil(len(self) / FEWEST_CHAINS))
        for line in np.split(order, turns):
            for chain in np.array_split(line, math.ceil(len(line) / length)):
                yield chain.tolist()


def _scenarios(path: Path, problem: Problem) -> Design:
    table, labels = read_scenario_table(path, problem)
    for note in table.notes:
        # The warning points at the caller of `sweep`.
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=4)
    return Design(table.names, table.values, labels)


def make_design(
    problem: Problem, vary: Mapping[str, Values] | None, scenarios: str | PathLike[str] | None
) -> Design:
    """Every scenario with every combination of the varied values; the last name runs fastest."""
    if not isinstance(vary, Mapping | None):
        raise InputError('vary must map names to their values, as in {"r": [0.5, 0.7]}.')
    factors = [_scenarios(Path(scenarios), problem)] if scenarios is not None else []
    for name, given in (vary or {}).items():
        with Place(f"vary {name}"):
            factors.append(Design((plain(read_text(name)),), read_axis(problem, given)[:, None]))
            require_few(math.prod(map(len, factors)))
    if not factors:
        raise InputError(
            "There is nothing to sweep. Give --vary NAME=FROM:TO:COUNT, --vary NAME=A,B,C "
            "or --scenarios FILE."
        )
    _require_settable(problem, [name for factor in factors for name in factor.names])
    return reduce(_crossed, factors)


def _require_settable(problem: Problem, names: list[str]) -> None:
    """A wrong name would fail at every point, so it is refused before the first."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is varied twice. Keep one.")
    with Place(problem.origin):
        changed(read_tables(problem.to_dict(), Path()), dict.fromkeys(names, 1.0))


def _crossed(slow: Design, fast: Design) -> Design:
    values = [np.repeat(slow.values, len(fast), axis=0), np.tile(fast.values, (len(slow), 1))]
    labels = tuple(label for label in slow.labels for _ in range(len(fast)))
    return Design(slow.names + fast.names, np.hstack(values), labels)
