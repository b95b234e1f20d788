"""The parts of a Problem, with every number worked out."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ocp.problem.expression import Expression


@dataclass(frozen=True, slots=True)
class Variable:
    """A control, and what states and algebraic variables share. An absent bound is infinite.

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
    """`initial` is None where it is free; `history` is None where it equals the start."""

    rate: Expression
    initial: float | None
    final: float | None
    history: Expression | None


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
    """A delayed state, which expressions read under `name`, such as "x(t - tau)"."""

    name: str
    state: str
    lag: Expression
    value: float


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    """A function of time from a table, whose times strictly increase."""

    name: str
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    between: Literal["linear", "step"]

    def line(self, t: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The intercept and slope of the piece that holds each time."""
        row = np.searchsorted(self.times, t, side="right") - 1
        if self.between == "step" or len(self.times) == 1:
            level = self.values[np.clip(row, 0, None)]
            return level, np.zeros_like(level)
        row = np.clip(row, 0, len(self.times) - 2)
        slope = (self.values[row + 1] - self.values[row]) / (self.times[row + 1] - self.times[row])
        return self.values[row] - slope * self.times[row], slope

    def breaks(self) -> NDArray[np.float64]:
        """The times at which the series has a kink or a jump."""
        if self.between == "step":
            return self.times[np.flatnonzero(np.diff(self.values)) + 1]
        slopes = np.diff(self.values) / np.diff(self.times)
        return self.times[1:-1][~np.isclose(slopes[1:], slopes[:-1], rtol=1e-12, atol=0)]
