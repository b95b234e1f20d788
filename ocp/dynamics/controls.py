"""Reading the controls and the decisions that a user gives."""

from collections.abc import Mapping
from typing import TypeAlias

from ocp.dynamics.arguments import how_to_give, require_names
from ocp.errors import InputError
from ocp.problem.messages import listing
from ocp.problem.problem import Problem

Given: TypeAlias = Mapping[str, str | float]


def every_control(problem: Problem, given: Given | None) -> dict[str, str | float]:
    """The controls in the problem's order. `given` must name each control and each decision, and
    nothing else."""
    given, names = {} if given is None else given, [control.name for control in problem.controls]
    require_names("controls", given)
    decisions = [decision.name for decision in problem.decisions]
    for name in given:
        if name not in names and name not in decisions:
            known = f"The controls are {listing(names)}" if names else "This model has none"
            known += f", and its decisions are {', '.join(decisions)}" * bool(decisions)
            hint = f" Change a parameter with `with_values`, or --set {name}=VALUE in a command."
            raise InputError(
                f"{name} is not a control. {known}.{hint * (name in problem.parameters)}"
            )
    if missing := [name for name in (*names, *decisions) if name not in given]:
        advice = how_to_give("controls", "--control", missing)
        if set(missing).isdisjoint(decisions):
            raise InputError(f"Every control needs a value. {advice}")
        raise InputError(
            f"Every control and decision needs a value. {advice} For a decision, `with_values`"
            " or --set serves too; `solve` finds the best."
        )
    return {name: given[name] for name in names}


def given_decisions(problem: Problem, given: Given | None) -> dict[str, float]:
    return {
        one.name: problem.number(given[one.name], f"decision {one.name}")
        for one in problem.decisions
        if given and one.name in given
    }


def held_constant(
    problem: Problem, given: Given | None
) -> tuple[Problem, dict[str, float], dict[str, float]]:
    """The problem with its decisions as parameters, the controls' values, and the decisions'."""
    texts, decisions = every_control(problem, given), given_decisions(problem, given)
    decided = problem._deciding(decisions)[0] if decisions else problem
    levels = {name: decided.number(text, f"control {name}") for name, text in texts.items()}
    return decided, levels, decisions
