"""The maximum principle for one problem, section by section."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ocp.problem.problem import Problem
from ocp.symbolic.controls import Controls
from ocp.symbolic.ends import transversality
from ocp.symbolic.hamiltonian import Hamiltonian, costate_equations, hamiltonian
from ocp.symbolic.relations import Relation
from ocp.symbolic.singular import singular_controls

_KINKS = (
    "The conditions hold between the kinks of abs, min and max. The function step is 1 above 0 "
    "and 0 below it; sign is 1 above 0 and -1 below it."
)


@dataclass(frozen=True)
class NecessaryConditions:
    """`names` are the user's own. `left_out` says what was not worked out, and why."""

    sections: Mapping[str, Sequence[str | Relation]]
    names: Sequence[str]
    left_out: Sequence[str]


def necessary_conditions(problem: Problem) -> NecessaryConditions:
    model = Hamiltonian(problem)
    controls = Controls(model)
    parts = {
        "The problem": model.statement.items(),
        "Hamiltonian": hamiltonian(model),
        "Costate equations": costate_equations(model),
        "Transversality": transversality(model),
        "Controls": controls.items(),
        "Singular controls": singular_controls(model, controls),
    }
    sections = {}
    for title, items in parts.items():
        model.renew()
        if listed := list(items):
            sections[title] = listed
    if any(_has_jump(item) for items in sections.values() for item in items):
        sections["Kinks"] = [_KINKS]
    return NecessaryConditions(sections, model.statement.names, model.left_out)


def _has_jump(item: str | Relation) -> bool:
    sides = item.sides if isinstance(item, Relation) else ()
    return any(("step", 1) in side.steps or ("sign", 1) in side.steps for side in sides)
