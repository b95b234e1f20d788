"""The costate equation, and the signs of the constraints' multipliers.

With the constraints g <= 0 adjoined directly, L = H - mu . g (Hartl, Sethi and Vickson, 1995):

    lambda' = discount lambda - L_x,    L_z = 0,    mu >= 0,    mu g = 0.

The costates may jump only by a point mass of mu on a state constraint that is active.
"""

from collections.abc import Iterator

import numpy as np

from ocp.model.terms import peak
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Condition, Finding, Unchecked, measured
from ocp.verification.residuals import Residuals
from ocp.verification.scales import UNREAD

# A constraint that a plan only touches has no arc. It shows as a scaled multiplier above
# PRICED where the scaled slack is below TOUCHING; both are well clear of a barrier's residue.
PRICED = 1e-3
TOUCHING = 1e-5


def check_costates(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    model, terms = residuals.model, residuals.terms
    if reason := model.delay_obstacle:
        yield Unchecked("the costate equation", reason)
        return
    # An algebraic variable that is only bounded has no price, and its terms are rounding noise.
    least = UNREAD * residuals.hamiltonian_scale / residuals.scales[model.columns.z]
    stationarity = np.abs(terms.stationarity) / np.maximum(peak(terms.stationarity_size), least)
    yield measured(Condition.COSTATES, residuals.costate_defects, stationarity)
    if model.system.limits:
        signed = ~model.system.equalities
        multipliers = residuals.multipliers[..., signed]
        slack = np.abs(residuals.excess[..., signed])
        yield measured(
            Condition.MULTIPLIERS,
            -multipliers,
            np.abs(multipliers) * slack,
            -residuals.masses[:, signed],
        )


def meets_higher_order(residuals: Residuals, sequence: ArcSequence) -> bool:
    """Whether a state constraint of second or higher order is active anywhere."""
    model = residuals.model
    used = np.array(sequence.modes)[:, model.m :].max(axis=0) > 0
    priced, touched = residuals.multipliers > PRICED, residuals.excess > -TOUCHING
    used |= priced.any(axis=(0, 1)) & touched.any(axis=(0, 1))
    used[model.watched] = False
    return any(limit.order > 1 for limit, on in zip(model.system.limits, used, strict=True) if on)
