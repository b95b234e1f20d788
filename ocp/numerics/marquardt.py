"""Many small problems of nonlinear least squares at once, by Levenberg and Marquardt's method.

Each minimises |misfits(z)|² within a box. Its step solves (JᵀJ + damping) step = -Jᵀ misfits.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ocp.numerics.batch import Array, Indices, Mask

# From the points of some problems and their numbers, to the misfits and their Jacobians.
Misfits: TypeAlias = Callable[[Array, Indices], tuple[Array, Array]]

# The damping at first, and the least, which keeps a step finite along a ridge.
DAMPING, LEAST_DAMPING = 1.0, 1e-4
# Its factors after a good step and a failed one. Small ones suit a narrow, curved valley.
EASING, TIGHTENING = 1 / 3, 2.0


def minimised(
    function: Misfits, starts: Array, box: Array, *, gain: float, rounds: int
) -> tuple[Array, Mask]:
    """The points, and which have converged: a full step there would gain no more than `gain`."""
    z, damping = starts.copy(), np.full(len(starts), DAMPING)
    misfits, slopes = function(z, np.arange(len(z)))
    rows, converged = np.flatnonzero(_is_finite(misfits, slopes)), np.full(len(z), False)
    for _ in range(rounds):
        least = np.full(len(rows), LEAST_DAMPING)
        converged[rows] = _step(z[rows], misfits[rows], slopes[rows], least, box)[1] <= gain
        if not len(rows := rows[~converged[rows]]):
            break
        step = _step(z[rows], misfits[rows], slopes[rows], damping[rows], box)[0]
        trial = (z[rows] + step).clip(*box)
        found = function(trial, rows)
        better = _is_finite(*found) & ((found[0] ** 2).sum(1) < (misfits[rows] ** 2).sum(1))
        for kept, new in zip((z, misfits, slopes), (trial, *found), strict=True):
            kept[rows[better]] = new[better]
        damping[rows] = (damping[rows] * np.where(better, EASING, TIGHTENING)).clip(LEAST_DAMPING)
    return z, converged


def _is_finite(misfits: Array, slopes: Array) -> Mask:
    return np.asarray(np.isfinite((misfits**2).sum(axis=1) + (slopes**2).sum(axis=(1, 2))))


def _step(
    z: Array, misfits: Array, slopes: Array, damping: Array, box: Array
) -> tuple[Array, Array]:
    """With what it would gain. An unknown that is pressed against its bound stays there."""
    descent = -np.einsum("dop,do->dp", slopes, misfits)
    free = ~(((z <= box[0]) & (descent < 0)) | ((z >= box[1]) & (descent > 0)))
    slopes, descent = slopes * free[:, None], descent * free
    values, vectors = np.linalg.eigh(np.einsum("dop,doq->dpq", slopes, slopes))
    along = np.einsum("dpq,dp->dq", vectors, descent) / (values.clip(0) + damping[:, None])
    step = np.einsum("dpq,dq->dp", vectors, along)
    return step, (step * descent).sum(axis=1)
