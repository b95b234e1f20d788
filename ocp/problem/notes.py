"""Remarks on a problem that is well formed, and perhaps not what its author meant."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from ocp.problem.expression import ARRAYS, FLOATS
from ocp.problem.messages import listing
from ocp.problem.problem import Problem

# Two rates or factors agree if they do to this share, which rounding alone does not reach.
SAME = 1e-9
# A limit on a held control is sampled so often, about weekly in a year, in this many periods.
SAMPLES, PERIODS = 60, 100


class NoteWarning(UserWarning):
    """A remark on the problem, which is solved as it is written."""


def noise_notes(problem: Problem) -> tuple[str, ...]:
    """For every result that leaves the noise out."""
    if not problem._noisy:
        return ()
    return (
        f"The noise on {listing(problem._noisy)} is left out of this result. The command policy"
        " gives the best rule under it, and simulate --runs shows what it does.",
    )


def notes_on(problem: Problem) -> tuple[str, ...]:
    notes = list(_limits_within_periods(problem))
    if problem.discount > 0 and (rate := _typed_discount(problem)) is not None:
        notes.append(
            f"The payoff is discounted twice: objective.running holds a factor exp(-{rate:.6g}*t),"
            f" and objective.discount = {problem.discount:.6g} is applied as well. Unless that is"
            " meant, remove the factor."
        )
    return tuple(notes)


def _limits_within_periods(problem: Problem) -> Iterator[str]:
    """Those on a held control alone that jump inside one of its first periods."""
    for control, constraint in product(problem.controls, problem.path):
        read = problem.leaves(constraint.excess).difference(problem.inputs)
        jumps = any(one.jumps for one in problem.family.reached([constraint.excess]))
        if not (control.period and jumps and read == {control.name, "t"}):
            continue
        shares = np.arange(PERIODS)[:, None] + (np.arange(SAMPLES) + 0.5) / SAMPLES
        t = problem.start + np.minimum(shares * control.period, problem.longest * (1 - SAME))
        with np.errstate(all="ignore"):
            scope = problem.scope({**problem.inputs, "t": t, control.name: 1.0}, ARRAYS)
            excess = constraint.excess.evaluate(scope, ARRAYS) + 0 * t
        if np.ptp(excess, axis=1).any():
            yield (
                f'"{constraint.text}" changes within a period of {control.name}, which has one'
                " value for the whole period, so the tightest limit holds throughout it. For a"
                f" closed season, put the if in the equations, where {control.name} is used."
            )


def _typed_discount(problem: Problem) -> float | None:
    """The rate of a factor exp(-rate t) on the whole payoff, or on a part at the discount rate.

    A factor at another rate on a part of the payoff is a falling price or cost.
    """
    if "t" not in problem.leaves(problem.running):
        return None
    step = 1 / problem.discount
    (payoff, first), (_, second), (_, third) = (_payoff(problem, k * step) for k in (1, 2, 3))
    for call, (a, b, c) in enumerate(zip(first, second, third, strict=True)):
        if not (a > 0 and b > 0 and a != b and math.isclose(b / a, c / b, rel_tol=SAME)):
            continue
        rate = math.log(a / b) / step
        doubled, divisor = _payoff(problem, step, doubled=call)[0], rate < 0
        whole = math.isclose(doubled, payoff / 2 if divisor else payoff * 2, rel_tol=SAME)
        usual = (problem.discount, math.log1p(problem.discount))
        if doubled != payoff and (whole or any(math.isclose(rate, r, rel_tol=SAME) for r in usual)):
            return abs(rate)
    return None


def _payoff(problem: Problem, t: float, doubled: int | None = None) -> tuple[float, list[float]]:
    """The payoff at a generic point, and the value of each exponential and power on the way."""
    calls: list[float] = []

    def watched(name: str) -> Callable[..., Any]:
        def call(*arguments: float) -> float:
            calls.append(FLOATS[name](*arguments))
            return calls[-1] * (2 if len(calls) - 1 == doubled else 1)

        return call

    functions = {**FLOATS, "exp": watched("exp"), "power": watched("power")}
    variables = sorted(problem.leaves(problem.running))
    generic = {name: 1 / math.sqrt(2 + index) for index, name in enumerate(variables)}
    starts = {state.name: state.initial for state in problem.states if state.initial}
    scope = problem.scope({**generic, **starts, **problem.inputs, "t": t}, functions)
    return problem.running.evaluate(scope, functions), calls
