"""Expressions: parsed once, then evaluated with floats, CasADi, Pyomo or SymPy."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ocp.errors import InputError
from ocp.problem.parser import JUMPS, Parser, Step, TimedName
from ocp.problem.tokens import plain

Functions: TypeAlias = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True, slots=True)
class Expression:
    """A formula, held as flat postfix `steps` so that no length or depth needs recursion."""

    text: str
    steps: tuple[Step, ...] = field(repr=False)
    readings: tuple[TimedName, ...] = field(repr=False)
    names: frozenset[str] = field(repr=False)

    @property
    def jumps(self) -> bool:
        """Whether it holds a comparison, mod or floor."""
        return any(operation in JUMPS for operation, _ in self.steps)

    def evaluate(self, values: Mapping[str, Any], functions: Functions) -> Any:
        """The value, with names read from `values`.

        `functions` holds "number" (which wraps a literal), "power" and the named functions.
        The other arithmetic is Python's.
        """
        stack: list[Any] = []
        for operation, argument in self.steps:
            if operation == "name":
                stack.append(values[argument])
            elif operation == "number":
                stack.append(functions["number"](argument))
            else:
                function = _OPERATORS.get(operation) or functions[operation]
                stack[-argument:] = [function(*stack[-argument:])]
        return stack[0]


def parse(text: str) -> Expression:
    """Read an expression, or raise an InputError that says what to write instead."""
    text = plain(text)
    if not text:
        raise InputError("the expression is empty. Write a number or a formula.")
    parser = Parser(text)
    names = frozenset(name for operation, name in parser.steps if operation == "name")
    return Expression(text, tuple(parser.steps), tuple(parser.readings), names)


def difference(left: Expression, right: Expression) -> Expression:
    text = f"({right.text})" if right.steps[-1][0] in ("+", "-") else right.text
    return Expression(
        f"{left.text} - {text}",
        (*left.steps, *right.steps, ("-", 2)),
        tuple(dict.fromkeys(left.readings + right.readings)),
        left.names | right.names,
    )


def _quiet(function: Callable[..., Any]) -> Callable[..., float]:
    def call(*arguments: float) -> float:
        with np.errstate(all="ignore"):
            return float(function(*map(float, arguments)))

    return call


def _divide(numerator: Any, denominator: Any) -> Any:
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return numerator * math.copysign(math.inf, denominator)


_OPERATORS: Functions = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "negate": operator.neg,
}

# The named functions of one argument that have no corner and no jump, with NumPy's names.
SMOOTH = {
    name: name for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh")
}
SMOOTH |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan")}
# A comparison is 1 where it holds, and 0 elsewhere.
COMPARED: Functions = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "and": operator.mul,
}

# For NumPy's arrays, under np.errstate.
ARRAYS: Functions = {
    "number": np.float64,
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "if": np.where,
    **{name: getattr(np, name) for name in ("power", "abs", "floor", "mod")},
    **{name: getattr(np, own) for name, own in SMOOTH.items()},
    **COMPARED,
}
# For plain floats. Where Python would raise or turn complex, these give inf or nan.
FLOATS: Functions = {name: _quiet(function) for name, function in ARRAYS.items()} | {
    "number": float
}
