"""SymPy's algebra, with a fixed allowance of work so that time stays bounded."""

import math
import random
from itertools import product

import sympy

from ocp.problem.expression import FLOATS
from ocp.symbolic.symbols import KINKED
from ocp.symbolic.terms import Term, TooLargeError, expression_of

# A product that multiplies out to more terms than this would fill pages, and is left whole.
_MOST_TERMS = 400
# A common denominator takes quadratic work, and seldom shortens a term of more nodes than this.
_LARGEST_FRACTION = 120


class Algebra:
    """Every operation is charged for the nodes that it visits."""

    def __init__(self, allowance: int) -> None:
        self._allowance = self._left = allowance
        self._sizes: dict[Term, int] = {}
        self._symbols: dict[Term, frozenset[Term]] = {}

    def renew(self) -> None:
        """Start a fresh allowance of work."""
        self._left = self._allowance

    def charge(self, work: int) -> None:
        self._left -= work
        if self._left < 0:
            raise TooLargeError

    def size(self, term: Term) -> int:
        if term not in self._sizes:
            self._sizes[term] = 1 + sum(map(self.size, term.args))
        return self._sizes[term]

    def symbols(self, term: Term) -> frozenset[Term]:
        """Its free symbols, which SymPy would gather afresh for each derivative."""
        if term not in self._symbols:
            self._symbols[term] = frozenset(term.free_symbols)
        return self._symbols[term]

    def derivative(self, term: Term, name: str) -> Term:
        symbol = sympy.Symbol(name)
        self.charge(self.size(term) // 50)
        parts = [part for part in sympy.Add.make_args(term) if symbol in self.symbols(part)]
        for part in parts:
            # The product rule copies every factor once for each factor.
            self.charge(
                self.size(part) + sum(len(each.args) ** 2 for each in part.atoms(sympy.Mul)) // 4
            )
        slope = sympy.Add(*(part.diff(symbol) for part in parts))
        self.charge(self.size(slope))
        return slope

    def tidy(self, term: Term, names: frozenset[str]) -> Term:
        """The shorter of `term` and its multiplied-out form, gathered by the symbols `names`."""
        groups: dict[Term, list[Term]] = {}
        for part in sympy.Add.make_args(self._distributed(term)):
            factors = [
                each for each in sympy.Mul.make_args(part) if each.is_Symbol and each.name in names
            ]
            groups.setdefault(sympy.Mul(*factors), []).append(part / sympy.Mul(*factors))
        gathered = sympy.Add(*(sympy.Mul(key, *_factored(parts)) for key, parts in groups.items()))
        return gathered if self.size(gathered) <= 1.2 * self.size(term) else term

    def compact(self, term: Term) -> Term:
        """The shorter of `term` and one fraction: 1/(1 + x) - x/(1 + x)^2 is 1/(1 + x)^2."""
        if self.size(term) > _LARGEST_FRACTION:
            return term
        self.charge(self.size(term))
        top, bottom = sympy.fraction(sympy.together(term))
        factors = [self.tidy(factor, frozenset()) for factor in sympy.Mul.make_args(top)]
        return min(term, sympy.Mul(*factors, 1 / bottom), key=self.size)

    def vanishes(self, term: Term) -> bool:
        """Whether `term` is 0 everywhere: by cancellation, or else to rounding at random points."""
        parts = sympy.Add.make_args(self._distributed(term))
        if len(parts) == 1 or term.has(*KINKED):
            return bool(parts == (0,))
        expressions = [expression_of(part) for part in parts]
        names = sorted(frozenset().union(*(each.names for each in expressions)))
        for seed in range(3):
            draw = random.Random(seed)
            point = {name: draw.uniform(0.5, 1.5) for name in names}
            values = [each.evaluate(point, FLOATS) for each in expressions]
            if not abs(sum(values)) < 1e-14 * sum(map(abs, values)):
                return False
        return True

    def _distributed(self, term: Term) -> Term:
        """Products multiplied out over sums, where that stays small. Powers are left whole."""
        if not (term.is_Add or term.is_Mul):
            return term
        parts = [self._distributed(part) for part in term.args]
        if term.is_Add:
            return sympy.Add(*parts)
        sums = [sympy.Add.make_args(part) for part in parts]
        count = math.prod(map(len, sums))
        if count > _MOST_TERMS:
            return term
        self.charge(count)
        return sympy.Add(*(sympy.Mul(*choice) for choice in product(*sums)))


def _factored(parts: list[Term]) -> tuple[Term, Term]:
    """A sum as the sign and whole powers that all its parts share, and the rest."""
    powers = [part.as_coeff_Mul()[1].as_powers_dict() for part in parts]
    shared = sympy.Integer(-1 if all(part.as_coeff_Mul()[0].is_negative for part in parts) else 1)
    for base in list(powers[0]):
        exponents = [sympy.Integer(0) + each.get(base, 0) for each in powers]
        if base.is_Symbol and all(each.is_Integer and each > 0 for each in exponents):
            shared *= base ** min(exponents)
    return shared, sympy.Add(*(part / shared for part in parts))
