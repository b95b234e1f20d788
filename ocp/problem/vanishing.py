"""Whether an expression is 0 whatever its variables are, as sigma*x is where sigma = 0."""

from collections.abc import Callable, Mapping
from typing import Any

from ocp.problem.expression import FLOATS, Expression
from ocp.problem.structure import SymbolTable


class _Unknown:
    """A value that depends on a variable. Only a factor of 0 makes it known."""

    def _same(self, *_: object) -> "_Unknown":
        return self

    def _times(self, factor: object) -> "_Unknown | float":
        return 0.0 if factor == 0 else self

    __add__ = __radd__ = __sub__ = __rsub__ = __truediv__ = __neg__ = _same
    __mul__ = __rmul__ = __rtruediv__ = _times


_UNKNOWN = _Unknown()


def _lifted(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *terms: _UNKNOWN if _UNKNOWN in terms else function(*terms)


def _choice(condition: Any, this: Any, that: Any) -> Any:
    if condition is _UNKNOWN:
        return this if this == that else _UNKNOWN
    return this if condition else that


_FUNCTIONS = {name: _lifted(function) for name, function in FLOATS.items()} | {"if": _choice}


def vanishes(expression: Expression, family: SymbolTable, constants: Mapping[str, float]) -> bool:
    read = {name for one in family.reached([expression]) for name in one.names}
    leaves = {name: constants.get(name, _UNKNOWN) for name in read.difference(family.formulas)}
    return bool(expression.evaluate(family.scope(leaves, _FUNCTIONS), _FUNCTIONS) == 0)
