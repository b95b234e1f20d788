"""How long before a limit binds its controls must act, when a delay stands between them.

A limit of order k shows its controls in its k-th derivative. If they appear there only as they were
some time before, that time is the limit's lead. A mode at time t then says whether the limit is
active at t + lead, so that a boundary arc of the control and of the limit are one arc.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.model.equations import column
from ocp.model.system import UNREACHED, System, pattern_of
from ocp.numerics.batch import Symbolic
from ocp.numerics.guards import SAME_TIME


def exact_lags(lags: Sequence[float]) -> tuple[Fraction, ...]:
    """As exact shares of the longest, so that sums of lags which should cancel do."""
    longest, most = max(lags, default=0) or 1, round(1 / SAME_TIME)
    return tuple(Fraction(lag / longest).limit_denominator(most) for lag in lags)


def limit_leads(system: System, lags: tuple[Fraction, ...]) -> list[Fraction]:
    """The shortest sum of delays along the links from each limit to a control."""
    if not any(lags) or not system.limits:
        return [Fraction(0)] * len(system.limits)
    rates, excess = (_waits(system, part, lags) for part in (system.rates, system.excess))
    leads = []
    for limit, row in zip(system.limits, excess, strict=True):
        for _ in range(0 if limit.order == UNREACHED else limit.order):
            row = (row[: system.n, None] + rates).min(axis=0)
        lead = row[system.n :].min(initial=inf)
        leads.append(Fraction(0 if lead == inf else lead))
    return leads


def _waits(system: System, expressions: Symbolic, lags: tuple[Fraction, ...]) -> NDArray[Any]:
    """The least delay with which each expression reads each state and control, or infinity."""
    symbols = column([system.x, system.u])
    repeated = pattern_of(system.equations.present, symbols).argmax(axis=1)

    def direct(rows: Symbolic) -> NDArray[Any]:
        found = np.full((rows.numel(), symbols.numel()), inf, dtype=object)
        found[pattern_of(rows, symbols)] = Fraction(0)
        for row, delay in np.argwhere(pattern_of(rows, system.lagged)):
            found[row, repeated[delay]] = min(found[row, repeated[delay]], lags[delay])
        return found

    # An algebraic variable counts as reading all that the algebraic equations do.
    found, through = direct(expressions), pattern_of(expressions, system.z).any(axis=1)
    found[through] = np.minimum(found[through], direct(system.residuals).min(axis=0, initial=inf))
    return found
