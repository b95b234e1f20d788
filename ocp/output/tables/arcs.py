"""A plan's arcs as a table."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ocp.numerics.batch import Array
from ocp.output.tables.ranges import range_of, without_noise
from ocp.output.tables.table import Table, amount, moment
from ocp.plain.controls import rate_names
from ocp.plan.arcs import Arc
from ocp.plan.plan import Plan
from ocp.problem.parts import Control
from ocp.readout.sample import sample

# Of a control with more arcs than fill a screen, only the first and the last are listed.
MOST_ARCS, FIRST_ARCS, LAST_ARCS = 48, 20, 10
# More of a held control's values than these do not fit in a cell.
MOST_LEVELS = 6


def arcs_table(plan: Plan) -> Table:
    shown = sample(plan.arcs)
    controls = (control for control in plan.problem.controls if control.name in shown)
    rows = [row for control in controls for row in _rows(plan, control)]
    abridged = len(shown) < len(plan.arcs) or any(len(a) > MOST_ARCS for a in plan.arcs.values())
    title = "Arcs" + " (abridged; the JSON has all)" * abridged
    return Table(title, ["control", "arc", "from", "to", "value"], rows)


def _rows(plan: Plan, control: Control) -> Iterator[list[str]]:
    def row(arc: Arc) -> list[str]:
        kind = f"{arc.kind} ({', '.join(arc.constraints)})" if arc.constraints else arc.kind
        return [control.name, kind, *_span(plan, arc, arc), _level(plan, control, arc)]

    if len(arcs := plan.arcs[control.name]) <= MOST_ARCS:
        yield from map(row, arcs)
        return
    between = arcs[FIRST_ARCS:-LAST_ARCS]
    yield from map(row, arcs[:FIRST_ARCS])
    yield [control.name, f"... {tally(between)}", *_span(plan, between[0], between[-1]), "..."]
    yield from map(row, arcs[-LAST_ARCS:])


def tally(arcs: Sequence[Arc]) -> str:
    return ", ".join(f"{n} {kind}" for kind, n in Counter(arc.kind for arc in arcs).most_common())


def _span(plan: Plan, first: Arc, last: Arc) -> list[str]:
    # An unverified plan's switch times are read off a mesh, and deserve few digits.
    digits = 9 if plan.verified else 5
    start, end = (moment(time, digits, plan.problem.start) for time in (first.start, last.end))
    return [start, end + " or later" * (plan.known_until == last.end < plan.end)]


def _level(plan: Plan, control: Control, arc: Arc) -> str:
    if arc.kind in ("min", "max"):
        return bound_text(plan, control, arc)
    if control.period:
        return _held(held_levels(plan, control, arc))
    if ends := ramp_ends(plan, control, arc):
        return (
            f"{amount(ends[0], 4)} {'up' if ends[1] > ends[0] else 'down'} to {amount(ends[1], 4)}"
        )
    found = range_of(plan[control.name], arc.start, arc.end)
    least, usual, most = (amount(value, 4) for value in (found.least, found.usual, found.greatest))
    if least == most:
        return amount(found.usual)
    return f"about {usual} ({least} to {most})" if found.steady > 0.5 else f"{least} to {most}"


def bound_text(plan: Plan, control: Control, arc: Arc) -> str:
    """The bound of a min or a max arc, which a decision may have set."""
    if ("controls", control.name, arc.kind) in plan.problem.chosen:
        return amount(range_of(plan[control.name], arc.start, arc.end).usual)
    return amount(getattr(control, arc.kind))


def held_levels(plan: Plan, control: Control, arc: Arc) -> Array:
    """The value in each period of the arc; of an endless arc, until the plan has settled."""
    assert control.period
    curve = plan[control.name]
    edges = curve.edges[(curve.edges >= arc.start) & (curve.edges <= arc.end)]
    middles = (edges[:-1] + edges[1:]) / 2 if len(edges) > 1 else np.array([arc.start])
    _, firsts = np.unique((middles - plan.problem.start) // control.period, return_index=True)
    return np.array([without_noise(curve, level) for level in curve(middles[firsts])])


def _held(levels: Array) -> str:
    shown = [amount(level, 4) for level in levels]
    if len(set(shown)) == 1:
        return amount(levels[0])
    if len(shown) <= MOST_LEVELS:
        return "; ".join(shown)
    usual, count = Counter(shown).most_common(1)[0]
    mostly = f"; {usual} in {count}" * (count > len(shown) / 3)
    return f"{'; '.join([*shown[:2], '...', *shown[-2:]])} ({len(shown)} periods{mostly})"


def ramp_ends(plan: Plan, control: Control, arc: Arc) -> tuple[float, float] | None:
    """The first and the last value, if the control moves at its max_rate."""
    if set(rate_names(control.name)).isdisjoint(arc.constraints):
        return None
    curve = plan[control.name]
    first, last = curve(arc.start), curve(arc.end, "left")
    return without_noise(curve, first), without_noise(curve, last)
