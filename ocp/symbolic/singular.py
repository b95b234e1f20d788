"""Singular controls, from the derivatives of their switching functions along an arc."""

from collections.abc import Iterator

import sympy

from ocp.problem.expression import Expression
from ocp.symbolic.controls import Controls
from ocp.symbolic.hamiltonian import TOO_LARGE, Hamiltonian
from ocp.symbolic.relations import NEW_PARAGRAPH, Relation, relation
from ocp.symbolic.terms import Term, TooLargeError, expression_of

_MOST_DERIVATIVES = 6


def singular_controls(model: Hamiltonian, controls: Controls) -> Iterator[str | Relation]:
    names = [name for name, linear in controls.linear.items() if linear]
    if not names:
        return
    if model.problem.delays or model.problem.algebraics:
        model.omit(
            "Singular controls are left out: with delays or algebraic variables, they depend on "
            "other times or on implicit equations. They keep their switching functions at 0."
        )
        return
    if controls.rate_limited:
        model.omit("Singular controls are left out: they depend on a control with a limited rate.")
        return
    try:
        yield from _Singular(model, controls, names).items()
    except TooLargeError:
        model.omit(f"Some or all of the singular controls are left out: {TOO_LARGE}")


class _Singular:
    """With H = H0 + sum(u_j σ_j), a function F moves as drift(F) + sum(u_j {F, σ_j})."""

    def __init__(self, model: Hamiltonian, controls: Controls, names: list[str]) -> None:
        self._model, self._algebra, self._keys = model, model.algebra, controls.switching
        self._definitions = model.definitions
        whole = model.explicit_in(model.unconstrained, controls.switching)
        self._switching = {name: model.slope(whole, name) for name in names}
        self._free = whole.xreplace({sympy.Symbol(name): sympy.S.Zero for name in names})
        self._nonlinear = [name for name in controls.unrestricted if name not in names]
        self._stems = [
            model.statement.stem(*choices) for choices in (("A", "P", "U"), ("B", "Q", "W"))
        ]
        self._orders: dict[str, int] = {}
        self._factors: dict[str, dict[str, Term]] = {}
        self._commute = True

    def items(self) -> Iterator[str | Relation]:
        linear = set(map(sympy.Symbol, self._switching))
        if any(term.free_symbols & linear for term in self._switching.values()):
            self._model.omit(
                "Singular controls are left out, because two controls multiply each other."
            )
            return
        for name in self._switching:
            yield from [*self._one(name), NEW_PARAGRAPH]
        if len(self._switching) > 1 and self._factors:
            yield from list(self._together())
        if self._nonlinear:
            yield "A nonlinear control moves so that its slope stays 0, or rests on a bound."

    def _bracket(self, left: Term, right: Term) -> Term:
        """Poisson's bracket, with the states as positions and the costates as momenta."""
        derivative, terms = self._definitions.derivative, []
        present = self._definitions.leaves(left)
        for state, costate in self._model.costates.items():
            if state in present:
                terms.append(derivative(left, state) * derivative(right, costate))
            if costate in present:
                terms.append(-derivative(left, costate) * derivative(right, state))
        bracket = self._tidy(sympy.Add(*terms))
        return sympy.S.Zero if self._definitions.vanishes(bracket) else bracket

    def _drift(self, term: Term) -> Term:
        model, derivative = self._model, self._definitions.derivative
        discount = model.term(model.statement.discount).xreplace(model.fixed)
        present = sorted(symbol.name for symbol in term.free_symbols)
        rates = {name: discount * sympy.Symbol(name) for name in present if name in model.gathered}
        rates |= {
            name: sympy.Symbol(f"{name}'")
            for name in present
            if name.rstrip("'") in self._nonlinear
        }
        moved = sympy.Add(*(derivative(term, name) * rate for name, rate in rates.items()))
        return self._tidy(model.explicit_rate(term) + moved + self._bracket(term, self._free))

    def _tidy(self, term: Term) -> Term:
        return self._algebra.tidy(term, self._model.gathered)

    def _one(self, name: str) -> Iterator[str | Relation]:
        key, term = self._keys[name], self._switching[name]
        inactive = " and no constraint is active" * bool(self._model.path)
        yield f"Where `{name}` is singular{inactive}, `{key}` and its time derivatives are 0:"
        rates: list[Term] = []
        while len(rates) < _MOST_DERIVATIVES and 0 not in rates:
            drift = self._drift(term)
            factors = {other: self._bracket(term, each) for other, each in self._switching.items()}
            factors = {other: factor for other, factor in factors.items() if factor != 0}
            if name in factors:
                yield from self._derivatives(name, rates, more=True)
                yield from self._solved(name, len(rates) + 1, drift, factors)
                return
            self._commute &= not factors
            term = drift + sympy.Add(
                *(sympy.Symbol(other) * factor for other, factor in factors.items())
            )
            rates.append(term)
        yield from self._derivatives(name, rates[:1], more=False)
        searched = "any derivative" if term == 0 else f"the first {_MOST_DERIVATIVES} derivatives"
        yield f"`{name}` does not appear in {searched}, so they do not fix it."

    def _derivatives(self, name: str, rates: list[Term], *, more: bool) -> Iterator[str | Relation]:
        for order, rate in enumerate(rates, 1):
            yield relation(self._keys[name] + "'" * order, "=", expression_of(rate))
            if order == 1 and (path := list(self._path(name, rate))):
                yield from path + ["Further,"] * more

    def _path(self, name: str, rate: Term) -> Iterator[str | Relation]:
        """With one state, the costate drops out and leaves an equation for the state alone."""
        (state, costate), *others = self._model.costates.items()
        factor = self._definitions.derivative(self._switching[name], costate)
        if others or self._definitions.vanishes(factor):
            return
        symbol = sympy.Symbol(costate)
        price = self._tidy(-self._switching[name].xreplace({symbol: sympy.S.Zero}) / factor)
        yield f"These give the costate, and an equation for the singular path of `{state}`:"
        yield relation(costate, "=", expression_of(price))
        yield relation(0.0, "=", expression_of(self._tidy(rate.xreplace({symbol: price}))))

    def _solved(
        self, name: str, order: int, drift: Term, factors: dict[str, Term]
    ) -> Iterator[str | Relation]:
        # The rate of a nonlinear control depends on this one, so B is then not its whole factor.
        implicit = any(drift.has(sympy.Symbol(f"{other}'")) for other in self._nonlinear)
        if not implicit:
            self._orders[name] = order
        self._factors[name] = factors
        own = self._factor(name, name)
        rest = self._constant(name) + sympy.Add(
            *(self._factor(name, other) * sympy.Symbol(other) for other in factors if other != name)
        )
        yield relation(
            self._keys[name] + "'" * order, "=", expression_of(rest + own * sympy.Symbol(name))
        )
        yield relation(self._constant(name).name, "=", expression_of(drift))
        for other, factor in factors.items():
            yield relation(self._factor(name, other).name, "=", expression_of(factor))
        yield "So the singular control is"
        yield relation(name, "=", expression_of(-rest / own))
        if order % 2 == 0 and not implicit:
            upward = (order % 4 == 2) == (self._model.problem.sense == "maximize")
            yield "and the generalised Legendre-Clebsch condition asks that"
            yield relation(own.name, ">=" if upward else "<=", 0.0)

    def _constant(self, name: str) -> Term:
        return sympy.Symbol(self._stems[0] + self._index(name))

    def _factor(self, name: str, other: str) -> Term:
        if other not in self._factors[name]:
            return sympy.S.Zero
        return sympy.Symbol(self._stems[1] + self._index(name, other))

    def _index(self, *names: str) -> str:
        order = list(self._switching)
        digits = len(str(len(order))) * (len(order) > 1)
        return "".join(f"{order.index(name) + 1:0{digits}}" for name in names) if digits else ""

    def _together(self) -> Iterator[str | Relation]:
        yield "Each formula holds while the other controls are on their bounds."
        if set(self._orders.values()) != {2} or len(self._orders) < len(self._switching):
            return
        yield "Where several are singular at once, their formulas hold together"
        if not self._commute:
            yield (
                "and, by Goh's condition, the factor of each in the first derivative of "
                "another's switching function is 0."
            )
        elif all(len(factors) == 1 for factors in self._factors.values()):
            yield "as they stand."
            return
        elif len(self._orders) > 2:
            yield "as a linear system."
        else:
            first, second = self._orders
            yield "and give"
            yield relation(first, "=", self._cramer(first, second))
            yield relation(second, "=", self._cramer(second, first))
        sign = "positive" if self._model.problem.sense == "maximize" else "negative"
        yield f"Their part of the matrix `{self._stems[1]}` must be {sign} semidefinite."
        if any(len(factors) < len(self._factors) for factors in self._factors.values()):
            yield "Its entries that are not shown are 0."

    def _cramer(self, name: str, other: str) -> Expression:
        factor, constant = self._factor, self._constant
        top = factor(name, other) * constant(other) - factor(other, other) * constant(name)
        return expression_of(
            top
            / (
                factor(name, name) * factor(other, other)
                - factor(name, other) * factor(other, name)
            )
        )
