"""The Newton step under a delay: d makes F + J d zero in the first rows, and least in the others.

With k more rows than unknowns, k arbitrary columns B on those other rows make M = [J B] square.
The last k rows of its inverse span the vectors N with N' J = 0. So the residual is the least r with
N' r = N' F, and then M (d, 0) = r - F. That fills in far less than the augmented system does.

Limits that meet may leave their masses open, so that J has no full rank. Their steps are damped:

    [[W, J], [J', -D]] (r, d) = (-F, 0),    W = 1 on the other rows,    D > 0 on the masses.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ocp.budget import Activity, charge
from ocp.indirect.delayed_nodes import Expansion, Sparse, scaled_rows
from ocp.numerics.batch import Array
from ocp.numerics.matching import structural_rank
from ocp.numerics.sequences import patternless
from ocp.numerics.sparse_solvers import factorised

# The work for each entry of the sparse factors, which a second delay fills in (measured).
FACTOR_WORK = 0.3
# Far above the rounding in a scaled matrix, and far below the square of any slope that counts.
MASS_DAMPING = 1e-12


def newton_step(rows: Expansion, exact: int, masses: int) -> tuple[Array, float] | None:
    """The step and the greatest scaled residual; None if the step is not determined.

    The first `exact` rows are met, and the last unknowns are `masses` that may be open.
    """
    largest = abs(rows.jacobian).max(axis=1).toarray().ravel()
    count, unknowns = rows.jacobian.shape
    if count < unknowns or not np.isfinite(largest + rows.values).all() or not largest.all():
        return None
    matrix, target = scaled_rows(1 / largest, rows.jacobian), -rows.values / largest
    step = _damped(matrix, target, exact, masses) if masses else _bordered(matrix, target, exact)
    return None if step is None else (step, float(np.abs(matrix @ step - target).max()))


def _bordered(matrix: Sparse, target: Array, exact: int) -> Array | None:
    count, unknowns = matrix.shape
    border = np.zeros((count, count - unknowns))
    border[exact:].flat = patternless(border[exact:].size)
    if (factors := _factors(sparse.hstack([matrix, sparse.csr_matrix(border)]), "MMD_ATA")) is None:
        return None
    if count > unknowns:
        null = factors.solve(np.eye(count, count - unknowns, -unknowns), "T")
        if not np.isfinite(null).all():
            return None
        target = target - np.pad(np.linalg.lstsq(null[exact:].T, target @ null)[0], (exact, 0))
    return np.asarray(factors.solve(target)[:unknowns])


def _damped(matrix: Sparse, target: Array, exact: int, masses: int) -> Array | None:
    count, unknowns = matrix.shape
    weights = sparse.diags(1.0 * (np.arange(count) >= exact))
    damping = sparse.diags(-MASS_DAMPING * (np.arange(unknowns) >= unknowns - masses))
    # Here the other ordering fills in, and can take minutes (measured).
    factors = _factors(sparse.bmat([[weights, matrix], [matrix.T, damping]]), "COLAMD")
    return None if factors is None else factors.solve(np.pad(target, (0, unknowns)))[count:]


def _factors(system: Sparse, ordering: str) -> Any:
    """None if it is singular."""
    # SuperLU raises for a matrix that is singular in its values, but can crash on this kind.
    if structural_rank(system) < system.shape[0]:
        return None
    try:
        factors = factorised(system, permc_spec=ordering)
    except np.linalg.LinAlgError:
        return None
    charge(Activity.EXTREMAL, FACTOR_WORK * factors.nnz)
    return factors
