"""A CSV of scenarios: a column for each name that changes, and perhaps one of labels."""

from pathlib import Path

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem
from ocp.problem.tables import read_table

LABEL_HEADINGS = ("label", "scenario", "name")


def read_scenarios(path: Path, problem: Problem) -> tuple[tuple[str, ...], Array, tuple[str, ...]]:
    """The names, their values by row, and the labels if there are any."""
    headings = [heading for heading in LABEL_HEADINGS if heading not in problem.settable]
    table = read_table(path, [*problem.settable, *headings], any_of=True, texts=headings)
    if len(table.texts) > 1:
        first, second, *_ = table.texts
        raise InputError(f"{path}: both {first} and {second} hold labels. Keep one.")
    labels = tuple(" ".join(cell.split()) for cells in table.texts.values() for cell in cells)
    return table.names, table.values, labels
