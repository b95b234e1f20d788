"""What a simulation is told to do: rules or curves for the controls, and values for the rest."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ocp.dynamics.controls import Given, every_control, given_decisions
from ocp.dynamics.limits import Breach
from ocp.dynamics.open_loop import OpenLoop
from ocp.errors import InputError
from ocp.problem.expression import Expression
from ocp.problem.parts import Control
from ocp.problem.problem import Problem

# A decision may pass a bound by this share of itself, as one that was printed to ten digits does.
BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Instructions:
    """Either `rules` or `curves` has every control, and `texts` says what each is.

    `starts` has the states whose start is free. `error` is the relative error of all these values.
    """

    texts: Mapping[str, str]
    decisions: Mapping[str, float]
    rules: tuple[Expression, ...] = ()
    curves: OpenLoop | None = None
    starts: Mapping[str, float] = field(default_factory=dict)
    error: float = 0.0

    def breaches(self, problem: Problem, decided: Problem) -> Iterator[Breach]:
        """Of the bounds on the decisions, which are parameters of `decided`."""
        for one in problem.decisions:
            value = self.decisions[one.name]
            for key, sign, words in (("min", -1, "below"), ("max", 1, "above")):
                formula = problem.chosen.get(("decisions", one.name, key))
                place = f"decisions.{one.name}.{key}"
                bound = decided.number(formula.text, place) if formula else getattr(one, key)
                excess = sign * (value - bound)
                if math.isfinite(bound) and excess > max(BOUND_TOLERANCE, self.error) * abs(value):
                    phrase = f"{one.name} is {words} its {key}, {bound:g},"
                    yield Breach(phrase, problem.start, excess, problem.start)


def read_instructions(problem: Problem, given: Given | None) -> Instructions:
    texts = every_control(problem, given)
    rules = {one.name: _rule(problem, one, texts[one.name]) for one in problem.controls}
    return Instructions(
        texts={name: rule.text for name, rule in rules.items()},
        decisions=given_decisions(problem, given),
        rules=tuple(rules.values()),
    )


def _rule(problem: Problem, control: Control, text: str | float) -> Expression:
    """One that is sampled once in each period may read the past of any control."""
    name, expression = control.name, problem.expression(text, f"control {control.name}")
    leaves = problem.leaves(expression)
    delays = (one for one in problem.delays if not (control.period and one.value))
    read = {*leaves, *(delay.state for delay in delays if delay.name in leaves)}
    if control.period or any(delay.state == name and delay.value for delay in problem.delays):
        why = "is held through each period" if control.period else "acts with a delay"
        for algebraic in problem.algebraics:
            if algebraic.name in leaves:
                raise InputError(
                    f"control {name}: it {why}, so its policy cannot read the algebraic"
                    f" variable {algebraic.name}. Write it in t, the states and the parameters."
                )
    for other in problem.controls:
        if other.name in read:
            raise InputError(
                f"control {name}: a policy cannot read the control {other.name}. "
                "Write it in t, the states and the parameters."
            )
    return expression
