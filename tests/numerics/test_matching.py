import numpy as np
import pytest
from scipy import sparse

from ocp.numerics.matching import structural_rank


@pytest.mark.parametrize("shape", [(30, 30), (20, 35), (35, 20)])
def test_the_structural_rank_is_that_of_random_entries(shape):
    random = np.random.default_rng(0)
    for density in 0.02, 0.05, 0.2:
        matrix = random.uniform(1, 2, shape) * (random.uniform(size=shape) < density)
        assert structural_rank(sparse.csc_matrix(matrix)) == np.linalg.matrix_rank(matrix)
