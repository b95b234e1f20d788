"""The user's definitions as symbols, which the chain rule differentiates.

For a term f that reads the definitions F_k, df/dx = ∂f/∂x + sum(∂f/∂F_k * ∂F_k/∂x). Each ∂F_k/∂x
is a further named symbol, with a formula of its own and derivatives of its own.
"""

from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

import sympy

from ocp.problem.expression import Expression
from ocp.problem.problem import Problem
from ocp.symbolic.algebra import Algebra
from ocp.symbolic.relations import partial_key
from ocp.symbolic.symbols import substituted, term_of
from ocp.symbolic.terms import Term, TooLargeError

# Limits on an expression with its definitions written out, in operations and in levels. The test
# for a term that vanishes writes them out, and SymPy recurses once for each level.
_LARGEST, _DEEPEST = 10_000, 20


class _Named(NamedTuple):
    """A `definition`, or its derivative `by` some variables. `leaves` are what it depends on."""

    definition: str
    by: tuple[str, ...]
    value: Term
    leaves: frozenset[str]


class Definitions:
    """Those that vary. One that reads only parameters is a constant like them."""

    def __init__(
        self, problem: Problem, formulas: Mapping[str, Expression], algebra: Algebra
    ) -> None:
        self._formulas, self._algebra = formulas, algebra
        self._extents = _extents(problem)
        self._named: dict[str, _Named] = {}

    def term(self, expression: Expression) -> Term:
        """An expression in SymPy, with a symbol for each definition."""
        size, depth = _extent(expression, self._extents)
        if size > _LARGEST or depth > _DEEPEST:
            raise TooLargeError
        self._algebra.charge(len(expression.steps) // 4)
        for name in sorted(expression.names & self._extents.keys() - self._named.keys()):
            self._define(name, (), self.term(self._formulas[name]))
        return term_of(expression, {name: sympy.Symbol(name) for name in expression.names})

    def vary_in(self, expression: Expression) -> bool:
        return not expression.names.isdisjoint(self._extents)

    def leaves(self, term: Term) -> frozenset[str]:
        """The variables and constants that `term` reads, directly or through definitions."""
        names = (symbol.name for symbol in self._algebra.symbols(term))
        return frozenset().union(
            *(self._named[name].leaves if name in self._named else {name} for name in names)
        )

    def derivative(self, term: Term, variable: str) -> Term:
        partial = self._algebra.derivative
        chain = (
            partial(term, name) * self._slope(self._named[name], variable)
            for name in self._reading(term, {variable})
        )
        return sympy.Add(partial(term, variable), *chain)

    def written_out(self, term: Term, variables: Set[str] | None = None) -> Term:
        """`term` with the formula in place of each name, or each that hides one of `variables`."""
        while names := self._reading(term, variables):
            term = substituted(term, {name: self._named[name].value for name in names})
            self._algebra.charge(self._algebra.size(term) // 4)
        return term

    def vanishes(self, term: Term) -> bool:
        """Whether `term` is 0 everywhere, as x*∂F/∂x - F is for F = q*x."""
        return self._algebra.vanishes(self.written_out(term))

    def derivatives_among(self, names: Iterable[str]) -> dict[str, Term]:
        """The formulas of the derivatives in `names`, and of those that these read in turn."""
        found: dict[str, _Named] = {}
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in found and name in self._named and self._named[name].by:
                found[name] = self._named[name]
                waiting += [symbol.name for symbol in found[name].value.free_symbols]
        place = {name: index for index, name in enumerate(self._formulas)}
        ordered = sorted(found.values(), key=lambda d: (place[d.definition], len(d.by), d.by))
        return {partial_key(each.definition, *each.by): each.value for each in ordered}

    def _reading(self, term: Term, variables: Set[str] | None) -> list[str]:
        symbols = self._algebra.symbols(term)
        names = sorted(symbol.name for symbol in symbols if symbol.name in self._named)
        return [name for name in names if variables is None or variables & self._named[name].leaves]

    def _slope(self, named: _Named, variable: str) -> Term:
        """Mixed derivatives commute, so each has one name. A lone number or symbol needs none."""
        by = tuple(sorted((*named.by, variable)))
        key = partial_key(named.definition, *by)
        if key not in self._named:
            slope = self._algebra.compact(self.derivative(named.value, variable))
            self._define(named.definition, by, sympy.S.Zero if self.vanishes(slope) else slope)
        value = self._named[key].value
        return value if value.is_Atom or (-value).is_Atom or value.is_number else sympy.Symbol(key)

    def _define(self, definition: str, by: tuple[str, ...], value: Term) -> None:
        key = partial_key(definition, *by) if by else definition
        self._named[key] = _Named(definition, by, value, self.leaves(value))


def _extents(problem: Problem) -> dict[str, tuple[int, int]]:
    """The size and depth of each definition that varies."""
    constant = set(problem.inputs)
    extents: dict[str, tuple[int, int]] = {}
    for name, definition in problem.formulas.items():
        if definition.names <= constant:
            constant.add(name)
        else:
            size, depth = _extent(definition, extents)
            extents[name] = min(size, _LARGEST + 1), depth + 1
    return extents


def _extent(expression: Expression, known: dict[str, tuple[int, int]]) -> tuple[int, int]:
    """A run of sums, or of products, is one level deep, as it is in SymPy."""
    kinds = {"-": "+", "/": "*"}
    stack: list[tuple[int, int, str]] = []
    for operation, argument in expression.steps:
        if operation in ("name", "number"):
            stack.append((*known.get(argument, (1, 0)), ""))
            continue
        kind, operands = kinds.get(operation, operation), stack[-argument:]
        depth = max(deep - (inner == kind and kind in "+*") for _, deep, inner in operands)
        levels = argument - 1 if kind in ("min", "max") else 1
        stack[-argument:] = [(1 + sum(size for size, _, _ in operands), depth + levels, kind)]
    return stack[0][:2]
