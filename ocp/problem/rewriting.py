"""Expressions written out again with other names or functions, to state a related problem."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ocp.problem.expression import FLOATS, Expression
from ocp.problem.parser import COMPARISONS
from ocp.problem.parts import Constraint


@dataclass(frozen=True)
class Text:
    """An expression's source, which arithmetic extends."""

    text: str

    def __add__(self, other: "Text") -> "Text":
        return Text(f"{self.text} + {other.text}")

    def __sub__(self, other: "Text") -> "Text":
        return Text(f"{self.text} - ({other.text})")

    def __mul__(self, other: "Text") -> "Text":
        return Text(f"({self.text})*({other.text})")

    def __truediv__(self, other: "Text") -> "Text":
        return Text(f"({self.text})/({other.text})")

    def __neg__(self) -> "Text":
        return Text(f"(-({self.text}))")


def _call(name: str) -> Callable[..., Text]:
    return lambda *terms: Text(f"{name}({', '.join(term.text for term in terms)})")


def _between(sign: str) -> Callable[..., Text]:
    return lambda left, right: Text(f"{left.text} {sign} {right.text}")


_AS_WRITTEN: dict[str, Callable[..., Text]] = {
    **{name: _call(name) for name in FLOATS},
    **{sign: _between(sign) for sign in COMPARISONS},
    "and": lambda a, b: Text(f"if({a.text}, if({b.text}, 1, 0), 0) > 0"),
    "number": lambda value: Text(repr(value)),
    "power": lambda base, power: Text(f"(({base.text})^({power.text}))"),
}


class Rewriter(NamedTuple):
    """`names` and `functions` hold those that change."""

    names: Mapping[str, str]
    functions: Mapping[str, Callable[..., Text]]

    def changes(self, expression: Expression) -> bool:
        called = any(step in self.functions for step, _ in expression.steps)
        return called or not expression.names.isdisjoint(self.names)

    def expression(self, expression: Expression) -> str:
        names = {name: Text(self.names.get(name, name)) for name in expression.names}
        return str(expression.evaluate(names, {**_AS_WRITTEN, **self.functions}).text)

    def constraint(self, constraint: Constraint) -> str:
        return f"{self.expression(constraint.excess)} {'=' if constraint.equality else '<='} 0"


def unused_name(wanted: str, taken: Collection[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted
