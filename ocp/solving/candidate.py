"""A solution that may become the plan."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum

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
    Copies share `verdicts`, so that only one with other residuals or arcs is checked again.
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
    verdicts: dict[Residuals, tuple[ArcSequence, Verdict]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        offer(self)

    @property
    def checked(self) -> bool:
        """Whether the verdict is known already, and so costs nothing."""
        known = self.verdicts.get(self.residuals)
        return known is not None and known[0] is self.sequence

    @property
    def trajectory(self) -> Trajectory:
        return self.residuals.trajectory

    @property
    def objective(self) -> float:
        return self.trajectory.objective

    @property
    def verdict(self) -> Verdict:
        if not self.checked:
            self.verdicts[self.residuals] = self.sequence, verify(self.residuals, self.sequence)
        _, verdict = self.verdicts[self.residuals]
        if not self.beaten_by:
            return verdict
        others = (one for one in verdict.checks if one.name != Condition.RIVALS)
        return Verdict((*others, Check(Condition.RIVALS.value, self.beaten_by), *verdict.unchecked))

    def judged(self, verdict: Verdict) -> "Candidate":
        """A copy that has this verdict, and so is not checked again."""
        return replace(self, verdicts={self.residuals: (self.sequence, verdict)})

    def beaten(self, objective: float, doubt: str) -> "Candidate":
        lead = (objective - self.objective) / self.residuals.objective_scale
        return replace(self, beaten_by=lead, doubts=(*self.doubts, doubt))
