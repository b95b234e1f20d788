"""The sparse Jacobians with lifted sums, against CasADi's own and NumPy's dense algebra."""

import casadi as ca
import numpy as np
import pytest

from ocp.numerics import jacobians
from ocp.numerics.equilibration import equilibrate
from ocp.numerics.jacobians import compile_residuals
from ocp.numerics.multistart import distinct
from ocp.numerics.sparse_solvers import null_space

SIZE = 40
POINTS = np.random.default_rng(0).uniform(1, 2, (2, SIZE))


@pytest.fixture(scope="module")
def both():
    """Every row reads a sum, and a sum of terms that read the first: the Jacobian is full."""
    x, a = ca.SX.sym("x", SIZE), ca.SX.sym("a")
    mean = ca.sum1(x) / SIZE
    rows = x**2 * (a + mean) - ca.vertcat(x[1:], x[0]) + ca.sum1(ca.sin(x * mean)) / SIZE
    dense = compile_residuals(x, a, rows)(POINTS, [3.0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jacobians, "MOST_DENSE", 0)
        return compile_residuals(x, a, rows)(POINTS, [3.0]), dense


def test_wide_sums_leave_few_entries_and_the_same_jacobian(both):
    sparse, dense = both
    assert dense.slopes.toarray().all()
    assert sparse.slopes.matrices[0].entries < 8 * SIZE
    assert np.allclose(sparse.residuals, dense.residuals, rtol=1e-13, atol=0)
    assert np.allclose(sparse.slopes.toarray(), dense.slopes.toarray(), rtol=0, atol=1e-12)
    assert np.allclose(sparse.slopes.diagonals(), dense.slopes.diagonals(), rtol=1e-13)
    assert (sparse.sizes >= dense.sizes * (1 - 1e-13)).all()
    assert (sparse.sizes < 2 * dense.sizes).all()


def test_newtons_steps_and_least_squares_agree_with_dense_ones(both):
    held = np.tile(np.arange(SIZE) % 7 == 0, (2, 1))
    sparse, dense = (equilibrate(each, None, held, np.roll(held, 1, axis=1)) for each in both)
    ratios = sparse.least_singular_values() / dense.least_singular_values()
    assert ((ratios > 0.1) & (ratios < 10)).all()
    assert np.allclose(sparse.steps() * sparse.units, dense.steps() * dense.units, atol=1e-6)
    arguments = np.arange(SIZE), slice(10, 30), POINTS, POINTS[::-1]
    assert np.allclose(*(each.slopes.least_squares(*arguments) for each in both), atol=1e-8)


def test_a_null_space_is_orthonormal_and_null(both):
    matrix = both[0].slopes.matrices[0].part(np.arange(SIZE - 3), np.arange(SIZE))
    basis = null_space(matrix, np.random.default_rng(1).normal(size=(SIZE, 3)))
    assert np.allclose(basis.T @ basis, np.eye(3))
    assert np.abs(both[1].slopes.toarray()[0, :-3] @ basis).max() < 1e-12


def test_points_that_are_not_numbers_are_told_apart_in_finite_time():
    assert distinct(np.array([[np.nan], [1.0], [1.0]])).tolist() == [0, 1]
