import numpy as np
import pytest

from ocp.numerics.condensing import CyclicReduction, EliminationOrder


@pytest.mark.parametrize("junctions", [[0, 1], [0, 37], [0, 3, 4, 20]])
def test_reduction_keeps_a_solution_that_shooting_would_lose(junctions):
    """Each step grows one mode ten thousandfold."""
    random, count = np.random.default_rng(1), junctions[-1]
    values, others = random.normal(size=(count + 1, 2)), np.array([0.7, 1.0])
    rows = np.zeros((count, 2, 6))
    rows[..., :2], rows[..., 2:4] = [[1e4, 1], [0, 1e-4]], -np.eye(2)
    rows[..., 4] = random.normal(size=(count, 2))
    known = np.hstack([values[:-1], values[1:], np.full((count, 1), others[0])])
    rows[..., 5] = -(rows[..., :5] @ known[..., None])[..., 0]

    reduction = CyclicReduction(rows, EliminationOrder(np.array(junctions)))

    ends = values[junctions]
    reduced = np.hstack([ends[:-1], ends[1:], np.tile(others, (len(ends) - 1, 1))])
    assert np.abs(reduction.rows @ reduced[..., None]).max() < 1e-10
    starts, stops = reduction.expand(ends[:-1], ends[1:], np.tile(others, (count, 1)))
    assert starts == pytest.approx(values[:-1], abs=1e-10)
    assert stops == pytest.approx(values[1:], abs=1e-10)
