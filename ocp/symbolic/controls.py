"""The choice of each control: a switching function where it enters linearly, or stationarity."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import sympy

from ocp.problem.expression import Expression
from ocp.problem.parts import Variable
from ocp.symbolic.hamiltonian import TOO_LARGE, Hamiltonian, control_slope
from ocp.symbolic.relations import NEW_PARAGRAPH, Relation, formula, partial_key, relation
from ocp.symbolic.statement import is_zero
from ocp.symbolic.terms import Term, TooLargeError, expression_of


class Controls:
    """`linear` says how each unrestricted control enters, unless it is too large to tell."""

    def __init__(self, model: Hamiltonian) -> None:
        self._model = model
        stem = model.statement.stem("sigma", "phi", "switch")
        self.switching = {u.name: f"{stem}_{u.name}" for u in model.problem.controls}
        self.linear: dict[str, bool] = {}
        self.rate_limited = [u for u in self.switching if model.statement.value(u, "max_rate")]
        # Those that may take any value at each time.
        self.unrestricted = [
            u for u in self.switching if u not in (*self.rate_limited, *model.statement.periods)
        ]
        for name in self.unrestricted:
            with suppress(TooLargeError):
                self.linear[name] = self._is_linear(name)

    def _is_linear(self, name: str) -> bool:
        """Parameters of 0 or 1 are put in where that makes the control linear, as in `solve`."""
        model, algebra = self._model, self._model.algebra
        found = (one for copy in (name, *self._copies(name)) for one in self._curvatures(copy))
        curvatures = list(map(model.definitions.written_out, found))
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

    def _copies(self, name: str) -> list[str]:
        return [delay.name for delay in self._model.problem.delays if delay.state == name]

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
        if self.unrestricted:
            all_free = len(self.unrestricted) == len(self.switching)
            which = "the controls" if all_free else "controls with no period or limit on their rate"
            yield f"Within their limits, {which} always {model.problem.sense} `{model.name}`."
        if any(map(self._copies, self.unrestricted)):
            yield f"For a delayed control, add the discounted `{model.name}` one delay later."
        if model.fixed:
            yield "A control is linear only because of these values, which are used throughout:"
            for symbol, value in model.fixed.items():
                yield relation(symbol.name, "=", float(value))
        for control in model.problem.controls:
            yield NEW_PARAGRAPH
            if control.name in self.unrestricted:
                yield from self._control(control)
            else:
                yield from self._restricted(control.name)

    @cached_property
    def _period_symbols(self) -> tuple[str, str, str]:
        statement = self._model.statement
        return statement.stem("S", "R"), statement.symbol("t_a"), statement.symbol("t_b")

    def _restricted(self, name: str) -> Iterator[str | Relation]:
        """A value that holds through a period has the slope ∫ exp(-δt) σ dt over that period."""
        model, statement, switching = self._model, self._model.statement, self.switching[name]
        yield f"`{name}` cannot change freely, so it need not {model.problem.sense} `{model.name}`."
        yield "It has the slope"
        yield control_slope(model, name, switching)
        if name not in statement.periods:
            yield from self._ramped(name)
            return
        stem, first, last = self._period_symbols
        total = f"{stem}_{name}"
        weighted = statement.present(formula(switching), "t")
        slope = formula(weighted, first, last, ("integral", 3))
        if name in self.rate_limited:
            price = f"{self._rate_symbols[0]}_{name}"
            yield from self._step_prices(name, price)
            slope = formula(slope, f"{price}({first})", ("-", 2), f"{price}({last})", ("+", 2))
        yield f"For each period, from `{first}` to `{last}`,"
        yield relation(total, "=", slope)
        yield from self._on_bounds(name, total)

    @cached_property
    def _rate_symbols(self) -> tuple[str, str]:
        statement = self._model.statement
        return statement.stem("psi", "rho"), statement.stem("omega", "chi")

    def _step_prices(self, name: str, price: str) -> Iterator[str | Relation]:
        statement = self._model.statement
        rate, period = statement.value(name, "max_rate"), statement.periods[name]
        assert rate is not None
        step = formula(f"{name}(t)", f"{name}(t - {period})", ("-", 2))
        yield f"Each step from one period to the next has a price `{price}(t)`, in present value:"
        yield from self._at_the_rate(step, formula(rate, period, ("*", 2)), f"{price}(t)")
        yield from self._free_ends(name, price)

    def _ramped(self, name: str) -> Iterator[str | Relation]:
        """The control is a state, with a costate, and its rate is the control."""
        statement, (price, held) = self._model.statement, self._rate_symbols
        rate, price, held = statement.value(name, "max_rate"), f"{price}_{name}", f"{held}_{name}"
        assert rate is not None
        change = formula(held, self.switching[name], ("-", 2))
        if not is_zero(statement.discount):
            change = formula(statement.discount, price, ("*", 2), held, ("+", 2))
            change = formula(change, self.switching[name], ("-", 2))
        yield f"Its level has a shadow price `{price}`, and its bounds a multiplier `{held}`:"
        yield relation(f"{price}'", "=", change)
        yield from self._at_the_rate(formula(f"{name}'"), rate, price)
        yield from self._on_bounds(name, held)
        yield f"Off the limits on its rate too, `{price}` and `{self.switching[name]}` stay at 0."
        yield from self._free_ends(name, price)

    def _at_the_rate(self, change: Expression, most: Expression, price: str) -> Iterator[Relation]:
        signs = "<>" if self._model.problem.sense == "maximize" else "><"
        for limit, sign in zip((formula(most, ("negate", 1)), most), signs, strict=True):
            yield relation(change, "=", limit, when=relation(price, sign, 0.0))

    def _free_ends(self, name: str, price: str) -> Iterator[str | Relation]:
        problem, statement = self._model.problem, self._model.statement
        ends = [] if statement.value(name, "history") else [statement.start]
        ends += [statement.end] * (problem.horizon != math.inf)
        if ends:
            yield f"Where nothing ties `{name}` to a value outside the plan,"
            yield from (relation(f"{price}({end})", "=", 0.0) for end in ends)

    def _on_bounds(self, name: str, slope: str) -> Iterator[str | Relation]:
        """A bound that depends on a decision has a multiplier, which the slope includes."""
        model = self._model
        signs = "<>" if model.problem.sense == "maximize" else "><"
        for key, sign in zip(("min", "max"), signs, strict=True):
            if ("controls", name, key) in model.problem.chosen:
                continue
            if bound := model.statement.value(name, key):
                yield relation(name, "=", bound, when=relation(slope, sign, 0.0))
        yield f"Wherever `{name}` is not on a bound, `{slope}` is 0."
        if any(("controls", name, key) in model.problem.chosen for key in ("min", "max")):
            yield "On a bound that a decision sets, it is 0 too, which fixes that multiplier."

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
        yield control_slope(model, name, switching)
        yield from self._on_bounds(name, switching)
        if linear is False and self._copies(name):
            model.omit(
                f"The value of {name} and its curvature are left out: they depend on later times."
            )
        elif linear is False:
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
