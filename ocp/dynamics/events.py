"""Special points on a branch: where a characteristic root crosses the imaginary axis.

Counting the roots right of the axis finds folds, branch points and Hopf points alike, and is
blind to a neutral saddle, where two real roots merely add up to zero. A complex pair that crosses
is a Hopf point. A real root marks a fold if the branch turns back in the parameter, and otherwise
a branch point. See Kuznetsov, Elements of Applied Bifurcation Theory (2004).
"""

import itertools
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ocp.dynamics.family import Family
from ocp.numerics.batch import Array
from ocp.numerics.continuation import Ending, TracedBranch
from ocp.numerics.curves import Node, bracket
from ocp.numerics.guards import finite

# These limits are all empirical.
# How often the steps are halved where a root comes near the axis.
DIP_HALVINGS = 6
# Across a bracket, a root that is continuous changes by about the square root of its length at
# most, even where two roots meet. One that changes this many times more has jumped.
JUMP_FACTOR = 30
# A frequency counts if it exceeds these multiples of the real part's change across the final
# bracket and across the whole step.
HOPF_BRACKET_FACTOR, HOPF_STEP_FACTOR = 10, 1e-7
# The step of the differences that give the normal form's coefficients, in the curve's units.
DIFFERENCE_STEP = 1e-3
# The quadratic coefficient is zero if below these shares of the cubic terms and the quadratic ones.
CUBIC_SHARE, QUADRATIC_SHARE = 1e-5, 1e-7


class EventKind(Enum):
    FOLD = "fold"
    TRANSCRITICAL = "transcritical"
    PITCHFORK = "pitchfork"
    HOPF = "hopf"
    JUMP = "jump"


@dataclass(frozen=True)
class Event:
    kind: EventKind
    node: Node
    frequency: float | None = None


def locate_events(family: Family, path: TracedBranch) -> tuple[list[Node], list[Event]]:
    """The path's nodes with its special points among them, and those points."""
    first, last = (int(ending is Ending.BOUND) for ending in path.endings)
    inner = path.nodes[first : len(path.nodes) - last]
    for _ in range(DIP_HALVINGS):
        inner, before = _with_dips_resolved(family, inner), inner
        if len(inner) == len(before):
            break
    nodes, events = path.nodes[:first] + inner[:1], []
    for start, stop in itertools.pairwise(inner):
        found = sorted(
            _crossings(family, start, stop), key=lambda event: start.distance(event.node)
        )
        events += found
        nodes += [*(event.node for event in found), stop]
    for end, at_edge in ((path.nodes[0], first), (path.nodes[-1], last)):
        extinct = end.curve.system.factored & (end.point == 0) & ~end.held
        if at_edge and extinct.sum() == 1 and len(family.roots(end)):
            events.append(Event(_branch_point_kind(end), end))
    return nodes + path.nodes[len(path.nodes) - last :], events


def _with_dips_resolved(family: Family, nodes: list[Node]) -> list[Node]:
    """Halve the steps where a root comes near the axis and turns back, in case it crossed."""
    rates = [np.abs(family.growth_rates(node)) for node in nodes]
    gaps = [each[each > 0].min(initial=np.inf) for each in rates]
    counts = [family.unstable_count(node) for node in nodes]
    split = set()
    for index in range(1, len(nodes) - 1):
        beside = gaps[index - 1], gaps[index + 1]
        uneventful = len(set(counts[index - 1 : index + 2])) == 1
        if uneventful and gaps[index] <= min(beside) and 2 * gaps[index] < max(beside):
            split |= {index, index + 1}
    refined = []
    for index, node in enumerate(nodes):
        if index in split and (middle := nodes[index - 1].towards(node, 0.5)):
            refined.append(middle)
        refined.append(node)
    return refined


def _crossings(family: Family, start: Node, stop: Node) -> list[Event]:
    if not len(family.roots(start)) or not len(family.roots(stop)):
        return []
    rank, end = sorted((family.unstable_count(start), family.unstable_count(stop)))
    events = []
    while rank < end:
        events.append(_crossing(family, start, stop, rank))
        rank += 1 if events[-1].frequency is None else 2
    return events


def _crossing(family: Family, start: Node, stop: Node, rank: int) -> Event:
    """Where the root that is `rank` places from the right changes side."""

    def root_at(node: Node) -> complex:
        roots = family.roots(node)
        return complex(roots[min(rank, len(roots) - 1)]) if len(roots) else 0j

    before, node, after = bracket(start, stop, lambda each: root_at(each).real)
    across_bracket = abs(root_at(before).real - root_at(after).real)
    across_step = abs(root_at(start).real - root_at(stop).real)
    narrowing = np.sqrt(before.distance(after) / start.distance(stop))
    if across_bracket > JUMP_FACTOR * across_step * narrowing or not len(family.roots(node)):
        return Event(EventKind.JUMP, node)
    frequency = abs(root_at(node).imag)
    if frequency > HOPF_BRACKET_FACTOR * across_bracket + HOPF_STEP_FACTOR * across_step:
        return Event(EventKind.HOPF, node, frequency)
    chord = stop.point - start.point
    if before.tangent(chord)[-1] * after.tangent(chord)[-1] < 0:
        return Event(EventKind.FOLD, node)
    return Event(_branch_point_kind(node), node)


def _branch_point_kind(node: Node) -> EventKind:
    """A pitchfork has w . F_xx(v, v) = 0, where w and v are F_x's left and right null vectors."""
    units, step = node.units, DIFFERENCE_STEP

    def slopes(shift: Array) -> Array:
        matrix = node.curve.system.jacobian(node.point + step * shift * units)
        return np.asarray(matrix[:-1, :-1] * units[:-1] / units[:-1, None])

    here = slopes(np.zeros(len(units)))
    left, _, right = np.linalg.svd(finite(here))
    along = np.append(right[-1], 0)
    ahead, behind = ((slopes(sign * along) - here) @ right[-1] for sign in (1, -1))
    quadratic, cubic = abs(left[:, -1] @ (ahead - behind)), np.linalg.norm(ahead + behind) / step
    negligible = CUBIC_SHARE * cubic + QUADRATIC_SHARE * np.linalg.norm(ahead - behind)
    return EventKind.PITCHFORK if quadratic < negligible else EventKind.TRANSCRITICAL
