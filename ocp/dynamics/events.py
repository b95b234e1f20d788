"""Special points on a branch: where a characteristic root crosses the imaginary axis.

Counting the roots right of the axis finds folds, branch points and Hopf points alike, and is
blind to a neutral saddle, where two real roots merely add up to zero.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ocp.dynamics.continuation import Path
from ocp.dynamics.curve import Node, bracket
from ocp.numerics.batch import Array


@dataclass(frozen=True)
class Event:
    kind: str
    node: Node
    frequency: float | None = None


def scan(path: Path) -> tuple[list[Node], list[Event]]:
    """The path's nodes with its special points among them, and those points."""
    first, last = (int(ending == "edge") for ending in path.endings)
    inner = path.nodes[first : len(path.nodes) - last]
    for _ in range(6):
        inner = _with_dips_resolved(inner)
    nodes, events = path.nodes[:first] + inner[:1], []
    for start, stop in itertools.pairwise(inner):
        found = sorted(_crossings(start, stop), key=lambda event: start.distance(event.node))
        events += found
        nodes += [*(event.node for event in found), stop]
    for end, at_edge in ((path.nodes[0], first), (path.nodes[-1], last)):
        extinct = end.family.system.factored & (end.point == 0) & ~end.held
        if at_edge and extinct.sum() == 1 and len(end.roots):
            events.append(Event(_branch_point_kind(end), end))
    return nodes + path.nodes[len(path.nodes) - last :], events


def _with_dips_resolved(nodes: list[Node]) -> list[Node]:
    """Halve the steps where a root comes near the axis and turns back, in case it crossed."""
    gaps = []
    for node in nodes:
        real = np.abs(node.roots.real)
        gaps.append(real[real > 1e-11 * np.abs(node.roots).max(initial=0)].min(initial=np.inf))
    split = set()
    for index in range(1, len(nodes) - 1):
        beside = gaps[index - 1], gaps[index + 1]
        uneventful = len({node.unstable for node in nodes[index - 1 : index + 2]}) == 1
        if uneventful and gaps[index] <= min(beside) and 2 * gaps[index] < max(beside):
            split |= {index, index + 1}
    refined = []
    for index, node in enumerate(nodes):
        if index in split and (middle := nodes[index - 1].towards(node, 0.5)):
            refined.append(middle)
        refined.append(node)
    return refined


def _crossings(start: Node, stop: Node) -> list[Event]:
    if not len(start.roots) or not len(stop.roots):
        return []
    rank, end = sorted((start.unstable, stop.unstable))
    events = []
    while rank < end:
        events.append(_crossing(start, stop, rank))
        rank += 1 if events[-1].frequency is None else 2
    return events


def _crossing(start: Node, stop: Node, rank: int) -> Event:
    """Where the root that is `rank` places from the right changes side."""

    def growth(node: Node) -> float:
        return float(node.roots[min(rank, len(node.roots) - 1)].real) if len(node.roots) else 0.0

    before, node, after = bracket(start, stop, growth)
    left, whole = (abs(growth(a) - growth(b)) for a, b in ((before, after), (start, stop)))
    if left > 30 * whole * np.sqrt(before.distance(after) / start.distance(stop)) or not len(
        node.roots
    ):
        return Event("jump", node)
    root = node.roots[min(rank, len(node.roots) - 1)]
    if abs(root.imag) > 10 * left + 1e-7 * whole:
        return Event("hopf", node, abs(float(root.imag)))
    chord = stop.point - start.point
    if before.tangent(chord)[-1] * after.tangent(chord)[-1] < 0:
        return Event("fold", node)
    return Event(_branch_point_kind(node), node)


def _branch_point_kind(node: Node) -> str:
    """A pitchfork has no quadratic term along the direction in which the other branch leaves."""
    units, step = node.units, 1e-3

    def slopes(shift: Array) -> Array:
        matrix = node.family.system.jacobian(node.point + step * shift * units)
        return np.asarray(matrix[:-1, :-1] * units[:-1] / units[:-1, None])

    here = slopes(np.zeros(len(units)))
    left, _, right = np.linalg.svd(np.nan_to_num(here, posinf=0, neginf=0))
    along = np.append(right[-1], 0)
    ahead, behind = ((slopes(sign * along) - here) @ right[-1] for sign in (1, -1))
    quadratic, cubic = abs(left[:, -1] @ (ahead - behind)), np.linalg.norm(ahead + behind) / step
    negligible = 1e-5 * cubic + 1e-7 * np.linalg.norm(ahead - behind)
    return "pitchfork" if quadratic < negligible else "transcritical"
