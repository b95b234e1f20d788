"""Delayed states at the collocation points, as linear functions of the states before.

The delayed state is projected onto each interval's polynomials, not sampled at its points.
Samples would see only a few instants of a finer stretch of mesh, and the optimiser would make
the control ring to look good at just those.

The Lagrange polynomials l_j through the Radau points are orthogonal, with the quadrature weights
w_j as their squared norms. So on an interval of width h, the L2 projection has the values

    lagged_j = integral of l_j(t) x(t - lag) dt / (h w_j),

and a Lobatto rule with one point more is exact for this on each piece where x is one polynomial.
"""

from collections.abc import Callable

import numpy as np

from ocp.direct.linear import Linear
from ocp.direct.mesh import Mesh
from ocp.model.model import Model
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.polynomials import lobatto, locate, node_times, radau, radau_with_start


def delayed_states(
    model: Model, mesh: Mesh, states: Indices, past: Callable[[Array], Array] | None
) -> Linear:
    """Shaped (intervals, points, delays); `states` numbers the unknowns of every polynomial."""
    known = past or (lambda t: np.broadcast_to(model.initial, (*t.shape, model.n)))
    parts = [_projected(model, mesh, states, known, delay) for delay in range(len(model.lags))]
    most = max((part.index.shape[-1] for part in parts), default=1)
    shape = (mesh.count, mesh.degree, len(parts), most)
    index, weight, offset = np.zeros(shape, dtype=np.intp), np.zeros(shape), np.zeros(shape[:-1])
    for delay, part in enumerate(parts):
        used = (slice(None), slice(None), delay, slice(part.index.shape[-1]))
        index[used], weight[used], offset[..., delay] = part.index, part.weight, part.offset
    return Linear(index, weight, offset)


def _projected(
    model: Model, mesh: Mesh, states: Indices, known: Callable[[Array], Array], delay: int
) -> Linear:
    edges, lag = mesh.edges, model.lags[delay]
    own = states[..., model.system.equations.lagged_states[delay]]
    if lag == 0:
        return Linear(own[:, 1:, None], np.ones((mesh.count, mesh.degree, 1)))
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
    weights = tests.transpose(0, 2, 1) @ radau_with_start(mesh.degree).values_at(position)
    offset = np.zeros((mesh.count, mesh.degree))
    np.add.at(offset, target[given], np.einsum("pqj,pq->pj", tests[given], earlier[given]))

    # Each piece of an interval has a slot for the unknowns of the polynomial that it reads.
    slot = np.arange(len(target)) - np.searchsorted(target, target)
    shape = (mesh.count, mesh.degree, slot.max() + 1, mesh.degree + 1)
    index, weight = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    index[target, :, slot] = own[source, None]
    weight[target, :, slot] = weights * ~given[:, None, None]
    return Linear(index.reshape(*shape[:2], -1), weight.reshape(*shape[:2], -1), offset)
