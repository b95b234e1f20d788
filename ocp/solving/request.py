"""What a problem must be like before it is worth solving."""

import math

import numpy as np

from ocp.dynamics.arguments import require_problem
from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.problem import Problem

MOST_INTERVALS = 100_000


def is_solvable(problem: Problem) -> bool:
    """Whether there is an objective, and a control, a decision, a horizon or a start to choose."""
    free = problem.horizon is None or any(state.initial is None for state in problem.states)
    return problem.has_objective and (bool(problem.controls or problem.decisions) or free)


def require_solvable(problem: Problem) -> None:
    require_problem(problem)
    if not is_solvable(problem):
        lacking = "[controls.NAME]" if problem.has_objective else "[objective]"
        raise InputError(
            f"{problem.origin}: there is nothing to optimise, because the problem has no {lacking}."
            " Add one, or use `simulate` or `equilibria` on the model as it is."
        )


def needs_horizon_search(problem: Problem) -> bool:
    """Whether the horizon is free and yet the mesh cannot stretch with it."""
    if problem.horizon_range is None:
        return False
    longest = Model(problem, problem.horizon_range[1])
    return longest.delayed or bool(len(longest.breaks))


def plain_model(problem: Problem, intervals: int) -> Model:
    """The model for one solve on equal intervals, if that can be done."""
    whole = isinstance(intervals, int | np.integer) and not isinstance(intervals, bool)
    if not whole or not 1 <= intervals <= MOST_INTERVALS:
        raise InputError(
            f"intervals is {intervals!r}. Give a whole number from 1 to {MOST_INTERVALS:,}."
        )
    if problem.horizon == math.inf or needs_horizon_search(problem):
        raise InputError(
            "Equal intervals need a finite horizon, and a fixed one if the model has a delay or a"
            " series. Give a horizon, or leave out the intervals."
        )
    return Model(problem)
