"""Delayed states and controls at the collocation points, as linear functions of those before.

The delayed state is projected onto each interval's polynomials, not sampled at its points.
Samples would see only a few instants of a finer stretch of mesh, and the optimiser would make
the control ring to look good at just those.

The Lagrange polynomials l_j through the Radau points are orthogonal, with the quadrature weights
w_j as their squared norms. So on an interval of width h, the L2 projection has the values

    lagged_j = integral of l_j(t) x(t - lag) dt / (h w_j),

and a Lobatto rule with one point more is exact for this on each piece where x is one polynomial.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.direct.linear import Linear
from ocp.direct.mesh import Mesh
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.polynomials import bernstein, lobatto, locate, node_times, radau, radau_with_start


class Polynomials(NamedTuple):
    """One variable's unknowns on each interval: a state's values, or a control's `terms`."""

    unknowns: Indices
    terms: Indices | None

    def basis(self, intervals: Indices, positions: Array) -> Array:
        """The unknowns' weights at a row of positions in each of these intervals."""
        count = self.unknowns.shape[1]
        if self.terms is None:
            return radau_with_start(count - 1).values_at(positions)
        found = np.zeros((*positions.shape, count))
        for terms in np.unique(self.terms).tolist():
            chosen = self.terms[intervals] == terms
            weights = bernstein(terms, positions[chosen].ravel())
            found[chosen, :, :terms] = weights.reshape(-1, positions.shape[1], terms)
        return found


def delayed_values(
    model: Model,
    mesh: Mesh,
    states: Indices,
    controls: Indices,
    past: Callable[[Array], Array] | None,
) -> Linear:
    """Shaped (intervals, points, delays); `states` and `controls` number every polynomial's
    unknowns."""
    start = np.append(model.initial, np.zeros(model.n + model.m))
    known = past or (lambda t: np.broadcast_to(start, (*t.shape, len(start))))
    equations, parts = model.system.equations, []
    for delay, column in enumerate(equations.lagged_columns):
        if (control := equations.lagged_controls.get(delay)) is None:
            own = Polynomials(states[..., column], None)
        else:
            own = Polynomials(controls[:, control], mesh.terms[:, control])
        parts.append(_projected(model, mesh, own, known, delay))
    most = max((part.index.shape[-1] for part in parts), default=1)
    shape = (mesh.count, mesh.degree, len(parts), most)
    index, weight, offset = np.zeros(shape, dtype=np.intp), np.zeros(shape), np.zeros(shape[:-1])
    for delay, part in enumerate(parts):
        used = (slice(None), slice(None), delay, slice(part.index.shape[-1]))
        index[used], weight[used], offset[..., delay] = part.index, part.weight, part.offset
    return Linear(index, weight, offset)


def _projected(
    model: Model, mesh: Mesh, own: Polynomials, known: Callable[[Array], Array], delay: int
) -> Linear:
    edges, lag = mesh.edges, model.lags[delay]
    if lag == 0:
        points = np.tile(radau(mesh.degree).points, (mesh.count, 1))
        weights = own.basis(np.arange(mesh.count), points)
        return Linear(np.broadcast_to(own.unknowns[:, None], weights.shape), weights)
    # On each piece between these cuts, the delayed state is one polynomial.
    cuts = np.unique(np.minimum(np.concatenate([edges, edges + lag]), edges[-1]))
    rule, nodes = lobatto(mesh.degree + 1), radau(mesh.degree)
    t = node_times(cuts, np.clip(rule.points, SAME_TIME, 1 - SAME_TIME))
    middle = (cuts[:-1] + cuts[1:]) / 2
    target, source = locate(edges, middle)[0], locate(edges, middle - lag)[0]
    widths = np.diff(edges)
    # l_j / (h w_j) times the rule's weights, shaped (pieces, the rule's points, j).
    tests = nodes.values_at((t - edges[target, None]) / widths[target, None]) / nodes.weights
    tests *= (np.diff(cuts) / widths[target])[:, None, None] * rule.weights[:, None]
    position = np.clip((t - lag - edges[source, None]) / widths[source, None], 0, 1)
    earlier = model.lagged(t, known)[..., delay]
    # Without a history of its own, a free start extends backwards.
    given = (middle - lag < edges[0]) & ~np.isnan(earlier[:, 1])
    weights = tests.transpose(0, 2, 1) @ own.basis(source, position)
    offset = np.zeros((mesh.count, mesh.degree))
    np.add.at(offset, target[given], np.einsum("pqj,pq->pj", tests[given], earlier[given]))

    # Each piece of an interval has a slot for the unknowns of the polynomial that it reads.
    slot = np.arange(len(target)) - np.searchsorted(target, target)
    shape = (mesh.count, mesh.degree, slot.max() + 1, own.unknowns.shape[1])
    index, weight = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    index[target, :, slot] = own.unknowns[source, None]
    weight[target, :, slot] = weights * ~given[:, None, None]
    return Linear(index.reshape(*shape[:2], -1), weight.reshape(*shape[:2], -1), offset)
