"""Pseudo-arclength continuation of every branch that a seed lies on."""

import itertools
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ocp.dynamics.curve import Family, Node, bracket
from ocp.numerics.batch import Array, Mask

Ending: TypeAlias = Literal["range", "edge", "infinity", "loop", "stalled"]

LONGEST_STEP = 0.025
MOST_STEPS = 3000
# A branch that grows to this many times the usual size of a variable is on its way to infinity.
FAR = 1e6


@dataclass(frozen=True)
class Path:
    """At an "edge" ending, the last node is on a bound and the one before is just inside it."""

    nodes: list[Node]
    endings: tuple[Ending, Ending]


def paths(family: Family) -> list[Path]:
    seeds, found = family.seeds, []
    seeds = seeds[~_far(family, seeds.points)]
    # A seed of middling size is least likely to lie where a branch is hard to follow.
    oddness = np.abs(np.log(np.abs(seeds.points[:, :-1]) / family.sizes + 1e-3)).sum(axis=1)
    seeds = seeds[np.argsort(oddness, kind="stable")]
    while len(seeds):
        seed = Node(family, np.append(seeds.held[0, :-1], False), seeds.points[0])
        heading = seed.tangent(np.eye(len(seed.point))[-1])
        ahead, last = _follow(seed, heading)
        behind, first = ([], last) if last == "loop" else _follow(seed, -heading)
        found.append(Path([*reversed(behind), seed, *ahead], (first, last)))
        covered = _covered(found[-1].nodes, seeds.points) & (seeds.held == seeds.held[0]).all(
            axis=1
        )
        covered[0] = True
        seeds = seeds[~covered]
    return found


def _follow(seed: Node, heading: Array) -> tuple[list[Node], Ending]:
    nodes: list[Node] = []
    node, direction, step = seed, heading, LONGEST_STEP / 4
    for _ in range(MOST_STEPS):
        ahead = _stepped(node, direction, step)
        turned = direction if ahead is None else ahead.tangent(ahead.point - node.point)
        angle = _angle(direction / node.units, turned / node.units)
        # At a kink, no step is short enough to make the angle small.
        if ahead is None or (angle > 0.2 and step > 1e-7):
            step /= 2
            if step < 1e-9:
                break
            continue
        if crossing := _at_edge(node, ahead):
            return nodes + crossing, "edge"
        if len(nodes) > 3 and heading @ (turned / node.units**2) > 0 and _passes(node, ahead, seed):
            return [*nodes, seed], "loop"
        nodes.append(ahead)
        if ahead.point[-1] in seed.family.span:
            return nodes, "range"
        if _far(seed.family, ahead.point):
            return nodes, "infinity"
        node, direction = ahead, turned
        step = min(step * (1.6 if angle < 0.1 else 1), LONGEST_STEP)
    return nodes, "stalled"


def _stepped(node: Node, direction: Array, step: float) -> Node | None:
    """The next node, which is at the end of the range if the step would pass it."""
    guess, (low, high) = node.point + step * direction, node.family.span
    if low < guess[-1] < high:
        ahead = node.corrected(guess, direction)
    else:
        end = low if guess[-1] <= low else high
        guess = node.point + (end - node.point[-1]) / direction[-1] * direction
        ahead = node.corrected(guess, np.eye(len(guess))[-1] * node.units)
        ahead = ahead and ahead.at(np.append(ahead.point[:-1], end))
    if ahead is None or not low <= ahead.point[-1] <= high:
        return None
    return ahead if ahead.distance(ahead.at(guess)) < max(0.2 * step, 1e-7) else None


def _at_edge(node: Node, ahead: Node) -> list[Node]:
    """The nodes that end a branch, if the step to `ahead` crosses a bound."""
    lower, upper = node.family.system.lower, node.family.system.upper
    beyond = np.maximum(lower - ahead.point, ahead.point - upper) > 1e-10 * ahead.units
    if not beyond.any():
        return []
    inside, end, _ = bracket(
        node, ahead, lambda each: np.maximum(lower - each.point, each.point - upper)[beyond].max()
    )
    point = np.clip(end.point, lower, upper)
    for bound in (lower, upper):
        point = np.where(beyond & (np.abs(point - bound) < 1e-8 * end.units), bound, point)
    return [inside, end.at(point)] if inside is not node else [end.at(point)]


def _far(family: Family, points: Array) -> Mask:
    return np.asarray((np.abs(points[..., :-1]) > FAR * family.sizes).any(axis=-1))


def _angle(first: Array, second: Array) -> float:
    """Nearly the angle between two directions, for small angles."""
    return float(np.linalg.norm(first / np.linalg.norm(first) - second / np.linalg.norm(second)))


def _passes(start: Node, stop: Node, other: Node) -> bool:
    return bool(_near_chord(start, stop, other.point[None])[0])


def _near_chord(start: Node, stop: Node, points: Array) -> Mask:
    """Which points are as near to the chord as the branch between its ends can be."""
    step = stop.point - start.point
    chord, offsets = step / start.units, (points - start.point) / start.units
    if not chord.any():
        return np.zeros(len(points), dtype=bool)
    bend = max(_angle(chord, end.tangent(step) / start.units) for end in (start, stop))
    along = np.clip(offsets @ chord / (chord @ chord), 0, 1)
    apart = np.linalg.norm(offsets - along[:, None] * chord, axis=1)
    return np.asarray(apart <= np.linalg.norm(chord) * (min(bend, 0.2) / 2 + 1e-4) + 1e-7)


def _covered(nodes: list[Node], points: Array) -> Mask:
    covered = np.zeros(len(points), dtype=bool)
    for start, stop in itertools.pairwise(nodes):
        covered |= _near_chord(start, stop, points)
    return covered
