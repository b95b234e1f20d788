"""An infinite plan that tends to a cycle, found from a lap of a finite one.

The plan up to the end of that lap is solved with the conditions of `indirect.periodic`, which set
the period too. Its arcs are mended while there are few of them. Laps are then added until the
last one closes.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ocp.budget import Portion
from ocp.direct.collocation import CollocationError, Engine
from ocp.direct.detection import detect
from ocp.direct.refinement import Pass
from ocp.errors import NoSolutionError
from ocp.indirect.periodic import solve_periodic
from ocp.model.model import Model, Tail
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.fallbacks import INDIRECT, direct_search, indirect_obstacle, no_worse, uphill
from ocp.solving.improvement import best_finite_plan, better
from ocp.solving.laps import LEAST_SWING, Lap, for_ever, laps, last_lap, repeated
from ocp.solving.starts import first_solutions
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

PERIODIC = replace(INDIRECT, solver=solve_periodic)
# The scaled gap at which a lap has closed, with room below the checks' limit.
CLOSED = LIMIT / 3
# Limits on effort (empirical): the passes in which a lap is sought, the share of the work that
# closing theirs may take, and the switches and laps of a plan.
MOST_PASSES, SHARE, MOST_SWITCHES, MOST_LAPS = 4, 0.35, 300, 128
# With more laps than this in the long plan, they are too many to solve for one by one, and a plan
# of fewer stands in. The search for better ones of those gets a share of the work (all empirical).
CROWDED, FEWER, SEARCH_SHARE = 30, 10, 0.15
# A lap of a finite plan is worth repeating as it is, if its gap is below this share of its swing.
# A damped oscillation loses more (empirical).
NEARLY_CLOSED = 0.02
# If a lap leads to no cycle, the next that is tried has at most this share of its gap (empirical).
CLOSER = 0.1


class CycleSearch:
    """`problem` is the infinite one. After `run`, `crowded` says if no long plan can be solved."""

    def __init__(self, problem: Problem, engine: Engine, method: Method) -> None:
        self.problem, self.engine, self.method = problem, engine, method
        self.exact = method is not Method.DIRECT and not indirect_obstacle(problem)
        self.crowded = False

    def run(self, passes: Iterator[Pass]) -> Candidate | None:
        """The best cycle that does as well as these passes of a long plan."""
        best = self._best_cycle(passes)
        wanted = best and (self.method is not Method.INDIRECT or best.verdict.verified)
        return best if wanted else None

    def _best_cycle(self, passes: Iterator[Pass]) -> Candidate | None:
        best, portion = None, Portion(SHARE)
        for count, latest in enumerate(islice(passes, MOST_PASSES)):
            sequence = detect(latest.residuals)
            early = _early_laps(latest.residuals, sequence)
            # The first mesh can be too coarse to show any pulse.
            if count and not early:
                return best
            if self.exact:
                closed = (self._closed(latest.residuals, sequence, lap) for lap in early)
                with portion.drawn_on():
                    best = _best(latest, best, closed)
            if best is not None and best.verdict.verified:
                return best
            if count and sequence.switches and CROWDED * early[0].period < sequence.horizon:
                self.crowded = True
                return _best(
                    latest, best, self._from_fewer_laps(latest.residuals, sequence, early[0])
                )
        return best

    def _from_fewer_laps(
        self, long: Residuals, sequence: ArcSequence, lap: Lap
    ) -> Iterator[Candidate | None]:
        """From short plans, with the long one's rhythm and with whichever a search finds."""
        seed, sequence = repeated(long.trajectory, sequence, lap, FEWER - 1)
        model = Model(long.model.problem.with_values({"time.horizon": seed.horizon}))
        yield from self._from_best_lap(uphill(model, sequence, seed, self.engine, Method.DIRECT))
        with suppress(CollocationError, NoSolutionError):
            coarse = first_solutions(model, self.engine)
            found = best_finite_plan(coarse, self.engine, self.method, SEARCH_SHARE)
            yield from self._from_best_lap(found)

    def _from_best_lap(self, short: Candidate | None) -> Iterator[Candidate | None]:
        """The lap that closes best: as it is, and made exact."""
        if short is None or not (found := [*laps(short.residuals, short.sequence, FEWER)]):
            return
        lap = min(found, key=lambda one: one.gap)
        if lap.gap < NEARLY_CLOSED:
            route = f"{short.route}, over a horizon of {short.trajectory.horizon:.3g}"
            plan, sequence = repeated(short.trajectory, short.sequence, lap)
            yield self._endless(plan, sequence, short.method, route)
        if self.exact:
            yield self._closed(short.residuals, short.sequence, lap)

    def _closed(self, finite: Residuals, sequence: ArcSequence, lap: Lap) -> Candidate | None:
        """With the laps doubled for as long as that narrows the gap."""
        found = self._first_lap(finite.model.problem, *repeated(finite.trajectory, sequence, lap))
        count = 1
        while found and _gap(found) > CLOSED and count < MOST_LAPS:
            seed, sequence = repeated(
                found.trajectory, found.sequence, last_lap(found.sequence), count
            )
            if len(sequence.switches) > MOST_SWITCHES:
                break
            longer = PERIODIC.run(Model(finite.model.problem, seed.horizon), sequence, seed)
            if longer is None or _gap(longer) > _gap(found):
                break
            found, count = longer, 2 * count
        if found is None or _swing(found) < LEAST_SWING:
            return None
        return self._endless(found.trajectory, found.sequence, found.method, found.route)

    def _first_lap(
        self, finite: Problem, seed: Trajectory, sequence: ArcSequence
    ) -> Candidate | None:
        """If Newton's method cannot mend the arcs, the optimiser does, towards the seed's end."""
        model = Model(finite, seed.horizon)
        found = PERIODIC.run(model, sequence, seed)
        if found is not None and not found.flawed:
            return found
        end = Tail(seed.values[-1, -1], sequence.modes[-1], 0.0)
        sharp = direct_search(self.engine).run(Model(finite, seed.horizon, end), sequence, seed)
        found = sharp and PERIODIC.run(model, sharp.sequence, sharp.trajectory)
        return found if found and not found.flawed else None

    def _endless(
        self, plan: Trajectory, sequence: ArcSequence, method: Method, route: str
    ) -> Candidate:
        period = last_lap(sequence).period
        route += f", with its last cycle, of period {period:.9g}, then repeated for ever"
        found = Candidate(for_ever(self.problem, plan, sequence), sequence, method, route)
        if (gap := _gap(found)) < LIMIT:
            return found
        return replace(
            found,
            doubts=(f"the cycle closes only to within {gap:.0e}",),
            advice="Treat it as an approximation: another period may earn a little more.",
        )


