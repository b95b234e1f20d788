"""Pyomo's expressions as sums of terms, gathered by their shape.

A collocation model repeats a few formulas at every point, with other variables and numbers. So a
term's shape is its tree without those, and each shape needs differentiating only once.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import casadi as ca
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import value

from ocp.numerics.batch import Symbolic

# In prefix order: an int for one of the term's variables, None for one of its numbers, and an
# operation's name with its count of operands. A constant exponent is part of the name.
Shape: TypeAlias = tuple[int | tuple[str, int] | None, ...]

_SUMS = (nodes.SumExpression, nodes.LinearExpression)
_PRODUCTS = (nodes.ProductExpression, nodes.MonomialTermExpression)
_NAMES = {nodes.DivisionExpression: "/", nodes.NegationExpression: "-", nodes.PowExpression: "^"}
_NAMES |= dict.fromkeys(_SUMS, "+") | dict.fromkeys(_PRODUCTS, "*")
_FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_OPERATIONS: dict[str, Callable[..., Symbolic]] = {
    "+": lambda *terms: sum(terms),
    "-": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "abs": ca.fabs,
    **{name: getattr(ca, name) for name in [*_FUNCTIONS.split(), "floor", "ceil"]},
}


@dataclass
class Uses:
    """Of one shape: the row of each term, its factor, its variables' places and its numbers."""

    rows: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    places: list[list[int]] = field(default_factory=list)
    numbers: list[list[float]] = field(default_factory=list)


class RowTerms:
    """Row i is `constants[i]`, its `linear` terms (row, place, factor) and its `nonlinear` ones."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.constants: list[float] = []
        self.linear: list[tuple[int, int, float]] = []
        self.nonlinear: dict[Shape, Uses] = {}
        self._places: dict[int, int] = {}

    def add_row(self, expression: Any) -> None:
        """Raises ValueError for a part that has no derivative, such as a condition."""
        row, constant, pending = len(self.constants), 0.0, [(expression, 1.0)]
        while pending:
            node, factor = pending.pop()
            kind = type(node)
            if kind in _SUMS:
                pending += [(term, factor) for term in reversed(node.args)]
            elif kind is nodes.NegationExpression:
                pending.append((node.args[0], -factor))
            elif kind in _PRODUCTS and type(node.args[0]) in native_numeric_types:
                pending += [(node.args[1], factor * node.args[0])] * bool(node.args[0])
            elif kind not in _NAMES and (number := _number(node)) is not None:
                constant += factor * number
            elif node.is_variable_type():
                self.linear.append((row, self._place(node), factor))
            elif node.is_named_expression_type():
                pending.append((node.expr, factor))
            else:
                self._add_term(row, node, factor)
        self.constants.append(constant)

    def _add_term(self, row: int, term: Any, factor: float) -> None:
        shape: list[Any] = []
        own: dict[int, int] = {}
        numbers, pending = [], [term]
        while pending:
            node = pending.pop()
            if name := _NAMES.get(type(node)):
                operands = node.args
                if name == "^" and (exponent := _number(operands[1])) is not None:
                    name, operands = f"^{exponent!r}", operands[:1]
                shape.append((name, len(operands)))
                pending += operands[::-1]
            elif (number := _number(node)) is not None:
                # A factor of 0 removes what it multiplies, which may not be a number.
                shape.append(None if number else ("0", 0))
                numbers += [number] * bool(number)
            elif node.is_variable_type():
                shape.append(own.setdefault(self._place(node), len(own)))
            elif node.is_named_expression_type():
                pending.append(node.expr)
            elif isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _OPERATIONS:
                shape.append((node.getname(), 1))
                pending += node.args
            else:
                raise ValueError(f"it holds {node.getname()}, which has no derivative here.")
        if (uses := self.nonlinear.get(key := tuple(shape))) is None:
            uses = self.nonlinear[key] = Uses()
        uses.rows.append(row)
        uses.factors.append(factor)
        uses.places.append(list(own))
        uses.numbers.append(numbers)

    def _place(self, variable: Any) -> int:
        if (place := self._places.get(id(variable))) is None:
            place = self._places[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return place


def _number(node: Any) -> float | None:
    """The value of a number, a parameter, an expression of those or a fixed variable."""
    if type(node) in native_numeric_types:
        return float(node)
    if node.is_variable_type():
        return float(value(node)) if node.fixed else None
    return None if node.is_potentially_variable() else float(value(node))


def formula_of(shape: Shape, variables: Symbolic, numbers: Symbolic) -> Symbolic:
    stack, left = [], ca.vertsplit(numbers) if numbers.numel() else []
    for step in reversed(shape):
        if step is None:
            stack.append(left.pop())
        elif isinstance(step, int):
            stack.append(variables[step])
        elif step[0] == "0":
            stack.append(ca.SX(0))
        elif step[0].startswith("^") and step[1] == 1:
            stack.append(stack.pop() ** float(step[0][1:]))
        else:
            stack.append(_OPERATIONS[step[0]](*(stack.pop() for _ in range(step[1]))))
    return stack[0]
