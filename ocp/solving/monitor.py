"""The budget of one solve, which also keeps the solutions that may be its best plan so far.

The solvers offer all that they solve, including shorter, relaxed, rounded and rewritten problems.
Only what solves the user's own problem, over its own horizon, is kept. Nothing is checked until
the search is cut short or someone watches it, so a solve that ends by itself pays nothing.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from ocp.budget import Activity, Budget, Cutoff, current_budget
from ocp.direct.collocation import Collocated, Engine
from ocp.model.model import Model
from ocp.numerics.guards import SAME_TIME
from ocp.plain.form import PlainForm
from ocp.plan.plan import Plan
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import Verdict

# So many of the highest offers are kept, and, as those may prove infeasible, of the latest.
KEPT = 4
# A watched solve starts to check its offers after this long, ahead of the first progress line.
SECONDS_UNWATCHED = 0.5

Conversion: TypeAlias = Callable[[Candidate], Candidate]


class Assessed(NamedTuple):
    """`verdict` has at least the checks of feasibility; `score` is -inf if it is no plan."""

    plan: Candidate
    verdict: Verdict
    score: float


class Relative(NamedTuple):
    """A problem whose plans may be the best so far of the user's.

    `convert` rewrites a plan of an equivalent problem, before it is checked. `conclude` makes a
    checked plan of a finite problem the start of an infinite one.
    """

    problem: Problem
    convert: Conversion | None = None
    conclude: Conversion | None = None


@dataclass(eq=False)
class Offer:
    """`convert` makes it a plan of the user's problem, if it is one of an equivalent problem."""

    model: Model
    trajectory: Trajectory
    candidate: Candidate | None = None
    convert: Conversion | None = None
    assessed: Assessed | None = None

    @classmethod
    def of(cls, found: Candidate) -> "Offer":
        return cls(found.residuals.model, found.trajectory, found)

    @property
    def verdict(self) -> Verdict | None:
        """That of the search itself, if it has one."""
        found = self.candidate
        return found.verdict if found and found.checked and not self.convert else None


class Monitor(Budget):
    """`relatives` lists the problems whose plans are kept, the user's own first.

    `best_value` is None if no plan was feasible, or if it has not `looked` for one. It is `timed`
    if the user gave a time limit. `conclude` makes the plan of a global search that is cut short.
    """

    def __init__(
        self, form: PlainForm, engine: Engine, method: Method, work: float, seconds: float
    ) -> None:
        super().__init__(work, seconds)
        self.form, self.problem = form, form.problem
        self.engine, self.method, self.seconds = engine, method, seconds
        self.relatives = [Relative(form.problem)]
        self.offers: list[Offer] = []
        self.constants: list[Offer] | None = None
        self.best_value: float | None = None
        self.looked, self.timed = False, False
        self.conclude: Callable[[Cutoff], Plan] | None = None
        self._watched_from = math.inf
        if watch := _WATCH.get():
            watch.monitor = self
            self._watched_from = time.monotonic() + SECONDS_UNWATCHED if watch.live else math.inf

    def charge(self, stage: Activity, work: float) -> None:
        super().charge(stage, work)
        # During a simulation the latest offer is often being checked anyway.
        if stage is not Activity.SIMULATION and time.monotonic() > self._watched_from:
            from ocp.solving.incumbent import incumbent

            # Unpaid, so that being watched cannot change the result.
            best = incumbent(self, self.seconds_left)
            if best is not None:
                self.best_value = best.plan.residuals.model.system.sign * best.plan.objective + 0.0
            self.looked = True

    def receive(self, solved: object) -> None:
        if isinstance(solved, Candidate):
            new = Offer.of(solved)
        elif isinstance(solved, Collocated):
            new = Offer(*solved)
        else:
            return
        for problem, convert, _ in self.relatives:
            if new.model.problem is problem and _is_whole(new.model, new.trajectory):
                new.convert = convert
                self._keep(new)

    def _keep(self, new: Offer) -> None:
        same = [one for one in self.offers if one.trajectory is new.trajectory]
        beaten = new.candidate is not None and new.candidate.beaten_by
        if any(one.verdict for one in same) and not beaten:
            return
        offers = [*(one for one in self.offers if one not in same), new]
        highest = sorted(offers, key=lambda one: -one.trajectory.objective)
        feasible = [one for one in highest if one.verdict and one.verdict.feasible]
        verified = [one for one in highest if one.verdict and one.verdict.verified]
        kept = [*highest[:KEPT], *offers[-KEPT:], *feasible[:1], *verified[:1]]
        self.offers = [one for one in offers if one in kept]


def stand_in(problem: Problem, kept: Conversion) -> None:
    """From now on a plan of this finite problem may be the best so far of the infinite one."""
    if isinstance(monitor := current_budget(), Monitor):
        monitor.relatives.append(Relative(problem, conclude=kept))


def also_kept(problem: Problem, whole: Problem, convert: Conversion) -> None:
    """From now on the plans of `problem`, once converted, are kept if those of `whole` are."""
    if not isinstance(monitor := current_budget(), Monitor):
        return
    for known in [one for one in monitor.relatives if one.problem is whole]:
        monitor.relatives.append(Relative(problem, partial(_in_turn, convert, known.convert)))


def _in_turn(first: Conversion, second: Conversion | None, found: Candidate) -> Candidate:
    return second(first(found)) if second else first(found)


def _is_whole(model: Model, trajectory: Trajectory) -> bool:
    """Whether it has a value, and spans a horizon that its problem allows."""
    horizon = model.problem.horizon
    if not math.isfinite(trajectory.objective):
        return False
    if horizon == math.inf:
        return model.tail is not None
    shortest, longest = model.horizon_range if horizon is None else (horizon, horizon)
    return shortest * (1 - SAME_TIME) <= trajectory.horizon <= longest * (1 + SAME_TIME)


@dataclass
class Watch:
    """A caller's view of the solve that it starts. If `live`, `best_value` is kept up to date."""

    live: bool = False
    monitor: Monitor | None = None


_WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(watch: Watch) -> Iterator[None]:
    token = _WATCH.set(watch)
    try:
        yield
    finally:
        _WATCH.reset(token)
