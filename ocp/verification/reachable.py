"""The accessory problem of many states, in the few directions that its inputs can reach.

After k inputs, y lies in a space of at most k dimensions. With an orthonormal basis Q of it at
each stage, y = Q xi, and the stages are stated in xi:

    [T Q  B] = Q_next R,    xi_next = R (xi, inputs).

Nothing is left out, so the form is the same. Each interval's y comes from a sparse system.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, eye_array, kron

from ocp.model.regime import Mode
from ocp.model.variation import sparse_path_slopes
from ocp.numerics.batch import Array
from ocp.numerics.riccati import Stage
from ocp.numerics.sparse import Bordered, diagonal, one_above_another
from ocp.numerics.tearing import Tearing
from ocp.verification.accessory import NODES, AccessoryProblem, Step, control_lines


def reachable_steps(accessory: AccessoryProblem) -> Iterator[Step]:
    basis = np.zeros((0, 0))
    for piece in accessory.pieces():
        if isinstance(piece, Step):
            step = _restricted(piece, basis)
        else:
            step = _interval(accessory, *piece, basis)
        basis, transition = np.linalg.qr(step.stage.transition)
        yield step._replace(stage=step.stage._replace(transition=transition))


def _restricted(step: Step, basis: Array) -> Step:
    transition, form, sizes, constraints = step.stage
    whole = block_diag(basis, np.eye(len(sizes)))
    stage = Stage(transition @ whole, whole.T @ form @ whole, sizes, constraints @ whole)
    return step._replace(stage=stage)


def _interval(accessory: AccessoryProblem, mode: Mode, interval: int, basis: Array) -> Step:
    """As `all_directions` makes it, with y given by its coordinates."""
    model, n, chosen = accessory.model, accessory.n, np.array([interval])
    widths, t, values, series = accessory.samples(chosen)
    units = diagonal(np.tile(accessory.scales, NODES.count))
    slopes, hessian = (one.finite() for one in sparse_path_slopes(model, t, values, series))
    own, tied, gains = accessory.ties(mode, t, values, series)
    lines, count = control_lines(len(own) - n), basis.shape[1]
    known = np.zeros((NODES.count, len(accessory.scales), count + lines.shape[-1]))
    known[:, :n, :count], known[:, own[n:], count:] = basis[:n], lines
    following = np.zeros((NODES.count, known.shape[1] - n, known.shape[1]))
    following[np.ix_(range(NODES.count), np.array(tied, dtype=int) - n, own)] = gains[0]
    moves = _collocated(accessory, widths[0], slopes.before(units), following, known)
    weights = diagonal(np.outer(widths[0] * NODES.weights, accessory.scales))
    weighted, flat = hessian.before(units).after(weights), np.concatenate(moves)
    reach = np.abs(flat[:, count:])
    sizes = (abs(weighted) @ reach * reach).sum(axis=0) + accessory.flat_sizes(t, widths)[0]
    carried = np.pad(basis[n:], ((0, 0), (0, len(sizes)))) * np.exp(-model.discount / 2 * widths)
    form, none = flat.T @ (weighted @ flat), np.zeros((0, flat.shape[1]))
    stage = Stage(np.vstack([moves[-1, :n], carried]), form, sizes, none)
    return Step(stage, accessory.edges[interval], accessory.edges[interval + 1], moves[[0, -1]])


def _collocated(
    accessory: AccessoryProblem, width: float, slopes: Bordered, following: Array, known: Array
) -> Array:
    """The scaled (x, u, z) at each node, from Y_i - h sum_j a_ij (flow_j - discount Y_j / 2) = y.

    Each of the others is `following` times all of them, plus what is `known`.
    """
    n, (nodes, size, columns) = accessory.n, known.shape
    states, into = eye_array(n, size), diagonal(1 / accessory.scales[:n])
    fading = np.eye(nodes) + width * accessory.model.discount / 2 * NODES.integrals
    flow = slopes.after(kron(-width * NODES.integrals, into, "csr")).plus(kron(fading, states))
    others = csr_array(block_diag(*(np.eye(size - n, size, n) - following)))
    order = np.hstack(
        [part.reshape(nodes, -1) for part in np.split(np.arange(nodes * size), [nodes * n])]
    )
    matrix = one_above_another([flow, Bordered.of(others)])[order.ravel()]
    blocks = Tearing(matrix, np.zeros(nodes * size, dtype=np.intp), np.zeros(0, dtype=bool))
    found = blocks.following(known.reshape(nodes * size, columns), np.zeros((0, columns)))
    return found.reshape(known.shape)
