"""The retarded maximum principle at the nodes of a mesh, linearised in all the unknowns.

The unknowns are every column at every node, then the knots, then the multipliers of the ends and
the point masses. A node's equations read its time, its own values, and signals from other
intervals. With a signal s read at the position p of an interval from a to b, moving the mesh
changes

    s  by s' drift,    s' by s'' drift - s' (db - da) / (b - a),    drift = dt - (1 - p) da - p db.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.indirect.echoes import Edges
from ocp.indirect.phases import Iterate
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.readings import Reading
from ocp.model.regime import Regime
from ocp.model.retarded import Retarded, retarded
from ocp.numerics.batch import Array, Batch, Indices, Symbolic
from ocp.numerics.polynomials import lobatto, node_times

Sparse: TypeAlias = Any

# Where a delay maps nodes onto nodes, the other weights of the interpolation are below this, and
# only rounding. Leaving them out keeps the factors sparse.
NO_WEIGHT = 1e-10


class Expansion(NamedTuple):
    """Some functions' values, and their Jacobian by the unknowns."""

    values: Array
    jacobian: Sparse

    def rows(self, chosen: Sequence[int] | Indices) -> "Expansion":
        return Expansion(self.values[chosen], self.jacobian[chosen])

    def less(self, other: "Expansion") -> "Expansion":
        return Expansion(self.values - other.values, self.jacobian - other.jacobian)


def stacked(parts: Sequence[Expansion]) -> Expansion:
    values, jacobians = zip(*parts, strict=True)
    return Expansion(np.concatenate(values), sparse.vstack(jacobians, format="csr"))


