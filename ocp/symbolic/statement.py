"""A problem's own equations, as relations and sentences. This needs no SymPy."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from ocp.problem.calendars import iso
from ocp.problem.expression import Expression
from ocp.problem.parser import own_names
from ocp.problem.parts import Control, Variable
from ocp.problem.problem import Problem
from ocp.problem.schema import NAMED, VARIABLES
from ocp.problem.values import read_formula, split_relation
from ocp.symbolic.greek import GREEK
from ocp.symbolic.relations import Relation, formula, relation, renamed


class Statement:
    """A problem's values as they were written, and symbols that its names leave free."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tables: dict[str, Any] = {section: {} for section in NAMED} | problem.to_dict()
        self.names = [name for section in NAMED for name in self.tables[section]]
        self.discount = self._read(self.tables.get("objective", {}).get("discount", 0))
        self.varying = {*self.tables["states"], *self.tables["series"]}
        # A definition that nothing reads may hold an integral too.
        totals = (one for each in problem.formulas.values() for one in each.readings)
        self._integrands = problem.family.integrals | {
            one.key: self._read(one.integrand) for one in totals if one.integrand
        }
        self._taken = {GREEK.get(name, name) for name in self.names}
        self._stems = {_stem(name) for name in self.names}
        self.end = self.symbol("T", "t_f")
        # A user's t0 would look like t_0.
        begins = ("t_s",) if "t0" in self.names else ("t_0", "t_s")
        self.start = self.symbol(*begins) if problem.start else "0"
        stem = self.stem("Delta", "h") if any(u.period for u in problem.controls) else ""
        self.periods = {u.name: f"{stem}_{u.name}" for u in problem.controls if u.period}
        noisy = bool(problem._noisy)
        self._noise_stem = self.stem("s", "g", "b") if noisy else ""
        self._wiener_stem = self.stem("W", "B") if noisy else ""

    def _read(self, value: object) -> Expression:
        with own_names(self.names):
            return read_formula(value)

    def symbol(self, *choices: str) -> str:
        """The first of `choices` that is not a name already."""
        return _claim(choices, self._taken)

    def stem(self, *choices: str) -> str:
        """The same for a letter that is to carry subscripts."""
        return _claim(choices, self._stems)

    def value(self, name: str, key: str) -> Expression | None:
        """A variable's field, or None where it is absent, free or infinite."""
        table = next(
            self.tables[section][name] for section in VARIABLES if name in self.tables[section]
        )
        given = table.get(key, "free")
        return None if given in ("free", "inf", "-inf") else self._read(given)

    def items(self) -> Iterator[str | Relation]:
        return self.shown(self._items())

    def shown(self, items: Iterable[str | Relation]) -> Iterator[str | Relation]:
        """`items` with a sign for each integral(...), and x(0) at the start's own time."""
        return (item if isinstance(item, str) else item.renamed(self._shown) for item in items)

    def _shown(self, key: str) -> Expression | str:
        if integrand := self._integrands.get(key):
            return self.integral(integrand)
        return key if "(t " in key else key.replace("(0)", f"({self.start})")

    def integral(self, integrand: Expression) -> Expression:
        """Over the whole plan."""
        start = self.start if self.problem.start else 0.0
        end = "∞" if self.problem.horizon == math.inf else self.end
        return formula(integrand, start, end, ("integral", 3))

    def _items(self) -> Iterator[str | Relation]:
        problem = self.problem
        yield from self._objective()
        yield "The states follow"
        yield from (relation(f"{state.name}'", "=", state.rate) for state in problem.states)
        yield from (self._stated(table["equation"]) for table in self.tables["algebraics"].values())
        yield from self._noise()
        defined = [name for name in problem.formulas if name != "π" or name in self.names]
        yield from _led("where", [relation(name, "=", problem.formulas[name]) for name in defined])
        along = (*problem.states, *problem.controls, *problem.algebraics)
        yield from _led(
            "At all times,",
            [*self._bounds(along), *(self._stated(one.text) for one in problem.path)],
        )
        for control in problem.controls:
            yield from self._restrictions(control)
        if names := ", ".join(f"`{one.name}`" for one in problem.decisions):
            each = "Each of " * (len(problem.decisions) > 1)
            yield f"{each}{names} is one number, chosen with the plan."
            yield from self._bounds(problem.decisions)
        yield from _led("At the start,", list(self._fixed("initial", "0")))
        finals = [
            *self._fixed("final", self.end),
            *(self._stated(one.text) for one in problem.final),
        ]
        yield from _led("At the end,", finals)
        pasts = {x.name: x.history for x in problem.states}
        pasts |= {u.name: u.history for u in problem.controls}
        history = [relation(f"{name}(t)", "=", past) for name, past in pasts.items() if past]
        yield from _led("Before the start,", history)
        yield from (f"`{series.name}` is a given function of time." for series in problem.series)
        yield from self._horizon()

    def _noise(self) -> Iterator[str | Relation]:
        noisy = {state.name: state.noise for state in self.problem.states if state.noise}
        if noisy:
            g, w, x = self._noise_stem, self._wiener_stem, next(iter(noisy))
            others = ", and likewise for the others, independently" * (len(noisy) > 1)
            yield (
                f"Noise adds to the change in `{x}` the increment of a Wiener process `{w}_{x}`,"
                f" times `{g}_{x}` (in Itô's sense){others}:"
            )
            yield from (relation(f"{g}_{name}", "=", noise) for name, noise in noisy.items())

    def _objective(self) -> Iterator[str | Relation]:
        problem = self.problem
        if not problem.has_objective:
            return
        parts: list[Expression] = []
        if not is_zero(problem.running) or is_zero(problem.terminal):
            parts.append(self.integral(self.present(problem.running, "t")))
        if not is_zero(problem.terminal):
            parts.append(self.present(self.at_end(problem.terminal), self.end))
        yield f"{problem.sense.title()}"
        total = formula(*parts, ("+", 2)) if len(parts) == 2 else parts[0]
        yield relation(self.symbol("J", "V"), "=", total)

    def present(self, value: Expression, time: str) -> Expression:
        """`value` at `time`, discounted to the start."""
        elapsed = formula(time, self.start, ("-", 2)) if self.problem.start else time
        return self.discounted(value, elapsed)

    def discounted(self, value: Expression, time: Expression | str) -> Expression:
        if is_zero(self.discount):
            return value
        return formula(self.discount, ("negate", 1), time, ("*", 2), ("exp", 1), value, ("*", 2))

    def at_end(self, expression: Expression) -> Expression:
        """`expression` with the horizon for t, and x(T) for whatever changes with time."""
        keys = {name: f"{name}({self.end})" for name in self.varying} | {"t": self.end}
        return renamed(expression, lambda key: keys.get(key, key))

    def _restrictions(self, control: Control) -> Iterator[str | Relation]:
        """Its period and the limit on its rate of change."""
        name, period = control.name, self.periods.get(control.name)
        if period and (length := self.value(name, "period")):
            yield f"`{name}` is constant through each period, counted from the start, of length"
            yield relation(period, "=", length)
        if not (rate := self.value(name, "max_rate")):
            return
        first = "from its history on" if control.history else "from a first value that is free"
        yield f"The change in `{name}` is limited, {first}:"
        if period:
            step = formula(f"{name}(t)", f"{name}(t - {period})", ("-", 2), ("abs", 1))
            yield relation(step, "<=", formula(rate, period, ("*", 2)))
        else:
            yield relation(formula(f"{name}'", ("abs", 1)), "<=", rate)

    def _bounds(self, variables: Iterable[Variable]) -> Iterator[Relation]:
        for name in (variable.name for variable in variables):
            low, high = self.value(name, "min"), self.value(name, "max")
            if low and high:
                yield relation(low, "<=", name, "<=", high)
            elif bound := low or high:
                yield relation(name, ">=" if low else "<=", bound)

    def _fixed(self, key: str, time: str) -> Iterator[Relation]:
        for state in self.problem.states:
            if value := self.value(state.name, key):
                yield relation(f"{state.name}({time})", "=", value)

    def _horizon(self) -> Iterator[str]:
        problem, given = self.problem, self.problem._tables["time"].get("start")
        date = iso(given) if isinstance(given, datetime) else ""
        start, end = problem.start, "The end" if problem.start else "The horizon"
        if start:
            yield f"The start `{self.start}` is {start:.12g}{f' ({date})' * bool(date)}."
        elif date:
            yield f"Time counts in days from {date}."
        if problem.horizon_range:
            low, high = (start + length for length in problem.horizon_range)
            yield f"{end} `{self.end}` is free, between {low:.12g} and {high:.12g}."
        elif problem.longest < math.inf:
            yield f"{end} `{self.end}` is {start + problem.longest:.12g}."

    def _stated(self, text: str) -> Relation:
        with own_names(self.names):
            sides, signs = split_relation(text)
        return Relation(
            tuple(sides), tuple({"<": "<=", ">": ">=", "=": "="}[sign[0]] for sign in signs)
        )


def is_zero(expression: Expression) -> bool:
    return expression.steps == (("number", 0.0),)


def _stem(name: str) -> str:
    stem = name.partition("_")[0].rstrip("0123456789")
    return GREEK.get(stem, stem)


def _claim(choices: tuple[str, ...], taken: set[str]) -> str:
    choice = next((each for each in choices if GREEK.get(each, each) not in taken), choices[0])
    while GREEK.get(choice, choice) in taken:
        choice += choice[-1]
    taken.add(GREEK.get(choice, choice))
    return choice


def _led(lead: str, relations: list[Relation]) -> list[str | Relation]:
    return [lead, *relations] if relations else []
