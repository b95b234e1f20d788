"""A rule as sentences and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ocp.output.tables.table import Table, amount, assignments, moment, number, round_up
from ocp.problem.messages import listing
from ocp.rules.policy import METHOD, Policy
from ocp.rules.threshold import Threshold

# About this many round stocks are shown on each axis, by the number of states.
SHOWN = (10, 8)
_KINDS = {"switch": "switch", "skiba": "Skiba point"}


def describe_policy(rule: Policy) -> Iterator[str | Table]:
    problem = rule.problem
    if problem.title:
        yield problem.title
    start = {state.name: state.initial or 0.0 for state in problem.states}
    expected = "Expected value" if problem._noisy else "Value"
    yield f"{expected} from {assignments(start)}: {with_error(rule.value, rule.error)}"
    yield f"The rule there: {assignments(rule(None, **start), 4)}"
    yield from _terms(rule)
    if rule.thresholds:
        yield thresholds_table(rule.thresholds)
    if any(one.kind == "skiba" for one in rule.thresholds):
        yield "At a Skiba point, letting the stock rise is worth as much as letting it fall."
    yield from _samples(rule)


def with_error(value: float, error: float) -> str:
    """With the digits that the error leaves, and one more. The error is rounded up."""
    if not 0 < error < math.inf:
        return amount(value, 10) + " (error unknown)" * (error > 0)
    unit = 10.0 ** math.floor(math.log10(error))
    digits = math.ceil(math.log10(max(abs(value), unit) / unit)) + 1
    return f"{amount(value, min(max(digits, 2), 10))} ± {amount(math.ceil(error / unit) * unit, 2)}"


def _terms(rule: Policy) -> Iterator[str]:
    problem = rule.problem
    end = problem.start + problem.longest
    span = "for ever" if end == math.inf else f"up to t = {moment(end, start=problem.start)}"
    noise = f", under the noise in {listing(problem._noisy)}" if problem._noisy else ""
    points = " × ".join(f"{count:,}" for count in rule._grid.shape)
    yield f"By {METHOD} on {points} points, {span}{noise}."
    ranges = (
        f"{name} from {amount(low, 4)} to {amount(high, 4)}"
        for name, (low, high) in rule.region.items()
    )
    yield f"Region: {', '.join(ranges)}."
    if rule.period:
        yield f"Apply the rule at the start of each period of {number(rule.period)}, and hold it."
    if end < math.inf:
        yield "The rule changes with time. For one that does not, use --horizon inf."


def thresholds_table(thresholds: Sequence[Threshold]) -> Table:
    rows = [
        (
            _KINDS[one.kind],
            ", ".join(f"{name} = {with_error(x, one.error)}" for name, x in one.states.items()),
            assignments(one.below, 4),
            assignments(one.above, 4),
        )
        for one in thresholds
    ]
    return Table("Thresholds", ("", "at", "just below", "just above"), rows)


def _round_points(low: float, high: float, count: int) -> list[float]:
    step = round_up((high - low) / count)
    points = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
    # An extinct stock needs no rule.
    return [float(x) for x in points.clip(low, high) if x or low < 0]


def _samples(rule: Policy) -> Iterator[Table]:
    when = "" if rule.problem.longest == math.inf else " at the start"
    (name, ends), *others = rule.region.items()
    if not others:
        x = _round_points(*ends, SHOWN[0])
        columns: Mapping[str, Sequence[float]] = {name: x, **rule(None, **{name: x})}
        cells = [[amount(value, 4) for value in column] for column in columns.values()]
        cells.append([amount(value, 5) for value in rule.value_at(**{name: x})])
        yield Table(f"The rule{when}", [*columns, "value"], list(zip(*cells, strict=True)))
        return
    second, held = others[0][0], {one.name: one.initial or 0.0 for one in rule.problem.states[2:]}
    x, y = (_round_points(*rule.region[each], SHOWN[1]) for each in (name, second))
    states: dict[str, Any] = {name: x, second: np.array(y)[::-1, None], **held}
    found = rule(None, **states)
    where = f", where {assignments(held)}" if held else ""
    for control, table in found.items():
        header = ["", *(f"{name} = {amount(value)}" for value in x)]
        rows = [
            [f"{second} = {amount(value)}", *(amount(u, 3) for u in row)]
            for value, row in zip(y[::-1], table, strict=True)
        ]
        yield Table(f"The rule for {control}{when}{where}", header, rows)
