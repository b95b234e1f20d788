"""The bounds, constraints and rate limits that the runs break, looked for once in each step."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp.dynamics.limits import Breach
from ocp.numerics.batch import Array
from ocp.problem.parts import Constraint
from ocp.problem.settled import Settled
from ocp.trials.ensemble import FUNCTIONS, Values
from ocp.trials.motion import Moment, Motion

# The share of its size by which a limit may be exceeded, for the error of the steps.
TOLERANCE = 1e-5

_SIZES = {**FUNCTIONS, "size": lambda left, right: np.abs(left) + np.abs(right)}


@dataclass(frozen=True)
class SharedBreach(Breach):
    """It is broken in a `share` of the runs; the times and the excess are those of any."""

    share: float = 1.0


class Breaches:
    """A limit's size is the greatest so far of the mean size of its two sides."""

    def __init__(self, motion: Motion, settled: Settled) -> None:
        self._motion, problem, field = motion, motion.problem, motion.ensemble.field
        self._path, self._final = (*problem.path, *settled.path), (*problem.final, *settled.final)
        self._bounds = list(self._finite_bounds())
        rates = {name: field("controls", name, "max_rate", np.inf) for name in motion.controls}
        self._rates = {name: rate for name, rate in rates.items() if np.isfinite(rate).any()}
        self._before: dict[str, tuple[float, Values]] = {}
        self._sizes: dict[str, float] = {}
        self._found: dict[str, tuple[Breach, Array]] = {}

    def _finite_bounds(self) -> Iterator[tuple[str, str, int, Values]]:
        motion = self._motion
        stocks = {motion.states[index] for index in motion.ensemble.stocks}
        for section, names in (("states", motion.states), ("controls", motion.controls)):
            for name in names:
                for key, sign, words in (("min", -1, "falls below"), ("max", 1, "rises above")):
                    bound = motion.ensemble.field(section, name, key, sign * np.inf)
                    floor = key == "min" and name in stocks and not np.any(bound)
                    if np.isfinite(bound).any() and not floor:
                        value = "" if np.ndim(bound) else f", {bound:g},"
                        yield f"{name} {words} its {key}{value}", name, sign, bound

    def along(self, point: Moment) -> None:
        t = self._motion.problem.start + point.when
        for phrase, name, sign, bound in self._bounds:
            value = point[name]
            if np.any(value > bound if sign > 0 else value < bound) or phrase not in self._sizes:
                self._test(phrase, t, sign * (value - bound), np.abs(value) + np.abs(bound))
        self._constraints(self._path, t, point)
        for name, rate in self._rates.items():
            self._pace(name, rate, t, point[name])

    def at_end(self, point: Moment) -> None:
        t = float(point["t"])
        self._constraints(self._final, t, point)
        for name in self._motion.states:
            final = self._motion.ensemble.field("states", name, "final", np.nan)
            size = np.abs(final) + np.abs(point[f"{name}(0)"])
            for sign, side in ((-1, "below"), (1, "above")):
                self._test(
                    f"{name} ends {side} its final value", t, sign * (point[name] - final), size
                )

    def found(self) -> list[SharedBreach]:
        listed = (
            SharedBreach(**vars(breach), share=float(runs.mean()))
            for breach, runs in self._found.values()
        )
        return sorted(listed, key=lambda breach: (breach.t, breach.limit))

    def _constraints(self, constraints: Iterable[Constraint], t: float, point: Moment) -> None:
        for one in constraints:
            excess = point.of(one.excess)
            sides = replace(one.excess, steps=(*one.excess.steps[:-1], ("size", 2)))
            excess = np.abs(excess) if one.equality else excess
            self._test(f"{one.text} is broken", t, excess, sides.evaluate(point, _SIZES))

    def _pace(self, name: str, rate: Values, t: float, value: Values) -> None:
        """A held control may change by its rate times its period, at one go."""
        motion = self._motion
        control = motion.problem.controls[motion.controls.index(name)]
        if name not in self._before:
            earlier = motion.problem.start - (control.period or 0) / 2
            self._before[name] = t, motion.history(name, earlier) if control.history else value
        then, before = self._before[name]
        excess = np.abs(value - before) - rate * (control.period or t - then)
        self._test(f"{name} changes faster than its max_rate", t, excess, np.abs(value))
        self._before[name] = t, np.array(value)

    def _test(self, phrase: str, t: float, excess: Values, size: Values) -> None:
        size = self._sizes[phrase] = float(np.fmax(self._sizes.get(phrase, 0.0), np.mean(size)))
        if not np.any(broken := excess > TOLERANCE * size):
            return
        most, none = float(np.nanmax(excess)), np.zeros(self._motion.ensemble.count, dtype=bool)
        breach, runs = self._found.get(phrase, (Breach(phrase, t, most, t), none))
        worst = replace(breach, excess=most, worst_t=t) if most > breach.excess else breach
        self._found[phrase] = worst, runs | broken
