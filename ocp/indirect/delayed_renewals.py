"""The conditions of `model.renewals` under a delay, as sparse rows.

They take the place of continuity at their edges. As in `renewals`, each point mass nu has the row
min(nu, -g) = 0, so that Newton's method picks the active limits afresh at every step.
"""

import numpy as np
from scipy import sparse

from ocp.indirect.delayed_nodes import Expansion, Linearisation, Sparse, stacked
from ocp.indirect.renewals import BINDS, off_arcs
from ocp.model.model import Model
from ocp.model.renewals import renewals_of
from ocp.numerics.batch import Array, Indices, Mask
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.renewals import balance, both_sides
from ocp.trajectory.trajectory import Trajectory


class DelayedRenewals:
    """`masses` are the latest values of its own unknowns, and `sizes` their typical ones."""

    def __init__(self, model: Model, sequence: ArcSequence, seed: Trajectory, scales: Array):
        self._model, self._scales = model, scales
        self._knots = knots = np.flatnonzero(~sequence.movable(True))[1:]
        self._renewals = found = renewals_of(
            model.problem, model.system, sequence.knots[knots], model.horizon
        )
        found.massive[:] = off_arcs(model, sequence, found, knots)
        rows = np.stack([seed.at(found.times, "left"), seed.at(found.times)])
        sides = both_sides(model, found, rows, scales)
        units = np.broadcast_to(scales[model.columns.costates], found.sources.shape)
        self._limit_sizes = sides.sizes[found.massive]
        self.sizes: Array = model.columns.stock_value(scales) / self._limit_sizes
        binding = sides.levels[found.massive] > -BINDS * self._limit_sizes
        masses = balance(model, found, sides, units, BINDS)[0][found.massive]
        self.masses: Array = masses + 2 * BINDS * self.sizes * binding

    def rows(self, at: Linearisation, junctions: Indices) -> tuple[Indices, Expansion, Expansion]:
        """The edges at which it applies, the rows for continuity there, and those of the masses.

        Its unknowns are the last.
        """
        model, found, n = self._model, self._renewals, self._model.n
        edges, count = junctions[self._knots], len(self.masses)
        nodes = edges * at.nodes.count + np.array([[-1], [0]])
        places = nodes[..., None] * model.columns.count + np.arange(model.columns.count)
        sides = both_sides(model, found, at.iterate.values.ravel()[places], self._scales)
        x, costates = (at.unknowns(places[..., k * n : (k + 1) * n].ravel()) for k in range(2))
        nu = Expansion(self.masses, at.unit(np.arange(at.width - count, at.width)))

        # Each mass reads the states of its own side and renewal.
        side, renewal, limit = found.massive.nonzero()
        read = (side * len(found) + renewal)[:, None] * n + np.arange(n)
        entries = sides.normals[found.massive].ravel(), read.ravel(), np.arange(count + 1) * n
        normals = sparse.csr_matrix(entries, shape=(count, len(x.values)))
        masses = np.zeros(found.massive.shape)
        masses[found.massive] = self.masses
        bends = sides.bends(masses).reshape(-1, n, n)
        pull = _product(normals.T, nu)
        pull = Expansion(pull.values, pull.jacobian + _diagonal(bends) @ x.jacobian)

        first, second = np.split(np.arange(len(x.values)), 2)
        before = costates.less(Expansion(-pull.values, -pull.jacobian)).rows(first)
        after = costates.rows(second).less(pull.rows(second))
        carrying, chosen = _diagonal(found.carrying), found.chosen.ravel()
        carried = x.rows(second).less(_product(carrying, x.rows(first)))
        levels = Expansion(sides.levels[found.massive], normals @ x.jacobian)
        active = self.masses / self.sizes + levels.values / self._limit_sizes > 0
        active |= np.array([model.system.limits[k].equality for k in limit], dtype=bool)
        steps = [before.less(_product(carrying.T, after)), _either(after, carried, chosen)]
        return edges, stacked(steps), _either(levels, nu, active)


def _either(this: Expansion, that: Expansion, where: Mask) -> Expansion:
    return stacked([this.rows(np.flatnonzero(where)), that.rows(np.flatnonzero(~where))])


def _diagonal(blocks: Array) -> Sparse:
    places = np.arange(len(blocks) + 1)
    return sparse.bsr_matrix((blocks, places[:-1], places)).tocsr()


def _product(matrix: Sparse, rows: Expansion) -> Expansion:
    return Expansion(matrix @ rows.values, sparse.csr_matrix(matrix @ rows.jacobian))
