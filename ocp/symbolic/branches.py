"""What the comparisons, mod and floor in a problem depend on."""

from collections.abc import Iterator

from ocp.problem.expression import Expression
from ocp.problem.parser import JUMPS
from ocp.problem.problem import Problem


def branched_on(problem: Problem) -> frozenset[str]:
    """The inputs and variables that decide where the problem's equations jump."""
    expressions = [*problem.family.used, *problem.family.reached(problem.chosen.values())]
    names = {name for expression in expressions for name in _deciding(expression)}
    formulas = [problem.formulas[name] for name in names if name in problem.formulas]
    return problem.leaves(*formulas) | names.difference(problem.formulas)


def _deciding(expression: Expression) -> Iterator[str]:
    """In postfix order, an operation's operands are all the steps since the first one began."""
    firsts: list[int] = []
    for index, (operation, argument) in enumerate(expression.steps):
        if operation in ("name", "number"):
            firsts.append(index)
            continue
        del firsts[len(firsts) - argument + 1 :]
        if operation in JUMPS:
            yield from (key for kind, key in expression.steps[firsts[-1] : index] if kind == "name")
