"""The bundled formulations as a table."""

from collections.abc import Iterable

from ocp.output.tables.table import Table
from ocp.problem.bundled import Formulation


def formulations_table(formulations: Iterable[Formulation], title: str = "") -> Table:
    rows = [
        (each.name, ", ".join(each.states), ", ".join(each.controls), each.title)
        for each in formulations
    ]
    return Table(title, ("name", "states", "controls", "model"), rows)
