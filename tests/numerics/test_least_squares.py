import numpy as np
import pytest

from ocp.numerics.least_squares import MOST_DENSE, least_squares
from ocp.numerics.rows import Rows


@pytest.mark.parametrize("extra_rows", [0, 40])
def test_the_sparse_method_agrees_with_the_dense(extra_rows):
    rng, count = np.random.default_rng(0), MOST_DENSE + 10
    shape = (count + extra_rows, count)
    matrix = np.eye(*shape) + 0.3 * rng.normal(size=shape) * (rng.random(shape) < 0.01)
    wanted = rng.normal(size=len(matrix))
    expected = np.linalg.lstsq(matrix, wanted)[0]
    columns = np.arange(matrix.shape[1])
    assert least_squares(Rows(-wanted, matrix, columns), columns, len(columns)) == pytest.approx(
        expected, abs=1e-8
    )
