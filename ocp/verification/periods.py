"""A control that is held through a period must be the best one for that whole period:

    integral over the period of exp(-discount t) dH/du = sum of nu g_u,    nu >= 0,

where the sum is over the limits that bind it. The costate of the state that holds the control
accumulates this integral, so these are the conditions of `model.renewals`. The first period's
start and the last one's end are conditions of transversality.
"""

from collections.abc import Iterator

import numpy as np

from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT, Condition, Finding, measured
from ocp.verification.residuals import Residuals


def check_periods(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    if residuals.model.renewals and (found := residuals.renewed).renewals.renewed.any():
        yield measured(Condition.PERIODS, found.misses[found.renewals.renewed])


def second_order_terms(residuals: Residuals, renewal: int) -> list[tuple[Array, Array, Array]]:
    """The stages at a renewal, by the scaled (y, new choices): the limits before it, the renewal
    itself, and the limits after it. Each is a transition, a form and the rows that it keeps at 0.
    """
    found, n = residuals.renewed, residuals.model.n
    scales, sides = residuals.scales[:n], found.sides
    stake = (residuals.local.costates[found.edges[renewal]] * scales).max()
    contacts = []
    for side, masses in enumerate(found.masses[:, renewal]):
        held = np.abs(masses) * sides.sizes[side, renewal] > LIMIT * stake
        form = -sides.bends(found.masses, renewal)[side] * np.outer(scales, scales)
        contacts.append((np.eye(n), form, sides.normals[side, renewal, held] * scales))
    carried = found.renewals.carrying[renewal] * scales / scales[:, None]
    transition = np.hstack([carried, np.eye(n)[:, found.renewals.chosen[renewal]]])
    size = transition.shape[1]
    return [contacts[0], (transition, np.zeros((size, size)), np.zeros((0, n))), contacts[1]]