def scaled_rows(factors: Array, matrix: Sparse) -> Sparse:
    scaled = matrix.tocsr(copy=True)
    scaled.data *= factors.ravel().repeat(np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


class NodeFunction:
    """Expressions of one node, with the entries of their Jacobian that are not 0."""

    def __init__(self, delays: Retarded, expressions: Symbolic) -> None:
        system = delays.system
        moving = column([system.t, system.values, delays.levels, delays.slopes])
        jacobian = ca.jacobian(expressions, moving)
        self.rows, inputs = (np.array(k, np.intp) for k in jacobian.sparsity().get_triplet())
        # The inputs that it reads, and the place of each entry among those.
        self.read, self.columns = np.unique(inputs, return_inverse=True)
        outputs = [expressions, column(jacobian.nonzeros())]
        self.batch = Batch([moving, delays.given, delays.bends, system.parameters], outputs)


class RegimeFunctions(NamedTuple):
    """`dynamics` has the flow and an equation for each other column. `junction` has the Regime's
    rows, and then the switching functions."""

    dynamics: NodeFunction
    junction: NodeFunction


class Linearisation:
    """What the nodes read, at one iterate. Nodes are numbered through all the intervals."""

    def __init__(self, model: Model, mesh: Edges, iterate: Iterate, masses: int) -> None:
        self.model, self.iterate, values = model, iterate, iterate.values
        self.nodes, self.edges = lobatto(values.shape[1]), mesh.times(iterate.knots)
        self.count = values.size // values.shape[-1]
        self.first_multiplier = values.size + len(iterate.knots)
        self.first_mass = self.first_multiplier + len(iterate.multipliers)
        self.width = self.first_mass + masses
        self.by_edges = self.unit(values.size + mesh.anchors)
        delays, points = retarded(model), self.nodes.points
        self._given = delays.given_on(model, self.edges, points).reshape(self.count, -1)
        intervals = np.arange(len(values)).repeat(len(points))
        self._by_time = self._between(intervals, np.tile(points, len(values)))
        self._readings = list(delays.readings(model, self.edges, values, points, led=True))
        self._taps = delays.taps
        self._signals: dict[int, tuple[Sparse, Sparse]] = {}
        self._jacobians: dict[NodeFunction, Sparse] = {}
        found = np.stack([one.derivatives.reshape(3, -1) for one in self._readings], axis=-1)
        t = node_times(self.edges, points).reshape(-1, 1)
        self._inputs = np.hstack([t, values.reshape(self.count, -1), found[0], found[1]])
        self._bends = found[2]

    def unit(self, unknowns: Indices) -> Sparse:
        """The Jacobian of these unknowns themselves."""
        count = len(unknowns)
        entries = np.ones(count), unknowns, np.arange(count + 1)
        return sparse.csr_matrix(entries, shape=(count, self.width))

    def unknowns(self, chosen: Indices) -> Expansion:
        """Some of the values at the nodes, by their flat numbers."""
        return Expansion(self.iterate.values.ravel()[chosen], self.unit(chosen))

    def _by_unknowns(self, entry: int) -> Sparse:
        """The Jacobian of one of a node's inputs, at every node."""
        size = self.model.columns.count
        if entry <= size:
            return self.unit(np.arange(self.count) * size + entry - 1) if entry else self._by_time
        order, tap = divmod(entry - 1 - size, len(self._taps))
        if tap not in self._signals:
            self._signals[tap] = self._signal(self._readings[tap], self._taps[tap].column)
        return self._signals[tap][order]

    def _between(self, interval: Indices, position: Array) -> Sparse:
        """The Jacobian of the times at these positions of these intervals."""
        first, last = self.by_edges[interval], self.by_edges[interval + 1]
        return scaled_rows(1 - position, first) + scaled_rows(position, last)

    def _signal(self, reading: Reading, index: int) -> tuple[Sparse, Sparse]:
        """The Jacobians of its level and its slope."""
        interval, position = reading.interval.ravel(), reading.position.ravel()
        planned = reading.planned.ravel().astype(float)
        _, slope, bend = reading.derivatives.reshape(3, -1)
        widths, count = np.diff(self.edges)[interval], self.nodes.count
        inverse = planned / np.where(widths > 0, widths, np.inf)
        read = (interval[:, None] * count + np.arange(count)) * self.model.columns.count + index

        def combined(weights: Array, factors: Array) -> Sparse:
            weights = weights * (np.abs(weights) > NO_WEIGHT) * factors[:, None]
            entries = weights.ravel(), read.ravel(), np.arange(self.count + 1) * count
            return sparse.csr_matrix(entries, shape=(self.count, self.width))

        drift = self._by_time - scaled_rows(planned, self._between(interval, position))
        stretch = scaled_rows(
            slope * inverse, self.by_edges[interval + 1] - self.by_edges[interval]
        )
        by_level = combined(self.nodes.values_at(position), planned) + scaled_rows(slope, drift)
        by_slope = combined(self.nodes.slopes_at(position), inverse) + scaled_rows(bend, drift)
        return by_level, by_slope - stretch

    def evaluate(self, function: NodeFunction, nodes: Indices) -> Expansion:
        """The function's rows, node after node."""
        given = (part[nodes] for part in (self._inputs, self._given, self._bends))
        values, entries = function.batch(*given, self.model.parameters)
        if function not in self._jacobians:
            read = [self._by_unknowns(entry) for entry in function.read.tolist()]
            self._jacobians[function] = sparse.vstack(read, format="csr")
        rows = np.arange(len(nodes))[:, None] * values.shape[1] + function.rows
        columns = function.columns * self.count + nodes[:, None]
        shape = values.size, len(function.read) * self.count
        local = sparse.csr_matrix((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)
        return Expansion(values.ravel(), local @ self._jacobians[function])


def contact_function(model: Model, limit: int) -> NodeFunction:
    """A state constraint g, dg/dt, g_t and then g_x, as in `model.contact`."""
    delays = retarded(model)

    def build() -> NodeFunction:
        level = delays.system.excess[limit]
        return NodeFunction(
            delays, column([level, delays.system.along_flow(level), delays.normals[limit]])
        )

    return delays.system.compiled(("contact at nodes", limit), build)


def regime_functions(
    model: Model, regime: Regime, levels: Sequence[float], damping: float
) -> RegimeFunctions:
    """A column that is not free is held: a control at its level, or a multiplier at 0."""
    delays = retarded(model)
    system = delays.system
    stated = column(equation.expression for equation in regime.equations)
    held = sorted(set(range(2 * model.n, model.columns.count)) - set(regime.free))
    invariants = (earlier for equation in regime.equations for earlier in equation.earlier)
    row = np.zeros(model.columns.count)
    row[model.columns.u] = levels
    fixed = (system.values[index] - row[index] for index in held)
    parts = [
        column([system.rates, system.costate_rates, stated, *fixed]),
        column([system.hamiltonian, system.u, *invariants, system.switching]),
    ]
    damped = (ca.substitute(part, regime.damping, ca.SX(damping)) for part in parts)
    return RegimeFunctions(*(NodeFunction(delays, part) for part in damped))
