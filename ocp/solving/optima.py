"""The distinct optima that many starts lead to.

Rough solutions with like paths form a basin. Only the best of a basin is finished, and basins that
finish as the same plan are one optimum.
"""

from dataclasses import dataclass, field

import numpy as np

from ocp.direct.refinement import Pass
from ocp.model.model import Model
from ocp.solving.candidate import Candidate
from ocp.solving.improvement import better
from ocp.solving.starts import SAME_OBJECTIVE, SAME_STOCKS, distance
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# First meshes follow their guesses, so one basin's rough values scatter by this share (empirical).
SCATTER = 1e-2
# Paths are compared for this many discount times. Later they hardly bear on the value, and a
# solver leaves them loose.
COMPARED_DISCOUNTS = 5.0


@dataclass(eq=False)
class Basin:
    """It is `tried` once its finishing has begun, and has a `plan` if that succeeded."""

    rough: Pass
    starts: int = 1
    tried: bool = False
    plan: "Reached | None" = None


@dataclass(eq=False)
class Reached:
    """A finished plan; `plain` if it is the one that the plain solve found."""

    found: Candidate
    plain: bool = False


@dataclass
class Optima:
    """`model` is that of the rough solves, with the horizon free if the problem's is."""

    model: Model
    basins: list[Basin] = field(default_factory=list)
    plans: list[Reached] = field(default_factory=list)

    @property
    def best(self) -> Reached | None:
        """An earlier plan stands unless a later one is clearly better."""
        best = None
        for one in self.plans:
            if best is None or _displaces(one.found, best.found):
                best = one
        return best

    @property
    def count(self) -> int:
        """The distinct ends that starts have come to, finished or not."""
        return len({basin.plan or basin for basin in self.basins})

    def starts_of(self, plan: Reached | None) -> int:
        """With None, the starts whose rough solutions were not finished."""
        return sum(basin.starts for basin in self.basins if basin.plan is plan)

    def place(self, rough: Pass, slack: float) -> Basin:
        """One that surely beats a basin's finished plan by more than `slack` is not of it."""
        for basin in self.basins:
            beyond = basin.plan and rough.least_objective > basin.plan.found.objective + slack
            if not beyond and self._alike(rough.residuals, basin.rough.residuals, SCATTER):
                basin.starts += 1
                if not basin.tried and rough.objective > basin.rough.objective:
                    basin.rough = rough
                return basin
        self.basins.append(Basin(rough))
        return self.basins[-1]

    def add(self, found: Candidate, *, plain: bool = False) -> Reached:
        """A plan that is only as exact as its mesh is told from another by a wider margin."""
        for known in self.plans:
            exact = found.verdict.stationary and known.found.verdict.stationary
            margin = LIMIT if exact else SAME_OBJECTIVE
            if self._alike(found.residuals, known.found.residuals, margin):
                known.found = found if _displaces(found, known.found) else known.found
                return known
        self.plans.append(Reached(found, plain))
        return self.plans[-1]

    def _alike(self, one: Residuals, other: Residuals, margin: float) -> bool:
        first, second, model = one.trajectory, other.trajectory, self.model
        if abs(first.objective - second.objective) > margin * one.objective_scale:
            return False
        if model.discount > 0 and not model.free_horizon:
            first = first.until(COMPARED_DISCOUNTS / model.discount)
        scales = np.maximum(one.scales[: model.n], other.scales[: model.n])
        return distance(model, first, second, scales) < SAME_STOCKS


def _displaces(other: Candidate, best: Candidate) -> bool:
    """Between values that agree to the checks' limit, only being verified decides."""
    tied = abs(other.objective - best.objective) <= LIMIT * best.residuals.objective_scale
    if tied:
        return other.verdict.verified and not best.verdict.verified
    return better(best, other) is other
