"""The levels below which the states are at risk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp.dynamics.arguments import require_names
from ocp.dynamics.controls import Given
from ocp.errors import InputError
from ocp.problem.messages import Place, listing, shorten
from ocp.problem.problem import Problem
from ocp.trials.ensemble import Ensemble, Values


class RiskLevel(NamedTuple):
    values: Values
    reason: str


def require_levels(problem: Problem, below: Given) -> None:
    require_names("below", below, "LEVEL")
    names = [state.name for state in problem.states]
    for name, level in below.items():
        if name not in names:
            raise InputError(
                f"below {shorten(name)}: it is not a state. The states are {listing(names)}."
            )
        problem.number(level, f"below {name}")


def levels_of(below: Given, ensemble: Ensemble) -> dict[int, RiskLevel]:
    """By the number of the state. One that is not named has its min if that is positive, or else
    half its start if that is."""
    return dict(_levels(below, ensemble))


def _levels(below: Given, ensemble: Ensemble) -> Iterator[tuple[int, RiskLevel]]:
    for index, (state, start) in enumerate(
        zip(ensemble.problem.states, ensemble.start, strict=True)
    ):
        least = ensemble.field("states", state.name, "min", -np.inf)
        if state.name in below:
            expression = ensemble.problem.expression(below[state.name], f"below {state.name}")
            values = ensemble.value(expression)
            with Place(f"below {state.name}"):
                if not np.isfinite(values).all():
                    raise InputError("it is not a number in every scenario. Write another level.")
            yield index, RiskLevel(values, expression.text if expression.names else "as given")
        elif np.all(least > 0):
            yield index, RiskLevel(least, "its min")
        elif start.min() > 0:
            yield index, RiskLevel(start / 2 if np.ptp(start) else start[0] / 2, "half its start")
