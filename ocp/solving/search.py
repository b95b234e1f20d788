"""From a guessed sequence of arcs to one whose solution passes the checks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np

from ocp.model.model import Model
from ocp.solving.repair import after_collapse, repairs, simplified
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals
from ocp.verification.findings import Verdict
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify

SLIVER = 1e-6

ArcSolver: TypeAlias = Callable[
    [Model, ArcSequence, Trajectory], tuple[Trajectory, ArcSequence] | None
]


@dataclass(frozen=True)
class Candidate:
    """A solution, with the method that made it and how, in words."""

    residuals: Residuals
    sequence: ArcSequence
    method: str
    route: str
    doubts: tuple[str, ...] = ()
    flawed: bool = False
    advice: str = ""

    @property
    def trajectory(self) -> Trajectory:
        return self.residuals.trajectory

    @cached_property
    def verdict(self) -> Verdict:
        return verify(self.residuals, self.sequence)


@dataclass(frozen=True)
class ArcSearch:
    """A way to solve a sequence of arcs. Faults below `tolerance` are its own noise.

    It gives up after `most_solves`, or once it has solved for `most_switches` in all.
    """

    solver: ArcSolver
    method: str
    route: str
    tolerance: float
    most_solves: int
    most_switches: int

    def run(self, model: Model, sequence: ArcSequence, seed: Trajectory) -> Candidate | None:
        """Depth first through the repairs.

        The result is the last solution without a fault, else the last that passes the checks,
        else the last of all.
        """
        simple, waiting = simplified(model, sequence), [(sequence, seed)]
        if simple.outline != sequence.outline:
            waiting.insert(0, (simple, seed))
        found: list[Candidate] = []
        tried: list[object] = []
        spent = 0
        while waiting and len(tried) < self.most_solves and spent < self.most_switches:
            sequence, seed = waiting.pop()
            if tried.count(sequence.outline) >= (2 if found else 1):
                continue
            spent += sum(not switch.pinned for switch in sequence.switches)
            tried.append(sequence.outline)
            solved = self.solver(model, sequence, seed)
            if solved is None:
                continue
            trajectory, sequence = solved
            if _collapsed(sequence, self.method):
                waiting += [(option, seed) for option in reversed(after_collapse(model, sequence))]
                continue
            residuals = Residuals(model, without_empty_intervals(trajectory))
            options = repairs(residuals, sequence, self.tolerance)
            found.append(
                Candidate(residuals, sequence, self.method, self.route, flawed=bool(options))
            )
            if not options:
                # A sliver of an arc is often a double root, and the plan is as good without it.
                tidy = sequence.untangled(SLIVER * sequence.horizon)
                waiting, options = [], [tidy] * (len(tidy.switches) < len(sequence.switches))
            waiting += [(option, residuals.trajectory) for option in reversed(options)]
        flawless = (one for one in reversed(found) if not one.flawed)
        passing = (one for one in reversed(found) if one.verdict.passed)
        return next(chain(flawless, passing, reversed(found)), None)


def _collapsed(sequence: ArcSequence, method: str) -> bool:
    """Whether an arc has gone. Two controls may still switch at the same instant."""
    shortest = np.diff(sequence.knots).min()
    if shortest > sequence.shortest:
        return False
    kept = sequence.untangled(sequence.shortest)
    lost = len(kept.switches) != len(sequence.switches)
    return bool(lost or shortest < -sequence.shortest or method == "direct")
