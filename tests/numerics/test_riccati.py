import numpy as np
import pytest
from scipy.linalg import null_space

from ocp.numerics.riccati import Stage, negativity


@pytest.mark.parametrize("seed", range(40))
def test_the_sweep_agrees_with_the_dense_reduced_hessian(seed):
    random, count = np.random.default_rng(seed), 5
    stages, y, form, rows = [], np.zeros((2, 2 * count)), np.zeros((2 * count,) * 2), []
    for k in range(count):
        transition, weights = random.normal(size=(2, 4)) / 2, random.normal(size=(4, 4)) / 2
        weights = weights + weights.T - np.diag([0, 0, 2.5, 2.5])
        constraints = random.normal(size=(random.integers(4) * (k % 2), 4))
        stages.append(Stage(transition, weights, np.ones(2), constraints))
        z = np.vstack([y, np.eye(2 * count)[2 * k : 2 * k + 2]])
        form, y = form + z.T @ weights @ z, transition @ z
        rows.append(constraints @ z)
    stages[0] = Stage(
        *(part[..., 2:] for part in (stages[0].transition, stages[0].form[2:])),
        np.ones(2),
        np.zeros((0, 2)),
    )
    basis, found = null_space(np.vstack(rows)), negativity(stages)
    assert (found.excess > 0) == (np.linalg.eigvalsh(basis.T @ form @ basis)[-1] > 0)
    if found.ascent:
        inputs = np.concatenate([z[-2:] for z in found.ascent])
        assert inputs @ form @ inputs > 0
        assert np.vstack(rows) @ inputs == pytest.approx(0, abs=1e-9)
