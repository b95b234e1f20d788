"""Interval arithmetic on CasADi expressions (Moore, 1966).

Each operation maps bounds on its arguments to bounds on its result, so the result holds for
every point of a box, and not only for samples. The bounds are wider than the true range where a
variable occurs twice. Rounding is to nearest, not outwards: compare them with a tolerance.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.numerics.batch import Array, Symbolic, instructions_of


class Interval(NamedTuple):
    lower: Array
    upper: Array


class Operation(NamedTuple):
    """One step of an expression. Bit i of `reads` is set if it depends on input i."""

    code: int
    arguments: tuple[Interval, ...]
    result: Interval
    reads: int


class Tape:
    """The steps that compute a dense column from some input columns."""

    def __init__(self, inputs: Sequence[Symbolic], output: Symbolic) -> None:
        function = ca.Function("tape", inputs, [ca.densify(ca.vec(output))], {"cse": True})
        self._steps = instructions_of(function)

    def reads(self, *codes: int) -> int:
        """The inputs, as bits, on which the operations of these kinds depend."""
        work: dict[int, int] = {}
        found = 0
        for code, sources, targets, _ in self._steps:
            if code == ca.OP_INPUT:
                work[targets[0]] = 1 << sources[0]
            elif code != ca.OP_OUTPUT:
                work[targets[0]] = work[sources[0]] | work[sources[-1]] if sources else 0
                found |= work[targets[0]] if code in codes else 0
        return found

    def operations(self, inputs: Sequence[Interval]) -> Iterator[Operation]:
        """Every step in turn. An input is shaped (..., size), and the leading axes broadcast."""
        work: dict[int, tuple[Interval, int]] = {}
        for code, sources, targets, constant in self._steps:
            if code == ca.OP_CONST:
                work[targets[0]] = exactly(np.array(constant)), 0
            elif code == ca.OP_INPUT:
                (lower, upper), entry = inputs[sources[0]], sources[1]
                work[targets[0]] = Interval(lower[..., entry], upper[..., entry]), 1 << sources[0]
            else:
                arguments = tuple(work[source][0] for source in sources)
                reads = work[sources[0]][1] | work[sources[-1]][1]
                result = _RULES.get(code, _anything)(*arguments)
                if code != ca.OP_OUTPUT:
                    work[targets[0]] = result, reads
                yield Operation(code, arguments, result, reads)

    def enclose(self, inputs: Sequence[Interval]) -> Interval:
        """Bounds on the output, along a last axis. What may be no number is unbounded."""
        with np.errstate(all="ignore"):
            found = [one.result for one in self.operations(inputs) if one.code == ca.OP_OUTPUT]
        lower, upper = (
            np.stack(np.broadcast_arrays(*e), axis=-1) for e in zip(*found, strict=True)
        )
        unknown = np.isnan(lower) | np.isnan(upper)
        return Interval(np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper))


def exactly(values: Array) -> Interval:
    return Interval(values, values)


def _hull(first: Array, second: Array) -> Interval:
    return Interval(np.minimum(first, second), np.maximum(first, second))


def _anything(a: Interval, *_: Interval) -> Interval:
    return Interval(np.full_like(a.lower, -np.inf), np.full_like(a.lower, np.inf))


def _increasing(function: Callable[..., Array]) -> Callable[..., Interval]:
    return lambda *given: Interval(*(function(*ends) for ends in zip(*given, strict=True)))


def _product(a: Interval, b: Interval) -> Interval:
    """An infinite bound is never attained, so 0 times it is 0."""
    corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b]
    first, second = _hull(*corners[:2]), _hull(*corners[2:])
    return Interval(np.minimum(first.lower, second.lower), np.maximum(first.upper, second.upper))


def reciprocal(a: Interval) -> Interval:
    return Interval(
        np.where((a.lower < 0) & (a.upper >= 0), -np.inf, 1 / a.upper),
        np.where((a.lower <= 0) & (a.upper > 0), np.inf, 1 / a.lower),
    )


def _magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lower, -a.upper), 0), np.maximum(-a.lower, a.upper))


def _power(a: Interval, b: Interval) -> Interval:
    """A whole exponent takes any base; any other needs one that is not negative."""
    if b.lower.size == 1 and (exponent := b.lower.item()) == b.upper.item() == np.rint(exponent):
        base = a if exponent % 2 else _magnitude(a)
        raised = Interval(base.lower ** abs(exponent), base.upper ** abs(exponent))
        return reciprocal(raised) if exponent < 0 else raised
    return _increasing(np.exp)(_product(b, _increasing(np.log)(a)))


def _holds_a_multiple(a: Interval, offset: float, period: float) -> Array:
    return np.asarray(np.floor((a.upper - offset) / period) >= (a.lower - offset) / period)


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        lower, upper = _hull(function(a.lower), function(a.upper))
        return Interval(
            np.where(_holds_a_multiple(a, crest + np.pi, 2 * np.pi), -1.0, lower),
            np.where(_holds_a_multiple(a, crest, 2 * np.pi), 1.0, upper),
        )

    return rule


def _tangent(a: Interval) -> Interval:
    pole = _holds_a_multiple(a, np.pi / 2, np.pi)
    return Interval(
        np.where(pole, -np.inf, np.tan(a.lower)), np.where(pole, np.inf, np.tan(a.upper))
    )


def _comparison(holds: Callable[[Array, Array], object]) -> Callable[..., Interval]:
    """1 where it holds: the lower bound if it must, and the upper if it may."""
    return lambda a, b: Interval(
        np.asarray(holds(a.upper, b.lower), float), np.asarray(holds(a.lower, b.upper), float)
    )


def _equal(a: Interval, b: Interval) -> Interval:
    at_most = _comparison(np.less_equal)
    return _product(at_most(a, b), at_most(b, a))


_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_OUTPUT: lambda a: a,
    ca.OP_ADD: _increasing(np.add),
    ca.OP_SUB: lambda a, b: Interval(a.lower - b.upper, a.upper - b.lower),
    ca.OP_NEG: lambda a: Interval(-a.upper, -a.lower),
    ca.OP_TWICE: lambda a: Interval(2 * a.lower, 2 * a.upper),
    ca.OP_MUL: _product,
    ca.OP_DIV: lambda a, b: _product(a, reciprocal(b)),
    ca.OP_INV: reciprocal,
    ca.OP_SQ: lambda a: _increasing(np.square)(_magnitude(a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _increasing(np.sqrt),
    ca.OP_EXP: _increasing(np.exp),
    ca.OP_LOG: _increasing(np.log),
    ca.OP_TANH: _increasing(np.tanh),
    ca.OP_SINH: _increasing(np.sinh),
    ca.OP_COSH: lambda a: _increasing(np.cosh)(_magnitude(a)),
    ca.OP_ATAN: _increasing(np.arctan),
    ca.OP_ASIN: _increasing(np.arcsin),
    ca.OP_ACOS: lambda a: Interval(np.arccos(a.upper), np.arccos(a.lower)),
    ca.OP_FLOOR: _increasing(np.floor),
    ca.OP_LT: _comparison(np.less),
    ca.OP_LE: _comparison(np.less_equal),
    ca.OP_EQ: _equal,
    ca.OP_NOT: lambda a: _equal(a, exactly(np.zeros(()))),
    ca.OP_IF_ELSE_ZERO: _product,
    ca.OP_SIN: _wave(np.sin, crest=np.pi / 2),
    ca.OP_COS: _wave(np.cos, crest=0.0),
    ca.OP_TAN: _tangent,
    ca.OP_FABS: _magnitude,
    ca.OP_FMIN: _increasing(np.minimum),
    ca.OP_FMAX: _increasing(np.maximum),
}
# The operations whose derivative jumps.
CORNERS = (ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX)
# Those that add no shape to their arguments' own.
AFFINE = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
