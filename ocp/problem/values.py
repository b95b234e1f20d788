"""Readers of single values: text, names, formulas, quantities and relations."""

import math
import re
from datetime import date, datetime
from numbers import Real
from typing import TypeAlias

from ocp.errors import InputError
from ocp.problem.expression import Expression, difference, parse
from ocp.problem.messages import shorten, suggestion
from ocp.problem.parser import FUNCTION_NAMES
from ocp.problem.parts import Constraint
from ocp.problem.tokens import NAME, NUMBER, plain

FREE = "free"

# A number, an expression of parameters, or FREE.
Quantity: TypeAlias = float | Expression | str

_PER_CENT = re.compile(r"(\d+(?:\.\d*)?) *%")
_RESERVED = {"t": "time", "pi": "3.14159...", "inf": "infinity", FREE: "a free value"}
_RESERVED |= dict.fromkeys(FUNCTION_NAMES, "a function")
_SENSES = {
    f"{stem}{ending}": f"{stem}imize"
    for stem in ("max", "min")
    for ending in ("", "imize", "imise")
}


def described(value: object) -> str:
    """A wrong value, in the words of someone who writes TOML."""
    if isinstance(value, dict | list | tuple):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > 1e308:
        return "a huge number"
    return f'"{shorten(value)}"' if isinstance(value, str) else shorten(str(value))


def read_text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f'{described(value)} is not text. Write it in quotes: "...".')
    return value


def read_name(value: object) -> str:
    name = plain(read_text(value))
    if not NAME.fullmatch(name):
        raise InputError(
            f"{described(value)} cannot be a name. "
            "Start with a letter and use only letters, digits and _, as in E_max."
        )
    if name in _RESERVED:
        raise InputError(
            f"the name {name} is kept for {_RESERVED[name]}. Choose another, such as {name}_1."
        )
    return name


def read_sense(value: object) -> str:
    word = read_text(value).strip().lower()
    if word not in _SENSES:
        advice = suggestion(word, ("maximize", "minimize"))
        raise InputError(f"{described(value)} is not a sense. {advice}")
    return _SENSES[word]


def read_choice(choices: tuple[str, str], value: object) -> str:
    word = read_text(value).strip().lower()
    if word not in choices:
        raise InputError(
            f'{described(value)} is not known. Write "{choices[0]}" or "{choices[1]}".'
        )
    return word


def read_quantity(value: object) -> Quantity:
    if isinstance(value, str):
        text = plain(value)
        if text.lower() == FREE:
            return FREE
        unsigned = text[1:] if text.startswith(("+", "-")) else text
        if unsigned.lower() in ("inf", "infinity") or NUMBER.fullmatch(unsigned):
            return float(text)
        return parse(text)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(
            f"{described(value)} is not a number. Write a number, or an expression in quotes."
        )
    try:
        number = float(value)
    except OverflowError:
        raise InputError("the number is too large. Keep it below 1e308.") from None
    if math.isnan(number):
        raise InputError("nan is not a number. Write a number, such as 0.5.")
    return number


def read_rate_limit(value: object) -> Quantity:
    if isinstance(value, str) and (found := _PER_CENT.fullmatch(plain(value))):
        share = float(found[1]) / 100
        raise InputError(
            f"{found[0]} is a share, and max_rate is an amount for each unit of time. For a limit"
            " in per cent, give the control a period and a history, and write path constraints"
            f' such as "E <= {1 + share:g}*E(t - 1)" and "E >= {1 - share:g}*E(t - 1)".'
        )
    return read_quantity(value)


def read_day(value: object) -> datetime:
    """A date from TOML or Python, or one in quotes. Its time zone is not used."""
    from ocp.problem.dates import read_date

    return read_date(value.isoformat() if isinstance(value, date) else read_text(value))


def read_start(value: object) -> Quantity | datetime:
    from ocp.problem.dates import is_date

    dated = isinstance(value, date) or (isinstance(value, str) and is_date(value))
    return read_day(value) if dated else read_quantity(value)


def read_time_columns(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not 1 <= len(names) <= 3:
        raise InputError('name one column, or those of the year and the month: ["year", "month"].')
    return tuple(map(read_text, names))


def read_formula(value: object) -> Expression:
    if isinstance(value, str):
        return parse(value)
    number = read_quantity(value)
    if number in (math.inf, -math.inf):
        raise InputError("it is infinite. Write a finite number, or an expression in quotes.")
    return parse(repr(number))


def split_relation(value: object) -> tuple[list[Expression], list[str]]:
    """The sides of a relation, and the signs between them."""
    pieces = _outer_pieces(plain(read_text(value)))
    signs = pieces[1::2]
    if not signs or not set(signs) <= {"<=", ">=", "<", ">", "=", "=="}:
        raise InputError(
            f'{described(value)} needs one of <=, >= and = between two sides, as in "x >= 10".'
        )
    if len({sign[0] for sign in signs}) > 1:
        raise InputError(f"{described(value)} mixes its signs. Write each relation on its own.")
    return [parse(piece) for piece in pieces[::2]], signs


def read_relations(value: object) -> tuple[Constraint, ...]:
    """One constraint for `a <= b`, and two for `a <= x <= b`."""
    sides, signs = split_relation(value)
    return tuple(
        Constraint(
            f"{left.text} {sign} {right.text}",
            difference(right, left) if sign[0] == ">" else difference(left, right),
            equality=sign[0] == "=",
        )
        for left, sign, right in zip(sides, signs, sides[1:], strict=False)
    )


def read_constraints(value: object) -> tuple[Constraint, ...]:
    entries = value if isinstance(value, list | tuple) else [value]
    return tuple(constraint for entry in entries for constraint in read_relations(entry))


def read_equation(value: object) -> Constraint:
    relations = read_relations(value) if "=" in read_text(value) else ()
    if len(relations) != 1 or not relations[0].equality:
        raise InputError(f'{described(value)} is not one equation. Write "left = right".')
    return relations[0]


def _outer_pieces(text: str) -> list[str]:
    """The text cut at each run of signs that no pair of brackets holds, with those in between."""
    pieces, depth, paired = [""], 0, _depth(text) == 0
    for index, piece in enumerate(re.split(r"([<>=!]+)", text)):
        depth += _depth(piece)
        if index % 2 and (depth <= 0 or not paired):
            pieces += [piece, ""]
        else:
            pieces[-1] += piece
    return [piece.strip() for piece in pieces]


def _depth(text: str) -> int:
    return sum(map(text.count, "([")) - sum(map(text.count, ")]"))
