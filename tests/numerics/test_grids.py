import numpy as np
import pytest

from ocp.numerics.grids import Grid

RANDOM = np.random.default_rng(0)
GRID = Grid(tuple(np.sort(RANDOM.uniform(-1, 2, count)) for count in (5, 7, 4)))


def multilinear(points):
    x, y, z = points.T
    return 1 + 2 * x - y * z + x * y * z


def test_interpolation_is_exact_for_a_multilinear_function():
    points = RANDOM.uniform(*GRID.box, (50, 3))
    assert GRID.interpolate(multilinear(GRID.nodes), points) == pytest.approx(multilinear(points))


def test_weights_are_never_negative_even_outside():
    weights = GRID.stencil(RANDOM.uniform(-5, 5, (50, 3)))[1]
    assert weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("axis", range(3))
def test_second_differences_are_exact_for_a_parabola_on_uneven_cells(axis):
    x = GRID.nodes[:, axis]
    inside = (x > x.min()) & (x < x.max())
    assert GRID.second_differences[axis] @ (3 * x**2 - x) == pytest.approx(6 * inside)


@pytest.mark.parametrize("axis", range(3))
def test_diffusion_solves_its_equation_and_makes_no_new_extreme(axis):
    values, spread = RANDOM.normal(size=GRID.size), np.zeros((GRID.size, 3))
    spread[:, axis] = RANDOM.uniform(0, 100, GRID.size)
    found = GRID.diffusion(spread)(values)
    bend = GRID.second_differences[axis] @ found
    assert found - spread[:, axis] * bend == pytest.approx(values, abs=1e-7)
    assert values.min() - 1e-12 <= found.min() <= found.max() <= values.max() + 1e-12
