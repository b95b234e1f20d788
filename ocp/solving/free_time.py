"""A free horizon where delays or a series' breaks keep the mesh from stretching."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from ocp.direct.collocation import COLD, WARM, CollocationError, Engine
from ocp.direct.guess import first_guess
from ocp.direct.ipopt import Options
from ocp.direct.refinement import passes
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.guards import JUST_AFTER
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fallbacks import INDIRECT
from ocp.solving.improvement import best_finite_plan, better
from ocp.solving.monitor import also_kept
from ocp.solving.starts import BRIEF, coarse_solution, first_solutions
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals
from ocp.verification.rivals import rivals
from ocp.verification.stopping import stop_of

# Horizons tried across the range, and then Brent's steps around the best, to this share of the
# range. Each is a whole solve, of one pass or of DEPTH passes of refinement.
SCAN, MOST_STEPS, ACCURACY, DEPTH = 7, 20, 1e-4, 3
# No horizon below this share of the longest is tried, as its mesh would have no width.
SHORTEST = 1e-6
# Brent's method never lands on a corner, so each within this share of the range is tried too.
NEAR_CORNER = 1e-2
# Beside the best horizon of the scan, so many corners cost less than Brent's steps towards one.
MOST_CORNERS = 12
# A corner is the best horizon if it beats those this share of the range to each side.
BESIDE_CORNER = 3 * ACCURACY
# From Brent's horizon, two or three secants bring its scaled condition far below the checks' limit.
MOST_SECANTS, SETTLED_PULL = 6, 1e-9

# The multiples of a start's horizon that a search around it scans.
NEARBY = (0.7, 0.85, 1.0, 1.2, 1.45)


def search_horizon(
    problem: Problem, engine: Engine, method: Method, start: Trajectory | None = None
) -> Candidate:
    """Search over fixed horizons, and again around the end of any rival that does better.

    `start` is a plan for some horizon, if one is known.
    """
    shortest, longest = Model(problem).horizon_range
    grid = np.linspace(max(shortest, SHORTEST * longest), longest, SCAN)
    guessed = start.horizon if start else problem.horizon_guess
    search = _HorizonSearch(problem, engine, method, start)
    best = search.best_on(grid if guessed is None else np.union1d(grid, guessed))
    ends = [one.end for one in rivals(best.residuals, best.sequence)[:1] if one.lead > 0]
    for end in ends:
        around = np.clip(end + NEAR_CORNER * longest * np.array([-1, 0, 1]), *grid[[0, -1]])
        # A rival is simulated roughly, and may end where no plan meets the constraints.
        with suppress(CollocationError):
            best = better(best, search.best_on(around))
    return best


def horizon_near(problem: Problem, engine: Engine, method: Method, start: Trajectory) -> Candidate:
    """The best horizon near that of `start`, with every plan continued from it."""
    grid = np.unique(np.clip(start.horizon * np.array(NEARBY), *Model(problem).horizon_range))
    return _HorizonSearch(problem, engine, method, start, local=True).best_on(grid)


def fixed_model(problem: Problem, horizon: float) -> Model:
    return Model(problem.with_values({"time.horizon": horizon}))


class _HorizonSearch:
    """Where the first guess fails, a horizon is continued from the nearest one that has a plan.

    In a `local` search every horizon is.
    """

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        method: Method,
        start: Trajectory | None,
        local: bool = False,
    ) -> None:
        self.local = local
        self.problem, self.engine, self.method = problem, engine, method
        self.plans = {start.horizon: start} if start else {}
        self.continued: set[float] = set()

    def best_on(self, grid: Array) -> Candidate:
        """The indirect method then frees the time, where it applies."""
        problem, engine, horizon = self.problem, self.engine, self._best_horizon(grid)
        fixed, free = self._fixed(horizon), Model(problem, horizon)
        if horizon in self.continued:
            coarse = [coarse_solution(fixed, self.plans[horizon], engine, WARM)]
        else:
            coarse = first_solutions(fixed, engine)
        found = best_finite_plan(coarse, engine, self.method)
        freed = _freed(found, free)
        if stop_of(freed.residuals).pinned:
            return freed
        if found.method is Method.INDIRECT and len(free.control_lags.tied_to(horizon)):
            return _by_secants(problem, found)
        if found.method is Method.INDIRECT:
            exact = INDIRECT.run(free, freed.sequence, freed.trajectory)
            if exact is not None and exact.verdict.verified:
                crossed = Model(problem, exact.trajectory.horizon).breaks
                return exact if len(crossed) == len(free.breaks) else freed
        return freed

    def _fixed(self, horizon: float) -> Model:
        """Its plans may be the best so far, should the search be cut short."""
        model = fixed_model(self.problem, horizon)
        also_kept(model.problem, self.problem, partial(_freed, model=Model(self.problem, horizon)))
        return model

    def _starts(self, model: Model) -> Iterator[tuple[Trajectory, Options]]:
        if not self.local:
            yield first_guess(model), COLD
        if self.plans:
            near = min(self.plans, key=lambda known: abs(known - model.horizon))
            yield self.plans[near].warped([0, near], [0, model.horizon]), WARM

    def _loss(self, horizon: float, depth: int = DEPTH) -> float:
        """Infinite if no plan is found, as is usual where a horizon is too short for an aim."""
        model, hasty = self._fixed(float(horizon)), replace(self.engine, patient=False)
        for attempt, (guess, tuning) in enumerate(self._starts(model)):
            with suppress(CollocationError):
                *_, last = islice(passes(model, guess, hasty, start={**tuning, **BRIEF}), depth)
                self.plans[model.horizon] = last.residuals.trajectory
                self.continued |= {model.horizon} if attempt or self.local else set()
                return -last.objective
        return np.inf

    def _best_horizon(self, grid: Array) -> float:
        """It is often a corner: an end of the range, or a jump of a series."""
        model = Model(self.problem, longest := Model(self.problem).horizon_range[1])
        corners = np.concatenate([grid[[0, -1]], model.breaks, _ends_after_jumps(model)])
        corners = corners[corners >= model.horizon_range[0]]
        rough = {horizon: self._loss(horizon, 1) for horizon in grid[::-1].tolist()}
        if not np.isfinite(list(rough.values())).any():
            return float(grid[-1])
        first, _, last = _around_least(rough)
        if len(inside := corners[(first < corners) & (corners < last)]) <= MOST_CORNERS:
            rough |= {one: self._loss(one, 1) for one in inside.tolist() if one not in rough}
        first, best, last = _around_least(rough)
        worst = max(abs(one) for one in rough.values() if np.isfinite(one))

        @cache
        def loss(horizon: float) -> float:
            """Without a plan it is high, and slopes down to the best horizon that has one."""
            value = self._loss(horizon)
            penalty = (worst + 1) * (2 + abs(horizon - best) / longest)
            return float(value if np.isfinite(value) else penalty)

        beside = np.clip(best + BESIDE_CORNER * longest * np.array([-1, 1]), *grid[[0, -1]])
        if best in corners and all(loss(best) <= loss(one) for one in beside.tolist()):
            return best
        from scipy.optimize import minimize_scalar

        options = {"xatol": ACCURACY * longest, "maxiter": MOST_STEPS}
        found = float(minimize_scalar(loss, bounds=(first, last), options=options).x)
        found = min([*corners[np.abs(corners - found) < NEAR_CORNER * longest], found], key=loss)
        return float(found if found in self.plans else best)


def _around_least(losses: dict[float, float]) -> tuple[float, float, float]:
    """The best horizon between its neighbours. The two sides of a jump count as one place."""
    best = min(sorted(losses), key=losses.__getitem__)
    sooner = [one for one in losses if one * JUST_AFTER**2 < best]
    later = [one for one in losses if one > best * JUST_AFTER**2]
    return max(sooner, default=best), best, min(later, default=best)


def _ends_after_jumps(model: Model) -> Array:
    """If the terminal payoff or a final constraint steps, a plan may end on either side."""
    problem = model.problem
    read = {name for one in problem.final for name in problem.leaves(one.excess)}
    read |= problem.leaves(problem.terminal)
    steps = (one.breaks() for one in problem.series if one.between == "step" and one.name in read)
    times = np.concatenate([[], *steps]) * JUST_AFTER
    return np.asarray(times[times < model.horizon])


def _by_secants(problem: Problem, found: Candidate) -> Candidate:
    """Where breaks move with the horizon, solve its condition over plans of fixed horizons."""
    first = _freed(found, Model(problem, found.sequence.horizon))
    freed, before = first, None
    for _ in range(MOST_SECANTS):
        horizon, residuals = freed.sequence.horizon, freed.residuals
        pull = float(residuals.ends.horizon[0]) / residuals.hamiltonian_scale
        if abs(pull) < SETTLED_PULL:
            return freed
        step = np.sign(pull) * ACCURACY * horizon
        if before is not None and pull != before[1]:
            step = pull * (horizon - before[0]) / (before[1] - pull)
        model = fixed_model(problem, float(np.clip(horizon + step, *residuals.model.horizon_range)))
        old, new = (np.r_[0, one.breaks, one.horizon] for one in (found.residuals.model, model))
        if len(old) != len(new):
            break
        sequence = found.sequence.with_knots(np.interp(found.sequence.knots, old, new))
        moved = INDIRECT.run(model, sequence, found.trajectory.warped(old, new))
        if moved is None or moved.flawed:
            break
        found, before = replace(moved, route=found.route), (horizon, pull)
        freed = _freed(found, Model(problem, model.horizon))
    return first


def _freed(found: Candidate, model: Model) -> Candidate:
    """The same plan as one of the free problem, with the horizon's bounds priced."""
    prices = np.append(found.trajectory.end_multipliers, [0.0, 0.0])
    pull = Residuals(model, replace(found.trajectory, end_multipliers=prices)).ends.horizon[0]
    on_bound = np.array(model.horizon_range) == model.horizon
    prices = np.append(prices[:-2], np.maximum([-pull, pull], 0) * on_bound)
    held = found.sequence.held | {len(prices) - 2 + int(i) for i in np.flatnonzero(prices[-2:])}
    return replace(
        found,
        residuals=Residuals(model, replace(found.trajectory, end_multipliers=prices)),
        sequence=replace(found.sequence, held=held),
        route=f"{found.route}, with a search over the horizon",
    )
