"""A plan that fails its conditions on a corner of abs, min or max, and how to do without one.

Each of the three picks one of its branches, with abs(a) = max(a, -a). A plan meets a corner where
the two leading branches are equal. H or the terminal payoff has no derivative there, so the
checks cannot pass. An epigraph, m <= a and m <= b for min(a, b), states the same problem smoothly
wherever m is pressed against it (Boyd and Vandenberghe, 2004, section 4.1.3).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ocp.model.equations import placed_expressions
from ocp.numerics.batch import Array, Mask
from ocp.problem.expression import ARRAYS, Expression
from ocp.solving.candidate import Candidate
from ocp.solving.corners import CORNERS, has_corners
from ocp.solving.probing import givens_at, variables_at
from ocp.verification.residuals import Residuals

# A mesh that stalls on a corner ends within about 1e-4 of it, as a share of the branches' size.
ON_CORNER = 1e-3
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
        corner = f"the corner of {self.function} in {self.place}"
        met = f"ends on {corner}" if self.time is None else f"meets {corner} at t = {self.time:.3g}"
        return f"a likely cause is that the plan {met}, where there is no derivative"

    @property
    def fix(self) -> str:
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
    if found.verdict.stationary or not has_corners(found.residuals.model.problem):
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
    definitions = {id(one): f"definitions.{name}" for name, one in problem.formulas.items()}
    for place, whole in placed_expressions(problem):
        for part in problem.family.reached([whole]):
            own = definitions.get(id(part), place)
            calls = zip(_calls(part, scope, t), _calls(part, blank, t), strict=True)
            for (function, branches), (_, unread) in calls:
                close, crossed = _contacts(function, branches)
                reads = np.isnan(unread).any()
                if reads and place in AT_THE_END and close[-1]:
                    yield Corner(function, own, None)
                elif reads and place not in AT_THE_END and (close | crossed).any():
                    yield Corner(function, own, float(t[(close | crossed).argmax()]))


def _calls(expression: Expression, scope: dict[str, Any], t: Array) -> list[tuple[str, Array]]:
    """Each abs, min and max, with its branches shaped (branches, times)."""
    calls = []

    def recorded(function: str, *arguments: Array) -> Any:
        branches = (arguments[0], -arguments[0]) if function == "abs" else arguments
        calls.append((function, np.array([np.broadcast_to(one, t.shape) for one in branches])))
        return ARRAYS[function](*arguments)

    expression.evaluate(scope, {**ARRAYS, **{name: partial(recorded, name) for name in CORNERS}})
    return calls


def _contacts(function: str, branches: Array) -> tuple[Mask, Mask]:
    """At each time, whether the two leading branches are close, and whether the lead changed."""
    signed = branches if function == "min" else -branches
    first, second = leading = np.sort(signed, axis=0)[:2]
    size, leader = np.abs(leading).max(where=np.isfinite(leading), initial=0), signed.argmin(axis=0)
    return second - first <= ON_CORNER * size, np.diff(leader, prepend=leader[0]) != 0
