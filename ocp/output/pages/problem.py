"""A problem as the blocks of a page: its equations, its variables and its parameters."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ocp.output.pages.page import Block, Values
from ocp.output.tables.table import Table, number
from ocp.output.typeset.passage import model_equations
from ocp.problem.bundled import Formulation
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem


def problem_blocks(problem: Problem) -> Iterator[Block]:
    yield replace(model_equations(problem), title="")
    roles: dict[str, tuple[Variable, ...]] = {
        "state": problem.states,
        "algebraic": problem.algebraics,
        "control": problem.controls,
    }
    roles["decision"] = problem.decisions
    rows = [[one.name, role, one.label, one.unit] for role, own in roles.items() for one in own]
    yield Table("Variables", ["name", "role", "meaning", "unit"], rows).without_empty_columns()
    if values := [f"{name} = {number(value, 12)}" for name, value in problem.parameters.items()]:
        yield Values("Parameters", values)


def formulations_table(formulations: Iterable[Formulation]) -> Table:
    rows = [
        (each.name, ", ".join(each.states), ", ".join(each.controls), each.title)
        for each in formulations
    ]
    return Table("", ("name", "states", "controls", "model"), rows)
