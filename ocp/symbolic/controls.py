"""The choice of each control: a switching function where it enters linearly, or stationarity."""

from collections.abc import Iterator
from contextlib import suppress

import sympy

from ocp.problem.parts import Variable
from ocp.symbolic.hamiltonian import TOO_LARGE, Hamiltonian, partial_derivative
from ocp.symbolic.relations import NEW_PARAGRAPH, Relation, partial_key, relation
from ocp.symbolic.terms import Term, TooLargeError, expression_of


class Controls:
    """`linear` says how each control enters; one that is too large to tell is absent."""

    def __init__(self, model: Hamiltonian) -> None:
        self._model = model
        stem = model.statement.stem("sigma", "phi", "switch")
        self.switching = {u.name: f"{stem}_{u.name}" for u in model.problem.controls}
        self.linear: dict[str, bool] = {}
        for control in model.problem.controls:
            with suppress(TooLargeError):
                self.linear[control.name] = self._is_linear(control.name)

    def _is_linear(self, name: str) -> bool:
        """Parameters of 0 or 1 are put in where that makes the control linear, as in `solve`."""
        model, algebra = self._model, self._model.algebra
        curvatures = list(map(model.definitions.written_out, self._curvatures(name)))
        if all(map(algebra.vanishes, curvatures)):
            return True
        special = {
            sympy.Symbol(key): sympy.Integer(int(value))
            for key, value in model.problem.inputs.items()
            if value in (0, 1)
        }
        if not special or not all(algebra.vanishes(each.xreplace(special)) for each in curvatures):
            return False
        used = set().union(*(each.free_symbols for each in curvatures))
        model.fixed |= {symbol: value for symbol, value in special.items() if symbol in used}
        return True

    def _curvatures(self, name: str) -> list[Term]:
        """H's second derivatives by a control, and by the algebraic variables if it moves them."""
        model, derivative = self._model, self._model.definitions.derivative
        whole, names = model.unconstrained, [name]
        ties = sympy.Add(*(model.term(tie.excess) * sympy.Symbol(tie.name) for tie in model.ties))
        if name in model.definitions.leaves(ties):
            whole += ties
            names += [algebraic.name for algebraic in model.problem.algebraics]
        slopes = [derivative(whole, each) for each in names]
        return [derivative(slope, other) for slope in slopes for other in names]

    def items(self) -> Iterator[str | Relation]:
        model = self._model
        yield f"Within their limits, the controls always {model.problem.sense} `{model.name}`."
        if model.fixed:
            yield "A control is linear only because of these values, which are used throughout:"
            for symbol, value in model.fixed.items():
                yield relation(symbol.name, "=", float(value))
        for control in model.problem.controls:
            yield NEW_PARAGRAPH
            yield from self._control(control)

    def _control(self, control: Variable) -> Iterator[str | Relation]:
        model, name = self._model, control.name
        switching, linear = self.switching[name], self.linear.get(name)
        if linear is None:
            model.omit(
                f"How some controls enter, and their singular values, are left out: {TOO_LARGE}"
            )
        how = {
            True: "enters linearly. Its switching function is",
            False: "enters nonlinearly, with the slope",
            None: "has the slope",
        }
        yield f"`{name}` {how[linear]}"
        yield partial_derivative(model, "switching functions", name, switching)
        signs = "<>" if model.problem.sense == "maximize" else "><"
        for key, sign in zip(("min", "max"), signs, strict=True):
            if bound := model.statement.value(name, key):
                yield relation(name, "=", bound, when=relation(switching, sign, 0.0))
        yield f"Wherever `{name}` is not on a bound, `{switching}` is 0."
        if linear is False:
            yield from self._stationary(control)

    def _stationary(self, control: Variable) -> Iterator[str | Relation]:
        model, name = self._model, control.name
        with suppress(TooLargeError):
            slope = model.slope(model.explicit_in(model.full, [name]), name)
            if (root := _root(slope, control)) is not None:
                yield from ("That gives", relation(name, "=", expression_of(root)))
        if not model.ties:
            sign = "positive" if model.problem.sense == "maximize" else "negative"
            yield f"Where no constraint is active, this must not be {sign} (Legendre and Clebsch):"
            key = partial_key(model.name, name, name)
            yield model.worked(
                "curvatures", lambda: model.slope(model.slope(model.unconstrained, name), name), key
            )


def _root(slope: Term, control: Variable) -> Term | None:
    """The one root of a + b*u^k, if the slope has that form and the root is unique."""
    symbol = sympy.Symbol(control.name)
    rest, varying = slope.as_independent(symbol, as_Add=True)
    pieces = [part.as_independent(symbol, as_Add=False) for part in sympy.Add.make_args(varying)]
    shapes = {shape for _, shape in pieces}
    if len(shapes) != 1:
        return None
    base, exponent = shapes.pop().as_base_exp()
    if base != symbol or exponent.has(symbol) or not (abs(exponent) == 1 or control.min >= 0):
        return None
    factor = sympy.Add(*(factor for factor, _ in pieces))
    if exponent.is_negative:
        factor, rest, exponent = rest, factor, -exponent
    if factor == 0:
        return None
    ratio = sympy.Mul(-rest, 1 / factor)
    return ratio if exponent == 1 else sympy.Pow(ratio, 1 / exponent, evaluate=False)
