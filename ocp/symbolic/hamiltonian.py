"""The Hamiltonian, its multipliers and the costate equations."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import sympy

from ocp.problem.expression import Expression, difference
from ocp.problem.parts import Constraint, Delay, Variable
from ocp.problem.problem import Problem
from ocp.readout.sample import sample
from ocp.symbolic.algebra import Algebra
from ocp.symbolic.definitions import Definitions
from ocp.symbolic.relations import Relation, formula, partial_key, relation, renamed
from ocp.symbolic.statement import Statement, is_zero
from ocp.symbolic.terms import Term, TooLargeError, expression_of

# The nodes that SymPy may visit for one passage: a few seconds' work.
_ALLOWANCE = 30_000


class Multiplier(NamedTuple):
    name: str
    excess: Expression
    equality: bool


class Hamiltonian:
    """What every passage of a derivation shares: symbols, terms and the record of omissions."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.statement = statement = Statement(problem)
        self.left_out: list[str] = []
        self.algebra = Algebra(_ALLOWANCE)
        self.name = statement.symbol("H", "ℋ")
        stem = statement.stem("lambda", "psi", "costate")
        self.totals = _totals(statement)
        self.rates = {state.name: state.rate for state in problem.states}
        self.rates |= {name: problem.family.integrals[key] for key, name in self.totals.items()}
        statement.varying.update(self.rates)
        self.costates = {name: f"{stem}_{name}" for name in self.rates}
        bounds = [
            each for part in (*problem.states, *problem.algebraics) for each in self.bounds(part)
        ]
        bounds += [each for u in problem.controls for each in self.chosen(u, "min", "max")]
        self.path = self.multipliers([*problem.path, *bounds], "mu", "eta")
        stem = statement.stem("nu", "zeta")
        self.ties = [Multiplier(f"{stem}_{z.name}", z.residual, True) for z in problem.algebraics]
        self.full_name = statement.symbol("L", "ℒ") if self.path or self.ties else self.name
        self.gathered = frozenset(self.costates.values())
        formulas = {name: self.with_totals(each) for name, each in problem.formulas.items()}
        self.definitions = Definitions(problem, formulas, self.algebra)
        # Parameters whose values of 0 or 1 make a control linear.
        self.fixed: dict[Term, Term] = {}

    def bounds(self, variable: Variable) -> Iterator[Constraint]:
        """A variable's bounds as constraints, but for a floor of 0, which a sentence covers."""
        own = formula(variable.name)
        if (low := self.statement.value(variable.name, "min")) and variable.min != 0:
            yield Constraint("", difference(low, own), equality=False)
        if high := self.statement.value(variable.name, "max"):
            yield Constraint("", difference(own, high), equality=False)

    def chosen(self, variable: Variable, *keys: str) -> Iterator[Constraint]:
        """Those of a variable's fields that depend on a decision, as constraints."""
        for (_, name, key), value in self.problem.chosen.items():
            if name == variable.name and key in keys:
                own = formula(f"{name}(0)" if key == "initial" else name)
                excess = difference(value, own) if key == "min" else difference(own, value)
                yield Constraint("", excess, equality=key in ("initial", "final"))

    def with_totals(self, expression: Expression) -> Expression:
        """`expression` with the state that sums it up for each integral(...)."""
        return renamed(expression, lambda key: self.totals.get(key, key))

    def multipliers(self, constraints: list[Constraint], *stems: str) -> list[Multiplier]:
        stem = self.statement.stem(*stems)
        return [
            Multiplier(
                f"{stem}_{number}", _without_zero(self.with_totals(each.excess)), each.equality
            )
            for number, each in enumerate(constraints, start=1)
        ]

    def adjoined(self, base: Expression | str, multipliers: list[Multiplier]) -> Expression:
        """`base` with constraints, signed so that an inequality's multiplier is not negative."""
        sign = "-" if self.problem.sense == "maximize" else "+"
        terms = ((each.name, each.excess, ("*", 2), (sign, 2)) for each in multipliers)
        return formula(base, *(part for term in terms for part in term))

    @cached_property
    def plain(self) -> Expression:
        """running + costates · rates, with the definitions left as names."""
        parts: list[Any] = [] if is_zero(self.problem.running) else [self.problem.running]
        for name, rate in self.rates.items():
            parts += [self.costates[name], rate, ("*", 2), *[("+", 2)] * bool(parts)]
        return formula(*parts)

    @cached_property
    def unconstrained(self) -> Term:
        terms = (
            self.term(formula(self.costates[x], rate, ("*", 2))) for x, rate in self.rates.items()
        )
        return sympy.Add(self.term(self.problem.running), *terms)

    @cached_property
    def full(self) -> Term:
        terms = (self.term(self.adjoined(formula(0.0), [each])) for each in self.path + self.ties)
        return sympy.Add(self.unconstrained, *terms)

    @cached_property
    def advanced(self) -> dict[Delay, str]:
        """A name for the derivative by each delayed state or control."""
        stem = self.statement.stem("D", "G") if self.problem.delays else ""
        return {delay: f"{stem}_{k}" for k, delay in enumerate(self.problem.delays, start=1)}

    def later(self, variable: str) -> list[Expression]:
        """The discounted effect of a state or control after each of its delays."""
        return [
            self.statement.discounted(formula(f"{name}(t + {delay.lag.text})"), delay.lag)
            for delay, name in self.advanced.items()
            if delay.state == variable
        ]

    def term(self, expression: Expression) -> Term:
        return self.definitions.term(expression)

    def slope(self, term: Term, name: str) -> Term:
        return self.algebra.tidy(self.definitions.derivative(term, name), self.gathered)

    def explicit_rate(self, term: Term) -> Term:
        """The derivative by time with states, costates and controls held."""
        derivative, series = self.definitions.derivative, {s.name for s in self.problem.series}
        moving = sorted(
            name for name in self.definitions.leaves(term) if name.rstrip("'") in series
        )
        return derivative(term, "t") + sympy.Add(
            *(derivative(term, name) * sympy.Symbol(f"{name}'") for name in moving)
        )

    def explicit_in(self, term: Term, names: Iterable[str]) -> Term:
        """`term` in a form that can be solved for `names`, with the `fixed` values put in."""
        shown = {*names, *(symbol.name for symbol in self.fixed)}
        return self.definitions.written_out(term, shown).xreplace(self.fixed)

    def worked(self, what: str, work: Callable[[], Term], *lead: Expression | str) -> Relation:
        """The chain `lead` = ... = the result of `work`, which is dropped if it is too large."""
        sides = list(map(formula, lead))
        try:
            sides.append(expression_of(work().xreplace(self.fixed)))
        except TooLargeError:
            self.omit(f"Some {what} are left as partial derivatives: {TOO_LARGE}")
        return Relation(tuple(sides), ("=",) * (len(sides) - 1))

    def omit(self, reason: str) -> None:
        if reason not in self.left_out:
            self.left_out.append(reason)


