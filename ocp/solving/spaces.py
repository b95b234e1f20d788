"""Where a global search makes its rough solves, and how one becomes a plan of the problem.

horizon                          rough solves                      finishing
fixed, or free                   of the problem itself             as in any solve
free, with delays or breaks      over fixed horizons               a search of nearby horizons
infinite                         over a long finite horizon        to a steady state, a cycle
                                                                   or a negligible tail
"""

import math

from ocp.direct.collocation import WARM
from ocp.direct.refinement import Pass
from ocp.model.model import Model
from ocp.solving.candidate import Candidate
from ocp.solving.detrending import Detrended
from ocp.solving.exhaustion import LATEST
from ocp.solving.fading import without_fading
from ocp.solving.free_time import fixed_model, horizon_near
from ocp.solving.horizons import first_horizon
from ocp.solving.improvement import best_finite_plan, finished
from ocp.solving.infinite import END_EFFECT, LongPlans
from ocp.solving.monitor import Monitor
from ocp.solving.request import needs_horizon_search
from ocp.solving.starts import CoarseSolution, coarse_solution
from ocp.solving.trends import Trend
from ocp.verification.findings import LIMIT
from ocp.verification.tail import earned_between

# What a long plan earns after this share of its horizon bounds what its end does to its value.
LATE = 0.75


class Space:
    """For a finite horizon. `model` has the horizon's range, if that is free."""

    def __init__(self, monitor: Monitor, model: Model) -> None:
        self.engine, self.method, self.model = monitor.engine, monitor.method, model

    def model_for(self, horizon: float | None) -> Model:
        """That of a rough solve, from a start with this horizon if it is free."""
        return Model(self.model.problem, horizon) if self.model.free_horizon else self.model

    def finish(self, rough: Pass, *, thorough: bool) -> Candidate:
        """The plan in that basin; if `thorough`, any better one that its checks lead to."""
        coarse = self._again(rough)
        if thorough:
            return best_finite_plan([coarse], self.engine, self.method)
        return finished(coarse, self.engine, self.method)

    def slack(self, rough: Pass) -> float:
        """How far the value may exceed that of the problem's plan, apart from the mesh's error."""
        return LIMIT * rough.residuals.objective_scale

    def _again(self, rough: Pass) -> CoarseSolution:
        """By the user's back end, with all its patience for the finer meshes."""
        plan = rough.residuals.trajectory
        return coarse_solution(self.model_for(plan.horizon), plan, self.engine, WARM)


class _Fading(Space):
    """Another space, of the problem in current value."""

    def __init__(self, monitor: Monitor) -> None:
        problem, self._back = without_fading(monitor)
        kind = _FixedHorizons if needs_horizon_search(problem) else Space
        self._space = kind(monitor, Model(problem))
        super().__init__(monitor, self._space.model)

    def model_for(self, horizon: float | None) -> Model:
        return self._space.model_for(horizon)

    def finish(self, rough: Pass, *, thorough: bool) -> Candidate:
        return self._back(self._space.finish(rough, thorough=thorough))


class _FixedHorizons(Space):
    def model_for(self, horizon: float | None) -> Model:
        return fixed_model(self.model.problem, horizon or self.model.horizon)

    def finish(self, rough: Pass, *, thorough: bool) -> Candidate:
        plan = rough.residuals.trajectory
        return horizon_near(self.model.problem, self.engine, self.method, plan)


class _Endless(Space):
    def __init__(self, monitor: Monitor, horizon: float) -> None:
        written = Model(monitor.problem, 1.0)
        super().__init__(monitor, Detrended(written, Trend.none(written), horizon).model)
        self._plans = LongPlans(monitor.problem, self.engine, self.method)

    def finish(self, rough: Pass, *, thorough: bool) -> Candidate:
        return self._plans.continued(self._again(rough), thorough=thorough)

    def slack(self, rough: Pass) -> float:
        residuals = rough.residuals
        return (END_EFFECT + earned_between(residuals, LATE, 1)) * residuals.objective_scale


def space_for(monitor: Monitor, plain: Candidate | None) -> Space:
    """`plain` is the plain solve's plan, if it found one."""
    problem = monitor.problem
    if problem.horizon != math.inf:
        return _Fading(monitor)
    if problem.discount > 0:
        return _Endless(monitor, LATEST / problem.discount)
    if plain is not None and plain.residuals.model.settles:
        # Without a discount no finite plan stands for an infinite one, but its steady end does.
        return Space(monitor, plain.residuals.model)
    return _Endless(monitor, first_horizon(Model(problem, 1.0)))
