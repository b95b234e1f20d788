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

# Arcs of first and second order are covered.
MOST_DERIVATIVES = 4
# A plan right to 1e-6 leaves a coefficient that is truly 0 below this share of its size.
VANISHES = 1e-4


def kelley(
    frozen: Regime, control: int, points: list[Array], scales: Array
) -> tuple[Condition, float] | None:
    """The condition that applies and its violation, or None if the order is higher still.

    In the regime the control is held, so that the others follow it as they must.
    """
    values, sizes = frozen.control_coefficients(control, MOST_DERIVATIVES)(*points, scales)
    shown = np.flatnonzero((np.abs(values) > VANISHES * sizes).any(axis=0)) + 1
    if not len(shown) or shown[0] % 2:
        return None
    signed = (-1) ** (shown[0] // 2) * values[:, shown[0] - 1]
    condition = Condition.LEGENDRE_CLEBSCH if shown[0] == 2 else Condition.KELLEY
    return condition, float(signed.max() / np.abs(signed).max())
