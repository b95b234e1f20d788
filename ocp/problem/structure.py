"""How a problem's names depend on one another, and which may stand where."""

import re
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ocp.errors import InputError
from ocp.problem.expression import Expression, Functions, parse
from ocp.problem.messages import Place, closest, listing, shorten
from ocp.problem.parser import Reading
from ocp.problem.schema import NAMED, Tables

# The kinds of variable that may stand in each sort of expression, and the rule in words.
_Rule = tuple[frozenset[str], str]
CONSTANT: _Rule = (frozenset(), "Use numbers and parameters here.")
_HISTORY: _Rule = (frozenset({"time"}), "A history may use t and parameters.")
GUESS: _Rule = (frozenset({"time", "series"}), "A guess may use t, series and parameters.")
ALONG: _Rule = (
    frozenset({"time", "states", "controls", "algebraics", "series", "delays"}),
    "It belongs in a final constraint or the terminal value; here, use a parameter.",
)
_AT_END: _Rule = (
    frozenset({"time", "states", "series", "starts"}),
    "At the end, use states, their starts such as x(0), series, t and parameters.",
)
_KIND_WORDS = {
    "time": "time",
    "states": "a state",
    "controls": "a control",
    "algebraics": "an algebraic variable",
    "series": "a series",
    "delays": "a delayed state",
    "starts": "the start of a state",
}
_NUMBER_AND_NAME = re.compile(r"(?<![\w.])([0-9.]+)([eE][0-9]+)\b")


