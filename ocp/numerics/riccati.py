"""Whether a quadratic form in the inputs of a linear recurrence is negative, by Riccati's sweep.

    Q = sum_k z_k' W_k z_k,    z_k = (y_k, v_k),    y_k+1 = T_k z_k,    C_k z_k = 0,    y_0 = 0.

Going backwards, y' P y is the most that the later stages can add from y, which they can do only
if G y = 0. Then W + T' P T, on the inputs that C and G T leave free, is a pivot of the block
Cholesky factorisation of Q, and Q is negative definite exactly if every pivot is (Dunn and
Bertsekas, 1989). The first pivot that is not gives a direction in which Q is positive. The work
grows with the number of stages, and no transition is ever multiplied out over many of them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY

# A pivot is measured against the size of its own terms, and is lowered by this share of them.
# Errors e in the data then move P by e^2 / MARGIN, not without limit, where a pivot is near 0.
MARGIN = 1e-4
# A pivot that is negative by less than this share may be so by rounding.
STRICT = 1e-9
# A constraint of unit length that its inputs move by less than this cannot be met by them.
RANK = 1e-7


class Stage(NamedTuple):
    """T, W and C, and the size of the terms that make up each input's own entry of W."""

    transition: Array
    form: Array
    sizes: Array
    constraints: Array


class Definiteness(NamedTuple):
    """`excess` is the first positive pivot, scaled, or 0. `ascent` then has every stage's z."""

    excess: float
    strict: bool
    ascent: list[Array] | None = None


def negativity(stages: Sequence[Stage]) -> Definiteness:
    count = len(stages[-1].transition)
    value, needed, highest = np.zeros((count, count)), np.zeros((0, count)), -np.inf
    responses: list[tuple[Array | None, Array]] = []
    for stage in reversed(stages):
        transition, count = stage.transition, stage.transition.shape[1] - len(stage.sizes)
        # On matrices as small as these, `dot` takes half the time of `@`.
        form, sizes = stage.form + transition.T.dot(value).dot(transition), stage.sizes
        if len(sizes):
            moved = np.abs(transition[:, count:])
            sizes = sizes + moved.T.dot(np.abs(value)).dot(moved).diagonal()
        if not math.isfinite(form.sum()):
            return Definiteness(np.inf, False)
        basis = None
        if len(needed) or len(stage.constraints):
            rows = np.vstack(
                [needed.reshape(len(needed), len(transition)) @ transition, stage.constraints]
            )
            basis, needed = _admissible(rows, count)
            form, sizes = basis.T @ form @ basis, sizes @ basis[count:, count:] ** 2
        if not len(sizes):
            value = form
            responses.append((basis, form[:0]))
            continue
        pivot, axes = _weighted_axes(form[count:, count:], sizes)
        highest = max(highest, pivot)
        if highest >= MARGIN:
            first = _lifted(basis, np.append(np.zeros(count), axes[-1] * MARGIN**0.5))
            return Definiteness(highest, False, _forwards(stages, first, responses[::-1]))
        coupling = axes.dot(form[count:, :count])
        value = form[:count, :count] + coupling.T.dot(coupling)
        responses.append((basis, axes.T.dot(coupling)))
    return Definiteness(0.0, highest < -STRICT)


def _weighted_axes(block: Array, sizes: Array) -> tuple[float, Array]:
    """The highest eigenvalue of the scaled block, and its eigenvectors as rows, that one last.

    Each row is divided by the root of minus its lowered eigenvalue, so that A' A is the inverse
    of minus the lowered block. One control makes it 2 by 2, which a Jacobi rotation diagonalises.
    """
    if len(sizes) != 2:
        units = (sizes + TINY) ** -0.5
        pivots, axes = np.linalg.eigh(units[:, None] * block * units)
        lowered = np.maximum(MARGIN - pivots, MARGIN)
        return float(pivots[-1]), axes.T * units / np.sqrt(lowered)[:, None]
    (a, _), (b, c) = block.tolist()
    p, q = [(size + TINY) ** -0.5 for size in sizes.tolist()]
    a, b, c = a * p * p, b * p * q, c * q * q
    mean, radius, angle = (a + c) / 2, math.hypot((a - c) / 2, b), math.atan2(2 * b, a - c) / 2
    low, high = [(MARGIN - min(pivot, 0)) ** -0.5 for pivot in (mean - radius, mean + radius)]
    cos, sin = math.cos(angle), math.sin(angle)
    rows = [[-sin * p * low, cos * q * low], [cos * p * high, sin * q * high]]
    return mean + radius, np.array(rows)


def _lifted(basis: Array | None, free: Array) -> Array:
    return free if basis is None else basis @ free


def _admissible(rows: Array, count: int) -> tuple[Array, Array]:
    """A basis z = [I 0; K N] (y, w) that meets the rows, and what they still ask of y alone."""
    basis = np.eye(rows.shape[1])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1)
    left, singular, right = np.linalg.svd(rows[:, count:])
    rank = int((singular > RANK).sum())
    turned = left.T @ rows[:, :count]
    basis[count:, :count] = -(right[:rank].T / singular[:rank]) @ turned[:rank]
    basis[count:, count + rank :] = right[rank:].T
    _, remaining, directions = np.linalg.svd(turned[rank:], full_matrices=False)
    return np.delete(basis, np.s_[count : count + rank], axis=1), directions[remaining > RANK]


def _forwards(
    stages: Sequence[Stage], first: Array, responses: Sequence[tuple[Array | None, Array]]
) -> list[Array]:
    """Rest until the stage that gains, its step `first`, and from then on the best response."""
    begins = len(stages) - len(responses) - 1
    path = [*(np.zeros(stage.transition.shape[1]) for stage in stages[:begins]), first]
    for stage, (basis, gain) in zip(stages[begins:], responses, strict=False):
        y = stage.transition @ path[-1]
        path.append(_lifted(basis, np.append(y, gain @ y)))
    return path
