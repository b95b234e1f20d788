"""What testing a condition gives: a measured Check, or the reason why there is none."""

from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

import numpy as np

from ocp.numerics.batch import Array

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
    SWITCHING_SIGN = "switching sign"
    SWITCHING_ZERO = "switching zero"
    LEGENDRE = "Legendre"
    LEGENDRE_CLEBSCH = "Legendre-Clebsch"
    GOH = "Goh"


# A plan that passes these is one that can be carried out, and earns what it says.
FEASIBILITY = (Condition.RESIMULATION, Condition.OBJECTIVE, Condition.BOUNDS, Condition.CONSTRAINTS)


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


Finding: TypeAlias = Check | Unchecked


def measured(condition: Condition, *violations: Array | float) -> Check:
    """The worst of the violations, which are positive where it fails. What is no number fails."""
    worst = np.max([np.max(violation, initial=0.0) for violation in violations])
    return Check(condition.value, np.inf if np.isnan(worst) else float(worst) + 0.0)


@dataclass(frozen=True)
class Verdict:
    checks: tuple[Check, ...]
    unchecked: tuple[Unchecked, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verified(self) -> bool:
        return self.passed and not self.unchecked

    @property
    def feasible(self) -> bool:
        return not self.fails(*FEASIBILITY)

    def fails(self, *conditions: Condition) -> bool:
        return any(check.name in conditions and not check.passed for check in self.checks)
