"""How a problem's names depend on one another, and which may stand where."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ocp.errors import InputError
from ocp.problem.expression import Expression, Functions, parse
from ocp.problem.messages import Place, closest, listing, shorten
from ocp.problem.parser import OPTIONAL_FUNCTIONS, TimedName, own_names
from ocp.problem.parts import Constraint
from ocp.problem.schema import NAMED, Tables

# The kinds of variable that may stand in each sort of expression, and the rule in words.
_Rule = tuple[frozenset[str], str]
CONSTANT: _Rule = (frozenset(), "Use numbers and parameters here.")
CHOSEN: _Rule = (frozenset({"decisions"}), "Use numbers, parameters and decisions here.")
_HISTORY: _Rule = (CHOSEN[0] | {"time"}, "A history may use t and parameters.")
GUESS: _Rule = (CHOSEN[0] | {"time", "series"}, "A guess may use t, series and parameters.")
ALONG: _Rule = (
    CHOSEN[0] | {"time", "states", "controls", "algebraics", "series", "delays"},
    "It belongs in a final constraint or the terminal value; here, use a parameter.",
)
_AT_END: _Rule = (
    CHOSEN[0] | {"time", "states", "series", "starts", "integrals"},
    "At the end, use states, their starts such as x(0), integral(...), series, t and parameters.",
)
_Placed = tuple[str, Expression]
_KIND_WORDS = {
    "time": "time",
    "states": "a state",
    "controls": "a control",
    "algebraics": "an algebraic variable",
    "series": "a series",
    "decisions": "a decision",
    "integrals": "a total over the whole plan",
    "delays": "a delayed state or control",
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
        placed = list(placed_expressions(tables))
        along = [(place, each) for place, each, rule in placed if rule is ALONG]
        self.integrals = self._find_integrals([(place, each) for place, each, _ in placed])
        along += self.integrals.items()
        timed = any({"time", "series"} & set(self.kinds(each)) for _, each in along)
        renewed = any("_period" in table for table in tables["states"].values())
        self.autonomous = not timed and not renewed
        self.delays = self._find_delays(along)
        self._require_histories(tables)
        # Every expression on which a plan depends, with the formulas that they read.
        self.used = self.reached([*(each for _, each, _ in placed), *self.integrals.values()])
        # By state. A plan leaves it out, so it counts for none of the above.
        self.noise = written_noise(tables)
        for name, noise in self.noise.items():
            with Place(f"states.{name}.noise"):
                self.check_further(noise)

    def parse(self, text: str) -> Expression:
        with own_names(self._sections):
            return parse(text)

    @property
    def names(self) -> Collection[str]:
        return self._sections.keys()

    def scope(self, leaves: Mapping[str, Any], functions: Functions) -> dict[str, Any]:
        scope = dict(leaves)
        for name, formula in self.formulas.items():
            if all(needed in scope for needed in formula.names):
                scope[name] = formula.evaluate(scope, functions)
        return scope

    def check(self, expression: Expression, rule: _Rule) -> None:
        self._check_names(expression)
        allowed, advice = rule
        for kind, name in self.kinds(expression).items():
            if kind not in allowed:
                path = "" if name in expression.names else " (through a definition)"
                raise InputError(f"it uses {name}{path}, which is {_KIND_WORDS[kind]}. {advice}")

    def check_further(self, expression: Expression) -> None:
        """One that is read along a path, and can add no delay to the model."""
        self.check(expression, ALONG)
        for name in sorted(name for each in self.reached([expression]) for name in each.names):
            if "(" in name and name not in self.delays:
                raise InputError(f"the model has no delayed state {name}. Use one that it has.")

    def varies(self, expression: Expression) -> bool:
        """Whether it reads anything but numbers and parameters."""
        return bool(self.kinds(expression))

    def is_beyond_control(self, constraint: Constraint, key: str) -> bool:
        """Whether no plan can affect a "path" or a "final" constraint."""
        given = {"time", "series"} if key == "path" else set()
        return set(self.kinds(constraint.excess)) <= given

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
            self._variables[name] = self.kinds(formula)
            if self._sections[name] == "parameters":
                with Place(f"parameters.{name}"):
                    self.check(formula, (CHOSEN[0], "Move it to [definitions]."))

    def kinds(self, expression: Expression) -> dict[str, str]:
        """The kinds of variable that it reads, each with an example."""
        kinds: dict[str, str] = {}
        totals = {reading.key for reading in expression.readings if reading.integrand}
        for name in sorted(expression.names):
            kind = "integrals" if name in totals else "starts" if name.endswith("(0)") else "delays"
            kinds |= self._variables.get(name, {kind: name})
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

    def _check_reading(self, reading: TimedName) -> None:
        key, name, lag = shorten(reading.key), reading.name, reading.lag
        if reading.integrand:
            return
        if name not in self._sections and name not in ("t", "pi"):
            raise InputError(self._unknown(name))
        section = self._sections.get(name, "parameters")
        if reading.key == name and section in ("parameters", "decisions"):
            raise InputError(f"{name}(t) is not a function of time. Write {name} or {name}*t.")
        if reading.key != name and section != "states" and (section != "controls" or not lag):
            raise InputError(
                f"{key} reads {name} at another time, which only a state allows"
                f"{', or a control' * bool(lag)}. "
                f"For a product, write {name}*{key[len(name) :]}."
            )

    def _unknown(self, name: str) -> str:
        known = [*self._sections, "t", "pi"]
        splits = ((name[:cut], name[cut:]) for cut in range(1, min(len(name), 40)))
        product = next((pair for pair in splits if pair[0] in known and pair[1] in known), None)
        match = closest(name, known)
        if name in OPTIONAL_FUNCTIONS:
            advice = f"For the function, write {name}(...)."
        elif name == "e":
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
            if "algebraics" not in self.kinds(table["equation"].excess):
                raise InputError(
                    f"algebraics.{name}.equation: it has no algebraic variable, so it cannot fix "
                    f"{name}. Write an equation that holds {name}, or make this a constraint."
                )
        for key, constraints in tables["constraints"].items():
            for constraint in constraints:
                if self.is_beyond_control(constraint, key):
                    raise InputError(
                        f'constraints.{key}: "{shorten(constraint.text)}" holds no state or '
                        "control, so no plan can affect it. Correct it or remove it."
                    )

    def _readings(self, placed: list[_Placed]) -> Iterator[tuple[str, Expression, TimedName]]:
        """What the expressions read, directly or through formulas, with the place of each."""
        places = {id(each): place for place, each in reversed(placed)}
        places |= {id(one): f"{self._sections[name]}.{name}" for name, one in self.formulas.items()}
        for expression in self.reached(each for _, each in placed):
            for reading in expression.readings:
                yield places[id(expression)], expression, reading

    def _find_delays(self, along: list[_Placed]) -> dict[str, tuple[str, Expression]]:
        """The variable and the lag of each delayed state or control in use."""
        delays = {}
        for place, _, (key, name, lag, _) in self._readings(along):
            if lag is not None and key not in delays:
                with Place(f"{place}: the delay in {key}"):
                    delays[key] = name, self.parse(lag)
                    self.check(delays[key][1], CONSTANT)
        return delays

    def _find_integrals(self, placed: list[_Placed]) -> dict[str, Expression]:
        """The integrand of each integral in use."""
        integrals = {}
        for place, expression, (key, _, _, integrand) in self._readings(placed):
            if integrand and key in expression.names:
                with Place(f"{place}: {shorten(key)}"):
                    integrals[key] = self.parse(integrand)
                    self.check(integrals[key], (ALONG[0], "Take it out of the integral."))
        return integrals

    def _require_histories(self, tables: Tables) -> None:
        for key, (name, _) in self.delays.items():
            if name in tables["controls"] and "history" not in tables["controls"][name]:
                raise InputError(
                    f"controls.{name}.history: it is missing, and {shorten(key)} reads {name}"
                    f" before the start. Under [controls.{name}], add history = the value that it"
                    " had then, such as last year's quota."
                )


def derived_parameters(tables: Tables) -> dict[str, Expression]:
    given = tables["parameters"].items()
    return {name: value for name, value in given if isinstance(value, Expression) and value.names}


def written_noise(tables: Tables) -> dict[str, Expression]:
    return {name: table["noise"] for name, table in tables["states"].items() if "noise" in table}


def placed_expressions(tables: Tables) -> Iterator[tuple[str, Expression, _Rule]]:
    """The model's expressions, each with its place and the rule that holds there."""
    for name, table in tables["states"].items():
        yield f"states.{name}.rate", table["rate"], ALONG
    for section in ("states", "controls"):
        for name, table in tables[section].items():
            if "history" in table:
                yield f"{section}.{name}.history", table["history"], _HISTORY
    for name, table in tables["algebraics"].items():
        yield f"algebraics.{name}.equation", table["equation"].excess, ALONG
    for key, rule in (("path", ALONG), ("final", _AT_END)):
        for constraint in tables["constraints"].get(key, ()):
            yield f"constraints.{key}", constraint.excess, rule
    for key, rule in (("running", ALONG), ("terminal", _AT_END)):
        if key in tables.get("objective", {}):
            yield f"objective.{key}", tables["objective"][key], rule
