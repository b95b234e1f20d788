"""Kelley's condition, for a singular control that the second derivative of phi does not show.

The control first appears in an even derivative, the 2q-th, and a maximum needs

    (-1)^q d(phi^(2q))/du <= 0    (Kelley, Kopp and Moyer, 1967).

For q = 1 that is the Legendre-Clebsch condition. A coefficient may vanish only along the arc, so
each is judged there, against how far it would move if the states and costates did.
"""

import numpy as np

from ocp.model.regime import Regime
from ocp.numerics.batch import Array
from ocp.verification.findings import Condition
from ocp.verification.residuals import Residuals

# Arcs of first and second order are covered.
CONDITIONS = (Condition.LEGENDRE_CLEBSCH, Condition.KELLEY)
MOST_DERIVATIVES = 2 * len(CONDITIONS)
# A plan right to 1e-6 leaves a coefficient that is truly 0 below this share of its size.
VANISHES = 1e-4
# Terms that cancel everywhere leave less than this share of rate^k phi/u, and have no size.
ROUNDING = 1e-12


def kelley(
    frozen: Regime, control: int, points: list[Array], residuals: Residuals
) -> tuple[Condition, float] | None:
    """The condition that applies and its violation, or None if the order is higher still.

    In the regime the control is held, so that the others follow it as they must.
    """
    scales = residuals.scales
    values, sizes = frozen.control_coefficients(control, MOST_DERIVATIVES)(*points, scales)
    unit = residuals.local.switching[:, control].max() / scales[residuals.columns.u][control]
    for q, condition in enumerate(CONDITIONS, 1):
        signed = (-1) ** q * values[:, 2 * q - 1]
        noise = ROUNDING * residuals.fastest_rate ** (2 * q) * unit
        if (np.abs(signed) > VANISHES * sizes[:, 2 * q - 1] + noise).any():
            return condition, float(signed.max() / np.abs(signed).max())
    return None
