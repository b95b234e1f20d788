"""Whether staying at a stationary point beats small departures from it, frequency by frequency.

A departure exp(s t) with s = discount / 2 + i w obeys the linearised equations and changes the
objective by the Hessian of H on it, which must not be positive at any w. As w grows, this
becomes the condition of Legendre and Clebsch, and for singular controls those of Kelley and Goh.
Without a discount it is the pi test of periodic control (Bittanti, Fronza and Guardabassi, 1973).
"""

import numpy as np
from numpy.typing import NDArray

from ocp.dynamics.rest import RestProblem
from ocp.economics.conditions import Conditions
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import TINY

# In units of the fastest rate of the system (empirical). The last stands for infinity.
FREQUENCIES = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 2, 5, 30, 1000])
# A gain below this share of the terms that make it up may be the point's own error (empirical).
GAIN_TOLERANCE = 1e-8


def improving_frequencies(conditions: Conditions, point: Array, held: Mask) -> Mask:
    """For each of FREQUENCIES, whether some departure at it earns more than staying."""
    rest, problem = conditions.rest, conditions.rest.problem
    count, free = len(problem.states), np.flatnonzero(~held[: rest.size])
    rows = np.append(np.ones(rest.controls.start, dtype=bool), ~held[conditions.multipliers])
    rows[:count] = ~(held & (point == 0))[:count] | ~rest.can_vanish[:count]
    if len(free) <= rows.sum():
        return np.zeros(len(FREQUENCIES), dtype=bool)
    slopes, hessian = (
        np.where(np.isfinite(matrix), matrix, 0)
        for matrix in conditions.compiled.second(point, conditions.data)
    )
    fastest_rate = (
        max(np.abs(np.linalg.eigvals(slopes[:count, :count])).max(), conditions.discount) or 1
    )
    s = conditions.discount / 2 + 1j * fastest_rate * FREQUENCIES
    basis = _departure_basis(rest, point, s)[:, :, free]
    linearised = slopes @ basis
    linearised[:, :count] -= s[:, None, None] * basis[:, :count]
    linearised = linearised[:, rows]
    linearised /= np.abs(linearised).max(axis=2, keepdims=True) + TINY
    allowed = np.linalg.qr(linearised.conj().mT, mode="complete").Q[:, :, rows.sum() :]
    departures = basis @ allowed
    gain = np.linalg.eigvalsh(departures.conj().mT @ hessian @ departures)[:, -1]
    terms = (np.abs(departures).mT @ np.abs(hessian) @ np.abs(departures)).max(axis=(1, 2))
    improving: Mask = gain > GAIN_TOLERANCE * terms
    return improving


def _departure_basis(
    rest: RestProblem, point: Array, s: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """For each s, a column for each variable's departure and its delayed copies, in its units."""
    basis = np.zeros((len(s), rest.size + len(rest.repeated), rest.size), dtype=complex)
    basis[:, : rest.size] = np.diag(
        np.where(point == 0, rest.nominal.max() or 1, point)[: rest.size]
    )
    for index, state in enumerate(rest.repeated):
        lag = rest.problem.delays[index].value
        basis[:, rest.size + index] = np.exp(-s * lag)[:, None] * basis[:, state]
    return basis
