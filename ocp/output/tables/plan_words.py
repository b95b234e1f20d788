"""A plan in a few plain sentences, which hold whatever its controls stand for."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from ocp.output.tables.arcs import bound_text, held_levels, ramp_ends
from ocp.output.tables.plan import open_end_text, time_text
from ocp.output.tables.ranges import NEAR, range_of
from ocp.output.tables.table import amount, assignments, moment, number, objective_name
from ocp.plan.arcs import Arc
from ocp.plan.plan import Plan
from ocp.problem.parts import Control
from ocp.readout.sample import sample

# Beyond these, sentences are harder to read than the table of arcs.
MOST_ARCS = 6
MOST_NAMES = 6
MOST_LEVELS = 3


def plan_sentences(plan: Plan) -> Iterator[str]:
    controls = plan.problem.controls
    if plan.decisions:
        yield _choice(plan)
    shown = sample(plan.arcs)[:MOST_NAMES]
    yield from (_instruction(plan, control) for control in controls if control.name in shown)
    if len(controls) > MOST_NAMES:
        place = "The table of arcs" if len(sample(plan.arcs)) == len(controls) else "The JSON"
        yield f"{place} has the other controls."
    yield " ".join(_outcome(plan))


def _choice(plan: Plan) -> str:
    chosen = [
        f"{one.label} {one.name} = {amount(plan.decisions[one.name], 4)} {one.unit}".strip()
        for one in plan.problem.decisions
    ]
    rest = ["the other values in the table of decisions"] * (len(chosen) > MOST_NAMES)
    return f"Choose {' and '.join([*chosen[:MOST_NAMES], *rest])}."


def _instruction(plan: Plan, control: Control) -> str:
    arcs, subject = plan.arcs[control.name], f"{control.label} {control.name}".strip()
    digits = _digits([arc.end for arc in arcs], plan.problem.start)
    longest = max(arcs, key=lambda arc: arc.end - arc.start)
    told = arcs if len(arcs) <= MOST_ARCS else (arcs[0], longest, arcs[-1])
    steps = []
    for in_full, group in groupby(arcs, lambda arc: arc in told):
        run = list(group)
        if in_full or len(run) == 1:
            steps += [f"{_level(plan, control, arc)} {_until(plan, arc, digits)}" for arc in run]
        else:
            steps.append(f"on {len(run)} shorter arcs {_until(plan, run[-1], digits)}")
    if control.period:
        every = f"{number(control.period)} {plan.problem.time_unit}".strip()
        return f"Set {subject} once in each period of {every}: {'; then '.join(steps)}."
    return f"Keep {subject} {'; then '.join(steps)}."


def _digits(times: Sequence[float], start: float) -> int:
    """The fewest digits, from three, that tell the times apart and show no whole one as 1e+03."""
    for digits in range(3, 17):
        shown = {moment(time, digits, start) for time in times}
        if len(shown) == len(times) and not any("e+" in text for text in shown):
            return digits
    return 17


def _until(plan: Plan, arc: Arc, digits: int) -> str:
    if arc.end < plan.end:
        least = "at least " * (arc.end == plan.known_until)
        return f"until {least}t = {time_text(plan, arc.end, digits)}"
    if arc.end == math.inf:
        return "for ever"
    return "to the end" if arc.start > plan.problem.start else "throughout"


def _level(plan: Plan, control: Control, arc: Arc) -> str:
    unit = f" {control.unit}" if control.unit else ""
    if arc.kind in ("min", "max"):
        return f"at its {arc.kind}imum of {bound_text(plan, control, arc)}{unit}"
    if ends := ramp_ends(plan, control, arc):
        way = "rising" if ends[1] > ends[0] else "falling"
        return f"{way} as fast as it may, to {amount(ends[1], 3)}{unit},"
    found = range_of(plan[control.name], arc.start, arc.end)
    low, middle, high = (amount(one, 3) for one in (found.least, found.usual, found.greatest))
    if low == high:
        level = f"at {middle}"
    elif control.period and len(levels := held_levels(plan, control, arc)) <= MOST_LEVELS:
        level = "at " + " and then ".join(amount(one, 3) for one in levels)
    elif found.steady > 0.5:
        level = f"mostly near {middle}, between {low} and {high}"
    else:
        level = f"between {low} and {high}"
    reasons = {
        "singular": " (a singular arc)",
        "boundary": f" (as limited by {' and '.join(arc.constraints)})",
        "interior": "",
        "idle": " (it has no effect, so any value will do)",
    }
    return f"{level}{unit}{reasons[arc.kind]}"


def _outcome(plan: Plan) -> Iterator[str]:
    problem = plan.problem
    end = f"t = {time_text(plan, plan.end)}" + f" ({problem.time_unit})" * bool(problem.time_unit)
    if problem.horizon is None:
        yield f"The best time to stop is {end}."
    elif plan.horizon < math.inf:
        yield f"The plan ends at {end}."
    elif plan.known_until < math.inf:
        yield open_end_text(plan)
    worth = objective_name(problem)
    yield f"The {worth}, which is to be {problem.sense[:-3]}ised, is {amount(plan.objective)}."
    steady, approach = plan.steady_state, plan.approach
    if steady and approach and approach["distance"] <= NEAR and len(steady.states) <= MOST_NAMES:
        point = assignments(steady.states | steady.controls, 4)
        yield f"The plan comes close to the optimal steady state {point}."