class SymbolTable:
    """All that stays the same when only a problem's numbers change."""

    def __init__(self, tables: Tables) -> None:
        self._sections = {name: section for section in NAMED for name in tables[section]}
        formulas = derived_parameters(tables) | tables["definitions"]
        if "π" not in self._sections:
            self._sections["π"], formulas["π"] = "definitions", parse("pi")
        self.inputs = tuple(name for name in tables["parameters"] if name not in formulas)
        self.formulas = self._in_order(formulas)
        # For each name, the kinds of variable that it depends on, with an example of each.
        self._variables = {"t": {"time": "t"}}
        self._trace_variables()
        for place, expression, rule in placed_expressions(tables):
            with Place(place):
                self.check(expression, rule)
        self._require_variables(tables)
        along = [each for _, each, rule in placed_expressions(tables) if rule is ALONG]
        self.autonomous = not any({"time", "series"} & set(self._kinds(each)) for each in along)
        self.delays = self._find_delays(along)

    def scope(self, leaves: Mapping[str, Any], functions: Functions) -> dict[str, Any]:
        scope = dict(leaves)
        for name, formula in self.formulas.items():
            if all(needed in scope for needed in formula.names):
                scope[name] = formula.evaluate(scope, functions)
        return scope

    def check(self, expression: Expression, rule: _Rule) -> None:
        self._check_names(expression)
        allowed, advice = rule
        for kind, name in self._kinds(expression).items():
            if kind not in allowed:
                path = "" if name in expression.names else " (through a definition)"
                raise InputError(f"it uses {name}{path}, which is {_KIND_WORDS[kind]}. {advice}")

    def varies(self, expression: Expression) -> bool:
        """Whether it reads anything but numbers and parameters."""
        return bool(self._kinds(expression))

    def reached(self, expressions: Iterable[Expression]) -> list[Expression]:
        """The expressions, and then each formula that they read, directly or not."""
        found, seen = list(expressions), set[str]()
        for expression in found:
            fresh = sorted(name for name in expression.names - seen if name in self.formulas)
            seen.update(fresh)
            found.extend(self.formulas[name] for name in fresh)
        return found

    def _in_order(self, formulas: dict[str, Expression]) -> dict[str, Expression]:
        for name, formula in formulas.items():
            with Place(f"{self._sections[name]}.{name}"):
                self._check_names(formula)
        needs = {
            name: sorted(needed for needed in formula.names if needed in formulas)
            for name, formula in formulas.items()
        }
        try:
            return {name: formulas[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{self._sections[cycle[0]]}.{cycle[0]}: the definition is circular: "
                f"{shorten(' -> '.join(cycle), 200)}. Give one of them a value of its own."
            ) from None

    def _trace_variables(self) -> None:
        for name, section in self._sections.items():
            self._variables[name] = {section: name} if section in _KIND_WORDS else {}
        for name, formula in self.formulas.items():
            self._variables[name] = self._kinds(formula)
            if self._sections[name] == "parameters":
                with Place(f"parameters.{name}"):
                    self.check(formula, (CONSTANT[0], "Move it to [definitions]."))

    def _kinds(self, expression: Expression) -> dict[str, str]:
        kinds: dict[str, str] = {}
        for name in sorted(expression.names):
            timed = {"starts" if name.endswith("(0)") else "delays": name}
            kinds |= self._variables.get(name, timed)
        return kinds

    def _check_names(self, expression: Expression) -> None:
        for reading in expression.readings:
            self._check_reading(reading)
        for name in sorted(expression.names):
            if name not in self._sections and name != "t" and "(" not in name:
                raise InputError(self._unknown(name))
        for factor, name in _NUMBER_AND_NAME.findall(expression.text):
            if name in self._sections:
                raise InputError(
                    f"{factor}{name} is ambiguous, because {name} is a name. Write "
                    f"{factor}*{name} for the product, or {factor}e+{name[1:]} for the number."
                )

    def _check_reading(self, reading: Reading) -> None:
        key, name = shorten(reading.key), reading.name
        if name not in self._sections and name not in ("t", "pi"):
            raise InputError(self._unknown(name))
        section = self._sections.get(name, "parameters")
        if reading.key == name and section == "parameters":
            raise InputError(f"{name}(t) is not a function of time. Write {name} or {name}*t.")
        if reading.key != name and section != "states":
            raise InputError(
                f"{key} reads {name} at another time, which only a state allows. "
                f"For a product, write {name}*{key[len(name) :]}."
            )

    def _unknown(self, name: str) -> str:
        known = [*self._sections, "t", "pi"]
        splits = ((name[:cut], name[cut:]) for cut in range(1, min(len(name), 40)))
        product = next((pair for pair in splits if pair[0] in known and pair[1] in known), None)
        match = closest(name, known)
        if name == "e":
            advice = "For the exponential, write exp(...)."
        elif product and (match or "").casefold() != name.casefold():
            advice = f"For a product, write {'*'.join(product)}."
        elif match:
            advice = f"Did you mean {match}?"
        else:
            advice = f"The names are {listing(each for each in known if each != 'π')}."
        return f"{shorten(name)} is not defined. {advice} A new constant goes under [parameters]."

    def _require_variables(self, tables: Tables) -> None:
        for name, table in tables["algebraics"].items():
            if "algebraics" not in self._kinds(table["equation"].excess):
                raise InputError(
                    f"algebraics.{name}.equation: it has no algebraic variable, so it cannot fix "
                    f"{name}. Write an equation that holds {name}, or make this a constraint."
                )
        for key, constraints in tables["constraints"].items():
            for constraint in constraints:
                if set(self._kinds(constraint.excess)) <= (
                    {"time", "series"} if key == "path" else set()
                ):
                    raise InputError(
                        f'constraints.{key}: "{shorten(constraint.text)}" holds no state or '
                        "control, so no plan can affect it. Correct it or remove it."
                    )

    def _find_delays(self, along: list[Expression]) -> dict[str, tuple[str, Expression]]:
        """The state and the lag of each delayed state in use."""
        delays = {}
        for expression in self.reached(along):
            for key, state, lag in expression.readings:
                if lag is not None and key not in delays:
                    with Place(f"the delay in {key}"):
                        delays[key] = state, parse(lag)
                        self.check(delays[key][1], CONSTANT)
        return delays


def derived_parameters(tables: Tables) -> dict[str, Expression]:
    given = tables["parameters"].items()
    return {name: value for name, value in given if isinstance(value, Expression) and value.names}


def placed_expressions(tables: Tables) -> Iterator[tuple[str, Expression, _Rule]]:
    """The model's expressions, each with its place and the rule that holds there."""
    for name, table in tables["states"].items():
        yield f"states.{name}.rate", table["rate"], ALONG
        if "history" in table:
            yield f"states.{name}.history", table["history"], _HISTORY
    for name, table in tables["algebraics"].items():
        yield f"algebraics.{name}.equation", table["equation"].excess, ALONG
    for key, rule in (("path", ALONG), ("final", _AT_END)):
        for constraint in tables["constraints"].get(key, ()):
            yield f"constraints.{key}", constraint.excess, rule
    for key, rule in (("running", ALONG), ("terminal", _AT_END)):
        if key in tables.get("objective", {}):
            yield f"objective.{key}", tables["objective"][key], rule
