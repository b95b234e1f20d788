"""`solve --global`: rough solves from many starts, of which the promising ones are finished.

After n starts that have come to w distinct ends, the expected share of all starts that would come
to a new one is w (w + 1) / (n (n - 1)), if nothing else is known of the basins' number or sizes.
The search stops when that is small. It can miss an optimum, and so proves nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from ocp.budget import Cutoff, Portion
from ocp.direct.collocation import CollocationError
from ocp.direct.guess import constant_guesses, first_guess
from ocp.direct.shooting import shooting_guess
from ocp.errors import NoOptimumError, NoSolutionError
from ocp.model.model import Model
from ocp.plan.plan import Plan
from ocp.plan.search import Optimum, RuleValue, Search, SearchMethod
from ocp.solving.candidate import Candidate, Method
from ocp.solving.incumbent import concluded
from ocp.solving.monitor import Monitor
from ocp.solving.optima import SCATTER, Basin, Optima, Reached
from ocp.solving.spaces import Space, space_for
from ocp.solving.spread import spread_starts
from ocp.solving.starts import quick_solution, ways_to_steady_states
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# The expected share of unseen basins at which the search stops: after 33 starts if all agree, and
# 56 if they find two optima. It stops anyway after MOST_STARTS.
UNSEEN, MOST_STARTS = 2e-3, 128
# After so many starts the promising basins are finished, which shows that some of them are one.
ROUND = 32
# Limits on effort (empirical): the basins that are finished because they may hold the best plan,
# and the number of optima up to which poorer ones are finished too, only to be listed.
MOST_PROMISING, MOST_LISTED = 8, 5
# Shares of a plain solve's budget of work: for the starts, and for finishing the basins that are
# surely ahead, the promising ones and the poorer ones (all empirical).
STARTS_SHARE, GAINING_SHARE, PROMISING_SHARE, LISTING_SHARE = 0.7, 1.0, 0.5, 0.15
# One basin that goes wrong may take only this part of its share.
ONE_BASIN = 0.7


class GlobalSearch:
    """Keeps what it has found so far, so that it can be cut short at any time."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.starts, self.failed = monitor, 0, 0
        self.plain: Candidate | None = None
        self.plain_failure: NoSolutionError | None = None
        self.method: SearchMethod | None = None
        self.reason = "the plain solve had not ended"
        self.rule: RuleValue | None = None
        self.optima = Optima(Model(monitor.problem))
        self._space: Space
        self._chosen: Reached

    def run(self, plain_solve: Callable[[], Candidate]) -> None:
        """Raises CutShort at the time limit."""
        monitor = self.monitor
        try:
            self.plain = plain_solve()
            self.optima.add(self.plain, plain=True)
        except NoOptimumError:
            raise
        except NoSolutionError as error:
            self.plain_failure = error
        # Each part of the search has a share of its own.
        monitor.work = float("inf")
        self._space = space_for(monitor, self.plain)
        self.optima.model = self._space.model
        self._promising, self._gaining = Portion(PROMISING_SHARE), Portion(GAINING_SHARE)
        self._starting = Portion(STARTS_SHARE)
        self.method, self.reason = SearchMethod.MULTISTART, "that applies to any problem"
        self._explore(self._starts(), MOST_STARTS)
        self._finish_promising()
        self._follow_leads()
        self._finish_others()

    def _starts(self) -> Iterator[tuple[Model, Trajectory]]:
        space = self._space
        model = space.model_for(None)
        reference = self.plain.residuals if self.plain else Residuals(model, first_guess(model))
        guesses = constant_guesses(model)
        shot = shooting_guess(model, guesses)
        for guess in chain(guesses, ways_to_steady_states(model), filter(None, [shot])):
            yield model, guess
        yield from spread_starts(space.model_for, space.model, reference)

    def _explore(self, starts: Iterator[tuple[Model, Trajectory]], most: int) -> None:
        """A time limit takes the place of the starts' share of the work."""
        portion = self._starting if self.monitor.seconds == float("inf") else Portion(float("inf"))
        while self.starts < most and not portion.used_up and not self._covered():
            self.monitor.task = f"global search, start {self.starts + 1}"
            basin = None
            with portion.drawn_on():
                basin = self._start_from(*next(starts))
            # A clear gain is secured at once, in case the search is cut short.
            if basin and not basin.tried and self._surely_ahead(basin):
                self._finish(basin, self._gaining, GAINING_SHARE)
            if self.starts % ROUND == 0:
                self._finish_promising()

    def _covered(self) -> bool:
        ends, converged = self.optima.count, self.starts - self.failed
        return 0 < ends * (ends + 1) < UNSEEN * converged * (converged - 1)

    def _start_from(self, model: Model, guess: Trajectory) -> Basin | None:
        coarse = quick_solution(model, guess, self.monitor.engine)
        basin = self.optima.place(coarse.passes(), self._space.slack) if coarse else None
        self.starts, self.failed = self.starts + 1, self.failed + (basin is None)
        return basin

    def _surely_ahead(self, basin: Basin) -> bool:
        best, rough = self.optima.best, basin.rough
        return not best or rough.least_objective > best.found.objective + self._space.slack(rough)

    def _untried(self) -> list[Basin]:
        waiting = (basin for basin in self.optima.basins if not basin.tried)
        return sorted(waiting, key=lambda basin: -basin.rough.objective)

    def _finish_promising(self) -> None:
        """Those that may be behind the best only by what a first mesh loses."""
        for basin in self._untried()[:MOST_PROMISING]:
            best, rough = self.optima.best, basin.rough
            reach = SCATTER * rough.residuals.objective_scale + self._space.slack(rough)
            if best is None or rough.objective + reach > best.found.objective:
                self._finish(basin, self._promising, PROMISING_SHARE)

    def _follow_leads(self) -> None:
        """A new best plan gets the treatment that the plain solve gives its own."""
        best = self.optima.best
        if best is None or best.plain:
            return
        basin = next(one for one in self.optima.basins if one.plan is best)
        with Portion(ONE_BASIN).drawn_on(), suppress(CollocationError):
            if found := self._finished(basin, thorough=True):
                self.optima.add(found)

    def _finish_others(self) -> None:
        """The basins that most starts came to, first."""
        portion = Portion(LISTING_SHARE)
        for basin in sorted(self._untried(), key=lambda one: -one.starts)[: 2 * MOST_LISTED]:
            if len(self.optima.plans) < MOST_LISTED:
                self._finish(basin, portion, LISTING_SHARE)

    def _finish(self, basin: Basin, portion: Portion, share: float) -> None:
        if portion.used_up:
            return
        basin.tried, self.monitor.task = True, "global search, finishing a plan"
        with portion.drawn_on(), Portion(ONE_BASIN * share).drawn_on():
            if found := self._finished(basin, thorough=False):
                basin.plan = self.optima.add(found)

    def _finished(self, basin: Basin, *, thorough: bool) -> Candidate | None:
        """Signs that there is no optimum count only in a basin that is ahead."""
        try:
            return self._space.finish(basin.rough, thorough=thorough)
        except NoOptimumError:
            if self._surely_ahead(basin):
                raise
        except (NoSolutionError, CollocationError):
            pass
        return None

    def best(self, cutoff: Cutoff | None = None) -> Candidate:
        """With what stands against it. NoSolutionError if there is none."""
        if cutoff is not None:
            self._add_best_so_far(cutoff)
        if (best := self.optima.best) is None:
            raise NoSolutionError(
                f"{self.plain_failure} The global search found no plan either, from"
                f" {self.starts} other starts{f', and was cut short by {cutoff}' * bool(cutoff)}."
            )
        self._chosen, found = best, best.found
        if (
            cutoff
            and (doubt := f"the search for better plans was cut short by {cutoff}")
            not in found.doubts
        ):
            found = replace(found, doubts=(*found.doubts, doubt))
        if ahead := self._unfinished_ahead():
            value = max(one.rough.objective for one in ahead)
            worth = self.optima.model.system.sign * value
            found = found.beaten(value, f"a rough plan worth about {worth:.4g} was not finished")
        best.found = found
        if self.monitor.method is Method.INDIRECT and not found.verdict.verified:
            raise NoSolutionError(
                f"{self.monitor.problem.origin}: the indirect method could not verify the best plan"
                " of the global search. The method auto gives that plan."
            )
        return found

    def _unfinished_ahead(self) -> list[Basin]:
        return [one for one in self.optima.basins if not one.plan and self._surely_ahead(one)]

    def _add_best_so_far(self, cutoff: Cutoff) -> None:
        """The monitor has the plan that was being finished, or the plain solve's so far."""
        try:
            found = concluded(self.monitor, cutoff)
        except NoSolutionError:
            if self.plain is None and self.plain_failure is None:
                raise
            return
        best = self.optima.best
        if best is None or _gains(found, best.found):
            self.optima.add(found, plain=self.plain is None and self.plain_failure is None)

    def record(self, plan_of: Callable[[Candidate], Plan], cutoff: Cutoff | None) -> Search:
        """After `best`. `plan_of` gives a plan in the problem's own names."""
        best, plain = self._chosen, self.plain
        others = sorted(self.optima.plans, key=lambda one: (one is not best, -one.found.objective))
        agrees = (
            plain is not None and not _gains(best.found, plain) and not self._unfinished_ahead()
        )
        return Search(
            method=self.method and self.method.value,
            reason=self.reason,
            agrees=None if cutoff and not self.starts else agrees,
            optima=tuple(self._in_short(one, plan_of(one.found)) for one in others),
            starts=self.starts,
            failed=self.failed,
            unfinished=self.optima.starts_of(None),
            rule=self.rule,
            plain_objective=plan_of(plain).objective if plain else None,
            plain_failure=str(self.plain_failure) if self.plain_failure else None,
            cut_short=cutoff and cutoff.value,
        )

    def _in_short(self, reached: Reached, plan: Plan) -> Optimum:
        return Optimum(
            objective=plan.objective,
            verified=plan.verified,
            starts=self.optima.starts_of(reached),
            plain=reached.plain,
            horizon=plan.horizon,
            decisions=dict(plan.decisions),
            arcs={name: tuple(arc.kind for arc in arcs) for name, arcs in plan.arcs.items()},
            failed_checks=tuple(check.name for check in plan.checks if not check.passed),
        )


def _gains(found: Candidate, over: Candidate) -> bool:
    return found.objective - over.objective > LIMIT * over.residuals.objective_scale
