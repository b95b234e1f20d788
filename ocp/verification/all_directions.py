"""The accessory problem of few states: each stage is a dense map of every change in them."""

from collections.abc import Iterator

import numpy as np

from ocp.model.regime import Mode
from ocp.model.variation import path_slopes
from ocp.numerics.batch import Array, Indices
from ocp.numerics.guards import finite
from ocp.verification.accessory import NODES, AccessoryProblem, Step, control_lines


def dense_steps(accessory: AccessoryProblem) -> Iterator[Step]:
    pieces = list(accessory.pieces())
    chosen: dict[Mode, list[int]] = {}
    for mode, interval in (piece for piece in pieces if not isinstance(piece, Step)):
        chosen.setdefault(mode, []).append(interval)
    by_mode = {mode: _intervals(accessory, mode, np.array(own)) for mode, own in chosen.items()}
    return (one if isinstance(one, Step) else by_mode[one[0]][one[1]] for one in pieces)


def _intervals(accessory: AccessoryProblem, mode: Mode, own: Indices) -> dict[int, Step]:
    """The stages of these intervals, from y' = (A - discount / 2) y + B v."""
    n, (widths, t, values, series) = accessory.n, accessory.samples(own)
    # From (y, v) to every scaled variable. What does not move may have infinite slopes.
    response = _response(accessory, mode, t, values, series)
    derivatives = path_slopes(accessory.model, t, values, series)
    jacobian, hessian = (finite(part) * accessory.scales for part in derivatives)
    slopes = jacobian / accessory.scales[:n, None] @ response
    slopes[..., :n] -= accessory.model.discount / 2 * np.eye(n)
    inputs = 2 * (response.shape[-1] - n)
    lines = control_lines(inputs // 2)
    states = _collocated(widths, slopes[..., :n], slopes[..., n:] @ lines)
    controls = np.zeros((*t.shape, inputs // 2, n + inputs))
    controls[..., n:] = lines
    moves = response @ np.concatenate([states, controls], axis=-2)
    weighted = (
        hessian * accessory.scales[:, None] * (widths[:, None] * NODES.weights)[..., None, None]
    )
    forms = (moves.mT @ weighted @ moves).sum(axis=1)
    reach = np.abs(moves[..., n:])
    sizes = (np.abs(weighted) @ reach * reach).sum(axis=(1, 2))
    sizes += accessory.flat_sizes(t, widths)[:, None]
    carried = np.insert(moves[:, [0, -1]], [n] * len(accessory.free), 0.0, axis=-1)
    fading = np.exp(-accessory.model.discount / 2 * widths)
    return {
        k: Step(
            accessory.stage(states[i, -1], forms[i], sizes[i], fading[i]),
            accessory.edges[k],
            accessory.edges[k + 1],
            carried[i],
        )
        for i, k in enumerate(own.tolist())
    }


def _response(
    accessory: AccessoryProblem, mode: Mode, t: Array, values: Array, series: Array
) -> Array:
    """The map from (y, v) to the scaled (x, u, z) that keeps the active constraints."""
    own, tied, gains = accessory.ties(mode, t, values, series)
    response = np.zeros((*t.shape, len(accessory.primal), len(own)))
    response[..., own, range(len(own))] = 1
    response[..., tied, :] = gains
    return response


def _collocated(widths: Array, by_states: Array, by_inputs: Array) -> Array:
    """Each node's y as a map of (y, inputs): Y_i = y + h sum_j a_ij (A_j Y_j + B_j)."""
    count, nodes, n, _ = by_states.shape
    weights = widths[:, None, None] * NODES.integrals
    coupling = weights[:, :, None, :, None] * by_states.transpose(0, 2, 1, 3)[:, None]
    matrix = np.eye(nodes * n) - coupling.reshape(count, nodes * n, nodes * n)
    forced = (weights @ by_inputs.reshape(count, nodes, -1)).reshape(by_inputs.shape)
    known = np.concatenate([np.broadcast_to(np.eye(n), by_states.shape), forced], axis=-1)
    return np.linalg.solve(matrix, known.reshape(count, nodes * n, -1)).reshape(known.shape)
