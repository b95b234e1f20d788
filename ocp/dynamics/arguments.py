"""Checks on the kinds of argument that the analysis functions are given."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np

from ocp.errors import InputError
from ocp.problem.messages import shorten
from ocp.problem.problem import Problem
from ocp.readout.sample import MANY


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, got {_shown(problem)}. Make one with ocp.load(...).")


def require_names(argument: str, given: object, value: str = "VALUE") -> None:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f'{argument}: expected a dictionary such as {{"NAME": {value}}}, got {_shown(given)}.'
        )


def read_whole(name: str, given: object, least: int, most: int | None = None) -> int:
    if isinstance(given, Integral) and not isinstance(given, bool):
        number = int(given)
        if least <= number and (most is None or number <= most):
            return number
    span = f"of {least} or more" if most is None else f"from {least} to {most:,}"
    raise InputError(f"{name}: expected a whole number {span}, got {_shown(given)}.")


def read_range(problem: Problem, ends: object, place: str) -> tuple[float, float]:
    pair = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{place}: expected a pair (FROM, TO), got {_shown(ends)}.")
    return problem.number(pair[0], place), problem.number(pair[1], place)


def how_to_give(argument: str, flag: str, names: list[str]) -> str:
    """Advice that serves a caller in Python and one on the command line."""
    shown = names if len(names) <= MANY else names[:2]
    entries = ", ".join(f'"{name}": VALUE' for name in shown)
    options = " ".join(f"{flag} {name}=VALUE" for name in shown)
    more = f" Do the same for {len(names) - 2:,} more." * (len(names) > MANY)
    return f"Add {entries} to `{argument}`, or {options} to the command.{more}"


def _shown(given: object) -> str:
    return shorten(repr(given))
