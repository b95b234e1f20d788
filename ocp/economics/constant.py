"""The best that can be done without ever changing the controls.

Each set of levels is simulated. A scan picks a start, from which SLSQP (Kraft, 1988) minimises
the cost subject to each limit's worst excess along the path being at most zero.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from ocp.dynamics.flow import Flow
from ocp.dynamics.integration import Orbit
from ocp.dynamics.limits import LIMIT_TOLERANCE, Limits
from ocp.dynamics.rest import RestProblem
from ocp.dynamics.simulation import last_time, sample_times
from ocp.errors import InputError, NoSolutionError
from ocp.model.equations import Equations, series_coefficients_at
from ocp.numerics.batch import Array
from ocp.plain.decisions import without_decisions
from ocp.plain.draft import Draft
from ocp.problem.problem import Problem

# An unbounded control is searched up to this many times its typical size.
REACH = 1000
# A best level beyond this has run into the end of the search, so more would be better still.
RUNAWAY = 0.99 * REACH

# The remaining limits are empirical.
# A control whose range is less than this many times its typical size is measured by its range.
NARROW_RANGE = 30
# The scan goes to SCAN_REACH units, with SCAN_LEVELS of all controls together, then SCAN_RANDOM
# points for each control after the first, up to MAX_SCAN_RANDOM.
SCAN_REACH, SCAN_LEVELS, SCAN_RANDOM, MAX_SCAN_RANDOM = 8, 13, 8, 24
# Sizes are judged at this share of the horizon, which is no round time.
ODD_SHARE = 0.618
# Of one simulation, which is looser than `simulate` because there are many.
TOLERANCE, MAX_STEPS = 1e-10, 20_000
# The difference step is the square root of TOLERANCE, which balances truncation against noise.
SLSQP_OPTIONS = {"eps": 1e-5, "ftol": 1e-9, "maxiter": 30}
# The scaled cost of a failed simulation, since SLSQP needs a finite one.
FAILED_COST = 1e3
# SLSQP aims at this excess, so that its own error leaves the result within LIMIT_TOLERANCE.
TARGET_EXCESS = LIMIT_TOLERANCE / 10
# The shares of the way back to its start that are tried if it ends outside a limit all the same.
RETREATS = (0, *10.0 ** np.arange(-7, 0))
# A level that ends within this many units of a bound is put on it.
ON_BOUND = 1e-8


class ConstantControls(NamedTuple):
    controls: dict[str, float]
    objective: float

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


def best_constant_controls(problem: Problem) -> ConstantControls | None:
    """The best constant controls, and decisions with them, that a scan and a local search find,
    within every constraint.

    None if no constant was found to be feasible, if more of an unbounded control is always
    better, or if the problem has no fixed start, end and rate limits to simulate.
    """
    if not problem.has_objective or not problem.controls:
        return None
    if any(key in ("initial", "max_rate") for *_, key in problem.chosen):
        return None
    try:
        runs = _ConstantRuns(problem, last_time(problem))
    except InputError:
        return None
    scan = runs.scan()
    start = min(scan, key=runs.rank)
    if not math.isfinite(runs.outcome(start)[0]):
        return None
    best = min(start, _within_limits(runs, _polished(runs, start), start), key=runs.rank)
    cost, excess = runs.outcome(best)
    if excess.max(initial=0) > LIMIT_TOLERANCE or np.abs(best).max() > RUNAWAY:
        return None
    names = [one.name for one in (*problem.decisions, *problem.controls)]
    return ConstantControls(
        dict(zip(names, runs.levels(best).tolist(), strict=True)), runs.sign * cost
    )


class _ConstantRuns:
    """Simulations at constant controls, which are given in units of their typical sizes.

    Before them stand the decisions, each the start of a constant state.
    """

    def __init__(self, problem: Problem, end: float) -> None:
        self.flow, self.end = Flow(without_decisions(Draft.of(problem)).problem), end
        self.limits, rest = Limits(self.flow), self.flow.rest
        self.sign = 1.0 if problem.sense == "minimize" else -1.0
        self._decided = slice(len(problem.states), rest.states.stop)
        chosen = np.r_[self._decided, rest.controls]
        self.bounds = rest.lower[chosen], rest.upper[chosen]
        width = self.bounds[1] - self.bounds[0]
        self.units = np.abs(_typical(rest, end)[chosen])
        self.units = np.where((width < NARROW_RANGE * self.units) & (width > 0), width, self.units)
        self.units[self.units == 0] = 1
        self.lower, self.upper = (np.clip(end / self.units, -REACH, REACH) for end in self.bounds)
        self._simulated = cache(self._simulate)

    def levels(self, point: Array) -> Array:
        return np.asarray(np.clip(point * self.units, *self.bounds))

    def scan(self) -> list[Array]:
        """All controls together from low to high, then each apart at random."""
        low = np.maximum(self.lower, -SCAN_REACH)
        high = np.minimum(self.upper, self.lower.clip(0) + SCAN_REACH)
        count = len(low)
        together = np.linspace(0, 1, SCAN_LEVELS)[:, None].repeat(count, axis=1)
        draws = min(SCAN_RANDOM * (count - 1), MAX_SCAN_RANDOM)
        apart = np.random.default_rng(0).uniform(size=(draws, count))
        shares = np.vstack([together, apart]) ** np.where(low >= 0, 2, 1)
        return list(low + (high - low) * shares)

    def rank(self, point: Array) -> tuple[float, float]:
        cost, excess = self.outcome(point)
        return max(excess.max(initial=0), LIMIT_TOLERANCE) if cost < math.inf else math.inf, cost

    def outcome(self, point: Array) -> tuple[float, Array]:
        """The objective as a cost, and each limit's worst relative excess."""
        return self._simulated(tuple(point))

    def _simulate(self, point: tuple[float, ...]) -> tuple[float, Array]:
        failed = math.inf, np.ones(len(self.limits.phrases))
        levels = np.split(self.levels(np.array(point)), [-len(self.flow.levels)])
        self.flow.start[self._decided], self.flow.levels[:] = levels
        try:
            trajectory = Orbit(self.flow, self.end, TOLERANCE, MAX_STEPS)
            if trajectory.failure:
                return failed
            value = self.limits.objective(trajectory, endless=self.flow.problem.horizon == math.inf)
        except NoSolutionError:
            return failed
        excess, sizes = self.limits.excess(trajectory, sample_times(trajectory))
        if not math.isfinite(value):
            return failed
        # A limit that the start meets exactly must not hide how the rest of the path does.
        worst = np.maximum(excess[1:].max(axis=0), np.where(excess[0] > 0, excess[0], -np.inf))
        return self.sign * value, worst / np.where(sizes[-1] > 0, sizes[-1], 1)


