"""The one limit on a solve, which all of its methods and fallbacks draw on.

Work is a count, so a result does not depend on the machine's speed. Its unit is what one nonzero
of a program's derivatives costs in one iteration of IPOPT. Only a deadline reads the clock.

Numerical code calls `charge` before or after a piece of work, and `offer` with what it has solved.
Outside a `spending` block both do nothing.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum


class Activity(StrEnum):
    """What the work is spent on, in words for a progress line."""

    START = "preparing"
    COLLOCATION = "collocation"
    EXTREMAL = "solving the maximum principle"
    SIMULATION = "simulating and checking"
    PROGRAMMING = "dynamic programming"


class Cutoff(StrEnum):
    """Why a search ended early. The words follow "cut short by"."""

    WORK = "its budget of work"
    TIME = "the time limit"
    INTERRUPT = "Ctrl-C"


class CutShort(BaseException):
    """Like KeyboardInterrupt it is no failure of a method, so no fallback may catch it."""

    def __init__(self, cutoff: Cutoff) -> None:
        super().__init__(cutoff)
        self.cutoff = cutoff


class Budget:
    """`usual` keeps the work that was first given, where a time limit takes its place."""

    def __init__(self, work: float = math.inf, seconds: float = math.inf) -> None:
        self.work, self.usual, self.spent, self.stage = work, work, 0.0, Activity.START
        self._deadline = time.monotonic() + seconds

    @property
    def work_left(self) -> float:
        return self.work - self.spent

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def charge(self, stage: Activity, work: float) -> None:
        self.stage, self.spent = stage, self.spent + work
        if self.work_left < 0:
            raise CutShort(Cutoff.WORK)
        if self.seconds_left <= 0:
            raise CutShort(Cutoff.TIME)

    def receive(self, solved: object) -> None:
        """A plain budget keeps nothing."""


class Portion:
    """A share of the usual work, for blocks that can be given up. One that uses it up just ends."""

    def __init__(self, share: float) -> None:
        self._budget = current_budget()
        self._left = share * self._budget.usual

    @property
    def used_up(self) -> bool:
        return self._left < 0

    @contextmanager
    def drawn_on(self) -> Iterator[None]:
        budget = self._budget
        whole, before = budget.work, budget.spent
        budget.work = min(whole, before + self._left)
        try:
            yield
        except CutShort as cut:
            if cut.cutoff is not Cutoff.WORK or budget.spent > whole:
                raise
        finally:
            budget.work, self._left = whole, self._left - (budget.spent - before)


_CURRENT: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def spending(budget: Budget) -> Iterator[None]:
    token = _CURRENT.set(budget)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current_budget() -> Budget:
    return _CURRENT.get() or Budget()


def charge(stage: Activity, work: float = 0.0) -> None:
    """Raises CutShort if that uses up the work, or if the time is up."""
    current_budget().charge(stage, work)


def offer(solved: object) -> None:
    """A solution of any problem; the receiver decides whether it is one of the user's own."""
    current_budget().receive(solved)
