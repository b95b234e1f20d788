"""Profile-likelihood intervals: the values whose best fit has a deviance below the 95% point of χ².

A profile is traced outwards from the estimate. It goes on well past that level, since it may come
down again. Every fit that is below the level must lie in every interval, so one that another
profile or another start has found outside is traced on from there.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ocp.fitting.collocation import Collocation, Pull, TrialFit
from ocp.progress import tell

# Heights are the deviance's square root, which is nearly linear in the quantity. This is the 97.5%
# point of the normal distribution.
LEVEL = 1.959963984540054
# A profile is followed up to this height, or a chance of 1e-6.
HIGHEST = 5.0
# The first step in the coordinate for a sigma of 1, the rise in height that a step aims at, and
# the most that a step may grow.
FIRST_STEP, RISE, GROWTH = 0.5, 0.45, 3.0
# The pull's width as a share of the step. A step that gains less than STALLED of itself has met
# the end of the quantity's range.
WIDTH, STALLED = 0.05, 0.01
# A step that fails is quartered, so many times in a row at most.
MOST_FAILURES, MOST_STEPS = 4, 80
# An end is sought to this in the height, in at most so many secant steps.
ON_LEVEL, MOST_SECANTS = 1e-6, 12
# A value this factor from both the start and the estimate stands for 0 or for infinity.
FAR = 1e6
# A change of this many sigmas, for an e-fold change in a value, is none that data could show.
NO_EFFECT = 1e-2
# A coordinate this near the edge of its box is on it.
ON_EDGE = 1e-4
# Fits outside an interval are followed up in at most so many rounds.
ROUNDS = 3
# Other branches are tried this share of an interval's side beyond its end.
JUST_BEYOND = 2e-3
SIDES = (-1, 1)


@dataclass(frozen=True)
class IntervalEnd:
    """`limited` says whether the data set it. `trial` is the outermost fit that they allow.

    An end that is not `traced` is the bound, because IPOPT failed on the way to it.
    """

    value: float
    limited: bool
    traced: bool
    trial: TrialFit


class Profile:
    """Of one quantity, in a coordinate s: an unknown's z, or a reported value's asinh."""

    def __init__(self, program: Collocation, best: TrialFit, quantity: int) -> None:
        self._program, self._best, self.quantity = program, best, quantity
        unknowns = program.equations.past.unknowns
        self._unknown = unknowns[quantity] if quantity < len(unknowns) else None
        self._unit = abs(self.value(best)) / FAR or 1.0
        self.trials = [best]
        self.ends: dict[int, IntervalEnd] = {}

    def value(self, trial: TrialFit) -> float:
        return float(self._program.equations.quantities(trial.z)[self.quantity])

    def place(self, trial: TrialFit) -> float:
        if self._unknown:
            return float(trial.z[self.quantity])
        return math.asinh(self.value(trial) / self._unit)

    def height(self, trial: TrialFit) -> float:
        return math.sqrt(2 * max(trial.cost - self._best.cost, 0))

    def _farthest(self, side: int) -> float:
        here, one = self.place(self._best), self._unknown
        if not one:
            return side * math.asinh(FAR**2)
        far = max(side * one.around(z, FAR)[side > 0] for z in (here, one.coordinate(one.start)))
        return float(np.clip(side * far, *one.box))

    def _pulled(self, start: TrialFit, target: float, width: float) -> TrialFit | None:
        return self._program.solve(start, pull=Pull(self.quantity, target, width, self._unit))

    def trace(self, trial: TrialFit, side: int) -> None:
        """Outwards from this fit, in place of what was known there."""
        inner = (one for one in self.trials if side * (self.place(one) - self.place(trial)) < 0)
        self.trials = [*inner, trial]
        self.ends[side] = self._end(side, self._walked(trial, side))

    def _walked(self, trial: TrialFit, side: int) -> bool:
        """Whether it got to a great height or to the end of the range."""
        step, failures = FIRST_STEP * float(self._best.sigmas.min()), 0
        for _ in range(MOST_STEPS):
            here, height = self.place(trial), self.height(trial)
            step = min(step, side * (self._farthest(side) - here))
            if height > HIGHEST or step <= 0 or failures > MOST_FAILURES:
                return failures <= MOST_FAILURES
            found = self._pulled(trial, here + side * step, WIDTH * step)
            rise, wanted = self.height(found) - height if found else math.inf, max(RISE, height / 3)
            if found is None and (height > LEVEL or (side < 0 and self._has_faded(trial))):
                return True
            if found is None or (rise > GROWTH * wanted and failures < MOST_FAILURES):
                step, failures = step / 4, failures + 1
                continue
            self.trials.append(found)
            if side * (self.place(found) - here) < STALLED * step:
                return True
            trial, failures = found, 0
            step *= wanted / max(abs(rise), wanted / GROWTH)
        return False

    def _has_faded(self, trial: TrialFit) -> bool:
        """Whether the value is small, and has fallen e-fold with no effect on the fit."""
        z, one = self.place(trial), self._unknown
        flat = z < self.place(self._best) - 1 and self.height(trial) < NO_EFFECT
        return bool(one and one.is_small(z) and flat)

    def widened(self, known: list[TrialFit], starts: list[TrialFit], side: int) -> bool:
        """Go on from a fit that the data allow beyond the end: a `known` one, or one on the branch
        of any of the `starts`. Say whether there was one."""
        end = self.ends[side]
        if end.traced and not end.limited:
            return False
        here = self.place(end.trial)
        beyond = JUST_BEYOND * abs(here - self.place(self._best)) or ON_EDGE
        tried = (self._pulled(one, here + side * beyond, 2 * beyond) for one in starts)
        start = self._outermost([*known, *filter(None, tried)], side)
        if side * (self.place(start) - here) < beyond / 2:
            return False
        self.trace(start, side)
        return True

    def _outermost(self, trials: list[TrialFit], side: int) -> TrialFit:
        allowed = (one for one in trials if self.height(one) <= LEVEL + ON_LEVEL)
        return max(allowed, key=lambda one: side * self.place(one))

    def _end(self, side: int, walked: bool) -> IntervalEnd:
        inner = self._outermost(self.trials, side)
        beyond = [one for one in self.trials if side * (self.place(one) - self.place(inner)) > 0]
        if not beyond:
            return IntervalEnd(self._bound(inner, side, lost=not walked), False, walked, inner)
        outer = min(beyond, key=lambda one: side * self.place(one))
        if (crossing := self._crossing(inner, outer)) is None:
            return IntervalEnd(self._bound(inner, side, lost=True), False, False, inner)
        if self._is_cramped(crossing):
            return IntervalEnd(self._bound(crossing, side), False, True, inner)
        return IntervalEnd(self.value(crossing), True, True, crossing)

    def _crossing(self, inner: TrialFit, outer: TrialFit) -> TrialFit | None:
        """By the Illinois method. Each fit starts from the inner one, so as to keep its branch."""
        ends, gaps, last = [inner, outer], [self.height(one) - LEVEL for one in (inner, outer)], -1
        width = WIDTH * abs(self.place(outer) - self.place(inner))
        if abs(gaps[0]) <= ON_LEVEL:
            return inner
        for _ in range(MOST_SECANTS):
            low, high = map(self.place, ends)
            target = low + (high - low) * gaps[0] / (gaps[0] - gaps[1])
            # The pull falls short by its width² times the cost's slope.
            target += (
                width**2 * LEVEL * (self.height(ends[1]) - self.height(ends[0])) / (high - low)
            )
            if (found := self._pulled(ends[0], target, width)) is None:
                return None
            self.trials.append(found)
            if abs(gap := self.height(found) - LEVEL) <= ON_LEVEL:
                return found
            side = int(gap > 0)
            gaps[1 - side] /= 2 if side == last else 1
            ends[side], gaps[side], last = found, gap, side
        return None

    def _is_cramped(self, trial: TrialFit) -> bool:
        """Whether an unknown is held by the search's own box, which is no limit of the data."""
        unknowns = self._program.equations.past.unknowns
        return any(
            abs(z - edge) < ON_EDGE and edge != one.coordinate(bound)
            for z, one in zip(trial.z, unknowns, strict=True)
            for edge, bound in zip(one.box, (one.min, one.max), strict=True)
        )

    def _bound(self, last: TrialFit, side: int, *, lost: bool = False) -> float:
        """An unknown's own, or what a reported value tends to."""
        if self._unknown:
            return self._unknown.max if side > 0 else self._unknown.min
        value, size = self.value(last), self._unit * FAR
        if lost or abs(value) > size * math.sqrt(FAR):
            return side * math.inf
        return 0.0 if abs(value) < size / math.sqrt(FAR) else value


def traced_profiles(program: Collocation, optima: list[TrialFit]) -> list[Profile]:
    """`optima` has the best fit first."""
    names = program.equations.names
    profiles = [Profile(program, optima[0], quantity) for quantity in range(len(names))]
    for profile, side in product(profiles, SIDES):
        tell(f"the profile of {names[profile.quantity]}")
        profile.trace(optima[0], side)
    for _ in range(ROUNDS):
        tell("testing the intervals' ends")
        starts = [one for one in optima if profiles[0].height(one) < HIGHEST]
        starts += [end.trial for one in profiles for end in one.ends.values() if not end.limited]
        known = [*optima, *(trial for one in profiles for trial in one.trials)]
        moved = [one.widened(known, starts, side) for one, side in product(profiles, SIDES)]
        if not any(moved):
            break
    return profiles
