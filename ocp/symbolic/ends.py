"""Transversality: what the costates and the Hamiltonian satisfy at the two ends."""

import math
from collections.abc import Iterator
from functools import partial

import sympy

from ocp.problem.expression import Expression
from ocp.symbolic.hamiltonian import Hamiltonian, partial_derivative, slackness
from ocp.symbolic.relations import Relation, formula, partial_key, relation
from ocp.symbolic.statement import is_zero
from ocp.symbolic.terms import Term

_WHAT = "transversality conditions"


def transversality(model: Hamiltonian) -> Iterator[str | Relation]:
    ends = None
    if model.problem.horizon == math.inf:
        yield (
            "The horizon is infinite. The plan and its costates tend to an optimal steady state, "
            "so that with a positive discount the present value of every costate tends to 0."
        )
        if free := [
            x for x in model.problem.states if not model.statement.value(x.name, "initial")
        ]:
            yield "Where a start is free and inside its bounds,"
            yield from (relation(f"{model.costates[state.name]}(0)", "=", 0.0) for state in free)
        if model.totals:
            model.omit("The end conditions of integrals over an infinite horizon are left out.")
    else:
        ends = _Ends(model)
        yield from ends.items()
    yield from _decisions(model, ends)
    lagged = {delay.state for delay in model.problem.delays}
    if any(x.name in lagged and x.initial is None and not x.history for x in model.problem.states):
        model.omit(
            "A free start that is also a delayed state's history adds an integral over that "
            "history to its condition, which is left out."
        )


def _decisions(model: Hamiltonian, ends: "_Ends | None") -> Iterator[str | Relation]:
    """dJ/dp = ∫ exp(-δt) ∂L/∂p dt + exp(-δT) ∂Φ/∂p, which is 0 for each decision p."""
    problem, statement = model.problem, model.statement
    missed = [each for x in problem.states if (each := x.history)]
    missed += [each for u in problem.controls if (each := u.history)]
    unused = ("max_rate",) if ends else ("max_rate", "initial", "final")
    missed += [each for (_, _, key), each in problem.chosen.items() if key in unused]
    for name in (decision.name for decision in problem.decisions):
        if name in problem.leaves(*missed):
            model.omit(
                f"The condition on {name} is left out, because it also sets a history, a limit on "
                "a rate, or an end of an infinite plan."
            )
            continue
        along = partial_derivative(model, "conditions on decisions", name)
        total = statement.integral(statement.present(along.sides[0], "t"))
        if at_end := ends and ends.slope(name):
            total = formula(total, statement.present(at_end.sides[0], statement.end), ("+", 2))
        yield f"Where the decisions are inside their bounds, a change in `{name}` gains nothing:"
        yield from filter(None, [relation(total, "=", 0.0), along, at_end])


class _Ends:
    def __init__(self, model: Hamiltonian) -> None:
        self._model, problem = model, model.problem
        self._end = model.statement.end
        bounds = [each for x in problem.states if x.final is None for each in model.bounds(x)]
        bounds += [each for x in problem.states for each in model.chosen(x, "initial", "final")]
        self._multipliers = model.multipliers([*problem.final, *bounds], "xi", "gamma", "kappa")
        self._value = model.adjoined(model.with_totals(problem.terminal), self._multipliers)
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
        fixed = {state.name for state in model.problem.states if state.final is not None}
        if free := [name for name in model.rates if name not in fixed]:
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
            slope = model.statement.present(formula(self._partial(f"{name}(0)")), self._end)
            yield self._costate(name, "0", formula(slope, ("negate", 1)))
        if model.problem.horizon is None:
            yield "Where the horizon is inside its limits,"
            yield self._horizon()
            if any(delay.state not in model.costates for delay in model.problem.delays):
                model.omit(
                    "Where a delayed control jumps one delay before a free horizon, the jump in the"
                    " Hamiltonian adds to the horizon's condition. That is left out."
                )
        if model.definitions.vary_in(self._value):
            yield f"Here the definitions and their derivatives take their values at `{self._end}`."

    def slope(self, decision: str) -> Relation | None:
        """The derivative of the value at the end by a decision, unless it does not read it."""
        model, key = self._model, self._partial(decision)
        if not self._name or decision not in model.problem.leaves(self._value):
            return None
        return model.worked(_WHAT, partial(self._worked, formula(key), decision), key)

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
