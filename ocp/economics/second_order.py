"""Whether staying at a stationary point beats small departures from it, frequency by frequency.

A departure exp(s t) with s = discount / 2 + i w obeys the linearised equations and changes the
objective by the Hessian of H on it, which must not be positive at any w. As w grows, this
becomes the condition of Legendre and Clebsch, and for singular controls those of Kelley and Goh.
Without a discount it is the pi test of periodic control (Bittanti, Fronza and Guardabassi, 1973).
"""

from typing import TYPE_CHECKING

import numpy as np

from ocp.dynamics.rest import RestProblem
from ocp.economics.conditions import Conditions
from ocp.numerics.batch import Array, Indices, Mask, Numbers
from ocp.numerics.guards import TINY, finite
from ocp.numerics.jacobians import DenseJacobians

if TYPE_CHECKING:
    from ocp.numerics.sparse import Bordered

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
    second = conditions.second(point)
    slopes, hessian = np.split(finite(second.toarray()), [len(rows)])
    fastest_rate = (
        max(np.abs(np.linalg.eigvals(slopes[:count, :count])).max(), conditions.discount) or 1
    )
    s = conditions.discount / 2 + 1j * fastest_rate * FREQUENCIES
    units = np.where(point == 0, rest.nominal.max() or 1, point)[: rest.size]
    if not isinstance(second, DenseJacobians):
        (matrix,) = second.matrices
        return np.array([_gains_sparse(rest, matrix.finite(), units, free, rows, one) for one in s])
    basis = _departure_basis(rest, units, s)[:, :, free]
    linearised = slopes @ basis
    linearised[:, :count] -= s[:, None, None] * basis[:, :count]
    linearised = linearised[:, rows]
    linearised /= np.abs(linearised).max(axis=2, keepdims=True) + TINY
    allowed = np.linalg.qr(linearised.conj().mT, mode="complete").Q[:, :, rows.sum() :]
    departures = basis @ allowed
    return _gains(departures, hessian @ departures, np.abs(hessian) @ np.abs(departures))


def _gains(departures: Numbers, curved: Numbers, sizes: Array) -> Mask:
    """Whether D* H D has a positive eigenvalue, from D, H D and |H| |D|."""
    gain = np.linalg.eigvalsh(departures.conj().mT @ curved)[..., -1]
    terms = (np.abs(departures).mT @ sizes).max(axis=(-2, -1))
    return np.asarray(gain > GAIN_TOLERANCE * terms)


def _gains_sparse(
    rest: RestProblem, second: "Bordered", units: Array, free: Indices, rows: Mask, s: complex
) -> Mask:
    """The test at one s. Each delayed copy is an unknown here, with an equation that ties it."""
    from ocp.numerics.sparse import Bordered, one_above_another, selection
    from ocp.numerics.sparse_solvers import null_space

    width, hessian, balances = second.shape[1], second[len(rows) :], np.arange(len(rows))
    copies, sources = np.arange(rest.size, width), np.array(rest.repeated, dtype=np.intp)
    lags = np.array([delay.value for delay in rest.problem.delays])
    # A state's own row gains -s, and the others nothing.
    is_state = balances < rest.states.stop
    growth = selection(balances * is_state, width, -s * is_state)
    ties = selection(copies, width) - selection(sources, width, np.exp(-s * lags))
    tied = one_above_another([second[balances].plus(growth)[balances[rows]], Bordered.of(ties)])
    units, free = np.append(units, units[sources]), np.append(free, copies)
    linearised = tied.before(selection(free, width, units[free]).T)
    guesses = np.random.default_rng(0).normal(size=(len(free), len(free) - linearised.shape[0]))
    departures = np.zeros((width, guesses.shape[1]), dtype=complex)
    departures[free] = units[free, None] * null_space(linearised, guesses)
    return _gains(departures, hessian @ departures, abs(hessian) @ np.abs(departures))


def _departure_basis(rest: RestProblem, units: Array, s: Numbers) -> Numbers:
    """For each s, a column for each variable's departure and its delayed copies, in its units."""
    basis = np.zeros((len(s), rest.size + len(rest.repeated), rest.size), dtype=complex)
    basis[:, : rest.size] = np.diag(units)
    for index, state in enumerate(rest.repeated):
        lag = rest.problem.delays[index].value
        basis[:, rest.size + index] = np.exp(-s * lag)[:, None] * basis[:, state]
    return basis
