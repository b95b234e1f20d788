"""The first-order condition on the controls. The switching function phi = L_u has

phi >= 0 at a maximum,    phi <= 0 at a minimum,    phi = 0 between the bounds.
"""

from collections.abc import Iterator

import numpy as np

from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Condition, Finding, measured
from ocp.verification.residuals import Residuals


def check_switching(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    on_bound, off_bound = residuals.switching_faults(sequence)
    levels = np.array(sequence.modes)[:, : residuals.model.m]
    if levels.any():
        yield measured(Condition.SWITCHING_SIGN, on_bound)
    if not levels.all():
        yield measured(Condition.SWITCHING_ZERO, off_bound)
