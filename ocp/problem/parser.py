"""Dijkstra's shunting yard: tokens to postfix steps, with no recursion."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from ocp.errors import InputError
from ocp.problem.messages import closest, shorten
from ocp.problem.tokens import Token, tokenize

MAX_NESTING = 200
# A chain of comparisons repeats its inner sides, so nested chains would double at each level.
MAX_CONDITION_STEPS = 10_000
FUNCTION_NAMES = ("exp", "log", "ln", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max")
# These are not reserved: a problem that defines one of the names keeps its own meaning.
OPTIONAL_FUNCTIONS = ("if", "mod", "floor", "atan", "asin", "acos", "sinh", "cosh", "integral")
COMPARISONS = ("<", "<=", ">", ">=", "==")
# The steps whose value jumps.
JUMPS = (*COMPARISONS, "mod", "floor")

# ("number", value), ("name", key), or an operator or a function with its count of operands.
Step: TypeAlias = tuple[str, Any]

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "power": 4}
# The count of arguments, if not one, in words and by example.
_ARGUMENTS = {
    "min": (0, "two or more arguments", "a, b"),
    "max": (0, "two or more arguments", "a, b"),
    "mod": (2, "two arguments", "t, 1"),
    "if": (3, "a comparison and two values", "t < 5, this, that"),
}
_OWN_NAMES: ContextVar[frozenset[str]] = ContextVar("own names", default=frozenset())
_DATE = re.compile(r"(?<![\w.])[12]\d{3}-(0[1-9]|1[0-2])-[0-3]\d(?![\w.])")
_CLOSERS = {"(": ")", "[": "]"}
_DECIMAL_COMMA = "Write a decimal point, not a comma (0.71), and no thousands separator."
_ADVICE = {
    "=": "Give only the right-hand side of the equation.",
    "%": "Write a percentage as a fraction, 0.05, and a remainder as mod(t, 1).",
    "!": "To test that two values differ, write if(a == b, that, this).",
    "|": "Write abs(x).",
    "\\": "Write plain text, not LaTeX: a/b, alpha.",
    "{": "Use round brackets.",
    "'": "Use letters, digits and _ in a name, and give only the right-hand side of a rate.",
    ",": _DECIMAL_COMMA,
    "&": "For two conditions, write if(a < t < b, this, that), or one if inside another.",
    **dict.fromkeys(COMPARISONS, "A comparison goes first in an if: if(t < 5, this, that)."),
}
_OTHER_FUNCTIONS = {
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "pow": "x^y",
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "sign": "if(x < 0, -1, 1)",
    "ifelse": "if(a < b, this, that)",
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan")},
}


@contextmanager
def own_names(names: Iterable[object]) -> Iterator[None]:
    """Inside this block, none of a problem's own names is read as a function."""
    token = _OWN_NAMES.set(frozenset(OPTIONAL_FUNCTIONS).intersection(map(_plain_name, names)))
    try:
        yield
    finally:
        _OWN_NAMES.reset(token)


def _plain_name(name: object) -> str:
    return unicodedata.normalize("NFKC", str(name)).strip()


class TimedName(NamedTuple):
    """A name read at a time, x(t), x(0) or x(t - lag); or integral(integrand).

    Its value is looked up under `key`.
    """

    key: str
    name: str
    lag: str | None
    integrand: str | None = None


@dataclass
class _Bracket:
    opening: int
    caller: str | None
    first_step: int
    arguments: int = 1
    tight_comma: Token | None = None
    # Each comparison's sign, and the first step of its right side.
    comparisons: tuple[tuple[str, int], ...] = ()


