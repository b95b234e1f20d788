"""A trajectory on both sides of its renewals, and the point masses that explain its costates."""

from typing import NamedTuple

import numpy as np

from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.model.renewals import BESIDE, Renewals
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import TINY, finite


class Sides(NamedTuple):
    """Each is shaped (before or after, renewals, ...): the rows of values, and each limit's
    excess g, normal g_x and typical size. `curvatures` has g_xx of all but the bounds."""

    values: Array
    levels: Array
    normals: Array
    curvatures: dict[int, Array]
    sizes: Array

    def bends(self, masses: Array, at: int | slice = slice(None)) -> Array:
        """The sum of nu g_xx on each side, of these renewals."""
        masses, n = masses[:, at], self.normals.shape[-1]
        parts = (masses[..., k, None, None] * own[:, at] for k, own in self.curvatures.items())
        return np.asarray(sum(parts, np.zeros((*masses.shape[:-1], n, n))))


def both_sides(model: Model, renewals: Renewals, values: Array, scales: Array) -> Sides:
    """`values` has the rows before and after each renewal."""
    n, shape = model.n, renewals.massive.shape
    t = renewals.times + BESIDE * model.horizon * np.array([[-1.0], [1.0]])
    levels, normals, curvatures = np.zeros(shape), np.zeros((*shape, n)), {}
    bounds = dict(enumerate(model.system.bound_limits, len(model.problem.path)))
    for limit in np.flatnonzero(renewals.massive.any(axis=(0, 1))).tolist():
        state, side = bounds.get(limit, (n, 0))
        if state < n:
            levels[..., limit] = side * (values[..., state] - model.bounds[int(side > 0), state])
            normals[:, :, limit, state] = side
            continue
        found = contact(model, limit, t, values)
        slopes = finite(found.normal[..., :-1])
        levels[..., limit], normals[:, :, limit] = found.level[..., 0, 0], slopes[..., 0]
        curvatures[limit] = slopes[..., 1:]
    sizes = (np.abs(normals) @ scales[:n]).max(axis=(0, 1), initial=TINY)
    return Sides(values, levels, normals, curvatures, np.broadcast_to(sizes, shape))


def balance(
    model: Model, renewals: Renewals, sides: Sides, units: Array, tolerance: float
) -> tuple[Array, Array]:
    """The masses nu >= 0, on limits within `tolerance` of binding, that best meet the conditions
    of `model.renewals`; and by how much each state misses its own, in `units` of its costate.

    Limits that bind together may leave nu open, so this is non-negative least squares.
    """
    n, equal = model.n, model.system.equalities
    binding = renewals.massive & (sides.levels > -tolerance * sides.sizes)
    # The rows are before - P' after, and then after for the states that are chosen.
    by_side = np.zeros((2, len(renewals), 2 * n, n))
    by_side[0, :, :n], by_side[1, :, :n] = np.eye(n), -renewals.carrying.mT
    by_side[1, :, n:] = np.eye(n) * renewals.chosen[..., None]
    by_side /= np.tile(units, 2)[..., None]
    misses = (by_side @ sides.values[..., model.columns.costates, None]).sum(axis=0)[..., 0]
    effects = sides.normals @ by_side.mT * np.array([1.0, -1.0])[:, None, None, None]
    masses = np.zeros(binding.shape)
    for k in np.flatnonzero(binding.any(axis=(0, 2)) & np.isfinite(misses).all(axis=1)).tolist():
        side, limit = binding[:, k].nonzero()
        masses[side, k, limit] = _fitted(effects[side, k, limit].T, -misses[k], equal[limit])
    misses += np.einsum("skl,sklr->kr", masses, effects)
    return masses, np.abs(misses).reshape(-1, 2, n).max(axis=1)


def _fitted(matrix: Array, wanted: Array, unsigned: Mask) -> Array:
    """Least squares in unknowns that are at least 0, unless `unsigned`."""
    lengths = np.linalg.norm(matrix, axis=0) + TINY
    free = np.linalg.lstsq(matrix / lengths, wanted)[0]
    if (free[~unsigned] < 0).any():
        from scipy.optimize import lsq_linear

        lower = np.where(unsigned, -np.inf, 0)
        free = lsq_linear(matrix / lengths, wanted, (lower, np.inf), method="bvls", tol=1e-14).x
    return np.asarray(free / lengths)
