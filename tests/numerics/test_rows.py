import numpy as np
import pytest

from ocp.numerics.rows import Rows, stacked


def test_sparse_rows_act_as_their_dense_forms():
    rng = np.random.default_rng(0)
    one, other = (
        Rows(rng.normal(size=3), rng.normal(size=(3, len(columns))), np.array(columns))
        for columns in ([4, 0, 0], [1, 4, 6, 2])
    )
    x, sizes, matrix = rng.normal(size=7), rng.random(7), rng.normal(size=(2, 3))
    first, second = (rows.constants + rows.entries @ x[rows.columns] for rows in (one, other))
    assert (one - other).combined(matrix).at(x) == pytest.approx(matrix @ (first - second))
    both = stacked([one[[2]], other.times(np.arange(3.0))]).in_units(sizes)
    assert both.at(x / sizes) == pytest.approx([first[2], *(second * np.arange(3))])
