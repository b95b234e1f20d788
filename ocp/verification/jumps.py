"""The jumps of the costates, read as point masses on the state constraints that are active."""

from typing import NamedTuple

import numpy as np

from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.model.renewals import Renewals
from ocp.numerics.batch import Array, Indices
from ocp.trajectory.renewals import Sides, balance, both_sides
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT


class Jumps(NamedTuple):
    """At each inner edge: each limit's mass, and what remains of the costates' jump."""

    masses: Array
    unexplained: Array


def costate_jumps(model: Model, plan: Trajectory, excess: Array, scales: Array) -> Jumps:
    """The masses eta that fit jump = sum eta g_x best. `excess` and `scales` are for each edge."""
    columns, limits = model.columns, model.system.limits
    jumps = (plan.values[1:, 0] - plan.values[:-1, -1])[:, columns.costates]
    active = (excess > -LIMIT) & np.array([limit.order > 0 for limit in limits], dtype=bool)
    masses, edges = np.zeros(active.shape), np.flatnonzero(active.any(axis=1))
    if not len(edges):
        return Jumps(masses, jumps)
    normals = np.zeros((len(edges), model.n, len(limits)))
    for limit in np.flatnonzero(active.any(axis=0)).tolist():
        found = contact(model, limit, plan.edges[1:-1][edges], plan.values[1:, 0][edges])
        normals[..., limit] = np.nan_to_num(found.normal[..., 0]) * active[edges, limit, None]
    scaled = np.nan_to_num(jumps[edges] / scales[edges])[..., None]
    masses[edges] = (np.linalg.pinv(normals / scales[edges, :, None]) @ scaled)[..., 0]
    jumps[edges] -= (normals @ masses[edges, :, None])[..., 0]
    return Jumps(masses, jumps)


class Renewed(NamedTuple):
    """The plan at its renewals, which lie on `edges`, with the results of `balance`."""

    renewals: Renewals
    edges: Indices
    sides: Sides
    masses: Array
    misses: Array


def at_renewals(model: Model, plan: Trajectory, scales: Array, units: Array) -> Renewed:
    """`units` has the size of each costate on each interval."""
    renewals, edges = model.renewals.among(plan.edges)
    rows = np.stack([plan.values[edges - 1, -1], plan.values[edges, 0]])
    sides = both_sides(model, renewals, rows, scales)
    return Renewed(
        renewals, edges, sides, *balance(model, renewals, sides, units[edges - 1], LIMIT)
    )
