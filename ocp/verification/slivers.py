"""No run of bang arcs may stand in for a singular arc.

Beside a singular arc the switching function and its slope are both near 0. A control that jumps
to and fro there keeps it within any tolerance, of either sign, and so passes the other checks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.landing import of_high_order
from ocp.verification.findings import LIMIT, Check, Condition, Finding, Strict
from ocp.verification.residuals import Residuals

# A true burst beside a junction or a break can be as slight, and so can a pair of them.
LONGEST_RUN = 2.0
# The scaled switching function of an exact extremal is known to about this.
RESOLUTION = 1e-10


@dataclass(frozen=True)
class Slivers:
    """Consecutive bang arcs of one control on which its switching function is all but 0."""

    control: int
    start: float
    end: float
    count: int


def check_slivers(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    linear = residuals.model.system.linear
    if linear.any():
        runs = [run.count for run in slivers(residuals, sequence, LIMIT) if linear[run.control]]
        yield Check(Condition.SLIVERS.value, float(max(runs, default=0)), LONGEST_RUN)
    if not any(slivers(residuals, sequence, RESOLUTION)):
        yield Strict(Condition.SLIVERS)


def slivers(residuals: Residuals, sequence: ArcSequence, tolerance: float) -> Iterator[Slivers]:
    """The runs of arcs on which the control is nowhere pressed to its bound by `tolerance`."""
    model, middles = residuals.model, residuals.t.mean(axis=1)
    for control in np.flatnonzero(model.control_bounds[0] < model.control_bounds[1]).tolist():
        arcs = list(sequence.arcs_of(control))
        owner = np.searchsorted([start for _, start, _ in arcs[1:]], middles, side="right")
        levels = np.array([level for level, _, _ in arcs])
        pressure = np.zeros(len(arcs))
        signed = levels[owner, None] * residuals.switching[..., control]
        signed[model.control_lags.idle(residuals.trajectory.edges)[:, control]] = np.inf
        np.maximum.at(pressure, owner, np.fmax.reduce(signed, axis=1, initial=0))
        # An arc that bounces off a limit of high order is there for that limit's sake.
        touches = [
            one.time
            for one in sequence.switches
            if any(of_high_order(model, entry - model.m) for entry in one.touches)
        ]
        pressure[np.searchsorted([start for _, start, _ in arcs[1:]], touches)] = np.inf
        slight = (levels != 0) & (pressure < tolerance)
        for is_slight, group in groupby(range(len(arcs)), key=slight.__getitem__):
            run = list(group)
            if is_slight:
                yield Slivers(control, arcs[run[0]][1], arcs[run[-1]][2], len(run))
