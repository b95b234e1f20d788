"""The conditions at the ends. With G the terminal payoff S less the priced end constraints,

    lambda(T) = G_x,
    lambda(0) = -exp(-discount T) G_x(0)      for a free start,
    H(T) + G_T - discount S = 0               for a free horizon, or as in `stopping` at a jump,

and each inequality's multiplier is positive, and 0 where it is slack. An infinite plan must
have reached its steady state, or end its last lap where that began. Then x and lambda stay
bounded, and exp(-discount t) lambda . x tends to 0.
"""

from collections.abc import Iterator

import numpy as np

from ocp.model.model import Tail
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT, Check, Condition, Finding, measured
from ocp.verification.residuals import Residuals
from ocp.verification.stopping import stop_of


def check_transversality(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    tail = residuals.model.tail
    yield _at_the_ends(residuals) if tail is None else _at_infinity(residuals, tail)


def _at_the_ends(residuals: Residuals) -> Check:
    model, ends = residuals.model, residuals.ends
    costates = residuals.local.costates
    excess, multipliers = residuals.end_slack
    signed = [not end.equality for end in model.system.ends]
    return measured(
        Condition.TRANSVERSALITY,
        np.abs(ends.final) / costates[-1],
        (np.abs(ends.start) / costates[0])[np.isnan(model.initial)],
        stop_of(residuals).fault,
        -multipliers[signed],
        np.abs(multipliers * excess)[signed],
    )


def _at_infinity(residuals: Residuals, tail: Tail) -> Check:
    model, scales, columns = residuals.model, residuals.scales, residuals.columns
    # Under a delay, the recent past is part of the state.
    recent = residuals.values[residuals.t >= residuals.t[-1, -1] - model.lags.max(initial=0)]
    distance = (np.abs(recent - tail.values) / scales).max(axis=0)
    start = np.abs(residuals.values[0, 0] / scales)[columns.costates]
    free = np.isnan(model.initial) & (residuals.excess[0, 0].max(initial=-1) < -LIMIT)
    return measured(Condition.TRANSVERSALITY, distance[columns.differential], start[free])
