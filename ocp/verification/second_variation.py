"""No small change of the plan that keeps its constraints may gain, to second order.

Riccati's sweep tests the sign of the accessory problem's quadratic form. On interior arcs that is
Jacobi's test for a conjugate point; for a bang-bang plan it is the reduced Hessian in the switch
times; and for any other plan it joins the two. Every change tested is admissible, so a failure is
real, and its direction leads to a better plan.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.model.regime import Mode
from ocp.numerics.batch import Array
from ocp.numerics.guards import MANY_STATES, SAME_TIME
from ocp.numerics.riccati import negativity
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.accessory import AccessoryProblem, Step
from ocp.verification.all_directions import dense_steps
from ocp.verification.findings import Condition, Finding, Lead, Strict, Verdict, measured
from ocp.verification.legendre import of_higher_order
from ocp.verification.residuals import Residuals

# The step along a direction that gains, as a share of the largest scale that it moves.
STEP = 0.3
# A cycle is followed beyond its plan for a discount of exp(-LAPS_SPAN), or for so many laps.
LAPS_SPAN, MOST_LAPS = 6.0, 40


def check_second_variation(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    if residuals.model.delayed:
        from ocp.verification.delayed_variation import check_delayed_variation

        # Its changes know nothing of renewals, so with those the plan claims no local optimum.
        if not residuals.model.renewals:
            yield from check_delayed_variation(residuals, sequence)
        return
    findings = list(_tested(residuals, sequence, {}))
    # On a singular arc of second order the form's own terms vanish, and the plan's errors decide
    # its sign. Kelley's condition stands for those changes, and the others are tested alone.
    if not Verdict(tuple(findings)).verified and (held := of_higher_order(residuals, sequence)):
        findings = list(_tested(residuals, sequence, held))
    yield from findings


def _tested(
    residuals: Residuals, sequence: ArcSequence, held: dict[Mode, set[int]]
) -> Iterator[Finding]:
    accessory = AccessoryProblem(residuals, sequence, held)
    steps = list(_steps(accessory))
    if not any(len(step.stage.sizes) for step in steps):
        yield from [Strict(Condition.SECOND_VARIATION)] * (not held)
        return
    found = negativity([step.stage for step in _with_laps(residuals, steps)])
    yield measured(Condition.SECOND_VARIATION, found.excess)
    if found.strict and accessory.complete:
        yield Strict(Condition.SECOND_VARIATION)
    # An ascent on a cycle mostly lies beyond the plan's own laps.
    if found.ascent is not None and len(found.ascent) == len(steps):
        yield from (_moved(residuals, sequence, steps, found.ascent, way) for way in (1, -1))


def _steps(accessory: AccessoryProblem) -> Iterator[Step]:
    """A lap that is to be repeated needs the same coordinates at both its ends."""
    tail = accessory.model.tail
    if accessory.n <= MANY_STATES or (tail is not None and tail.period):
        return dense_steps(accessory)
    from ocp.verification.reachable import reachable_steps

    return reachable_steps(accessory)


def _with_laps(residuals: Residuals, steps: list[Step]) -> list[Step]:
    """The last lap of a cycle comes again and again, so that a change of rhythm may last."""
    model, (*inner, end) = residuals.model, steps
    if model.tail is None or not model.tail.period:
        return steps
    start = (end.start - model.tail.period) * (1 - SAME_TIME)
    count = min(math.ceil(LAPS_SPAN / (model.discount * model.tail.period)), MOST_LAPS)
    return [*inner, *[step for step in inner if step.start >= start] * count, end]


def _moved(
    residuals: Residuals, sequence: ArcSequence, steps: list[Step], ascent: list[Array], way: int
) -> Lead:
    """The plan after a step along the direction, as a guess for the optimiser."""
    plan, primal = residuals.trajectory, residuals.columns.primal
    moving = [
        (step.start, step.moves, z)
        for step, z in zip(steps, ascent, strict=True)
        if step.moves is not None
    ]
    changes = np.array([moves @ z for _, moves, z in moving])
    edges = np.array([*(start for start, *_ in moving), plan.horizon])
    shifts = {0.0: 0.0, plan.horizon: 0.0}
    shifts |= {
        step.start: z[-1] * step.shifts
        for step, z in zip(steps, ascent, strict=True)
        if step.shifts
    }
    knots, moved = np.array(sorted(shifts.items())).T
    largest = max(np.abs(changes).max(), (np.abs(np.diff(moved)) / np.diff(knots)).max())
    length = way * STEP / largest
    values = plan.on(edges, np.array([0.0, 1.0]))
    values[..., primal] += length * changes * residuals.scales[primal]
    later = knots + length * moved
    guess = replace(plan, edges=edges, values=values).warped(knots, later)
    return Lead(guess, sequence.with_knots(np.interp(sequence.knots, knots, later)))
