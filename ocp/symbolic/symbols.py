"""Expressions turned into SymPy's terms, step by step and never from text."""

import math
from collections.abc import Callable, Mapping
from functools import reduce

import sympy

from ocp.problem.expression import COMPARED, FLOATS, SMOOTH, Expression
from ocp.symbolic.terms import Term, TooLargeError, expression_of


def _inert(name: str, slope: Callable[[Term, int], Term]) -> Term:
    """A function that SymPy differentiates and never rewrites.

    Its own abs and max bring in complex parts and Dirac's delta, and its own log lets
    exp(n*log(2*x)) turn into a power of any size.
    """
    return type(name, (sympy.Function,), {"fdiff": lambda call, at=1: slope(call.args, at - 1)})


_LOG = _inert("log", lambda terms, _: 1 / terms[0])
_SIGN = _inert("sign", lambda *_: sympy.S.Zero)
_STEP = _inert("step", lambda *_: sympy.S.Zero)
_ABS = _inert("abs", lambda terms, _: _SIGN(terms[0]))
_MAX = _inert("max", lambda terms, at: _STEP(terms[at] - terms[1 - at]))
_MIN = _inert("min", lambda terms, at: _STEP(terms[1 - at] - terms[at]))
_FLOOR = _inert("floor", lambda *_: sympy.S.Zero)
_MOD = _inert("mod", lambda terms, at: -_FLOOR(terms[0] / terms[1]) if at else sympy.S.One)
_TESTS = {sign: _inert(sign, lambda *_: sympy.S.Zero) for sign in COMPARED}
# Between its jumps, if(c, a, b)' = if(c, a', b'); and if(c, a, a) is a.
_IF: Term = type(
    "if",
    (sympy.Function,),
    {
        "eval": classmethod(lambda _, test, this, that: this if this == that else None),
        "_eval_derivative": lambda call, by: _IF(
            call.args[0], *(value.diff(by) for value in call.args[1:])
        ),
    },
)
KINKED = (_SIGN, _STEP, _ABS, _MAX, _MIN, _FLOOR, _MOD, _IF)


def _power(base: Term, exponent: Term) -> Term:
    # SymPy would work out the 2^1000000 in (2*x)^1000000, digit by digit.
    if exponent.is_Rational and not base.is_Symbol and max(abs(exponent), exponent.q) > 20:
        exponent = sympy.Float(exponent)
    if any(max(abs(part.p), part.q).bit_length() > 1100 for part in base.atoms(sympy.Rational)):
        raise TooLargeError
    return base**exponent


_FUNCTIONS: Mapping[str, Callable[..., Term]] = {
    **{name: getattr(sympy, name) for name in SMOOTH},
    **_TESTS,
    "if": _IF,
    "mod": _MOD,
    "floor": _FLOOR,
    "power": _power,
    "log": _LOG,
    "abs": _ABS,
    "max": lambda *terms: reduce(_MAX, terms),
    "min": lambda *terms: reduce(_MIN, terms),
}


def term_of(expression: Expression, values: Mapping[str, Term]) -> Term:
    """Each run of sums or products is built in one go: two at a time takes quadratic work."""
    stack: list[tuple[Term, list[Term]]] = []
    for operation, argument in expression.steps:
        if operation == "name":
            stack.append((sympy.Add, [values[argument]]))
        elif operation == "number":
            number = sympy.pi if argument == math.pi else sympy.Rational(repr(argument))
            stack.append((sympy.Add, [number]))
        elif operation in ("+", "-", "*", "/"):
            join = sympy.Add if operation in "+-" else sympy.Mul
            (inner, run), (last_join, last) = stack[-2:]
            run = run if inner is join else [inner(*run)]
            run.append(_operand(operation, last_join(*last)))
            stack[-2:] = [(join, run)]
        else:
            operands = [join(*run) for join, run in stack[-argument:]]
            stack[-argument:] = [(sympy.Add, [_call(operation, operands)])]
    join, run = stack[0]
    return join(*run)


def substituted(term: Term, values: Mapping[str, Term]) -> Term:
    """`term` with `values` for some names. Unlike SymPy's own, this keeps powers small."""
    if not term.args:
        return values.get(term.name, term) if term.is_Symbol else term
    operands = [substituted(operand, values) for operand in term.args]
    return _power(*operands) if term.is_Pow else term.func(*operands)


def _operand(operation: str, term: Term) -> Term:
    if operation == "/" and term == 0:
        raise TooLargeError
    return 1 / term if operation == "/" else -term if operation == "-" else term


def _call(name: str, arguments: list[Term]) -> Term:
    if name == "negate":
        return -arguments[0]
    if not any(argument.free_symbols for argument in arguments):
        values = [expression_of(argument).evaluate({}, FLOATS) for argument in arguments]
        if not math.isfinite(FLOATS[name](*values)):
            raise TooLargeError
    return _FUNCTIONS[name](*arguments)
