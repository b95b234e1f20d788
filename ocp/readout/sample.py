"""The one rule by which tables, sentences and figures shorten a long list of names.

Up to MANY names are all shown. In a longer list, those that differ only in their numbers, such as
x1 to x300, form a set. A set is shown by a few members, or drawn as a whole, and a name outside
any set is shown as usual. Files and JSON are never shortened.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from ocp.problem.problem import Problem

Item = TypeVar("Item")

# About as many rows as are taken in at a glance, and the members that stand for a set.
MANY, SHOWN = 20, 5
# More sets than these would not fit a page, as panels or as blocks of rows.
MOST_SETS = 3


def has_many(problem: Problem) -> bool:
    return any(len(part) > MANY for part in (problem.states, problem.algebraics, problem.controls))


def long_sets(names: Collection[str]) -> list[list[str]]:
    """Each in the order of `names`. Too many sets, or too many names outside them, count as one."""
    if len(names) <= MANY:
        return []
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    sets = [members for members in alike.values() if len(members) > SHOWN]
    if len(others := outside(names, sets)) > MANY:
        sets.append(others)
    return sets if len(sets) <= MOST_SETS else [list(names)]


def outside(names: Iterable[str], sets: Iterable[Iterable[str]]) -> list[str]:
    members = set[str]().union(*sets)
    return [name for name in names if name not in members]


def evenly(items: Sequence[Item], count: int = SHOWN) -> list[Item]:
    """The first, the last, and others evenly between."""
    if len(items) <= count:
        return list(items)
    return [items[round(k * (len(items) - 1) / (count - 1))] for k in range(count)]


def sample(names: Collection[str], count: int = SHOWN) -> list[str]:
    """The names that are shown, in their order."""
    return outside(names, [outside(each, [evenly(each, count)]) for each in long_sets(names)])


def span(members: Sequence[str]) -> str:
    return f"{members[0]} to {members[-1]}"
