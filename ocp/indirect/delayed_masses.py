"""The point masses of state constraints under a delay, and the costates' jumps that they cause.

They stand where they do without a delay (see `model.contact`), one lead after their knots. But an
echo of a jump also reaches the inside of a boundary arc, and disturbs the last invariant of the
equation that gives the multiplier. A mass at each edge there restores it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocp.indirect.delayed_nodes import (
    Expansion,
    Linearisation,
    contact_function,
    scaled_rows,
    stacked,
)
from ocp.indirect.echoes import SAME_EDGE, Edges
from ocp.model.model import Model
from ocp.model.regime import Regime
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import point_masses

# The rows of `contact_function`.
LEVEL, SPEED, DRIFT, NORMAL = range(4)


class Mass(NamedTuple):
    """At an edge in the time of the modes. Inside an arc, it restores that `invariant`."""

    edge: int
    limit: int
    phase: int
    invariant: int | None = None


def masses_on(
    model: Model, sequence: ArcSequence, regimes: list[Regime], mesh: Edges, knots: Array
) -> list[Mass]:
    junctions, times = np.flatnonzero(mesh.offsets == 0), mesh.times(knots)
    found = [Mass(junctions[knot], limit, knot) for knot, limit in point_masses(model, sequence)]
    taken = {mass[:2] for mass in found}
    for phase, regime in enumerate(regimes):
        continues = phase > 0 and regimes[phase - 1] is regime
        edges = np.arange(junctions[phase] + (not continues), junctions[phase + 1])
        for limit, invariant in _restored(model, regime):
            # An edge that has no echo one lead later is only a cut, at which nothing jumps.
            later = times[edges, None] + model.control_lags.leads[limit]
            echoes = edges[(np.abs(later - times[1:-1]) <= SAME_EDGE * times[-1]).any(axis=1)]
            found += [Mass(k, limit, phase, invariant) for k in echoes if (k, limit) not in taken]
    return found


def _restored(model: Model, regime: Regime) -> Iterator[tuple[int, int]]:
    """Each limit whose multiplier may have masses inside its arcs, and the invariant at stake.

    With first order and no delayed control, nothing that this invariant reads can jump.
    """
    for equation in regime.equations:
        limit = regime.free[equation.pivot or 0] - model.columns.multipliers.start
        if limit >= 0 and equation.earlier:
            order = model.system.limits[limit].order
            if order > 1 or (order == 1 and model.control_lags):
                yield limit, regime.invariants.index((equation.source, len(equation.earlier) - 1))


class DelayedJumps:
    """The masses at one iterate, each of the size that best explains the costates' jump there."""

    def __init__(self, at: Linearisation, masses: list[Mass]) -> None:
        model, values = at.model, at.iterate.values
        self._at, self.masses, self._height = at, masses, NORMAL + model.n
        edges, limits = (np.array([mass[k] for mass in masses], dtype=np.intp) for k in range(2))
        times = at.edges[edges] + model.control_lags.leads[limits]
        self._edges = np.abs(at.edges[1:-1, None] - times).argmin(axis=0) + 1
        # Each limit is evaluated at all the masses' edges, and a mass reads its own limit's rows.
        self._contacts = {
            limit: at.evaluate(contact_function(model, limit), edges * at.nodes.count - 1)
            for limit in set(limits.tolist())
        }
        normals = np.array([self._normal(k).values for k in range(len(masses))])
        jumps = (values[self._edges, 0] - values[self._edges - 1, -1])[:, model.columns.costates]
        self.sizes: Array = (jumps * normals).sum(axis=1) / ((normals**2).sum(axis=1) + TINY)
        self.lengths: Array = np.abs(normals).max(axis=1)

    def contact(self, mass: int, row: int) -> Expansion:
        return self._contacts[self.masses[mass].limit].rows([mass * self._height + row])

    def _normal(self, mass: int) -> Expansion:
        rows = mass * self._height + np.arange(NORMAL, self._height)
        return self._contacts[self.masses[mass].limit].rows(rows)

    def times(self, mass: int, rows: Expansion) -> Expansion:
        """The product of a mass and some rows."""
        own = self._at.unit(np.full(len(rows.values), self._at.first_mass + mass))
        size = self.sizes[mass]
        return Expansion(size * rows.values, size * rows.jacobian + scaled_rows(rows.values, own))

    def steps(self) -> Expansion:
        """The step in (x, costates) at each inner edge: the sum of mass times g_x."""
        n, count = self._at.model.n, len(self.masses)
        values, jacobian = stacked([self.times(k, self._normal(k)) for k in range(count)])
        rows = ((self._edges[:, None] - 1) * 2 * n + n + np.arange(n)).ravel()
        shape = (len(self._at.edges) - 2) * 2 * n, len(rows)
        placed = sparse.csr_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)
        return Expansion(placed @ values, placed @ jacobian)
