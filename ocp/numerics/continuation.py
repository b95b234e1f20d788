"""Pseudo-arclength continuation of every branch of a curve that a seed lies on.

From a node y with unit tangent t, Euler's predictor y + h t is corrected back to the curve. The
step h is halved if that fails, moves far or turns the tangent much, and grows where the curve is
straight (Allgower and Georg, Numerical Continuation Methods, 1990).
"""

import itertools
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ocp.numerics.batch import Array, Mask
from ocp.numerics.curves import ImplicitCurve, Node, bracket
from ocp.numerics.nonlinear import TrialPoints

# Lengths are in the curve's local units, and angles in radians. The values are all empirical.
# The longest step changes a variable by a tenth; a branch that needs less than MIN_STEP stalls.
MAX_STEP, MIN_STEP, MAX_STEPS = 0.025, 1e-9, 3000
FIRST_STEP = MAX_STEP / 4
# A step is refused if the tangent turns by more than MAX_ANGLE; below half that, it grows.
MAX_ANGLE, STEP_GROWTH = 0.2, 1.6
# A correction longer than this share of the step may have jumped to another branch.
MAX_CORRECTION = 0.2
# Shorter lengths are not resolved: at a kink, no step is short enough to make the angle small.
RESOLUTION = 1e-7
# A node is outside a bound if beyond it by the first, and an end is on it if within the second.
BEYOND_BOUND, ON_BOUND = 1e-10, 1e-8
# A branch that grows to this many times the usual size of a variable is on its way to infinity.
DIVERGENCE = 1e6
# A branch needs this many nodes before passing its seed counts as closing a loop.
MIN_LOOP_NODES = 4
# How far a seed may lie from a straight chord that covers it, as a share of the chord.
CHORD_WIDTH = 1e-4
# In ranking the seeds, a variable at 0 counts as this share of its usual size.
SMALLEST_SHARE = 1e-3


class Ending(Enum):
    """Why a branch was followed no further."""

    RANGE = auto()
    BOUND = auto()
    INFINITY = auto()
    LOOP = auto()
    STALLED = auto()


@dataclass(frozen=True)
class TracedBranch:
    """At a BOUND ending, the last node is on the bound and the one before is just inside it."""

    nodes: list[Node]
    endings: tuple[Ending, Ending]


def trace_branches(curve: ImplicitCurve, seeds: TrialPoints) -> list[TracedBranch]:
    """Each branch once, however many of the seeds lie on it."""
    seeds, found = seeds[~_diverges(curve, seeds.points)], []
    # A seed of middling size is least likely to lie where a branch is hard to follow.
    logs = np.log(np.abs(seeds.points[:, :-1]) / curve.sizes + SMALLEST_SHARE)
    seeds = seeds[np.argsort(np.abs(logs).sum(axis=1), kind="stable")]
    while len(seeds):
        found.append(_trace(Node(curve, np.append(seeds.held[0, :-1], False), seeds.points[0])))
        same_face = (seeds.held == seeds.held[0]).all(axis=1)
        covered = _covered(found[-1].nodes, seeds.points) & same_face
        covered[0] = True
        seeds = seeds[~covered]
    return found


def _trace(seed: Node) -> TracedBranch:
    heading = seed.tangent(np.eye(len(seed.point))[-1])
    ahead, last = _follow(seed, heading)
    behind, first = ([], last) if last is Ending.LOOP else _follow(seed, -heading)
    return TracedBranch([*reversed(behind), seed, *ahead], (first, last))


def _follow(seed: Node, heading: Array) -> tuple[list[Node], Ending]:
    nodes: list[Node] = []
    node, direction, step = seed, heading, FIRST_STEP
    for _ in range(MAX_STEPS):
        ahead = _predict_and_correct(node, direction, step)
        turned = direction if ahead is None else ahead.tangent(ahead.point - node.point)
        angle = _angle(direction / node.units, turned / node.units)
        if ahead is None or (angle > MAX_ANGLE and step > RESOLUTION):
            step /= 2
            if step < MIN_STEP:
                break
            continue
        if crossing := _at_bound(node, ahead):
            return nodes + crossing, Ending.BOUND
        returning = len(nodes) >= MIN_LOOP_NODES and heading @ (turned / node.units**2) > 0
        if returning and _passes(node, ahead, seed):
            return [*nodes, seed], Ending.LOOP
        nodes.append(ahead)
        if ahead.point[-1] in seed.curve.span:
            return nodes, Ending.RANGE
        if _diverges(seed.curve, ahead.point):
            return nodes, Ending.INFINITY
        node, direction = ahead, turned
        step = min(step * (STEP_GROWTH if angle < MAX_ANGLE / 2 else 1), MAX_STEP)
    return nodes, Ending.STALLED


def _predict_and_correct(node: Node, direction: Array, step: float) -> Node | None:
    """The next node, which is at the end of the range if the step would pass it."""
    guess, (low, high) = node.point + step * direction, node.curve.span
    if low < guess[-1] < high:
        ahead = node.corrected(guess, direction)
    else:
        end = low if guess[-1] <= low else high
        guess = node.point + (end - node.point[-1]) / direction[-1] * direction
        ahead = node.corrected(guess, np.eye(len(guess))[-1] * node.units)
        ahead = ahead and ahead.at(np.append(ahead.point[:-1], end))
    if ahead is None or not low <= ahead.point[-1] <= high:
        return None
    correction = ahead.distance(ahead.at(guess))
    return ahead if correction < max(MAX_CORRECTION * step, RESOLUTION) else None


def _at_bound(node: Node, ahead: Node) -> list[Node]:
    """The nodes that end a branch, if the step to `ahead` crosses a bound."""
    lower, upper = node.curve.system.lower, node.curve.system.upper
    beyond = np.maximum(lower - ahead.point, ahead.point - upper) > BEYOND_BOUND * ahead.units
    if not beyond.any():
        return []
    inside, end, _ = bracket(
        node, ahead, lambda each: np.maximum(lower - each.point, each.point - upper)[beyond].max()
    )
    point = np.clip(end.point, lower, upper)
    for bound in (lower, upper):
        point = np.where(beyond & (np.abs(point - bound) < ON_BOUND * end.units), bound, point)
    return [inside, end.at(point)] if inside is not node else [end.at(point)]


def _diverges(curve: ImplicitCurve, points: Array) -> Mask:
    return np.asarray((np.abs(points[..., :-1]) > DIVERGENCE * curve.sizes).any(axis=-1))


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
    along = np.clip(offsets @ chord / (chord @ chord), 0, 1)
    apart = np.linalg.norm(offsets - along[:, None] * chord, axis=1)

    def within(bend: float) -> Mask:
        return np.asarray(apart <= np.linalg.norm(chord) * (bend / 2 + CHORD_WIDTH) + RESOLUTION)

    if not (near := within(MAX_ANGLE)).any():
        return near
    return near & within(
        max(_angle(chord, end.tangent(step) / start.units) for end in (start, stop))
    )


def _covered(nodes: list[Node], points: Array) -> Mask:
    covered = np.zeros(len(points), dtype=bool)
    for start, stop in itertools.pairwise(nodes):
        covered[~covered] = _near_chord(start, stop, points[~covered])
    return covered
