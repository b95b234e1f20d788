"""An Expression in a notation, with its terms in the order in which they were written."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

from ocp.output.typeset.boxes import Binding, Box, breakable, row, solid
from ocp.output.typeset.notation import LATEX, TEXT, Notation
from ocp.problem.expression import Expression, parse
from ocp.symbolic.greek import GREEK
from ocp.symbolic.relations import SUPERSCRIPTS

LONGEST = 20_000
_WIDEST_UNBROKEN = 42
_WIDEST_CASES = 60
_PRINTED_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}
_KEY = re.compile(r"([^'(]+)('*)(?:\((.*)\))?")
_PARTIAL = re.compile(rf"∂([{SUPERSCRIPTS}]*)([^/]+)/(∂.+)")
_DIFFERENTIAL = re.compile(rf"∂([^∂]+?)([{SUPERSCRIPTS}]*)(?=∂|$)")
_DIGITS = str.maketrans(SUPERSCRIPTS, "0123456789")
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:_(\w+)|(\d+))")


class Typesetter:
    """Of `names`, any that would look alike, such as r1 and r_1, are set letter for letter."""

    def __init__(self, notation: Notation, names: Iterable[str] = ()) -> None:
        self.notation = notation
        self._marks = notation.marks
        self._literal: set[str] = set()
        if names := set(names):
            looks = {name: Typesetter(LATEX).key(name).markup for name in names}
            counts = Counter(looks.values())
            self._literal = {name for name in names if counts[looks[name]] > 1 and name.isascii()}

    def expression(self, expression: Expression) -> Box:
        if len(expression.steps) > LONGEST:
            return self.key("…")
        stack: list[Box] = []
        for operation, argument in expression.steps:
            if operation == "number":
                stack.append(self._number(argument))
            elif operation == "name":
                stack.append(self.key(argument))
            else:
                stack[-argument:] = [self._apply(operation, stack[-argument:])]
        return stack[0]

    def key(self, key: str) -> Box:
        if partial := _PARTIAL.fullmatch(key):
            return self._partial(key, *partial.groups())
        parts = _KEY.fullmatch(key)
        if self.notation is TEXT or parts is None:
            return solid(key, len(key))
        box = self._name(parts[1], parts[2])
        if parts[3] is None:
            return box
        return row(Binding.ATOM, box, self._bracketed(self.expression(parse(parts[3]))))

    def _name(self, name: str, primes: str = "", font: str = "word") -> Box:
        parts = None if name in self._literal else _SUBSCRIPTED.fullmatch(name)
        if parts and (len(GREEK.get(parts[1], parts[1])) == 1 or parts[3]):
            base, below = self._name(parts[1], primes, font), parts[2] or parts[3]
            # A subscript's own subscripts stop at one level.
            low = (
                self._word(below, "upright")
                if below.count("_") > 1
                else self._name(below, "", "upright")
            )
            return solid(
                self._marks["subscript"] % (base.markup, low.markup), base.width + 0.7 * low.width
            )
        box = self._word(name if name in self._literal else GREEK.get(name, name), font)
        if len(primes) > 2:
            order = self._bracketed(self._number(len(primes)))
            return solid(self._marks["power"] % (box.markup, order.markup), box.width + 2)
        return solid(self._marks[primes] % box.markup, box.width) if primes else box

    def _word(self, word: str, font: str) -> Box:
        if word.isascii() and word.isdigit():
            return solid(self._marks["number"] % word, len(word))
        if len(word) == 1:
            return solid(self.notation.letter(word), 1.5 if word.isupper() else 1.1)
        return replace(
            solid(self._marks[font] % self.notation.escape(word), len(word)), needs_dot=True
        )

    def _partial(self, key: str, order: str, function: str, below: str) -> Box:
        if self.notation is TEXT:
            return solid(key.replace("∂", "d").translate(_DIGITS), len(key), Binding.PRODUCT)
        sign = solid(self._marks["partial"], 1)
        differentials = [
            row(Binding.ATOM, sign, self._to_order(self.key(variable), count))
            for variable, count in _DIFFERENTIAL.findall(below)
        ]
        top = row(Binding.ATOM, self._to_order(sign, order), self.key(function))
        return self._fraction(top, reduce(self._product, differentials))

    def _to_order(self, box: Box, order: str) -> Box:
        return self._power(box, self._number(int(order.translate(_DIGITS)))) if order else box

    def _number(self, value: float) -> Box:
        if value == math.pi:
            return self.key("pi")
        text = repr(value).removesuffix(".0")
        digits, _, exponent = (text, "", "") if self.notation is TEXT else text.partition("e")
        box = solid(self._marks["number"] % digits, len(digits))
        if exponent:
            scale = self._power(self._number(10), self.expression(parse(str(int(exponent)))))
            box = scale if digits == "1" else self._product(box, scale)
        return replace(box, needs_dot=True)

    def _apply(self, operation: str, operands: list[Box]) -> Box:
        first, last = operands[0], operands[-1]
        match operation:
            case "+" | "-":
                return breakable(first, self._marks[operation], self._held(last, Binding.PRODUCT))
            case "negate":
                sign = solid(self._marks["negate"], 1.5)
                return row(Binding.SIGNED, sign, self._held(first, Binding.PRODUCT))
            case "*":
                return self._product(first, last)
            case "/":
                return self._fraction(first, last)
            case "power":
                return self._power(first, last)
            case "integral":
                limits = operands[1].markup, last.markup
                sign = solid(self._marks["integral"] % limits, 3, tall=True)
                body = self._held(first, Binding.PRODUCT)
                return row(Binding.PRODUCT, sign, body, solid(self._marks["dt"], 2))
            case "<" | "<=" | ">" | ">=" | "==":
                sign_markup = self._marks[operation.replace("==", "=")]
                return breakable(_unbroken(first), sign_markup, _unbroken(last))
            case "and":
                # It joins a < b and b < c, whose first chunk is the b that is there already.
                return Box(first.chunks + last.chunks[1:], Binding.SUM, first.tall or last.tall)
            case "if":
                return self._cases(*operands)
        return self._call(operation, operands)

    def _held(self, box: Box, binding: Binding) -> Box:
        return box if box.binding >= binding else self._bracketed(box)

    def _bracketed(self, box: Box) -> Box:
        size = "tall" if box.tall else ""
        opening, closing = (solid(self._marks[size + sign], 0.9) for sign in "()")
        whole = row(Binding.ATOM, opening, box, closing)
        wide = whole.width > _WIDEST_UNBROKEN
        return whole if wide else solid(whole.markup, whole.width, tall=whole.tall)

    def _product(self, left: Box, right: Box) -> Box:
        left, right = self._held(left, Binding.SIGNED), self._held(right, Binding.PRODUCT)
        sign = solid(self._marks["dot" if right.needs_dot else "times"], 0.4)
        return row(min(left.binding, Binding.PRODUCT), left, sign, right)

    def _fraction(self, top: Box, bottom: Box) -> Box:
        if self.notation is TEXT or bottom.width > _WIDEST_UNBROKEN:
            top, bottom = self._held(top, Binding.SIGNED), self._held(bottom, Binding.POWER)
            return row(
                min(top.binding, Binding.PRODUCT), top, solid(self.notation.letter("/"), 1), bottom
            )
        if top.width > _WIDEST_UNBROKEN and len(top.chunks) > 1:
            return self._product(self._fraction(self._number(1), bottom), top)
        markup = self._marks["fraction"] % (top.markup, bottom.markup)
        return solid(markup, max(top.width, bottom.width) + 0.5, Binding.POWER, tall=True)

    def _power(self, base: Box, exponent: Box) -> Box:
        base = self._held(base, Binding.ATOM)
        if self.notation is TEXT:
            exponent = self._held(exponent, Binding.ATOM)
        markup = self._marks["power"] % (base.markup, exponent.markup)
        box = solid(markup, base.width + 0.7 * exponent.width, Binding.POWER, tall=base.tall)
        return replace(box, needs_dot=base.needs_dot)

    def _cases(self, condition: Box, this: Box, that: Box) -> Box:
        """Two rows in braces, unless they would be too wide for a line."""
        width = max(this.width, that.width) + max(condition.width + 2, 9) + 5
        if self.notation is TEXT or width > _WIDEST_CASES:
            return self._function("if", [condition, this, that])
        markup = self._marks["cases"] % (this.markup, condition.markup, that.markup)
        return solid(markup, width, tall=True)

    def _call(self, name: str, arguments: list[Box]) -> Box:
        if name not in self._marks:
            shown = name if self.notation is TEXT else _PRINTED_NAMES.get(name, name)
            return self._function(shown, arguments)
        inside = arguments[0]
        markup = self._marks[name] % inside.markup
        return solid(markup, inside.width + 1.5, Binding.POWER, tall=inside.tall)

    def _function(self, name: str, arguments: list[Box]) -> Box:
        inside = arguments[0]
        for argument in arguments[1:]:
            inside = breakable(inside, self._marks[","], argument)
        function = solid(self._marks["function"] % name, len(name))
        return row(Binding.ATOM, function, self._bracketed(inside))


def _unbroken(box: Box) -> Box:
    return solid(box.markup, box.width, box.binding, tall=box.tall)
