"""What a problem must be like before it is worth solving."""

import math
from collections.abc import Collection

import numpy as np

from ocp.dynamics.arguments import require_problem
from ocp.errors import InputError
from ocp.model.model import Model
from ocp.problem.problem import Problem

MOST_INTERVALS = 100_000
# Each row of a series is an interval of every mesh. Half as many already take minutes.
MOST_ROWS = 20_000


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


def require_few_rows(problem: Problem, written: Collection[str]) -> None:
    """For a solve whose size the user has not chosen, in the plain form.

    Only the series that were `written` count. The others stand for jumps.
    """
    end = problem.horizon_range[1] if problem.horizon_range else problem.horizon or 0.0
    for series in (one for one in problem.series if one.name in written):
        if (count := np.count_nonzero((series.times > 0) & (series.times < end))) > MOST_ROWS:
            raise InputError(
                f"{problem.origin}: series.{series.name} has {count:,} rows within the horizon, and"
                f" a plan can follow {MOST_ROWS:,}. Average them over longer times, or give a"
                " --time-limit to try all the same."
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
