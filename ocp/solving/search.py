"""From a guessed sequence of arcs to one whose solution passes the checks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np

from ocp.budget import current_budget
from ocp.model.model import Model
from ocp.solving.candidate import Candidate, Method
from ocp.solving.readings import readings
from ocp.solving.repair import after_collapse, repairs, without_slivers
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals
from ocp.verification.residuals import Residuals

# An arc below this share of the horizon is often a double root, and the plan as good without it.
DOUBLE_ROOT = 1e-6

ArcSolver: TypeAlias = Callable[
    [Model, ArcSequence, Trajectory], tuple[Trajectory, ArcSequence] | None
]


@dataclass(frozen=True, kw_only=True)
class ArcSearch:
    """A way to solve a sequence of arcs. Faults below `tolerance` are its own noise.

    It gives up after `most_solves`, or once it has solved for `most_switches` in all. A
    solver that `allows_empty_phases` can have two controls switch at the same instant.
    """

    solver: ArcSolver
    method: Method
    route: str
    tolerance: float
    most_solves: int
    most_switches: int
    allows_empty_phases: bool

    def run(
        self, model: Model, sequence: ArcSequence, seed: Trajectory, most_waste: float = math.inf
    ) -> Candidate | None:
        """Depth first through the repairs, until failed solves have cost `most_waste` in work.

        The result is the last solution without a fault, else the last that passes the checks,
        else the last of all.
        """
        waiting = [(one, seed) for one in reversed(readings(model, sequence, seed.edges))]
        found: list[Candidate] = []
        tried: list[object] = []
        spent = 0
        while waiting and len(tried) < self.most_solves and spent < self.most_switches:
            sequence, seed = waiting.pop()
            if tried.count(sequence.outline) >= (2 if found else 1):
                continue
            spent += sum(not switch.pinned for switch in sequence.switches)
            tried.append(sequence.outline)
            before = current_budget().spent
            if (solved := self.solver(model, sequence, seed)) is None:
                most_waste -= current_budget().spent - before
                waiting = waiting if most_waste > 0 else []
                continue
            trajectory, sequence = solved
            if self._collapsed(sequence):
                waiting += [(option, seed) for option in reversed(after_collapse(model, sequence))]
                continue
            residuals = Residuals(model, without_empty_intervals(trajectory))
            options = repairs(residuals, sequence, self.tolerance)
            found.append(
                Candidate(residuals, sequence, self.method, self.route, flawed=bool(options))
            )
            if not options:
                tidy = sequence.untangled(DOUBLE_ROOT * sequence.horizon)
                waiting, options = [], [tidy] * (len(tidy.switches) < len(sequence.switches))
            merged = without_slivers(residuals, sequence, self.tolerance)
            options = [merged] * (merged.outline != sequence.outline) + options
            waiting += [(option, residuals.trajectory) for option in reversed(options)]
        flawless = (one for one in reversed(found) if not one.flawed)
        passing = (one for one in reversed(found) if one.verdict.stationary)
        return next(chain(flawless, passing, reversed(found)), None)

    def _collapsed(self, sequence: ArcSequence) -> bool:
        """Whether an arc has gone."""
        shortest = np.diff(sequence.knots).min()
        if shortest > sequence.shortest:
            return False
        lost = len(sequence.untangled(sequence.shortest).switches) != len(sequence.switches)
        return bool(lost or shortest < -sequence.shortest or not self.allows_empty_phases)
