"""The observations that a fit uses, on the problem's calendar."""

import math
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.calendars import Calendar, iso
from ocp.problem.expression import Expression
from ocp.problem.parts import Observed
from ocp.problem.problem import Problem
from ocp.problem.series import on_calendar


@dataclass(frozen=True, eq=False)
class Sample:
    """One observed series. `sigma` is None where it is estimated, and `place` names its rows."""

    name: str
    place: str
    model: Expression
    lognormal: bool
    times: Array
    values: Array
    sigma: float | None

    @property
    def unit(self) -> float:
        """What a residual is measured in, so that every series' is a relative one."""
        return 1.0 if self.lognormal else float(np.sqrt(np.mean(self.values**2))) or 1.0

    def scaled(self, values: Array) -> Array:
        """On the scale on which the error is normal, in `unit`s."""
        return np.log(values) if self.lognormal else values / self.unit

    def unscaled(self, scaled: Array) -> Array:
        return np.exp(scaled) if self.lognormal else scaled * self.unit


def samples_of(problem: Problem, start: float) -> tuple[list[Sample], list[str]]:
    """With a note for each series that has observations before the `start` that the user chose."""
    samples, notes = [], []
    for name, one in problem._tables["observations"].items():
        place, data = f"observations.{name}", on_calendar(one.data, calendar_of(problem))
        times = data.times + problem._quantities.finite(one.shift, f"{place}.shift")
        kept = times >= start
        if not kept.any() or (not kept.all() and "start" not in problem._tables["fit"]):
            first = as_written(problem, times[0])
            raise InputError(
                f"{place}: {data.where(0)}: the time {first} is before the past begins, at"
                f" {as_written(problem, start)}. Write start = {first} under [fit]."
            )
        if not kept.all():
            notes.append(
                f"{(~kept).sum()} values of {name} are before fit.start, and are left out."
            )
        lognormal, sigma = one.error == "lognormal", _sigma(one, problem, place)
        rows, values = f"{data.where(int(kept.argmax()))} to {data.rows[-1]}", data.values[kept]
        samples.append(Sample(name, rows, one.model, lognormal, times[kept], values, sigma))
    return samples, notes


def calendar_of(problem: Problem) -> Calendar:
    return Calendar.of(problem._tables["time"])


def as_written(problem: Problem, t: float) -> str:
    """A time as the file would give it: a date, where days count from one."""
    epoch = calendar_of(problem).epoch
    return iso(epoch + timedelta(days=float(t))) if epoch else f"{t:.12g}"


def _sigma(one: Observed, problem: Problem, place: str) -> float | None:
    if one.sigma is None:
        return None
    if isinstance(one.sigma, Expression) and (
        both := problem.leaves(one.sigma) & problem._tables["fit"]["estimate"].keys()
    ):
        raise InputError(
            f"{place}.sigma: it reads {min(both)}, which is estimated. Remove sigma, and it is"
            " estimated by itself."
        )
    sigma = problem._quantities.finite(one.sigma, f"{place}.sigma")
    if not 0 < sigma < math.inf:
        raise InputError(f"{place}.sigma: {sigma:g} is not above 0. Remove it, to estimate it.")
    return sigma
