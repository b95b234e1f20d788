"""The stable manifold of an optimal steady state, to first order."""

import numpy as np

from ocp.indirect.phases import Phases, eliminated, substituted
from ocp.model.model import Model
from ocp.model.regime import regime_of
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto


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

    margin = 1e-9 * np.abs(np.linalg.eigvals(jacobian)).max()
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
    rates, stable, _ = _split(jacobian)
    covered = np.linalg.svd(stable[: model.n], compute_uv=False) if len(rates) else np.zeros(0)
    if len(rates) < model.n + len(regime.invariants) // 2 or covered[model.n - 1] < 1e-7:
        return 0.0
    return float(-rates.real.max())
