"""Step-by-step integration of dy/dt = f(t, y), stiff or not, which keeps every step's interpolant.

LSODA switches between Adams and BDF formulas by itself (Petzold, 1983), but can miss stiffness
when it starts from rest. So whenever it fails or takes many steps, Radau IIA of order 5 has a turn
(Hairer and Wanner, Solving Ordinary Differential Equations II, 1996), and stays if far faster.
Both are SciPy's.
"""

import bisect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy.integrate import LSODA, OdeSolution, Radau

from ocp.numerics.batch import Array

# The steps in a turn of the leading method and of Radau, and the turns to one stop (empirical).
LEADING_STEPS, RADAU_STEPS, MAX_TURNS = 2000, 50, 200
# Radau takes the lead if its last RECENT_STEPS cover RADAU_GAIN times as much time (empirical).
RECENT_STEPS, RADAU_GAIN = 20, 20
# A turn that advances the time by this share of itself has moved it by little more than rounding.
MIN_PROGRESS = 1e-13
# The first step as a share of the longest. It is tiny because steps grow fast (empirical).
FIRST_STEP = 1e-7
# A solution this large has blown up, and is stopped short of overflow.
BLOW_UP = 1e200


class StepFailure(Enum):
    STALLED = auto()
    TOO_MANY_STEPS = auto()
    TOO_MANY_EVENTS = auto()


@dataclass(frozen=True)
class StepControl:
    """The local error is held to atol + rtol |y|. `max_steps` counts from time 0."""

    rtol: float
    atol: Array
    max_step: float
    max_steps: int


class Stepper:
    """A solution from time 0 to `times[-1]`, where its value is `last`.

    `rates` may read the past through `value_at`. `on_step` is called after each accepted step,
    and may return the time of an event within it, at which the solution then halts.
    """

    def __init__(
        self,
        rates: Callable[[float, Array], Array],
        jacobian: Callable[[float, Array], Array],
        start: Array,
        on_step: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.times, self.last = [0.0], start
        self.failure: StepFailure | None = None
        self._rates, self._jacobian, self._on_step = rates, jacobian, on_step
        self._leader, self._halted = LSODA, False
        self._pieces: list[Callable[[float], Array]] = []

    def value_at(self, t: float) -> Array:
        return self._pieces[bisect.bisect(self.times, t, 1, len(self._pieces)) - 1](t)

    def interpolant(self) -> Callable[[Array], Array]:
        """The solution so far, with a column for each time."""
        solution: Callable[[Array], Array] = OdeSolution(self.times, self._pieces)
        return solution

    def advance_to(self, stop: float, control: StepControl) -> None:
        """Start afresh, as after a jump, and reach `stop` or an event, or set `failure`."""
        self._halted = False
        for _ in range(MAX_TURNS):
            self._take_turn(self._leader, LEADING_STEPS, stop, control)
            if self.times[-1] == stop or self._halted or self.failure:
                return
            reached, before = self.times[-1], self._recent_progress()
            self._take_turn(Radau, RADAU_STEPS, stop, control)
            if self._recent_progress() > RADAU_GAIN * before:
                self._leader = Radau
            if self.times[-1] == stop or self._halted or self.failure:
                return
            if self.times[-1] - reached <= MIN_PROGRESS * reached:
                break
        self.failure = StepFailure.STALLED

    def _recent_progress(self) -> float:
        if len(self.times) <= RECENT_STEPS:
            return np.inf
        return self.times[-1] - self.times[-1 - RECENT_STEPS]

    def _take_turn(self, method: Any, steps: int, stop: float, control: StepControl) -> None:
        start = self.times[-1]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # LSODA warns of the failures that its status also reports.
            warnings.filterwarnings("ignore", "lsoda")
            if not np.isfinite(self._rates(start, self.last)).all():
                return
            solver = method(
                self._rates,
                start,
                self.last,
                stop,
                first_step=FIRST_STEP * min(control.max_step, stop - start),
                max_step=control.max_step,
                jac=self._jacobian,
                rtol=control.rtol,
                atol=control.atol,
            )
            for _ in range(steps):
                if not self._step(solver, control.max_steps):
                    return

    def _step(self, solver: Any, max_steps: int) -> bool:
        """Take a step, and say whether the solver can take another."""
        try:
            solver.step()
        except ValueError:
            # Radau's linear algebra refuses a step that has overflowed.
            return False
        if solver.t == self.times[-1] or not np.isfinite(solver.y).all():
            return False
        self.last = solver.y.copy()
        self.times.append(solver.t)
        self._pieces.append(solver.dense_output())
        if (event := self._on_step()) is not None:
            self.times[-1], self.last, self._halted = event, self._pieces[-1](event), True
        if len(self.times) > max_steps:
            self.failure = StepFailure.TOO_MANY_STEPS
        elif np.abs(self.last).max() > BLOW_UP:
            self.failure = StepFailure.STALLED
        return solver.status == "running" and not self._halted and not self.failure
