"""A table of scenarios: a column for each name that changes, and perhaps labels and remarks."""

from functools import partial
from pathlib import Path

from ocp.errors import InputError
from ocp.problem.problem import Problem
from ocp.problem.tables import NumberTable, read_table

LABEL_HEADINGS = ("label", "scenario", "name")


def read_scenario_table(path: Path, problem: Problem) -> tuple[NumberTable, tuple[str, ...]]:
    """With the labels, if there are any."""
    headings = [heading for heading in LABEL_HEADINGS if heading not in problem.settable]
    names, is_formula = [*problem.settable, *headings], partial(_is_formula, problem)
    table = read_table(path, names, texts=headings, is_formula=is_formula)
    if len(table.texts) > 1:
        first, second, *_ = table.texts
        raise InputError(f"{path}: both {first} and {second} hold labels. Keep one.")
    labels = tuple(" ".join(cell.split()) for cells in table.texts.values() for cell in cells)
    return table, labels


def _is_formula(problem: Problem, cell: str) -> bool:
    try:
        problem.expression(cell, "cell")
    except InputError:
        return False
    return True
