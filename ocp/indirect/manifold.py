"""The stable manifold of an optimal steady state y*, to first order.

The ordered real Schur form of the flow's Jacobian there,

    J [Q1 Q2] = [Q1 Q2] [T11 T12; 0 T22],    with the decaying eigenvalues in T11,

gives an orthonormal basis Q1 of the stable subspace. An infinite horizon is cut at T by the
projection boundary condition Q2' (y(T) - y*) = 0, whose error is of second order in the distance
y(T) - y* (Lentini and Keller, 1980; Beyn, 1990).
"""

import numpy as np

from ocp.indirect.phases import Phases, eliminated, substituted
from ocp.model.model import Model
from ocp.model.regimes import regime_of
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto

# An eigenvalue decays if its real part is below minus this share of the spectral radius, so
# that rounding cannot make a neutral mode stable.
DECAY_MARGIN = 1e-9
# The states' rows of Q1 have lost rank if a singular value, at most 1, is below this (empirical).
RANK_TOLERANCE = 1e-7


def _steady_jacobian(phases: Phases) -> Array:
    """The scaled flow's Jacobian at the tail's steady state, in the last phase's regime."""
    model, last = phases.model, len(phases.regimes) - 1
    assert model.tail is not None
    both = model.columns.differential
    found = phases.evaluate(phases.regimes[last].dynamics, last, np.zeros(()), model.tail.values)
    flow = substituted(found[: both.stop], eliminated(found[both.stop :], both.stop))
    return flow[:, 1:-1] / phases.scales[both, None]


def _split(jacobian: Array) -> tuple[Array, Array, Array]:
    """The decaying eigenvalues, a basis of their subspace, and one of its complement."""
    from scipy.linalg import schur

    margin = DECAY_MARGIN * np.abs(np.linalg.eigvals(jacobian)).max()
    triangle, basis, count = schur(jacobian, sort=lambda real, _: real < -margin)
    return np.linalg.eigvals(triangle[:count, :count]), basis[:, :count], basis[:, count:]


def unstable_rows(phases: Phases) -> Array:
    """Rows that vanish on the scaled distances from which the steady state is approached."""
    return _split(_steady_jacobian(phases))[2].T


def approach_rate(model: Model, scales: Array) -> float | None:
    """The slowest decay towards the tail's steady state: 0 if it does not attract.

    It attracts if every nearby state lies under its stable manifold. None where that is unknown.
    """
    assert model.tail is not None
    if model.delayed:
        return None
    regime = regime_of(model, model.tail.mode, 0.0, model.tail.values, scales)
    if not regime.regular:
        return None
    fastest_rate = model.fastest_rate(np.zeros(1), model.tail.values[None])
    phases = Phases(model, [regime], [], np.zeros((1, 0)), lobatto(2), scales, fastest_rate)
    jacobian = _steady_jacobian(phases)
    if not np.isfinite(jacobian).all():
        return None
    try:
        rates, stable, _ = _split(jacobian)
    except np.linalg.LinAlgError:
        # A state that is 0 but for rounding has no scale, and the eigenvalues cannot be sorted.
        return None
    covered = np.linalg.svd(stable[: model.n], compute_uv=False) if len(rates) else np.zeros(0)
    # A pair of invariants takes one saddle pair of modes from the arc, and its damping makes
    # both decay: one more than the n of a saddle point.
    needed = model.n + len(regime.invariants) // 2
    if len(rates) < needed or covered[model.n - 1] < RANK_TOLERANCE:
        return 0.0
    return float(-rates.real.max())
