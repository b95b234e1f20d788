"""The parts of a Problem, with every number worked out."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocp.problem.expression import Expression


@dataclass(frozen=True, slots=True)
class Variable:
    """A decision, and what all variables share. A bound is infinite if it is absent, or if it
    depends on a decision.

    A guess that varies in time is `guess_curve`, and `guess` is then None.
    """

    name: str
    min: float
    max: float
    guess: float | None
    label: str
    unit: str
    guess_curve: Expression | None = field(default=None, kw_only=True)


@dataclass(frozen=True, slots=True)
class State(Variable):
    """`initial` is None where it is free; `history` is None where it equals the start.

    `noise` is g in dx = rate dt + g dW (Itô), and None if it is absent or is 0 for the parameters.

    Only the plain form has states with a `period`. At the start of each one, such a state is chosen
    anew, or else takes the last value of the state that it `follows`.
    """

    rate: Expression
    initial: float | None
    final: float | None
    history: Expression | None
    noise: Expression | None = field(default=None, kw_only=True)
    period: float | None = field(default=None, kw_only=True)
    follows: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, slots=True)
class Control(Variable):
    """It is constant through each `period`, and changes no faster than `max_rate`, if given."""

    period: float | None = None
    max_rate: float = np.inf
    history: Expression | None = None


@dataclass(frozen=True, slots=True)
class Algebraic(Variable):
    """A variable that keeps `residual`, the left side less the right, at zero."""

    residual: Expression


@dataclass(frozen=True, slots=True)
class Constraint:
    """`excess <= 0`, or `excess = 0` for an equality; `text` is as the user wrote it."""

    text: str
    excess: Expression
    equality: bool


@dataclass(frozen=True, slots=True)
class Delay:
    """A delayed state or control, which expressions read under `name`, such as "x(t - tau)"."""

    name: str
    state: str
    lag: Expression
    value: float


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """A function of time from a table, whose times strictly increase.

    Where they are days that stand for dates, `epoch` is the date of day 0. `rows` has the line
    or row of each time in its `source`, which is such as "prices.csv, line".
    """

    name: str
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    between: Literal["linear", "step"]
    holds: bool = False
    epoch: datetime | None = None
    source: str = ""
    rows: tuple[int, ...] = ()

    def where(self, index: int) -> str:
        return f"{self.source} {self.rows[index]}"

    @property
    def end(self) -> float:
        """How long it lasts: a last step as long as the one before, unless it `holds` for ever."""
        if self.holds:
            return np.inf
        last = np.diff(self.times[-2:]).sum() if self.between == "step" else 0.0
        return float(self.times[-1] + last)

    def line(self, t: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The intercept and slope of the piece that holds each time."""
        row = np.searchsorted(self.times, t, side="right") - 1
        if self.between == "step" or len(self.times) == 1:
            level = self.values[np.clip(row, 0, None)]
            return level, np.zeros_like(level)
        last = len(self.times) - 1
        row = np.clip(row, 0, last if self.holds else last - 1)
        after = np.minimum(row + 1, last)
        slope = (self.values[after] - self.values[row]) / (
            self.times[after] - self.times[after - 1]
        )
        return self.values[row] - slope * self.times[row], slope

    def breaks(self) -> NDArray[np.float64]:
        """The times at which the series has a kink or a jump."""
        if self.between == "step":
            return self.times[np.flatnonzero(np.diff(self.values)) + 1]
        slopes = np.diff(self.values) / np.diff(self.times)
        slopes = np.append(slopes, [0.0] * self.holds)
        bends = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-12, atol=0)
        return self.times[1 + np.flatnonzero(bends)]


@dataclass(frozen=True, slots=True, eq=False)
class Observed:
    """Measurements of `model`, made at the times of `data` plus `shift`.

    `sigma` is the size of their `error`, and None if it is to be estimated.
    """

    data: Series
    model: Expression
    error: Literal["lognormal", "normal"]
    shift: float | Expression | str
    sigma: float | Expression | str | None
