"""The rank that a sparse matrix has for almost all values of its entries."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow


def structural_rank(matrix: Any) -> int:
    """The greatest flow from a source through the rows and then the columns to a sink.

    Dinic's method needs O(entries sqrt(rows)) steps. The depth-first searches of SciPy's own
    function and of CasADi's can take minutes on long banded patterns.
    """
    pattern, (rows, columns) = sparse.csr_matrix(matrix), matrix.shape
    sink = 1 + rows + columns
    heads = np.concatenate(
        [1 + np.arange(rows), 1 + rows + pattern.indices, np.full(columns, sink)]
    )
    counts = np.concatenate([[0, rows], np.diff(pattern.indptr), np.ones(columns, int), [0]])
    entries = np.ones(len(heads), np.int32), heads, counts.cumsum()
    return int(maximum_flow(sparse.csr_matrix(entries, (sink + 1, sink + 1)), 0, sink).flow_value)
