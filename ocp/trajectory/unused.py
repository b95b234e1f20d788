"""Controls and decisions that a plan never uses, put at exactly 0.

A barrier or rounding leaves them a little above it. With no upper bound that noise would be taken
for their scale, and every check would then measure it against itself.
"""

import numpy as np

from ocp.model.model import IDLE_CONTROL, Model
from ocp.model.terms import Terms
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto, node_times

# They are unused if nothing else changes by more than this share without them (the checks' limit).
UNFELT = 1e-6


def without_noise(model: Model, edges: Array, values: Array, scales: Array) -> Array:
    """`scales` are those in which the values were solved for. The same array if all are used."""
    system = model.system
    states = [*np.flatnonzero(system.constant), *(state for state, _ in system.ramps)]
    chosen = np.r_[np.array(states, dtype=np.intp), model.columns.u]
    sizes = np.abs(values[..., chosen]).max(axis=(0, 1))
    if not len(noise := chosen[(sizes > 0) & (sizes < IDLE_CONTROL * scales[chosen])]):
        return values
    cleared = values.copy()
    cleared[..., noise] = 0
    t, series = node_times(edges, lobatto(values.shape[1]).points), model.series_coefficients(edges)
    before, after = (model.terms(t, rows, series) for rows in (values, cleared))
    reach = np.abs(cleared[..., model.columns.x]).max(axis=(0, 1)) / edges[-1]
    return cleared if _unfelt(before, after, reach) else values


def _unfelt(before: Terms, after: Terms, reach: Array) -> bool:
    """Whether each term moves by little beside what is left of it, where anything is."""
    changes: list[tuple[Array, Array]] = [
        (after.rates - before.rates, reach),
        (after.running - before.running, after.running_size.max(axis=(0, 1))),
        (after.residuals - before.residuals, after.residual_size.max(axis=(0, 1))),
        (after.excess.clip(min=0) - before.excess.clip(min=0), after.excess_size.max(axis=(0, 1))),
    ]
    return all(((np.abs(change) <= UNFELT * size) | (size == 0)).all() for change, size in changes)