class Parser:
    def __init__(self, text: str) -> None:
        self.steps: list[Step] = []
        self.readings: dict[TimedName, None] = {}
        self._text = text
        if date := _DATE.search(text):
            raise InputError(
                f"{date[0]} is a date, which only time.start and a series' times may be. Write a "
                "number, such as 2030.5 for a time or 5 for a horizon; to subtract, add spaces."
            )
        self._tokens = tokenize(text)
        self._index = 0
        self._functions = {*FUNCTION_NAMES, *OPTIONAL_FUNCTIONS} - _OWN_NAMES.get()
        self._brackets: list[_Bracket] = []
        self._waiting: list[list[str]] = [[]]
        while self._index < len(self._tokens):
            self._operand()
            self._operator()

    def _next(self) -> Token:
        self._index += 1
        return self._tokens[self._index - 1]

    def _error(self, token: Token, message: str) -> InputError:
        start = max(token.start - 30, 0)
        excerpt = ("..." if start else "") + shorten(self._text[start:])
        return InputError(f'in "{excerpt}", {message}')

    def _operand(self) -> None:
        """Read leading signs and opening brackets, up to a number or a name."""
        while True:
            token = self._next()
            if token.kind == "-":
                self._waiting[-1].append("negate")
            elif token.kind in _CLOSERS:
                self._open(None)
            elif token.kind == "name" and self._tokens[self._index].kind in _CLOSERS:
                self._next()
                self._open(token.text)
            elif token.kind != "+":
                self.steps.append(self._leaf(token))
                return

    def _leaf(self, token: Token) -> Step:
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(token, "a number is too large. Keep it below 1e308.")
            return "number", float(token.text)
        if token.kind == "end":
            raise self._error(token, "a number or a name is missing at the end. Add it.")
        if token.kind != "name":
            raise self._unexpected(token)
        if token.text in FUNCTION_NAMES:
            raise self._error(token, f"{token.text} is a function. Write {token.text}(...).")
        return ("number", math.pi) if token.text == "pi" else ("name", token.text)

    def _operator(self) -> None:
        """Read closing brackets, up to an operator, a comma or the end."""
        token = self._next()
        while token.kind in _CLOSERS.values():
            self._close(token)
            token = self._next()
        if token.kind == "^":
            self._waiting[-1].append("power")
        elif token.kind in _PRECEDENCE:
            self._flush(_PRECEDENCE[token.kind])
            self._waiting[-1].append(token.kind)
        elif token.kind == "," and self._brackets and self._brackets[-1].caller:
            self._comma(token)
        elif token.kind in (*COMPARISONS, "=") and self._in_condition():
            self._flush()
            sign = "==" if token.kind == "=" else token.kind
            self._brackets[-1].comparisons += ((sign, len(self.steps)),)
        elif token.kind == "end":
            self._finish()
        elif token.text in ("and", "or") and self._in_condition():
            raise self._error(token, f"there is no {token.text}. {_ADVICE['&']}")
        elif token.kind in ("number", "name", *_CLOSERS):
            before, after = shorten(self._tokens[self._index - 2].text), shorten(token.text)
            message = f"nothing joins {before} and {after}. For a product, write {before}*{after}"
            raise self._error(token, message)
        else:
            raise self._unexpected(token)

    def _in_condition(self) -> bool:
        calls = [(bracket.caller, bracket.arguments) for bracket in self._brackets[-1:]]
        return "if" in self._functions and calls == [("if", 1)]

    def _compare(self, bracket: _Bracket) -> None:
        """The steps of a < b < c are those of a < b, of b < c, and then "and"."""
        if not bracket.comparisons:
            message = "if needs a comparison first. Write if(t < 5, this, that)."
            raise self._error(self._tokens[bracket.opening], message)
        cuts = [bracket.first_step, *(at for _, at in bracket.comparisons), len(self.steps)]
        steps: list[Step] = []
        for index, (sign, _) in enumerate(bracket.comparisons):
            steps += [*self.steps[cuts[index] : cuts[index + 2]], (sign, 2)]
            steps += [("and", 2)] * bool(index)
        if len(steps) > MAX_CONDITION_STEPS:
            message = "a condition is too long. Name a part in [definitions]."
            raise self._error(self._tokens[bracket.opening], message)
        self.steps[bracket.first_step :] = steps

    def _unexpected(self, token: Token) -> InputError:
        if token.kind in "*/^)]":
            return self._error(token, f"a number or a name is missing before {token.text}. Add it.")
        advice = _ADVICE.get(token.kind, "Use numbers, names, brackets and + - * / ^.")
        return self._error(token, f"the sign {token.text!r} has no meaning. {advice}")

    def _flush(self, precedence: int = 0) -> None:
        waiting = self._waiting[-1]
        while waiting and _PRECEDENCE[waiting[-1]] >= precedence:
            operation = waiting.pop()
            self.steps.append((operation, 1 if operation == "negate" else 2))

    def _finish(self) -> None:
        if self._brackets:
            opening = self._tokens[self._brackets[-1].opening]
            raise self._error(opening, f"a bracket is not closed. Add {_CLOSERS[opening.kind]}")
        self._flush()

    def _comma(self, token: Token) -> None:
        self._flush()
        if self._in_condition():
            self._compare(self._brackets[-1])
        self._brackets[-1].arguments += 1
        before, after = self._tokens[self._index - 2], self._tokens[self._index]
        if before.kind == after.kind == "number" and after.start == token.start + 1:
            self._brackets[-1].tight_comma = token

    def _open(self, caller: str | None) -> None:
        if len(self._brackets) == MAX_NESTING:
            message = f"brackets nest over {MAX_NESTING} deep. Name a part in [definitions]."
            raise self._error(self._tokens[self._index - 1], message)
        self._brackets.append(_Bracket(self._index - 1, caller, len(self.steps)))
        self._waiting.append([])

    def _close(self, token: Token) -> None:
        opening = self._tokens[self._brackets[-1].opening].kind if self._brackets else ""
        if _CLOSERS.get(opening) != token.kind:
            raise self._error(token, f"a {token.kind} matches no opening bracket. Pair them up.")
        self._flush()
        self._waiting.pop()
        bracket = self._brackets.pop()
        if bracket.caller in self._functions:
            self._call(bracket.caller, bracket)
            if bracket.caller == "integral":
                inside = self._text[self._tokens[bracket.opening].start + 1 : token.start].strip()
                self._read(TimedName(f"integral({inside})", "integral", None, inside), bracket)
        elif bracket.caller is not None:
            self._read(self._reading(bracket.caller, bracket), bracket)

    def _read(self, reading: TimedName, bracket: _Bracket) -> None:
        self.readings[reading] = None
        self.steps[bracket.first_step :] = [("name", reading.key)]

    def _call(self, name: str, bracket: _Bracket) -> None:
        count, wanted, example = _ARGUMENTS.get(name, (1, "one argument", "x"))
        if bracket.tight_comma and bracket.arguments > (count or 2):
            message = f"a comma is ambiguous. {_DECIMAL_COMMA} Between arguments, add a space."
            raise self._error(bracket.tight_comma, message)
        if bracket.arguments != (count or max(bracket.arguments, 2)):
            message = f"{name} takes {wanted}. Write {name}({example})."
            raise self._error(self._tokens[bracket.opening], message)
        self.steps.append(("log" if name == "ln" else name, bracket.arguments))

    def _reading(self, name: str, bracket: _Bracket) -> TimedName:
        words = [token.text for token in self._tokens[bracket.opening + 1 : self._index - 1]]
        steps = self.steps[bracket.first_step :]
        if self._tokens[bracket.opening].kind == "(" and bracket.arguments == 1:
            if words == ["t"]:
                return TimedName(name, name, None)
            if steps == [("number", 0.0)]:
                return TimedName(f"{name}(0)", name, None)
            if words[:2] == ["t", "-"] and words.count("t") == 1:
                rest = "".join(f" {word} " if word in "+-" else word for word in words[2:])
                rest = rest.replace(",", ", ").strip()
                lag = f"-(-{rest})" if _has_outer_sum(words[2:]) else rest
                return TimedName(f"{name}(t - {rest})", name, lag)
        raise self._error(self._tokens[bracket.opening], _not_a_function(shorten(name), words))


def _has_outer_sum(words: list[str]) -> bool:
    depth = 0
    for word in words:
        depth += (word in "([") - (word in ")]")
        if depth == 0 and word in "+-":
            return True
    return False


def _not_a_function(name: str, words: list[str]) -> str:
    if name in _OTHER_FUNCTIONS:
        return f"there is no function {name}. Write {_OTHER_FUNCTIONS[name]}."
    if name in _OWN_NAMES.get():
        return (
            f"{name} is a name of this problem, and so not a function. For a product, write "
            f"{name}*(...); for the function, give your {name} another name."
        )
    advice = f"{name} is not a function. For a product, write {name}*(...)."
    if "t" in words:
        advice += " For a delayed state, write x(t - tau) with a constant tau."
    elif len(words) == 1 and words[0][0].isdigit():
        advice += " A state's start is x(0), on any calendar."
    if len(name) > 1 and (match := closest(name, FUNCTION_NAMES + OPTIONAL_FUNCTIONS)):
        advice += f" Or did you mean {match}?"
    return advice
