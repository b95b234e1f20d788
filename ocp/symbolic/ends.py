"""Transversality: what the costates and the Hamiltonian satisfy at the two ends."""

import math
from collections.abc import Iterator
from functools import partial

import sympy

from ocp.problem.expression import Expression
from ocp.symbolic.hamiltonian import Hamiltonian, slackness
from ocp.symbolic.relations import Relation, formula, partial_key, relation
from ocp.symbolic.statement import is_zero
from ocp.symbolic.terms import Term

_WHAT = "transversality conditions"


def transversality(model: Hamiltonian) -> Iterator[str | Relation]:
    if model.problem.horizon == math.inf:
        yield (
            "The horizon is infinite. The plan and its costates tend to an optimal steady state, "
            "so that with a positive discount the present value of every costate tends to 0."
        )
        if free := [state for state in model.problem.states if state.initial is None]:
            yield "Where a start is free and inside its bounds,"
            yield from (relation(f"{model.costates[state.name]}(0)", "=", 0.0) for state in free)
    else:
        yield from _Ends(model).items()
    lagged = {delay.state for delay in model.problem.delays}
    if any(x.name in lagged and x.initial is None and not x.history for x in model.problem.states):
        model.omit(
            "A free start that is also a delayed state's history adds an integral over that "
            "history to its condition, which is left out."
        )


class _Ends:
    def __init__(self, model: Hamiltonian) -> None:
        self._model, problem = model, model.problem
        self._end = model.statement.end
        bounds = [each for x in problem.states if x.final is None for each in model.bounds(x)]
        self._multipliers = model.multipliers([*problem.final, *bounds], "xi", "gamma", "kappa")
        self._value = model.adjoined(problem.terminal, self._multipliers)
        self._name = "" if is_zero(self._value) else model.statement.symbol("Phi", "Psi")

    def items(self) -> Iterator[str | Relation]:
        model, at_end = self._model, self._model.statement.at_end
        if self._name:
            also = ", with a multiplier for each constraint there," * bool(self._multipliers)
            yield f"The value at the end{also} is"
            yield relation(self._name, "=", at_end(self._value))
            yield from slackness(
                [each._replace(excess=at_end(each.excess)) for each in self._multipliers]
            )
        if free := [state.name for state in model.problem.states if state.final is None]:
            yield "Where a final state is free,"
            yield from (
                self._costate(name, self._end, formula(self._partial(f"{name}({self._end})")))
                for name in free
            )
        for state in model.problem.states:
            if state.final is not None:
                costate = model.costates[state.name]
                yield f"`{state.name}({self._end})` is fixed, so `{costate}({self._end})` is free."
        if free := [state.name for state in model.problem.states if state.initial is None]:
            yield "Where a start is free and inside its bounds,"
        for name in free:
            slope = model.statement.discounted(formula(self._partial(f"{name}(0)")), self._end)
            yield self._costate(name, "0", formula(slope, ("negate", 1)))
        if model.problem.horizon is None:
            yield "Where the horizon is inside its limits,"
            yield self._horizon()
        if model.definitions.vary_in(self._value):
            yield f"Here the definitions and their derivatives take their values at `{self._end}`."

    def _partial(self, variable: str) -> str:
        return partial_key(self._name, variable)

    def _costate(self, state: str, time: str, general: Expression) -> Relation:
        key = f"{self._model.costates[state]}({time})"
        if not self._name:
            return relation(key, "=", 0.0)
        variable = f"{state}({time})"
        return self._model.worked(_WHAT, partial(self._worked, general, variable), key, general)

    def _horizon(self) -> Relation:
        model, key = self._model, f"{self._model.name}({self._end})"
        if not self._name:
            return relation(key, "=", 0.0)
        discount, slope = model.statement.discount, self._partial(self._end)
        general = formula(slope, ("negate", 1))
        if not is_zero(discount):
            general = formula(discount, self._name, ("*", 2), slope, ("-", 2))
        return model.worked(_WHAT, partial(self._worked, general, self._end), key, general)

    def _worked(self, general: Expression, variable: str) -> Term:
        model = self._model
        value = model.term(self._value)
        if variable == self._end:
            slope = model.explicit_rate(value)
        else:
            slope = model.definitions.derivative(value, variable.removesuffix(f"({self._end})"))
        parts = {sympy.Symbol(self._partial(variable)): slope, sympy.Symbol(self._name): value}
        term = model.term(general).xreplace(parts)

        ended = {
            symbol: sympy.Symbol(f"{symbol.name}({self._end})")
            for symbol in term.free_symbols
            if symbol.name.rstrip("'") in model.statement.varying
        }
        return term.xreplace(ended | {sympy.Symbol("t"): sympy.Symbol(self._end)})
