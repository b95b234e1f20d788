"""The signs of several local optima, and the steady states that they may lead to."""

import casadi as ca
import numpy as np

from ocp.economics.optimal import optimal_steady_states
from ocp.economics.steady_state import SteadyState
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch

# Thresholds lie at low stocks, so the equations are also looked at with these shares of them.
LOWER_STOCKS = (1.0, 0.3, 0.05)
# Each is a start for the optimiser, so only the most profitable few are kept.
MOST_STEADY_STATES = 4
# A curvature below this share of the greatest is rounding noise.
NOISE = 1e-9


def has_thresholds(model: Model, t: Array, values: Array) -> bool:
    """Whether, at or below some rows of values, a state's growth is convex in itself, two states
    hold each other down, or the payoff is convex in the states along some direction."""
    system, rows = model.system, np.stack([values] * len(LOWER_STOCKS))
    rows[..., model.columns.x] *= np.array(LOWER_STOCKS)[:, None, None]
    series = model.series_coefficients(np.repeat(t, 2))[::2, 0]
    batch = system.compiled("thresholds", lambda: _signs(system))
    signs, hessians = batch(t[:, None], rows, series, model.parameters)
    if (signs > 0).any() or not hessians.size:
        return bool((signs > 0).any())
    scales = model.scales(values)[model.columns.x]
    bends = np.linalg.eigvalsh(
        np.nan_to_num(hessians, posinf=0, neginf=0) * np.outer(scales, scales)
    )
    return bool((bends[..., -1] > NOISE * np.abs(bends).max(axis=-1)).any())


def _signs(system: System) -> Batch:
    rates, running = (system.equations.at_rest(part) for part in (system.rates, system.running))
    bends = column(ca.hessian(rates[i], system.x[i])[0] for i in range(system.n))
    harm = ca.fmax(-ca.jacobian(rates, system.x), 0)
    rivalry = ca.sum1(ca.vec(ca.triu(harm * harm.T, False)))
    hessian = ca.hessian(running, system.x)[0]
    inputs = [system.t, system.values, system.series_coefficients, system.parameters]
    return Batch(inputs, [column([bends, rivalry])], [hessian if hessian.nnz() else ca.SX(0, 0)])


def destinations(model: Model) -> list[SteadyState]:
    """The optimal steady states that a plan may make for. Relatives keep the last search."""
    if not model.problem.autonomous or not model.m:
        return []
    known: dict[bytes, list[SteadyState]] = model.system.compiled("destinations", dict)
    key = np.append(model.parameters, model.control_bounds).tobytes()
    if key not in known:
        found = [one for one in optimal_steady_states(model.problem) if one.second_order]
        known.clear()
        known[key] = [one for one in found[:MOST_STEADY_STATES] if any(one.states.values())]
    return known[key]
