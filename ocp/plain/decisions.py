"""Decisions as constant states with a free start, and what depends on them as constraints."""

import math

import numpy as np

from ocp.errors import InputError
from ocp.plain.draft import Draft, Edit
from ocp.problem.expression import FLOATS, Expression
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem


def without_decisions(draft: Draft) -> Draft:
    problem = draft.problem
    if not problem.decisions:
        return draft
    edit = Edit(draft)
    tables = edit.tables
    for name in [one for one in tables["parameters"] if one not in problem.parameters]:
        tables["definitions"][name] = tables["parameters"].pop(name)
    for section in ("states", "controls", "algebraics"):
        for one in getattr(problem, section):
            if _is_chosen(problem, one.guess_curve):
                del tables[section][one.name]["guess"]
    for (section, name, key), expression in problem.chosen.items():
        del tables[section][name][key]
        if key in ("min", "max"):
            sign = "<=" if key == "max" else ">="
            edit.require("path", f"{name} {sign} {expression.text}", f"{name} {sign} {key}")
        else:
            _tie_end(edit, name, key, expression)
    for name, table in tables.pop("decisions").items():
        tables["states"][name] = table | {"rate": "0", "initial": "free", "_period": math.inf}
    return edit.done()


def _is_chosen(problem: Problem, expression: Expression | None) -> bool:
    return expression is not None and "decisions" in problem.family.kinds(expression)


def _tie_end(edit: Edit, name: str, key: str, value: Expression) -> None:
    problem, table = edit.problem, edit.tables["states"][name]
    if problem.horizon == math.inf:
        raise InputError(
            f"{problem.origin}: states.{name}.{key}: it depends on a decision, which needs a"
            " finite horizon. Give one, or write a number here."
        )
    edit.require("final", f"{name}{'(0)' * (key == 'initial')} = {value.text}", f"{name}.{key}")
    if key == "initial":
        guesses = {one.name: _guess(one) for one in problem.decisions}
        guess = value.evaluate(problem.scope({**problem.inputs, **guesses}, FLOATS), FLOATS)
        table |= {"initial": "free"} | ({"guess": guess} if math.isfinite(guess) else {})


def _guess(decision: Variable) -> float:
    if decision.guess is not None:
        return decision.guess
    middle = (decision.min + decision.max) / 2
    return (
        middle if math.isfinite(middle) else float(np.clip(1, decision.min + 1, decision.max - 1))
    )
