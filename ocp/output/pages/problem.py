"""A problem as the blocks of a page: its equations, its variables and its parameters."""

from collections.abc import Iterator
from dataclasses import replace

from ocp.output.pages.page import Block, Values
from ocp.output.tables.table import Table, number
from ocp.output.typeset.abridging import abridged
from ocp.output.typeset.passage import model_equations
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem
from ocp.readout.sample import has_many, sample


def problem_blocks(problem: Problem) -> Iterator[Block]:
    equations = replace(model_equations(problem), title="")
    many = has_many(problem)
    yield abridged(equations) if many else equations
    roles: dict[str, tuple[Variable, ...]] = {
        "state": problem.states,
        "algebraic": problem.algebraics,
        "control": problem.controls,
    }
    roles["decision"] = problem.decisions
    shown = {name for own in roles.values() for name in sample([one.name for one in own])}
    rows = [
        [one.name, role, one.label, one.unit]
        for role, own in roles.items()
        for one in own
        if one.name in shown
    ]
    yield Table("Variables", ["name", "role", "meaning", "unit"], rows).without_empty_columns()
    if many:
        yield "Only a sample of the variables and their equations is shown; to_dict() has all."
    if values := [f"{name} = {number(value, 12)}" for name, value in problem.parameters.items()]:
        yield Values("Parameters", values)
