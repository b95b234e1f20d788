"""Constraints that read 0 <= 0 or 0 = 0 on some steps of their series.

One such as if(t < 2, 1, 0)*(catch - 5) = 0 does so after t = 2, whatever the variables. There it
has lapsed: it has no slope and no multiplier, and as a row of a program it would be singular.
"""

import casadi as ca
import numpy as np

from ocp.model.equations import series_coefficients_at
from ocp.model.system import System, pattern_of
from ocp.numerics.batch import Array, Mask
from ocp.problem.problem import Problem


def lapsed_at(problem: Problem, system: System, t: Array) -> Mask:
    """Whether each limit has lapsed at each time, along a new last axis."""
    lapsed = np.zeros((*t.shape, len(system.limits)), dtype=bool)
    for limit in steps_read(problem, system):
        lapsed[..., limit] = _vanishes_at(problem, system, limit, t)
    return lapsed


def steps_read(problem: Problem, system: System) -> dict[int, list[int]]:
    """For each path constraint that reads step series, the places of their coefficients."""

    def build() -> dict[int, list[int]]:
        steps = np.array([one.between == "step" for one in problem.series] * 2, dtype=bool)
        read = pattern_of(system.path, system.series_coefficients) & steps
        return {limit: np.flatnonzero(own).tolist() for limit, own in enumerate(read) if own.any()}

    return system.compiled("steps read", build)


def _vanishes_at(problem: Problem, system: System, limit: int, t: Array) -> Mask:
    """Whether a constraint's expression is 0 at each time."""
    read = steps_read(problem, system)[limit]

    def vanishes(step: tuple[float, ...]) -> bool:
        def build() -> bool:
            symbols, values = system.series_coefficients[read], ca.SX(step)
            return bool(ca.cse(ca.substitute(system.path[limit], symbols, values)).is_zero())

        return system.compiled(("vanishes", limit, step), build)

    coefficients = series_coefficients_at(problem, t.ravel())[:, read]
    steps, numbers = np.unique(coefficients, axis=0, return_inverse=True)
    found = np.array([vanishes(tuple(step)) for step in steps], dtype=bool)
    return np.asarray(found[numbers].reshape(t.shape))
