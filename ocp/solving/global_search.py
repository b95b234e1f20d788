"""`solve --global`: rough solves from many starts, of which the promising ones are finished.

After n starts that have come to w distinct ends, the expected share of all starts that would come
to a new one is w (w + 1) / (n (n - 1)), if nothing else is known of the basins' number or sizes.
The search stops when that is small. It can miss an optimum, and so proves nothing.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TypeAlias

from ocp.budget import Portion
from ocp.direct.collocation import COLD, WARM, CollocationError
from ocp.direct.guess import constant_guesses, first_guess
from ocp.direct.shooting import shooting_guess
from ocp.errors import NoOptimumError, NoSolutionError, OcpError
from ocp.model.model import Model
from ocp.plan.search import RuleValue, SearchMethod
from ocp.progress import tell
from ocp.solving.candidate import Candidate
from ocp.solving.monitor import Monitor
from ocp.solving.optima import SCATTER, Basin, Optima
from ocp.solving.rule_start import best_rule, cause_in, rule_obstacle, rule_path
from ocp.solving.spaces import Space, space_for
from ocp.solving.spread import spread_starts
from ocp.solving.starts import BRIEF, quick_solution, ways_to_steady_states
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

Start: TypeAlias = tuple[Model, Trajectory]

# The expected share of unseen basins at which the search stops: after 33 starts if all agree, and
# 56 if they find two optima. It stops anyway after MOST_STARTS.
UNSEEN, MOST_STARTS = 2e-3, 128
# After so many starts the promising basins are finished, which shows that some of them are one.
ROUND = 32
# Two optima can differ by less than a rule's error, as near a Skiba point. So its path is one of
# this many starts, and the rest of the search is made only if no plan is worth as much as the rule.
BESIDE_A_RULE = 16
# Limits on effort (empirical): the basins that are finished because they may hold the best plan,
# and the number of optima up to which poorer ones are finished too, only to be listed.
MOST_PROMISING, MOST_LISTED = 8, 5
# Shares of a plain solve's budget of work, all empirical: for the rule and the starts; and for
# finishing the basins that are surely ahead, the promising ones and the poorer ones.
RULE_SHARE, STARTS_SHARE = 0.5, 0.7
GAINING_SHARE, PROMISING_SHARE, LISTING_SHARE = 1.0, 0.5, 0.15
# One basin that goes wrong may take only this part of its share.
ONE_BASIN = 0.7
STURDY = {**COLD, **BRIEF}


class GlobalSearch:
    """Keeps what it has found so far, so that it can be cut short at any time."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.starts, self.failed = monitor, 0, 0
        self.plain: Candidate | None = None
        self.plain_failure: NoSolutionError | None = None
        self.method: SearchMethod | None = None
        self.reason = "The plain solve had not ended."
        self.rule: RuleValue | None = None
        self.rule_basin: Basin | None = None
        self.optima = Optima(Model(monitor.problem))
        self._space: Space
        self._reference: Residuals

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
        monitor.work = math.inf
        self._space = space_for(monitor, self.plain)
        self.optima.model = self._space.model
        self._promising, self._gaining = Portion(PROMISING_SHARE), Portion(GAINING_SHARE)
        self._starting = self._portion(STARTS_SHARE)
        model = self._space.model_for(None)
        self._reference = (
            self.plain.residuals if self.plain else Residuals(model, first_guess(model))
        )
        if (path := self._rule_path(model)) is not None:
            self.rule_basin = self._try(iter([(model, path)]))
        starts = self._other_starts(model)
        if self.rule is not None:
            self._explore(starts, BESIDE_A_RULE)
        if self.rule is None or self.rule_is_ahead():
            self._explore(starts, MOST_STARTS)
        self._follow_leads()
        self._finish_others()

    def _rule_path(self, model: Model) -> Trajectory | None:
        """None if there is no rule. This settles the `method`, and its `reason`."""
        form = self.monitor.form
        self.method = SearchMethod.MULTISTART
        if why := rule_obstacle(form.written):
            self.reason = f"Dynamic programming does not apply. {why}"
            return None
        self.reason = "Dynamic programming did not end within its limit of work or time."
        try:
            with self._portion(RULE_SHARE).drawn_on():
                rule = best_rule(form.written)
                rate = self._reference.trajectory.fastest_rate(self._reference.model)
                path = rule_path(rule, form, model, rate)
                self.method, self.rule = (
                    SearchMethod.DYNAMIC_PROGRAMMING,
                    RuleValue(rule.value, rule.error),
                )
                self.reason = "The problem is small enough for a grid of all its states."
                return path
        except OcpError as error:
            self.reason = f"Dynamic programming failed. {cause_in(str(error))}"
        return None

    def _other_starts(self, model: Model) -> Iterator[Start]:
        """Those that a plain solve may use, and then the spread ones."""
        guesses = constant_guesses(model)
        for guess in chain(guesses, ways_to_steady_states(model)):
            yield model, guess
        if shot := shooting_guess(model, guesses):
            yield model, shot
        yield from spread_starts(self._space.model_for, self._space.model, self._reference)

    def _portion(self, share: float) -> Portion:
        """A time limit takes its place."""
        return Portion(math.inf if self.monitor.timed else share)

    def _explore(self, starts: Iterator[Start], most: int) -> None:
        while self.starts < most and not self._starting.used_up and not self._covered():
            self._try(starts)
            if self.starts % ROUND == 0:
                self._finish_promising()
        self._finish_promising()

    def _try(self, starts: Iterator[Start]) -> Basin | None:
        """The next start. A clear gain is secured at once, in case the search is cut short."""
        tell(f"global search, start {self.starts + 1}")
        basin = None
        with self._starting.drawn_on():
            basin = self._start_from(*next(starts))
        if basin and not basin.tried and self._surely_ahead(basin):
            self._finish(basin, self._gaining, GAINING_SHARE)
        return basin

    def _covered(self) -> bool:
        ends, converged = self.optima.count, self.starts - self.failed
        return 0 < ends * (ends + 1) < UNSEEN * converged * (converged - 1)

    def _start_from(self, model: Model, guess: Trajectory) -> Basin | None:
        """If most starts fail, every other one has the usual barrier and more iterations."""
        sturdy = self.starts % 2 and 2 * self.failed > self.starts
        coarse = quick_solution(model, guess, self.monitor.engine, STURDY if sturdy else WARM)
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
        basin.tried = True
        tell("global search, finishing a plan")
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

    def unfinished_ahead(self) -> list[Basin]:
        """The basins that surely hold a better plan than the best, and gave none."""
        return [one for one in self.optima.basins if not one.plan and self._surely_ahead(one)]

    def rule_is_ahead(self) -> bool:
        """Whether it beats the best plan by more than its own error and the checks' limit."""
        rule, best = self.rule, self.optima.best
        if rule is None or best is None:
            return rule is not None
        margin = rule.error + LIMIT * best.found.residuals.objective_scale
        return self.optima.model.system.sign * rule.value - margin > best.found.objective