TOO_LARGE = "written out, they would be too large to read, or hold a number that is not finite."


def _totals(statement: Statement) -> dict[str, str]:
    """The name of a further state for each integral(...)."""
    keys = statement.problem.family.integrals
    stem = statement.stem("I", "Y", "Z") if keys else ""
    return {key: stem + str(number) * (len(keys) > 1) for number, key in enumerate(keys, start=1)}


def hamiltonian(model: Hamiltonian) -> Iterator[str | Relation]:
    if model.totals:
        yield "Each integral over the plan is the final value of a further state:"
    for name in model.totals.values():
        yield relation(f"{name}'", "=", model.rates[name])
        yield relation(f"{name}(0)", "=", 0.0)
    yield "In current values, with a costate (a shadow price) for each state:"
    yield relation(model.name, "=", model.plain)
    if model.path or model.ties:
        yield "Each constraint and algebraic equation adds a multiplier:"
        yield relation(model.full_name, "=", model.adjoined(model.name, model.path + model.ties))
        yield from slackness(model.path)
    if model.path:
        yield "A costate may jump where a constraint on the states alone starts or ends."
    floors = [
        f"`{x.name}`" for x in (*model.problem.states, *model.problem.algebraics) if x.min == 0
    ]
    if floors:
        which = ", ".join(floors) if len(floors) < 10 else "each variable with a floor of 0"
        yield f"What follows holds while {which} stay{'s' * (',' not in which)} above 0."


def slackness(multipliers: list[Multiplier]) -> Iterator[Relation]:
    for name, excess, equality in multipliers:
        if not equality:
            yield relation(name, ">=", 0.0)
            yield relation(name, "=", 0.0, when=relation(excess, "<", 0.0))


def costate_equations(model: Hamiltonian) -> Iterator[str | Relation]:
    problem = model.problem
    # Those that are shown come first, while the allowance of work lasts.
    found = {
        state: _costate_equation(model, state, model.costates[state], model.later(state))
        for state in dict.fromkeys([*sample(model.costates), *model.costates])
    }
    yield from map(found.__getitem__, model.costates)
    if model.advanced:
        kinds = {"state" if one.state in model.costates else "control" for one in model.advanced}
        what = " or ".join(sorted(kinds, reverse=True))
        yield f"A delayed {what} also acts later. That effect is 0 past the horizon, and before it"
    for delay, name in model.advanced.items():
        yield partial_derivative(model, "delayed terms", delay.name, name)
    if problem.algebraics:
        yield "The multipliers of the algebraic equations make these derivatives 0:"
    for algebraic in problem.algebraics:
        yield partial_derivative(model, "algebraic conditions", algebraic.name)


def partial_derivative(model: Hamiltonian, what: str, variable: str, *lead: str) -> Relation:
    key = partial_key(model.full_name, variable)
    return model.worked(what, lambda: model.slope(model.full, variable), *lead, key)


def control_slope(model: Hamiltonian, control: str, lead: str) -> Relation:
    """The derivative by the present control, and by its delayed copies at their own times."""
    key = partial_key(model.full_name, control)
    general = formula(key, *(part for term in model.later(control) for part in (term, ("+", 2))))
    work = partial(_with_slope, model, general, control)
    return model.worked("switching functions", work, lead, general)


def _with_slope(model: Hamiltonian, general: Expression, variable: str) -> Term:
    """`general` with the derivative by a variable worked out."""
    key = sympy.Symbol(partial_key(model.full_name, variable))
    slope = {key: model.definitions.derivative(model.full, variable)}
    return model.algebra.tidy(model.term(general).xreplace(slope), model.gathered)


def _costate_equation(
    model: Hamiltonian, state: str, costate: str, later: list[Expression]
) -> Relation:
    discount, key = model.statement.discount, partial_key(model.full_name, state)
    general = (
        formula(key, ("negate", 1))
        if is_zero(discount)
        else formula(discount, costate, ("*", 2), key, ("-", 2))
    )
    general = formula(general, *(part for term in later for part in (term, ("-", 2))))
    work = partial(_with_slope, model, general, state)
    return model.worked("costate equations", work, f"{costate}'", general)


def _without_zero(excess: Expression) -> Expression:
    """x for x - 0, and -x for 0 - x."""
    steps, zero = excess.steps, ("number", 0.0)
    if steps[-2] == zero:
        return formula(*steps[:-2])
    return formula(steps[1], ("negate", 1)) if len(steps) == 3 and steps[0] == zero else excess
