"""What the conditions of second order can show under a delay.

A brief change of a singular control moves the states for as brief a time, and they are felt
again after each delay. Legendre-Clebsch therefore holds as usual, with the advanced terms' own
curvature included, which is how `model.retarded` states it.

A control's values one delay apart are like two controls of a problem without delays. So where both
are singular, Goh's condition applies to them:

    d(phi_i'(t)) / du_j(t + offset) = 0.

It fails for most controls that multiply a delayed state which they also move. Fast oscillations,
a quarter of a period out of phase at the two times, then gain. On an arc of second order the same
holds for the second and third derivatives of phi.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.regime import FIRST_ORDER, SECOND_ORDER, Kind, Regime
from ocp.numerics.batch import Array, Batch, Mask, Symbolic
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Condition
from ocp.verification.residuals import Residuals


def regime_obstacle(model: Model, regime: Regime) -> str | None:
    """Why a regime's equations do not state its conditions in full, if they do not."""
    from ocp.model.retarded import retarded

    if any(retarded(model).reads_bends(equation.expression) for equation in regime.equations):
        return (
            "a control on a singular or boundary arc multiplies a control or an algebraic variable"
            " of another time"
        )
    return model.delay_obstacle


def goh_across_delays(
    regime: Regime, points: list[Array], residuals: Residuals, sequence: ArcSequence
) -> Iterator[tuple[Condition, float]]:
    """How strongly a switching function's rate depends on a singular control of another time."""
    from ocp.model.retarded import retarded

    model, system, delays = residuals.model, regime.system, retarded(residuals.model)
    t, u = points[0][:, 0], model.columns.u
    taps = [k for k, tap in enumerate(delays.taps) if u.start <= tap.column < u.stop]
    interval = np.searchsorted(residuals.trajectory.edges[1:-1], t, side="right")
    for control, order, derivative in _earlier_derivatives(regime):
        slopes = ca.gradient(derivative, column(delays.levels[k] for k in taps))
        if slopes.is_zero():
            continue
        found = np.abs(Batch([*system.point, regime.damping], [slopes])(*points)[0])
        size = residuals.fastest_rate**order * residuals.local.switching[interval, control]
        for slope, k in zip(found.T, taps, strict=True):
            other, then = delays.taps[k].column, t + delays.offsets(model)[k]
            both = _is_singular(model, sequence, control, t)
            both &= _is_singular(model, sequence, other - u.start, then)
            if both.any():
                yield Condition.GOH, float((slope * residuals.scales[other] / size)[both].max())


def _earlier_derivatives(regime: Regime) -> Iterator[tuple[int, int, Symbolic]]:
    """Each singular control, with each derivative of its phi before the one that determines it."""
    for equation in regime.equations:
        kind, control = equation.source
        if kind is Kind.CONTROL and regime.system.linear[control]:
            own = equation.earlier[
                : SECOND_ORDER if control in regime.second_order else FIRST_ORDER
            ]
            yield from ((control, order, one) for order, one in enumerate(own) if order)


def _is_singular(model: Model, sequence: ArcSequence, control: int, t: Array) -> Mask:
    modes, limits = sequence.modes_at(t), model.system.limits
    bearing = [model.m + index for index, limit in enumerate(limits) if control in limit.controls]
    free = ~modes[:, [control, *bearing]].any(axis=1) & model.system.linear[control]
    return np.asarray(free & (t > 0) & (t < sequence.horizon))