def _typical(rest: RestProblem, end: float) -> Array:
    """The variables' typical sizes, with time stopped if the rates depend on it."""
    problem = rest.problem
    if problem.autonomous:
        return rest.typical
    e, t = Equations(problem), np.array(problem.start + ODD_SHARE * end)
    moving, stopped = ca.vertcat(e.t, e.series_coefficients), series_coefficients_at(problem, t)
    e.rates, e.residuals = ca.substitute(
        [e.rates, e.residuals], [moving], [ca.SX(np.append(t, stopped))]
    )
    return RestProblem(problem, e).typical


def _within_limits(runs: _ConstantRuns, point: Array, start: Array) -> Array:
    """SLSQP may stop just outside a limit. The least retreat towards its start that is inside."""
    nearer = (point + share * (start - point) for share in RETREATS)
    return next((one for one in nearer if runs.rank(one)[0] <= LIMIT_TOLERANCE), point)


def _polished(runs: _ConstantRuns, start: Array) -> Array:
    size = abs(runs.outcome(start)[0]) or 1.0
    result = minimize(
        lambda point: min(runs.outcome(point)[0] / size, FAILED_COST),
        start,
        method="SLSQP",
        bounds=list(zip(runs.lower, runs.upper, strict=True)),
        constraints={
            "type": "ineq",
            "fun": lambda point: TARGET_EXCESS - runs.outcome(point)[1],
        },
        options=SLSQP_OPTIONS,
    )
    edge = np.where(result.x - runs.lower < runs.upper - result.x, runs.lower, runs.upper)
    return np.asarray(np.where(np.abs(result.x - edge) < ON_BOUND, edge, result.x))
