import casadi as ca
import numpy as np
import pytest
from scipy.sparse import csr_array

from ocp.numerics.batch import Batch
from ocp.numerics.krylov import arnoldi, generic_starts
from ocp.numerics.sparse import Bordered, SparseJacobian
from ocp.numerics.sums import factors, jacobian
from ocp.numerics.tearing import TORN, Tearing


def crowded(count):
    """Every rate reads the total and a sum that itself reads the total."""
    x, p = ca.SX.sym("x", count), ca.SX.sym("p")
    total = ca.sum1(x)
    nested = ca.sum1(ca.sin(x * total))
    rates = p * x * (1 - total) + ca.vertcat(x[1:], x[0]) / (2 + nested**2)
    return x, p, ca.vertcat(rates, total, nested, p)


def test_a_sum_over_all_states_leaves_the_entries_linear_in_their_number():
    sizes = [sum(part.nnz() for part in factors(*crowded(n)[::-2])) for n in (50, 200)]
    assert sizes[1] <= 4 * sizes[0] < 200**2 / 20


def test_each_form_of_the_jacobian_is_casadis_own():
    x, p, rates = crowded(60)
    points, parameter = np.random.default_rng(0).uniform(0, 0.05, (3, 60)), [0.7]
    exact = ca.Function("exact", [x, p], [rates, ca.jacobian(rates, x)])
    values, found = SparseJacobian([x, p], rates, x)(points, parameter)
    whole, (batched,) = found.dense(), Batch([x, p], [], [jacobian(rates, x)])(points, parameter)
    for k, point in enumerate(points):
        value, slopes = (part.full() for part in exact(point, parameter))
        assert values[k] == pytest.approx(value[:, 0], abs=1e-14)
        assert whole[63 * k : 63 * (k + 1), 60 * k : 60 * (k + 1)] == pytest.approx(slopes)
        assert batched[k] == pytest.approx(slopes)


@pytest.fixture
def system():
    """Four blocks of five, three torn unknowns and a sum. The last block has a row too many."""
    random = np.random.default_rng(1)
    stages = np.append(np.repeat(np.arange(4), 5), [TORN] * 3)
    places = np.append(np.repeat(np.arange(4), 5), [3, 3, 3])
    plain = random.normal(size=(23, 23)) * (stages <= places[:, None]) + 6 * np.eye(23)
    columns = random.normal(size=(23, 1)) * (places >= 1)[:, None]
    rows = random.normal(size=(1, 23)) * (stages <= 1)
    matrix = Bordered(*map(csr_array, (plain, columns, rows)))
    return matrix, Tearing(matrix, stages, np.arange(23) > 20), random.normal(size=23)


def test_tearing_solves_what_elimination_does(system):
    matrix, tearing, known = system
    assert (len(tearing.torn), len(tearing.left)) == (3, 3)
    assert tearing.least_squares(known) == pytest.approx(np.linalg.solve(matrix.dense(), known))


def test_the_adjoint_gives_the_slopes_along_the_directions(system):
    matrix, tearing, gradient = system
    directions = np.hstack(list(tearing.directions()))
    reduced, multipliers = tearing.adjoint(gradient)
    assert np.delete(matrix @ directions, tearing.left, axis=0) == pytest.approx(0, abs=1e-12)
    assert reduced == pytest.approx(gradient @ directions)
    assert (gradient + multipliers @ matrix.dense())[:20] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("distinct", [3, 200])
def test_arnoldi_finds_the_outermost_eigenvalues(distinct):
    roots = np.resize(-np.geomspace(0.1, 50, distinct), 200)
    small = arnoldi(lambda rows: rows * roots, generic_starts(1, 200))[1]
    found = np.linalg.eigvals(small[0])
    assert found.real.min() == pytest.approx(-50, rel=1e-3)
    assert found.real.max() <= 0