def _early_laps(residuals: Residuals, sequence: ArcSequence) -> list[Lap]:
    """The first, which has the fewest arcs before it, and the next that closes far better."""
    found = laps(residuals, sequence)
    if (first := next(found, None)) is None:
        return []
    closer = (lap for lap in found if lap.start > first.end and lap.gap < CLOSER * first.gap)
    return [first, *islice(closer, 1)]


def _best(
    long: Pass, best: Candidate | None, found: Iterable[Candidate | None]
) -> Candidate | None:
    """Of the feasible ones that match the long plan. None is sought after one that is verified."""
    for one in filter(None, found):
        if no_worse(one, long) and one.verdict.feasible:
            best = better(best, one) if best else one
            if best.verdict.verified:
                break
    return best


def _gap(found: Candidate) -> float:
    """Between the ends of the last lap, in the scaled states and costates."""
    plan, lap = found.trajectory, last_lap(found.sequence)
    gaps = (plan.values[-1, -1] - plan.at(lap.start)) / found.residuals.scales
    return float(np.abs(gaps[found.residuals.columns.differential]).max())


def _swing(found: Candidate) -> float:
    """That of the scaled states in the last lap. A steady state closes too, and has none."""
    residuals = found.residuals
    rows = residuals.values[residuals.t >= last_lap(found.sequence).start] / residuals.scales
    return float(np.ptp(rows[:, residuals.columns.x], axis=0).max())
