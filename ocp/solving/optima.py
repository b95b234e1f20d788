"""The distinct optima that many starts lead to.

Rough solutions with like paths form a basin. Only the best of a basin is finished, and basins that
finish as the same plan are one optimum.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocp.direct.refinement import Pass
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.solving.candidate import Candidate
from ocp.solving.improvement import better
from ocp.solving.starts import SAME_OBJECTIVE, SAME_STOCKS, distance
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# First meshes follow their guesses, so one basin's rough values scatter by this share (empirical).
SCATTER = 1e-2
# Paths are compared for this many discount times. Later they hardly bear on the value, and a
# solver leaves them loose.
COMPARED_DISCOUNTS = 5.0
# A plan that does nothing has only rounding noise for its sizes, so they count as at least this
# share of the first plan's.
LEAST_SCALE = 1e-3
# A new solution gets this many passes at most, and none after its mesh loses less than this share
# of the objective (both empirical).
MOST_PASSES, SHARP = 3, 1e-4


class _Path(NamedTuple):
    """All that a comparison needs of a solution."""

    trajectory: Trajectory
    scales: Array

    @classmethod
    def of(cls, residuals: Residuals) -> "_Path":
        return cls(residuals.trajectory, residuals.scales[residuals.columns.x])


@dataclass(eq=False)
class Basin:
    """`rough` is the surest of its solutions, and `paths` has them all.

    It is `tried` once its finishing has begun, and has a `plan` if that succeeded.
    """

    rough: Pass
    paths: list[_Path] = field(default_factory=list)
    starts: int = 0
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

    def place(self, passes: Iterator[Pass], slack: Callable[[Pass], float]) -> Basin:
        """A first mesh can hide the likeness, so a new solution is refined before it counts as new.

        One that surely beats a basin's finished plan by more than its `slack` is not of that basin.
        """
        seen: list[Pass] = []
        basin = None
        for rough in islice(passes, MOST_PASSES):
            seen.append(rough)
            least = rough.least_objective - slack(rough)
            basin = next((one for one in self.basins if self._holds(one, rough, least)), None)
            if basin or rough.errors.sum() < SHARP:
                break
        if basin is None:
            self.basins.append(basin := Basin(seen[-1]))
        basin.starts += 1
        basin.paths += [_Path.of(one.residuals) for one in seen]
        if not basin.tried and seen[-1].least_objective > basin.rough.least_objective:
            basin.rough = seen[-1]
        return basin

    def _holds(self, basin: Basin, rough: Pass, least: float) -> bool:
        if basin.plan and least > basin.plan.found.objective:
            return False
        return any(self._alike(rough.residuals, path, SCATTER) for path in basin.paths)

    def add(self, found: Candidate, *, plain: bool = False) -> Reached:
        """A plan that is only as exact as its mesh is told from another by a wider margin."""
        for known in self.plans:
            exact = found.verdict.stationary and known.found.verdict.stationary
            margin = LIMIT if exact else SAME_OBJECTIVE
            if self._alike(found.residuals, _Path.of(known.found.residuals), margin):
                known.found = found if _displaces(found, known.found) else known.found
                return known
        self.plans.append(Reached(found, plain))
        return self.plans[-1]

    def _alike(self, one: Residuals, other: _Path, margin: float) -> bool:
        first, second, model = one.trajectory, other.trajectory, self.model
        usual = self.plans[0].found.residuals if self.plans else one
        scale = max(one.objective_scale, LEAST_SCALE * usual.objective_scale)
        if abs(first.objective - second.objective) > margin * scale:
            return False
        if model.discount > 0 and not model.free_horizon:
            first = first.until(COMPARED_DISCOUNTS / model.discount)
        least = LEAST_SCALE * usual.scales[: model.n]
        scales = np.max([one.scales[: model.n], other.scales, least], axis=0)
        return distance(model, first, second, scales) < SAME_STOCKS


def _displaces(other: Candidate, best: Candidate) -> bool:
    """Between values that agree to the checks' limit, only being verified decides."""
    tied = abs(other.objective - best.objective) <= LIMIT * best.residuals.objective_scale
    if tied:
        return other.verdict.verified and not best.verdict.verified
    return better(best, other) is other
