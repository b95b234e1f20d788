"""From a guessed sequence of arcs to one whose solution passes the checks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TypeAlias

import numpy as np

from ocp.model.model import Model
from ocp.solving.repair import after_collapse, repairs, simplified
from ocp.trajectory.arc_sequence import Structure
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals
from ocp.verification.residuals import Evidence
from ocp.verification.verify import Verdict, verify

SLIVER = 1e-6

ArcSolver: TypeAlias = Callable[[Model, Structure, Trajectory], tuple[Trajectory, Structure] | None]


@dataclass(frozen=True)
class Candidate:
    """A solution, with the method that made it and how, in words."""

    evidence: Evidence
    structure: Structure
    method: str
    route: str
    doubts: tuple[str, ...] = ()
    flawed: bool = False
    advice: str = ""

    @property
    def trajectory(self) -> Trajectory:
        return self.evidence.trajectory

    @cached_property
    def verdict(self) -> Verdict:
        return verify(self.evidence, self.structure)


@dataclass(frozen=True)
class Search:
    """A way to solve a sequence of arcs. Faults below `tolerance` are its own noise.

    It gives up after `most_solves`, or once it has solved for `most_switches` in all.
    """

    solver: ArcSolver
    method: str
    route: str
    tolerance: float
    most_solves: int
    most_switches: int

    def run(self, model: Model, structure: Structure, seed: Trajectory) -> Candidate | None:
        """Depth first through the repairs.

        The result is the last solution without a fault, else the last that passes the checks,
        else the last of all.
        """
        simple, waiting = simplified(model, structure), [(structure, seed)]
        if simple.outline != structure.outline:
            waiting.insert(0, (simple, seed))
        found: list[Candidate] = []
        tried: list[object] = []
        spent = 0
        while waiting and len(tried) < self.most_solves and spent < self.most_switches:
            structure, seed = waiting.pop()
            if tried.count(structure.outline) >= (2 if found else 1):
                continue
            spent += sum(not switch.pinned for switch in structure.switches)
            tried.append(structure.outline)
            solved = self.solver(model, structure, seed)
            if solved is None:
                continue
            trajectory, structure = solved
            if _collapsed(structure, self.method):
                waiting += [(option, seed) for option in reversed(after_collapse(model, structure))]
                continue
            evidence = Evidence(model, without_empty_intervals(trajectory))
            options = repairs(evidence, structure, self.tolerance)
            found.append(
                Candidate(evidence, structure, self.method, self.route, flawed=bool(options))
            )
            if not options:
                # A sliver of an arc is often a double root, and the plan is as good without it.
                tidy = structure.untangled(SLIVER * structure.horizon)
                waiting, options = [], [tidy] * (len(tidy.switches) < len(structure.switches))
            waiting += [(option, evidence.trajectory) for option in reversed(options)]
        flawless = (one for one in reversed(found) if not one.flawed)
        passing = (one for one in reversed(found) if one.verdict.passed)
        return next(chain(flawless, passing, reversed(found)), None)


def _collapsed(structure: Structure, method: str) -> bool:
    """Whether an arc has gone. Two controls may still switch at the same instant."""
    shortest = np.diff(structure.knots).min()
    if shortest > structure.shortest:
        return False
    kept = structure.untangled(structure.shortest)
    lost = len(kept.switches) != len(structure.switches)
    return bool(lost or shortest < -structure.shortest or method == "direct")
