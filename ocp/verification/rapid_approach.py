"""The most rapid approach (Spence and Starrett, 1975; Clark, 1976).

With one state and one linear control, x' = a(x) + b(x) u, the payoff is A(x) + B(x) x' where
B = F_u / b and A = F - B x'. Integrating by parts, the objective is a constant plus

    int exp(-discount t) W(x) dt,    W' = A' + discount B,

provided that the final state is fixed or the horizon infinite. If W has a single peak x* among
the stocks that can be reached, no path beats the one that is always as near to x* as any can be.
"""

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array
from ocp.numerics.intervals import CORNERS, Interval, Tape, exactly
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.residuals import Residuals

# The sign of W' is shown everywhere but within this share of the stock's scale of x* or a bound.
SPARED = 1e-7
# The stocks that can be reached are sought up to 2^DOUBLINGS scales from the start.
DOUBLINGS = 20
# Cells to begin with on each side of x*, and the most that halving them may leave at once.
CELLS, MOST_CELLS = 200, 20_000


def is_most_rapid_approach(residuals: Residuals, sequence: ArcSequence) -> bool:
    model, system = residuals.model, residuals.model.system
    if (model.n, model.m, system.algebraic_count) != (1, 1, 0) or not system.linear[0]:
        return False
    fixed_end = model.discount > 0 if model.tail else np.isfinite(model.final[0])
    if not (fixed_end and model.problem.autonomous and np.isfinite(model.initial[0])):
        return False
    singular = [(start, end) for level, start, end in sequence.arcs_of(0) if level == 0]
    plain = all(not any(mode[1:]) for mode in sequence.modes) and len(sequence.switches) <= 2
    tape = system.compiled("rapid approach", lambda: _slope_tape(system))
    if len(singular) != 1 or not plain or tape is None:
        return False
    peak, scale = residuals.trajectory.at(np.mean(singular[0]))[0], residuals.scales[0]
    for side in (-1, 1):
        edge = _reach(model, side, scale)
        if edge is None or not _falls_away(tape, model.parameters, peak, edge, SPARED * scale):
            return False
    return True


def _slope_tape(system: System) -> Tape | None:
    """W' and b as functions of x; None if the model has a corner."""
    x, u, inputs = system.x, system.u, [system.x, system.parameters]
    rate, payoff = system.rates, system.running
    if Tape([ca.vertcat(x, u), system.parameters], ca.vertcat(rate, payoff)).reads(*CORNERS) & 1:
        return None
    slopes = [ca.jacobian(rate, u), ca.jacobian(payoff, u)]
    a, idle, b, gain = ca.substitute([rate, payoff, *slopes], [u], [ca.SX(0)])
    return Tape(
        inputs, ca.vertcat(ca.jacobian(idle - gain / b * a, x) + system.discount * gain / b, b)
    )


def _reach(model: Model, side: int, scale: float) -> float | None:
    """A stock that no path can pass: a bound, or one at which every control turns back."""
    bound = model.bounds[int(side > 0), 0]
    stocks = model.initial[0] + side * scale * np.append(0, 2.0 ** np.arange(-3, DOUBLINGS))
    stocks = stocks[side * stocks < side * bound]
    rows = np.zeros((len(stocks), 2, model.columns.count))
    rows[..., 0], rows[..., model.columns.u] = stocks[:, None], model.control_bounds
    rates = model.terms(np.zeros(rows.shape[:2]), rows, np.zeros(0)).rates[..., 0]
    turned = stocks[(side * rates <= 0).all(axis=1)]
    return float(turned[0]) if len(turned) else float(bound) if np.isfinite(bound) else None


def _falls_away(tape: Tape, parameters: Array, peak: float, edge: float, spared: float) -> bool:
    """Whether W falls, and b keeps clear of 0, all the way from the peak to the edge."""
    side, half = np.sign(edge - peak), abs(edge - peak) / 2
    if half <= spared:
        return True
    near = np.geomspace(spared, half, CELLS)
    edges = np.unique(np.concatenate([peak + side * near, edge - side * near]))
    lower, upper = edges[:-1], edges[1:]
    while 0 < len(lower) <= MOST_CELLS:
        bounds = tape.enclose([Interval(lower[:, None], upper[:, None]), exactly(parameters)])
        rises = np.array([side * bound[:, 0] for bound in bounds])
        if (rises > 0).all(axis=0).any():
            return False
        shown = (rises <= 0).all(axis=0) & (bounds.lower[:, 1] * bounds.upper[:, 1] > 0)
        quarters = np.linspace(lower[~shown], upper[~shown], 5)
        if (quarters[1] == quarters[0]).any():
            return False
        lower, upper = quarters[:-1].ravel(), quarters[1:].ravel()
    return not len(lower)
