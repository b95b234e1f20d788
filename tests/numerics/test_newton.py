import casadi as ca
import numpy as np
import pytest

from ocp.numerics.continuation import Ending, trace_branches
from ocp.numerics.curves import ImplicitCurve
from ocp.numerics.jacobians import compile_residuals
from ocp.numerics.multistart import distinct
from ocp.numerics.newton import newton_holding, newton_iteration
from ocp.numerics.nonlinear import SquareSystem


def system_of(equations, size):
    x, one = ca.SX.sym("x", size), ca.SX.sym("one")
    batch = compile_residuals(x, one, ca.vertcat(*equations(x, one)))
    free = np.full(size, np.inf)
    return SquareSystem(lambda points: batch(points, [1.0]), -free, free, np.zeros(size, bool))


def test_the_plain_iteration_converges_in_place_or_says_that_it_did_not():
    x = np.array([1.0])
    assert newton_iteration(x, lambda x: (x**2 - 2) / (2 * x), rtol=1e-8, iterations=6)
    assert x == pytest.approx([2**0.5], rel=1e-15)
    assert not newton_iteration(x, lambda x: (x**2 + 1) / (2 * x), rtol=1e-8, iterations=20)
    assert not newton_iteration(x, lambda x: np.linalg.solve([[0.0]], x), rtol=1, iterations=1)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_many_starts_find_every_root_in_any_units(unit):
    system = system_of(lambda x, one: [(x / unit - one) * (x / unit - 3 * one)], 1)
    starts = unit * np.geomspace(0.1, 10, 8)[:, None]
    roots = newton_holding(system, starts, np.zeros(starts.shape, bool)).roots.points
    assert roots[distinct(roots), 0] / unit == pytest.approx([1, 3], rel=1e-13)


def test_continuation_goes_round_a_circle_once_through_both_folds():
    system = system_of(lambda x, one: [(x[0] - 2 * one) ** 2 + x[1] ** 2 - one, 0], 2)
    starts = np.array([[3.0, 0.2], [1.0, -0.5]])
    seeds = newton_holding(system, starts, np.array([[False, True]] * 2)).roots
    (branch,) = trace_branches(ImplicitCurve(system, (-2.0, 2.0), np.array([2.0])), seeds)
    x, p = np.array([node.point for node in branch.nodes]).T
    assert branch.endings == (Ending.LOOP, Ending.LOOP)
    assert np.hypot(x - 2, p) == pytest.approx(1, rel=1e-12)
    assert np.abs(np.diff(np.unwrap(np.arctan2(p, x - 2)))).sum() == pytest.approx(2 * np.pi)
