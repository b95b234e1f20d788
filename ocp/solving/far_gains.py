"""How far from a plan a gain may lie that no test near it can see.

A plan can be beaten only where the Hamiltonian at its prices, or the terminal payoff, rises above
its tangent at the plan. Along a ray that moves some variables by m times their scales,

    excess(m) = H(m) - H(0) - m H'(0).

That proves nothing, since the point may be out of reach. It says where to look.
"""

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Batch
from ocp.numerics.intervals import Interval, Tape, exactly
from ocp.verification.residuals import Residuals

# The first two give the tangent, and the others are looked at.
MULTIPLES = np.append([0.0, 1e-3], np.geomspace(10, 1e12, 12))
# An excess counts if it is this share of m times H's terms, far above the tangent's own error.
CLEAR = 1e-2
# Rays start from the plan at this many times.
TIMES = 5
# A variable that stays below this is 0 but for rounding in any likely units, and gives no scale.
NOISE = 1e-20


def far_multiple(residuals: Residuals) -> float:
    """Where the excess peaks, or turns positive if it grows for ever; 0 if there is none."""
    model, system = residuals.model, residuals.model.system
    picked = np.linspace(0, len(residuals.t) - 1, TIMES).astype(int)
    t, rows = residuals.t[picked, -1:], residuals.values[picked, -1]
    rays = rows + MULTIPLES[:, None, None, None] * _directions(residuals)[:, None]
    series, start = residuals.series_coefficients[picked, 0], residuals.values[0, 0, : model.n]
    batch = system.compiled("far gains", lambda: _heights(system))
    heights = batch(t, rays, start, series, model.parameters)[0]
    slopes = (heights[1:] - heights[0]) / MULTIPLES[1:, None, None, None]
    sizes = np.abs(slopes[0]) + np.array([residuals.hamiltonian_scale, residuals.objective_scale])
    counts = slopes[1:] - slopes[0] > CLEAR * sizes
    excess = np.where(counts, (slopes[1:] - slopes[0]) * MULTIPLES[2:, None, None, None], 0)
    # What overflows, or is no longer defined, has not been seen to turn down.
    turns = (np.isfinite(slopes[1:]) & (excess < np.maximum.accumulate(excess))).any(axis=0)
    places = np.where(turns, excess.argmax(axis=0), counts.argmax(axis=0))
    return float(MULTIPLES[2:][places][counts.any(axis=0)].max(initial=0))


def is_fenced(model: Model, state: int, level: float) -> bool:
    """Whether a path constraint keeps a state from this level and beyond, whatever the others do
    within their bounds: as a fleet with a `max` does for a yearly effort."""
    system, box = model.system, np.hstack([model.bounds, model.control_bounds])
    if not model.problem.path:
        return False
    box[:, state] = sorted([level, level * np.inf])
    others = ca.vertcat(system.t, system.lagged, system.series_coefficients)
    inputs = [ca.vertcat(system.x, system.z, system.u), others, system.parameters]
    tape = system.compiled("fences", lambda: Tape(inputs, system.path))
    anything = np.full(others.numel(), np.inf)
    excess = tape.enclose(
        [Interval(*box), Interval(-anything, anything), exactly(model.parameters)]
    )
    return bool((excess.lower > 0).any())


def ray_units(residuals: Residuals) -> Array:
    return np.where(residuals.scales > NOISE, residuals.scales, 1.0)


def _directions(residuals: Residuals) -> Array:
    """Each state and control towards each side that has no bound; and those controls together."""
    model, columns = residuals.model, residuals.columns
    open_sides = np.zeros((2, columns.count))
    open_sides[:, columns.x] = np.isinf(model.bounds[:, : model.n]) & model.system.controlled
    open_sides[:, columns.x] += np.isinf(model.bounds[:, : model.n]) & np.isnan(model.initial)
    open_sides[:, columns.u] = np.isinf(model.control_bounds)
    steps = np.sign(open_sides) * [[-1], [1]] * ray_units(residuals)
    together = np.zeros_like(steps)
    together[:, columns.u] = steps[:, columns.u]
    rays = np.vstack([*map(np.diag, steps), together])
    return rays[rays.any(axis=1)]


def _heights(system: System) -> Batch:
    hamiltonian = system.equations.at_rest(system.running + ca.dot(system.costates, system.rates))
    inputs = [system.t, system.values, system.start, system.series_coefficients, system.parameters]
    return Batch(inputs, [ca.vertcat(hamiltonian, system.terminal)])
