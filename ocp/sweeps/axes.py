"""The values of one varied name: a list, or a range FROM:TO:COUNT."""

import math
import re
from collections.abc import Iterable
from itertools import islice, pairwise
from typing import TypeAlias

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.messages import shorten
from ocp.problem.problem import Problem
from ocp.problem.tokens import plain
from ocp.problem.values import read_quantity

MOST_POINTS = 1_000_000
Values: TypeAlias = str | Iterable[float | str]

_FORMS = "Write a list, 0.1,0.2,0.5, or a range FROM:TO:COUNT, 0.1:0.5:9."


def read_axis(problem: Problem, given: Values) -> Array:
    if isinstance(given, str):
        text = plain(given)
        if ":" in text:
            return _range(problem, text)
        given = _items(text)
    if not isinstance(given, Iterable):
        raise InputError(f"{given!r} is not a list of values. Put them in a list: [0.1, 0.2].")
    items = list(islice(given, MOST_POINTS + 1))
    require_few(len(items))
    if not items:
        raise InputError("there are no values. Give at least one.")
    return np.array([_value(problem, item) for item in items])


def require_few(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a sweep has at most {MOST_POINTS:,} points. Ask for fewer.")


def _value(problem: Problem, item: float | str) -> float:
    quantity = read_quantity(item)
    return quantity if isinstance(quantity, float) else problem.number(item, f'"{item}"')


def _range(problem: Problem, text: str) -> Array:
    parts = [part.strip() for part in text.split(":")]
    if "," in text:
        raise InputError(f'the range "{shorten(text)}" has a comma. Use a decimal point. {_FORMS}')
    if len(parts) != 3 or not all(parts):
        raise InputError(f'"{shorten(text)}" is not a range. {_FORMS}')
    count = float(parts[2]) if re.fullmatch(r"[0-9]+(e[0-9]+)?", parts[2]) else 0
    if count < 2:
        raise InputError(
            f"COUNT in FROM:TO:COUNT is {shorten(parts[2])}. "
            "Give the number of points, 2 or more, and not the step."
        )
    require_few(int(min(count, MOST_POINTS + 1)))
    start, end = (_value(problem, part) for part in parts[:2])
    if start == end or not math.isfinite(end - start):
        raise InputError(f'"{shorten(text)}" needs two different, finite ends. {_FORMS}')
    values = np.linspace(start, end, int(count))
    # So that 0:1:11 holds 0.3, and not 0.30000000000000004.
    decimals = 14 - math.floor(math.log10(max(abs(start), abs(end))))
    if abs(decimals) <= 22:
        values[1:-1] = values[1:-1].round(decimals) + 0.0
    return values


def _items(text: str) -> list[str]:
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise InputError(f'"{shorten(text)}" has an empty value. {_FORMS}')
    if ";" in text or any(re.fullmatch(r"[-+0-9.]+( [-+0-9.]+)+", item) for item in items):
        raise InputError(
            f'in "{shorten(text)}", part the values with commas and use decimal points. {_FORMS}'
        )
    if _has_decimal_commas(text, items):
        raise InputError(
            f'"{shorten(text)}" seems to have a comma inside a number. Use decimal points, as in '
            "0.05,0.1. If whole numbers are meant, give one a point, as in 1.0,5,2."
        )
    return items


def _has_decimal_commas(text: str, items: list[str]) -> bool:
    """Whether 0,05,0,1 or 1,5, 2,5 or 1,5,2,7 is likelier to be fractions than a list."""
    if any(re.fullmatch(r"0[0-9]+", item) for item in items[1:]):
        return True
    if not all(re.fullmatch(r"[+-]?[0-9]+", item) for item in items):
        return False
    numbers = [float(item) for item in items]
    if len(set(numbers)) < len(numbers) or 0 < text.count(", ") < text.count(","):
        return True
    if len(items) % 2 or not all(item.isdigit() for item in items[1::2]):
        return False
    pairs = zip(items[::2], items[1::2], strict=True)
    return _in_order([float(".".join(pair)) for pair in pairs]) and not _in_order(numbers)


def _in_order(numbers: list[float]) -> bool:
    return len({first < second for first, second in pairwise(numbers)}) <= 1
