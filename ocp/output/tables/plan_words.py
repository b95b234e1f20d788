"""A plan in a few plain sentences, which hold whatever its controls stand for."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from ocp.output.tables.plan import open_end_text
from ocp.output.tables.ranges import NEAR, range_of
from ocp.output.tables.table import assignments, number
from ocp.plan.arcs import Arc
from ocp.plan.plan import Plan
from ocp.problem.parts import Variable

# Beyond these, sentences are harder to read than the table of arcs.
MOST_ARCS = 6
MOST_NAMES = 6


def plan_sentences(plan: Plan) -> Iterator[str]:
    controls = plan.problem.controls
    yield from (_instruction(plan, control) for control in controls[:MOST_NAMES])
    if len(controls) > MOST_NAMES:
        yield "The table of arcs has the other controls."
    yield " ".join(_outcome(plan))


def _instruction(plan: Plan, control: Variable) -> str:
    arcs, subject = plan.arcs[control.name], f"{control.label} {control.name}".strip()
    digits = _digits([arc.end for arc in arcs])
    longest = max(arcs, key=lambda arc: arc.end - arc.start)
    told = arcs if len(arcs) <= MOST_ARCS else (arcs[0], longest, arcs[-1])
    steps = []
    for in_full, group in groupby(arcs, lambda arc: arc in told):
        run = list(group)
        if in_full or len(run) == 1:
            steps += [f"{_level(plan, control, arc)} {_until(plan, arc, digits)}" for arc in run]
        else:
            steps.append(f"on {len(run)} shorter arcs {_until(plan, run[-1], digits)}")
    return f"Keep {subject} {'; then '.join(steps)}."


def _digits(times: Sequence[float]) -> int:
    """The fewest digits, from three, that tell the times apart and show no whole one as 1e+03."""
    for digits in range(3, 17):
        shown = {number(time, digits) for time in times}
        if len(shown) == len(times) and not any("e+" in text for text in shown):
            return digits
    return 17


def _until(plan: Plan, arc: Arc, digits: int) -> str:
    if arc.end < plan.end:
        return f"until {'at least ' * (arc.end == plan.known_until)}t = {number(arc.end, digits)}"
    if arc.end == math.inf:
        return "for ever"
    return "to the end" if arc.start else "throughout"


def _level(plan: Plan, control: Variable, arc: Arc) -> str:
    unit = f" {control.unit}" if control.unit else ""
    if arc.kind in ("min", "max"):
        return f"at its {arc.kind}imum of {number(getattr(control, arc.kind))}{unit}"
    found = range_of(plan[control.name], arc.start, arc.end)
    low, middle, high = found.least, found.usual, found.greatest
    if number(low, 3) == number(high, 3):
        level = f"at {number(middle, 3)}"
    elif found.steady > 0.5:
        level = f"mostly near {number(middle, 3)}, between {number(low, 3)} and {number(high, 3)}"
    else:
        level = f"between {number(low, 3)} and {number(high, 3)}"
    reasons = {
        "singular": " (a singular arc)",
        "boundary": f" (as limited by {' and '.join(arc.constraints)})",
        "interior": "",
        "idle": " (it appears in no equation, so any value will do)",
    }
    return f"{level}{unit}{reasons[arc.kind]}"


def _outcome(plan: Plan) -> Iterator[str]:
    problem = plan.problem
    end = f"t = {number(plan.end)}" + f" ({problem.time_unit})" * bool(problem.time_unit)
    if problem.horizon is None:
        yield f"The best time to stop is {end}."
    elif plan.horizon < math.inf:
        yield f"The plan ends at {end}."
    elif plan.known_until < math.inf:
        yield open_end_text(plan)
    worth = "present value" if problem.discount else "objective"
    yield f"The {worth}, which is to be {problem.sense[:-3]}ised, is {number(plan.objective)}."
    steady, approach = plan.steady_state, plan.approach
    if steady and approach and approach["distance"] <= NEAR and len(steady.states) <= MOST_NAMES:
        point = assignments(steady.states | steady.controls, 4)
        yield f"The plan comes close to the optimal steady state {point}."
