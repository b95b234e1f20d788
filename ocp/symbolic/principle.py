"""The maximum principle for one problem, section by section."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ocp.problem.expression import Expression
from ocp.problem.messages import listing
from ocp.problem.problem import Problem
from ocp.symbolic.branches import branched_on
from ocp.symbolic.controls import Controls
from ocp.symbolic.ends import transversality
from ocp.symbolic.hamiltonian import Hamiltonian, costate_equations, hamiltonian
from ocp.symbolic.relations import Relation
from ocp.symbolic.singular import singular_controls

_JUMPS = {("step", 1), ("sign", 1)}
_KINKS = (
    "The conditions hold between the kinks of abs, min and max. The function step is 1 above 0 "
    "and 0 below it; sign is 1 above 0 and -1 below it."
)
_JUMPS_IN_TIME = (
    "The conditions hold between the times at which an if, a mod or a floor jumps. The states are "
    "continuous there, and the controls and the Hamiltonian may jump."
)
_BRANCH = (
    "The conditions are left out: an if, a mod or a floor depends on %s, which the plan can "
    "change, and the maximum principle in this form does not hold across such a jump. "
    "Write a smooth step with tanh, or a corner with min or max."
)


@dataclass(frozen=True)
class NecessaryConditions:
    """`names` are the user's own. `left_out` says what was not worked out, and why."""

    sections: Mapping[str, Sequence[str | Relation]]
    names: Sequence[str]
    left_out: Sequence[str]


def necessary_conditions(problem: Problem) -> NecessaryConditions:
    model = Hamiltonian(problem)
    deciding = branched_on(problem).difference(problem.inputs)
    if planned := sorted(deciding - {"t", *(series.name for series in problem.series)}):
        stated = {"The problem": list(model.statement.items())}
        return NecessaryConditions(stated, model.statement.names, [_BRANCH % listing(planned)])
    controls = Controls(model)
    parts = {
        "The problem": model.statement.items(),
        "Hamiltonian": hamiltonian(model),
        "Costate equations": costate_equations(model),
        "Transversality": transversality(model),
        "Controls": controls.items(),
        "Singular controls": singular_controls(model, controls),
    }
    sections: dict[str, list[str | Relation]] = {}
    for title, items in parts.items():
        model.algebra.renew()
        sections[title] = list(items)
    sections["Derivatives of the definitions"] = _derivatives(model, _sides(sections))
    if any(_JUMPS.intersection(side.steps) for side in _sides(sections)):
        sections["Kinks"] = [_KINKS]
    if deciding:
        sections["Jumps"] = [_JUMPS_IN_TIME]
    sections = {
        title: [*model.statement.shown(items)] for title, items in sections.items() if items
    }
    return NecessaryConditions(sections, model.statement.names, model.left_out)


def _sides(sections: Mapping[str, Sequence[str | Relation]]) -> list[Expression]:
    relations = [
        each for items in sections.values() for each in items if isinstance(each, Relation)
    ]
    return [side for each in relations for side in each.sides]


def _derivatives(model: Hamiltonian, sides: list[Expression]) -> list[str | Relation]:
    """Each derivative of a definition that `sides` read, once."""
    used = model.definitions.derivatives_among(name for side in sides for name in side.names)
    return [
        model.worked("derivatives of definitions", partial(used.__getitem__, key), key)
        for key in used
    ]
