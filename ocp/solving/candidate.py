"""A solution that may become the plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

from ocp.budget import offer
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import Check, Condition, Verdict
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify


class Method(StrEnum):
    AUTO = "auto"
    DIRECT = "direct"
    INDIRECT = "indirect"


@dataclass(frozen=True)
class Candidate:
    """`route`, `doubts` and `advice` are words for people; no code reads them.

    It is `flawed` if its arcs could still be mended, and `seeded` if it continues an earlier plan.
    `beaten_by` is the lead of a better plan that the search has seen and could not finish.
    """

    residuals: Residuals
    sequence: ArcSequence
    method: Method
    route: str
    doubts: tuple[str, ...] = ()
    advice: str = ""
    flawed: bool = False
    seeded: bool = False
    beaten_by: float = 0.0
    # Gives the longer plan of which this is the early part.
    whole: Callable[[], tuple[Residuals, ArcSequence]] | None = None

    def __post_init__(self) -> None:
        offer(self)

    @property
    def checked(self) -> bool:
        """Whether the verdict is known already, and so costs nothing."""
        return "verdict" in vars(self)

    @property
    def trajectory(self) -> Trajectory:
        return self.residuals.trajectory

    @property
    def objective(self) -> float:
        return self.trajectory.objective

    @cached_property
    def verdict(self) -> Verdict:
        verdict = verify(self.residuals, self.sequence)
        if not self.beaten_by:
            return verdict
        others = (one for one in verdict.checks if one.name != Condition.RIVALS)
        return Verdict((*others, Check(Condition.RIVALS.value, self.beaten_by), *verdict.unchecked))

    def judged(self, verdict: Verdict) -> "Candidate":
        """A copy that has this verdict, and so is not checked again."""
        copy = replace(self)
        vars(copy)["verdict"] = verdict
        return copy

    def beaten(self, objective: float, doubt: str) -> "Candidate":
        lead = (objective - self.objective) / self.residuals.objective_scale
        return replace(self, beaten_by=lead, doubts=(*self.doubts, doubt))
