"""Equations and inequalities as data, for `output` to typeset.

Besides the user's names, an expression here may read keys such as x', x(T), x(t + tau), ∂H/∂x
and ∂²H/∂E². In a sentence, backticks enclose such a key.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ocp.problem.expression import Expression
from ocp.problem.parser import Step

# Sentences run on as one paragraph until this stands between them.
NEW_PARAGRAPH = ""
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"


def formula(*parts: Expression | Step | str | float) -> Expression:
    """An expression for display from parts in postfix order. A string is a key."""
    steps: list[Step] = []
    for part in parts:
        if isinstance(part, Expression):
            steps += part.steps
        elif isinstance(part, tuple):
            steps.append(part)
        else:
            steps.append(("name" if isinstance(part, str) else "number", part))
    names = frozenset(name for operation, name in steps if operation == "name")
    return Expression("", tuple(steps), (), names)


def renamed(expression: Expression, new: Callable[[str], Expression | str]) -> Expression:
    """`expression` with another key, or a whole expression, for each key."""
    return formula(*(new(step[1]) if step[0] == "name" else step for step in expression.steps))


@dataclass(frozen=True)
class Relation:
    """`sides` with `signs` between them, which holds if the relation `when` does."""

    sides: tuple[Expression, ...]
    signs: tuple[str, ...]
    when: "Relation | None" = None

    def renamed(self, new: Callable[[str], Expression | str]) -> "Relation":
        sides = tuple(renamed(side, new) for side in self.sides)
        return Relation(sides, self.signs, self.when and self.when.renamed(new))


def relation(*parts: Expression | str | float, when: Relation | None = None) -> Relation:
    """Sides and signs in turn: relation("x", ">=", 0)."""
    return Relation(tuple(map(formula, parts[::2])), tuple(map(str, parts[1::2])), when)


def partial_key(function: str, *variables: str) -> str:
    """The key of a partial derivative: ∂F/∂x, or ∂³F/∂x²∂y for the variables x, x and y."""
    below = "".join(f"∂{name}{_order(count)}" for name, count in Counter(variables).items())
    return f"∂{_order(len(variables))}{function}/{below}"


def _order(count: int) -> str:
    return "".join(SUPERSCRIPTS[int(digit)] for digit in str(count)) if count > 1 else ""
