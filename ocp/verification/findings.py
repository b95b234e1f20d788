"""What testing a condition gives: a measured Check, or the reason why there is none."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory

# Six digits are more than any model's data have, and a method that has converged gives eight.
LIMIT = 1e-6


class Condition(StrEnum):
    """Each value is the name under which the check is printed and saved."""

    RESIMULATION = "re-simulation"
    OBJECTIVE = "objective"
    BOUNDS = "bounds"
    CONSTRAINTS = "constraints"
    COSTATES = "costate equation"
    MULTIPLIERS = "constraint multipliers"
    TRANSVERSALITY = "transversality"
    PERIODS = "period integral"
    TAIL = "tail"
    SWITCHING_SIGN = "switching sign"
    SWITCHING_ZERO = "switching zero"
    LEGENDRE = "Legendre"
    LEGENDRE_CLEBSCH = "Legendre-Clebsch"
    KELLEY = "Kelley"
    GOH = "Goh"
    SLIVERS = "no slivers"
    MAXIMUM = "maximum of H"
    SECOND_VARIATION = "second variation"
    RIVALS = "rivals"


# A plan that passes these is one that can be carried out, and earns what it says.
FEASIBILITY = (Condition.RESIMULATION, Condition.OBJECTIVE, Condition.BOUNDS, Condition.CONSTRAINTS)
# A plan that fails only these is a true stationary point. No finer mesh mends it; a new start may.
OPTIMALITY = (Condition.MAXIMUM, Condition.SECOND_VARIATION, Condition.RIVALS)


class Theorem(StrEnum):
    """Why a plan is the global optimum. The words follow "by"."""

    MANGASARIAN = "Mangasarian's theorem: H is concave in the states and controls"
    ARROW = "Arrow's theorem: the maximum of H is concave in the states"
    MOST_RAPID_APPROACH = "the theorem of the most rapid approach"


@dataclass(frozen=True, slots=True)
class Check:
    """A scale-free measure of how far a condition is from holding."""

    name: str
    value: float
    limit: float = LIMIT

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass(frozen=True, slots=True)
class Unchecked:
    """A condition that applies and could not be tested."""

    what: str
    reason: str

    def __str__(self) -> str:
        return f"{self.what}, because {self.reason}"


@dataclass(frozen=True, slots=True)
class Strict:
    """A condition that holds with room to spare, as the sufficient conditions ask."""

    condition: Condition


class Lead(NamedTuple):
    """A guess from which a better plan should be found, with its arcs if they are the plan's."""

    guess: Trajectory
    sequence: ArcSequence | None = None


Finding: TypeAlias = Check | Unchecked | Strict | Lead | Theorem
Kind = TypeVar("Kind")


def measured(condition: Condition, *violations: Array | float) -> Check:
    """The worst of the violations, which are positive where it fails. What is no number fails."""
    worst = np.array([np.asarray(one).max(initial=0.0) for one in violations]).max()
    return Check(condition.value, np.inf if np.isnan(worst) else float(worst) + 0.0)


class Verdict(NamedTuple):
    findings: tuple[Finding, ...]

    def all_of(self, kind: type[Kind]) -> tuple[Kind, ...]:
        return tuple(finding for finding in self.findings if isinstance(finding, kind))

    @property
    def checks(self) -> tuple[Check, ...]:
        return self.all_of(Check)

    @property
    def unchecked(self) -> tuple[Unchecked, ...]:
        return self.all_of(Unchecked)

    @property
    def stationary(self) -> bool:
        """Whether every check passed, leaving aside those of OPTIMALITY."""
        return all(check.passed or check.name in OPTIMALITY for check in self.checks)

    @property
    def strict(self) -> bool:
        """Whether the sufficient conditions for a local optimum hold."""
        held = {finding.condition for finding in self.all_of(Strict)}
        return held >= {Condition.SLIVERS, Condition.SECOND_VARIATION} and not self.chatters

    @property
    def chatters(self) -> bool:
        """Whether an arc is singular of second order: the exact optimum reaches it only through
        ever shorter arcs (McDanell and Powers, 1971), of which a plan has the first few."""
        return any(check.name == Condition.KELLEY for check in self.checks)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verified(self) -> bool:
        return self.passed and not self.unchecked

    @property
    def feasible(self) -> bool:
        return not self.fails(*FEASIBILITY)

    @property
    def breach(self) -> float:
        """The worst failure of feasibility, or 0."""
        failed = (one.value for one in self.checks if one.name in FEASIBILITY and not one.passed)
        return min(max(failed, default=0.0), 1.0)

    @property
    def theorem(self) -> Theorem | None:
        return next(iter(self.all_of(Theorem)), None) if self.verified else None

    def fails(self, *conditions: Condition) -> bool:
        return any(check.name in conditions and not check.passed for check in self.checks)
