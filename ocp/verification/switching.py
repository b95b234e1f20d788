"""The first-order condition on the controls. The switching function phi = L_u has

phi >= 0 at a maximum,    phi <= 0 at a minimum,    phi = 0 between the bounds.
"""

from collections.abc import Iterator

import numpy as np

from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Condition, Finding, Unchecked, measured
from ocp.verification.residuals import Residuals


def check_switching(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    on_bound, off_bound = residuals.switching_faults(sequence)
    levels = np.array(sequence.modes)[:, : residuals.model.m]
    if levels.any():
        yield measured(Condition.SWITCHING_SIGN, on_bound)
    if not levels.all():
        yield measured(Condition.SWITCHING_ZERO, off_bound)


def check_pulses(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    """Under increasing returns every number of pulses meets the other conditions."""
    model = residuals.model
    jumps = (np.abs(np.diff(np.array(sequence.modes)[:, : model.m], axis=0)) == 2).sum(axis=0)
    for control, count, linear in zip(
        model.problem.controls, jumps, model.system.linear, strict=True
    ):
        if count > 3 and not linear:
            yield Unchecked(
                f"whether faster pulses of {control.name} earn more",
                "they may without end where a nonlinear control jumps from bound to bound",
            )
