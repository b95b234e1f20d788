"""A plan that fails its conditions on a corner of abs, min or max, and how to do without one.

Each of the three picks one of its branches, with abs(a) = max(a, -a). A plan meets a corner where
the two leading branches are equal. H or the terminal payoff has no derivative there, so the
checks cannot pass. An epigraph, m <= a and m <= b for min(a, b), states the same problem smoothly
wherever m is pressed against it.

A power a^p with p not whole has a corner of its own at a = 0, where some derivative is infinite.
A control with such a cost leaves 0 as s^(1/(p - 1)) in the time s since, which defeats both
Newton's method and a polynomial.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ocp.model.equations import placed_expressions
from ocp.numerics.batch import Array, Indices, Mask
from ocp.problem.expression import ARRAYS, Expression
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate
from ocp.solving.corners import CORNERS
from ocp.solving.probing import givens_at, variables_at
from ocp.verification.residuals import Residuals

# A mesh that stalls on a corner ends within about 1e-4 of it, as a share of the branches' size.
ON_CORNER = 1e-3
# A stock can fall that low and do no harm, but a base on its bound is within this share of 0.
AT_ZERO = 1e-6
POWERS = {"power": "a fractional power", "sqrt": "sqrt"}
AT_THE_END = ("objective.terminal", "constraints.final")


class Wording(NamedTuple):
    call: str
    better: str
    side: str
    epigraph: str
    rounded: str


WORDINGS = {
    "min": Wording(
        "min(a, b)", "larger", "a <= b", "m <= a and m <= b", "(a + b - sqrt((a - b)^2 + w^2))/2"
    ),
    "max": Wording(
        "max(a, b)", "smaller", "a >= b", "m >= a and m >= b", "(a + b + sqrt((a - b)^2 + w^2))/2"
    ),
    "abs": Wording("abs(a)", "smaller", "a >= 0", "m >= a and m >= -a", "sqrt(a^2 + w^2)"),
}


class Corner(NamedTuple):
    """The `time` is when the plan first meets it, or None for one in the terms of the end."""

    function: str
    place: str
    time: float | None

    @property
    def cause(self) -> str:
        power = POWERS.get(self.function)
        what = f"0 under {power}" if power else f"the corner of {self.function}"
        corner = f"{what} in {self.place}"
        met = f"ends on {corner}" if self.time is None else f"meets {corner} at t = {self.time:.3g}"
        return f"a likely cause is that the plan {met}, where that is not smooth"

    @property
    def fix(self) -> str:
        if self.function in POWERS:
            return (
                "Keep it off 0: write (a + w)^p for that a^p, with w about 0.001 of a's size, or"
                " more if that fails too."
            )
        call, better, side, epigraph, rounded = WORDINGS[self.function]
        if self.time is None:
            return f"Write a in place of that {call}, and add the final constraint {side}."
        return (
            f"If a {better} {call} is always better, write a new control m in its place, with the"
            f" path constraints {epigraph}. If not, or if that fails too, round it, as {rounded}"
            " with a small w."
        )


def with_corner_named(found: Candidate) -> Candidate:
    """Unchanged unless it fails a condition of first order, and meets a corner."""
    if found.verdict.stationary:
        return found
    if (corner := next(corners_met(found.residuals), None)) is None:
        return found
    advice = f"{corner.fix} {found.advice}".strip()
    return replace(found, doubts=(*found.doubts, corner.cause), advice=advice)


def corners_met(residuals: Residuals) -> Iterator[Corner]:
    model, t = residuals.model, residuals.inner_t.ravel()
    problem, givens = model.problem, givens_at(model, t)
    variables = variables_at(model, residuals.trajectory, t)
    scope = problem.scope(givens | variables, ARRAYS)
    # What is still a number with these reads no variable, and its corners in time do no harm.
    blank = problem.scope(givens | dict.fromkeys(variables, np.nan), ARRAYS)
    for (place, at_end, _text), part in _parts(problem).items():
        calls = zip(_calls(part, scope, t), _calls(part, blank, t), strict=True)
        for (function, branches), (_, unread) in calls:
            if not np.isnan(unread[0] if function in POWERS else unread).any():
                continue
            on, meets = _contacts(function, branches)
            if at_end and on[-1]:
                yield Corner(function, place, None)
            elif not at_end and meets.any():
                yield Corner(function, place, float(t[meets.argmax()]))


def _parts(problem: Problem) -> dict[tuple[str, bool, str], Expression]:
    """Each expression once, by its place, whether it is read at the end, and its text."""
    definitions = {id(one): f"definitions.{name}" for name, one in problem.formulas.items()}
    return {
        (definitions.get(id(part), place), place in AT_THE_END, part.text): part
        for place, whole in placed_expressions(problem)
        for part in problem.family.reached([whole])
    }


def _calls(expression: Expression, scope: dict[str, Any], t: Array) -> list[tuple[str, Array]]:
    """Each function that has a corner, with its branches or arguments as rows over the times."""
    calls = []

    def recorded(function: str, *arguments: Array) -> Any:
        rows = (arguments[0], -arguments[0]) if function == "abs" else arguments
        calls.append((function, np.array([np.broadcast_to(one, t.shape) for one in rows])))
        return ARRAYS[function](*arguments)

    recorders = {name: partial(recorded, name) for name in (*CORNERS, *POWERS)}
    expression.evaluate(scope, {**ARRAYS, **recorders})
    return calls


def _contacts(function: str, branches: Array) -> tuple[Mask, Mask]:
    """At each time, whether the plan is on the corner, and whether that troubles it on the way.

    A crossing does, and a base that stays at 0 does not.
    """
    if function in POWERS:
        fractional = function == "sqrt" or branches[1] % 1 != 0
        at_zero = (branches[0] <= AT_ZERO * _size(branches[0])) & fractional
        return at_zero, _changes(at_zero)
    signed = branches if function == "min" else -branches
    first, second = leading = np.sort(signed, axis=0)[:2]
    close = second - first <= ON_CORNER * _size(leading)
    return close, close | _changes(signed.argmin(axis=0))


def _changes(values: Mask | Indices) -> Mask:
    return np.append(False, values[1:] != values[:-1])


def _size(values: Array) -> float:
    return float(np.abs(values).max(where=np.isfinite(values), initial=0))
