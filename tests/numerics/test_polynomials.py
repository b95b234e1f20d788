import numpy as np
import pytest

from ocp.numerics.polynomials import bernstein, graded, interpolate, lobatto, radau, split


@pytest.mark.parametrize(("nodes", "degree"), [(radau(3), 4), (radau(5), 8), (lobatto(9), 15)])
def test_quadrature_is_exact_to_its_degree_and_no_further(nodes, degree):
    errors = [nodes.weights @ nodes.points**k - 1 / (k + 1) for k in range(degree + 2)]
    assert np.abs(errors[:-1]).max() < 1e-14
    assert abs(errors[-1]) > 1e-11


def test_slopes_and_integrals_of_a_cubic():
    nodes = lobatto(5)
    assert nodes.slopes_at([0.3]) @ nodes.points**3 == pytest.approx([0.27])
    assert nodes.integrals @ nodes.points**3 == pytest.approx(nodes.points**4 / 4)


def test_bernstein_weights_are_a_convex_combination():
    weights = bernstein(5, np.linspace(0, 1, 11))
    assert weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1)


def test_a_jump_is_read_from_either_side():
    edges, values = np.array([0.0, 1, 3]), np.array([[[1.0], [2]], [[5], [9]]])
    assert [
        interpolate(edges, values, 1.0, side)[0] for side in ("left", "right")
    ] == pytest.approx([2, 5])


def test_a_graded_mesh_grows_with_the_logarithm_of_its_length():
    counts = [len(graded(length, 1, 0.3)) for length in (1e2, 1e4, 1e6)]
    assert counts[2] - counts[1] == pytest.approx(counts[1] - counts[0], abs=3)


def test_split_keeps_the_old_edges():
    assert split(np.array([0.0, 1, 4]), np.array([1, 3])) == pytest.approx([0, 1, 2, 3, 4])


@pytest.mark.parametrize("count", range(2, 14))
def test_nodes_are_real_ordered_roots_of_their_legendre_series(count):
    series = np.polynomial.Legendre.basis
    inner, points = 2 * lobatto(count).points[1:-1] - 1, 2 * radau(count).points - 1
    assert inner.dtype == points.dtype == np.float64
    assert (np.diff(inner) > 0).all() and (np.diff(points) > 0).all()
    assert series(count - 1).deriv()(inner) == pytest.approx(0, abs=1e-12)
    assert (series(count) - series(count - 1))(points) == pytest.approx(0, abs=1e-13)
