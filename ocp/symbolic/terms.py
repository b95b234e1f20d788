"""SymPy's terms turned back into Expressions."""

import math
from functools import reduce
from typing import Any, TypeAlias

import sympy

from ocp.problem.expression import Expression
from ocp.symbolic.relations import formula

Term: TypeAlias = Any


class TooLargeError(Exception):
    """The algebra would take long, and its result would be too large to read."""


def expression_of(term: Term) -> Expression:
    """A SymPy term as an Expression, with subtractions and quotients as a person writes them."""
    if term.is_Symbol:
        return formula(term.name)
    if term.is_Add:
        return _sum(term)
    if term is sympy.pi:
        return formula(math.pi)
    if term is sympy.E:
        return formula(1.0, ("exp", 1))
    if term.is_Function:
        return formula(*map(expression_of, term.args), (type(term).__name__, len(term.args)))
    if term.is_Mul and any(map(_is_derivative, term.args)):
        return _with_derivatives_last(term)
    if term.is_Mul or term.is_Pow or term.is_Rational or term.is_Float:
        return _quotient(term)
    raise TooLargeError


def _is_negative(term: Term) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _sum(term: Term) -> Expression:
    first, *others = sorted(
        term.args, key=lambda part: (_is_negative(part), sympy.default_sort_key(part))
    )
    parts: list[Any] = [expression_of(first)]
    for part in others:
        parts += (
            [expression_of(-part), ("-", 2)]
            if _is_negative(part)
            else [expression_of(part), ("+", 2)]
        )
    return formula(*parts)


def _with_derivatives_last(term: Term) -> Expression:
    """A derivative is a fraction already, so it stands after a quotient and not inside it."""
    negative = _is_negative(term)
    derivatives, others = sympy.sift(
        sympy.Mul.make_args(-term if negative else term), _is_derivative, binary=True
    )
    leading = [sympy.Mul(*others)] if others else []
    product = _product(list(map(expression_of, leading + sorted(derivatives, key=_factor_order))))
    return formula(product, ("negate", 1)) if negative else product


def _quotient(term: Term) -> Expression:
    number, rest = term.as_coeff_Mul()
    if not (number.is_Rational or number.is_Float) or math.isinf(float(number)):
        raise TooLargeError
    # 1/25 was most likely written 0.04, and 1/2 or 1/3 as it stands.
    whole = number.is_Rational and number.q % 5 and max(abs(number.p), number.q) < 1000
    numbers = (number.p, number.q) if whole else (number, 1)
    top, bottom = ([formula(abs(float(each)))] if abs(float(each)) != 1 else [] for each in numbers)
    for factor in sorted(sympy.Mul.make_args(rest), key=_factor_order) if rest != 1 else ():
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        below = _is_negative(exponent)
        (bottom if below else top).append(_raised(base, -exponent if below else exponent))
    parts = [_product(top), _product(bottom), ("/", 2)] if bottom else [_product(top)]
    return formula(*parts, ("negate", 1)) if number < 0 else formula(*parts)


def _is_derivative(factor: Term) -> bool:
    base = factor.base if factor.is_Pow and not _is_negative(factor.exp) else factor
    return bool(base.is_Symbol and base.name.startswith("∂"))


def _factor_order(factor: Term) -> tuple[bool, Any]:
    base = factor.base if factor.is_Pow else factor
    return (not base.is_Atom, base.name.lower() if base.is_Symbol else "")


def _raised(base: Term, exponent: Term) -> Expression:
    if exponent == 1:
        return expression_of(base)
    if exponent == sympy.S.Half:
        return formula(expression_of(base), ("sqrt", 1))
    return formula(expression_of(base), expression_of(exponent), ("power", 2))


def _product(factors: list[Expression]) -> Expression:
    return (
        reduce(lambda left, right: formula(left, right, ("*", 2)), factors)
        if factors
        else formula(1.0)
    )
