"""Where the controls of a trial come from: typed expressions, a plan, or a saved rule."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocp.dynamics.controls import Given, given_decisions
from ocp.dynamics.instructions import Instructions
from ocp.errors import InputError
from ocp.numerics.batch import Array, Mask
from ocp.numerics.guards import SAME_TIME
from ocp.problem.messages import listing
from ocp.problem.problem import Problem

if TYPE_CHECKING:
    from ocp.rules.policy import Policy

# A stock that the rule holds on a limit wavers about it by less than this share of the region.
ON_EDGE = 1e-3


class Feedback:
    """A saved rule, in the order of this problem's states and controls."""

    def __init__(self, problem: Problem, policy: "Policy") -> None:
        self.policy = policy
        states, controls = (_places(problem, policy, kind) for kind in ("states", "controls"))
        self._states, self._controls = np.argsort(states), controls
        ends = np.array([policy.region[state.name] for state in problem.states])
        margins = ON_EDGE * np.ptp(ends, axis=1, keepdims=True) * [-1, 1]
        self._low, self._high = (ends + margins).T[:, :, None]
        _require_times(problem, policy.problem)

    def controls(self, t: float, x: Array) -> Array:
        """A row for each control, where `x` has one for each state."""
        return np.asarray(self.policy.controls_at(float(t), x[self._states].T).T[self._controls])

    def outside(self, x: Array) -> Mask:
        return np.asarray(((x < self._low) | (x > self._high)).any(axis=0))


@dataclass(frozen=True)
class Steering:
    """`feedback` has the controls if the `instructions` do not. `length` is how long they last."""

    instructions: Instructions
    length: float
    feedback: Feedback | None = None
    notes: tuple[str, ...] = ()

    def periods(self, problem: Problem) -> dict[int, float]:
        """Of each control that is read once a period, and held."""
        if self.instructions.curves:
            return {}
        shared = self.feedback.policy.period if self.feedback else None
        periods = (control.period or shared for control in problem.controls)
        return {index: period for index, period in enumerate(periods) if period}


def rule_instructions(problem: Problem, given: Given | None) -> Instructions:
    """A rule sets the controls, and leaves the decisions to be given."""
    decisions = [decision.name for decision in problem.decisions]
    if set(given or ()).difference(decisions):
        raise InputError(
            "A saved rule sets every control. Give a rule or controls (--policy or --control), and"
            " not both."
        )
    if missing := [name for name in decisions if name not in (given or ())]:
        raise InputError(
            f"A saved rule has no value for the decision {missing[0]}. Give one by `with_values`,"
            f" or --set {missing[0]}=VALUE in a command."
        )
    texts = {control.name: "the rule's" for control in problem.controls}
    return Instructions(texts, given_decisions(problem, given))


def _places(problem: Problem, policy: "Policy", kind: str) -> list[int]:
    """Where the rule has each of the problem's variables of a kind."""
    own, other = ([one.name for one in getattr(each, kind)] for each in (problem, policy.problem))
    if sorted(own) != sorted(other):
        raise InputError(
            f"The rule's {kind} are {listing(other)}, and this problem's are"
            f" {listing(own) or 'none'}. Apply it to a problem with the same states and controls."
        )
    return [other.index(name) for name in own]


def _require_times(problem: Problem, made_for: Problem) -> None:
    if made_for.autonomous and made_for.horizon == math.inf:
        return
    first, last = made_for.start, made_for.start + made_for.longest
    start, end = problem.start, problem.start + problem.longest
    if start < first - SAME_TIME * abs(first) or end > last + SAME_TIME * abs(last):
        raise InputError(
            f"The rule is for the times from {first:.12g} to {last:.12g}, and this problem runs"
            f" from {start:.12g} to {end:.12g}. Give a horizon and a time.start within the rule's,"
            " or make a rule for these."
        )
