"""A problem's own equations, as relations and sentences. This needs no SymPy."""

from collections.abc import Iterator
from typing import Any

from ocp.problem.expression import Expression
from ocp.problem.problem import Problem
from ocp.problem.schema import NAMED, VARIABLES
from ocp.problem.values import read_formula, split_relation
from ocp.symbolic.greek import GREEK
from ocp.symbolic.relations import Relation, formula, relation


class Statement:
    """A problem's values as they were written, and symbols that its names leave free."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tables: dict[str, Any] = {section: {} for section in NAMED} | problem.to_dict()
        self.names = [name for section in NAMED for name in self.tables[section]]
        self.discount = read_formula(self.tables.get("objective", {}).get("discount", 0))
        self.varying = {*self.tables["states"], *self.tables["series"]}
        self._taken = {GREEK.get(name, name) for name in self.names}
        self._stems = {_stem(name) for name in self.names}
        self.end = self.symbol("T", "t_f")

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
        return None if given in ("free", "inf", "-inf") else read_formula(given)

    def items(self) -> Iterator[str | Relation]:
        problem = self.problem
        yield from self._objective()
        yield "The states follow"
        yield from (relation(f"{state.name}'", "=", state.rate) for state in problem.states)
        yield from (_stated(table["equation"]) for table in self.tables["algebraics"].values())
        defined = [name for name in problem.formulas if name != "π" or name in self.names]
        yield from _led("where", [relation(name, "=", problem.formulas[name]) for name in defined])
        yield from _led(
            "At all times,", [*self._bounds(), *(_stated(each.text) for each in problem.path)]
        )
        yield from _led("At the start,", list(self._fixed("initial", "0")))
        finals = [*self._fixed("final", self.end), *(_stated(each.text) for each in problem.final)]
        yield from _led("At the end,", finals)
        history = [relation(f"{x.name}(t)", "=", x.history) for x in problem.states if x.history]
        yield from _led("Before the start,", history)
        yield from (f"`{series.name}` is a given function of time." for series in problem.series)
        yield from self._horizon()

    def _objective(self) -> Iterator[str | Relation]:
        problem = self.problem
        if not problem.has_objective:
            return
        endless = problem.horizon == float("inf")
        parts: list[Expression] = []
        if not is_zero(problem.running) or is_zero(problem.terminal):
            running = self.discounted(problem.running, "t")
            parts.append(formula(running, "∞" if endless else self.end, ("integral", 2)))
        if not is_zero(problem.terminal):
            parts.append(self.discounted(self.at_end(problem.terminal), self.end))
        yield f"{problem.sense.title()}"
        total = formula(*parts, ("+", 2)) if len(parts) == 2 else parts[0]
        yield relation(self.symbol("J", "V"), "=", total)

    def discounted(self, value: Expression, time: Expression | str) -> Expression:
        if is_zero(self.discount):
            return value
        return formula(self.discount, ("negate", 1), time, ("*", 2), ("exp", 1), value, ("*", 2))

    def at_end(self, expression: Expression) -> Expression:
        """`expression` with the horizon for t, and x(T) for whatever changes with time."""

        keys = {name: f"{name}({self.end})" for name in expression.names & self.varying} | {
            "t": self.end
        }
        return formula(
            *(keys.get(step[1], step) if step[0] == "name" else step for step in expression.steps)
        )

    def _bounds(self) -> Iterator[Relation]:
        for name in (name for section in VARIABLES for name in self.tables[section]):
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
        if self.problem.horizon_range:
            low, high = self.problem.horizon_range
            yield f"The horizon `{self.end}` is free, between {low:.12g} and {high:.12g}."
        elif self.problem.horizon != float("inf"):
            yield f"The horizon `{self.end}` is {self.problem.horizon:.12g}."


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


def _stated(text: str) -> Relation:
    sides, signs = split_relation(text)
    return Relation(
        tuple(sides), tuple({"<": "<=", ">": ">=", "=": "="}[sign[0]] for sign in signs)
    )


def _led(lead: str, relations: list[Relation]) -> list[str | Relation]:
    return [lead, *relations] if relations else []
