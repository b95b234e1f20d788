"""A problem's numbers: worked out from its parameters, and checked against one another."""

import math
from datetime import datetime
from typing import Any

from ocp.errors import InputError
from ocp.problem.calendars import Calendar
from ocp.problem.expression import FLOATS, Expression
from ocp.problem.messages import Place, shorten
from ocp.problem.parts import Algebraic, Control, Delay, State, Variable
from ocp.problem.schema import Tables
from ocp.problem.structure import CHOSEN, CONSTANT, GUESS, SymbolTable
from ocp.problem.values import FREE, Quantity
from ocp.problem.vanishing import vanishes

# Where to write what may not stand under these keys.
_ELSEWHERE = {
    **dict.fromkeys(
        ("min", "max"),
        ' A bound that varies is a path constraint, such as "E <= if(t < 5, 0, 20)".',
    ),
    "max_rate": ' A limit in per cent is a path constraint, such as "E <= 1.15*E(t - 1)".',
}


class Quantities:
    def __init__(self, tables: Tables, structure: SymbolTable) -> None:
        self._structure = structure
        self._calendar = Calendar.of({"unit": tables["time"].get("unit", "")})
        self._constants: dict[str, float] = {}
        given = tables["parameters"]
        self.inputs = {
            name: self.finite(given[name], f"parameters.{name}") for name in structure.inputs
        }
        self._constants = structure.scope(self.inputs, FLOATS)
        for name in structure.formulas:
            if name in self._constants and not math.isfinite(self._constants[name]):
                section = "parameters" if name in given else "definitions"
                self.finite(structure.formulas[name], f"{section}.{name}")
        self.parameters = {name: self._constants[name] for name in given if name in self._constants}
        # Each field that depends on a decision, under its section, name and key.
        self.chosen: dict[tuple[str, str, str], Expression] = {}

    def number(self, quantity: Quantity, place: str) -> float:
        """The value of a quantity, which is infinite only if it is written so."""
        if isinstance(quantity, float):
            return quantity
        with Place(place):
            if not isinstance(quantity, Expression):
                raise InputError("it cannot be free. Write a number.")
            self._structure.check(quantity, CONSTANT)
            value = float(quantity.evaluate(self._constants, FLOATS))
            if not math.isfinite(value):
                raise InputError(
                    f'"{shorten(quantity.text)}" comes to {value}, not a finite number. Look for '
                    "a division by 0, a huge power, or the root or logarithm of a negative number."
                )
        return value

    def finite(self, quantity: Quantity, place: str) -> float:
        value = self.number(quantity, place)
        if math.isinf(value):
            raise InputError(
                f"{place}: it is infinite. Write a finite number; "
                "only a min, a max or the horizon may itself be inf."
            )
        return value

    def control(self, name: str, table: dict[str, Any]) -> Control:
        table = self._without_chosen("controls", name, table)
        shared, curve = self._variable("controls", name, table)
        if isinstance(span := table.get("period"), Expression):
            self._calendar.refuse_span(span.text, self._structure.names, f"controls.{name}.period")
        period = self._positive(table, f"controls.{name}", "period", "such as 1 for a year")
        rate = self._positive(table, f"controls.{name}", "max_rate", "or leave it out")
        if period == math.inf:
            raise InputError(
                f"controls.{name}.period: it is infinite. For one value throughout, declare"
                f" [decisions.{name}]."
            )
        if "history" in table and not self._structure.varies(table["history"]):
            self.finite(table["history"], f"controls.{name}.history")
        return Control(*shared, period, rate or math.inf, table.get("history"), guess_curve=curve)

    def decision(self, name: str, table: dict[str, Any]) -> Variable:
        table = self._without_chosen("decisions", name, table)
        for key in ("min", "max"):
            bound = self.chosen.get(("decisions", name, key))
            if bound and any(name in each.names for each in self._structure.reached([bound])):
                raise InputError(
                    f"decisions.{name}.{key}: it uses {name} itself. Use numbers, parameters and "
                    "other decisions, or write it as a final constraint."
                )
        if "guess" in table:
            self.finite(table["guess"], f"decisions.{name}.guess")
        return Variable(*self._variable("decisions", name, table)[0])

    def _positive(self, table: dict[str, Any], place: str, key: str, advice: str) -> float | None:
        value = self.number(table[key], f"{place}.{key}") if key in table else None
        if value is not None and value <= 0:
            raise InputError(
                f"{place}.{key}: {_shown(table[key], value)} is not positive. "
                f"Write a number above 0, {advice}."
            )
        return value

    def _without_chosen(self, section: str, name: str, table: dict[str, Any]) -> dict[str, Any]:
        for key in ("min", "max", "initial", "final", "max_rate"):
            if isinstance(given := table.get(key), Expression):
                with Place(f"{section}.{name}.{key}"):
                    self._structure.check(given, (CHOSEN[0], CHOSEN[1] + _ELSEWHERE.get(key, "")))
                if self._structure.varies(given):
                    self.chosen[section, name, key] = given
        return {key: one for key, one in table.items() if (section, name, key) not in self.chosen}

    def algebraic(self, name: str, table: dict[str, Any]) -> Algebraic:
        table = self._without_chosen("algebraics", name, table)
        shared, curve = self._variable("algebraics", name, table)
        return Algebraic(*shared, table["equation"].excess, guess_curve=curve)

    def state(self, name: str, table: dict[str, Any]) -> State:
        table = self._without_chosen("states", name, table)
        shared, curve = self._variable("states", name, table)
        initial, final = (
            self._within(table.get(key, FREE), f"states.{name}.{key}", *shared[1:3])
            for key in ("initial", "final")
        )
        noise = table.get("noise")
        if noise and not self._structure.varies(noise):
            self.finite(noise, f"states.{name}.noise")
        return State(
            *shared,
            table["rate"],
            initial,
            final,
            table.get("history"),
            guess_curve=curve,
            noise=noise
            if noise and not vanishes(noise, self._structure, self._constants)
            else None,
            period=table.get("_period"),
            follows=table.get("_follows"),
        )

    def _variable(
        self, section: str, name: str, table: dict[str, Any]
    ) -> tuple[tuple[str, float, float, float | None, str, str], Expression | None]:
        """The fields of a Variable in order, and a guess that varies in time."""
        place = f"{section}.{name}"
        low = self.number(table.get("min", -math.inf), f"{place}.min")
        high = self.number(table.get("max", math.inf), f"{place}.max")
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(
                f"{place}: the bounds cross: min is {_shown(table.get('min'), low)} and max is "
                f"{_shown(table.get('max'), high)}. Make min smaller than max."
            )
        guess, curve = self._guess(table.get("guess"), f"{place}.guess")
        return (name, low, high, guess, table.get("label", ""), table.get("unit", "")), curve

    def _guess(self, given: Quantity | None, place: str) -> tuple[float | None, Expression | None]:
        if isinstance(given, Expression):
            with Place(place):
                self._structure.check(given, GUESS)
            if self._structure.varies(given):
                return None, given
        return None if given is None else self.finite(given, place), None

    def _within(self, quantity: Quantity, place: str, low: float, high: float) -> float | None:
        if quantity == FREE:
            return None
        value = self.finite(quantity, place)
        if not low <= value <= high:
            side = f"below min = {low:.12g}" if value < low else f"above max = {high:.12g}"
            raise InputError(
                f"{place}: {_shown(quantity, value)} is {side}. "
                "Move it inside the bounds, or widen them."
            )
        return value

    def delay(self, name: str) -> Delay:
        state, lag = self._structure.delays[name]
        value = self.finite(lag, f"the delay in {name}")
        if value < 0:
            raise InputError(
                f"{name}: the delay is {_shown(lag, value)}, which reads the future. "
                "Make it 0 or more."
            )
        return Delay(name, state, lag, value + 0.0)

    def discount(self, objective: dict[str, Any]) -> float:
        value = self.finite(objective.get("discount", 0.0), "objective.discount")
        if value < 0:
            raise InputError(
                f"objective.discount: {_shown(objective['discount'], value)} is negative. "
                "Write the rate itself, such as 0.05 for exp(-0.05*t)."
            )
        return value

    def start(self, time: dict[str, Any]) -> float:
        given = time.get("start", 0.0)
        if not isinstance(given, datetime):
            return self.finite(given, "time.start")
        with Place("time.start"):
            return Calendar.of(time).time(given)

    def horizon(self, time: dict[str, Any]) -> float | None:
        if time["horizon"] == FREE:
            return None
        if "min" in time or "max" in time:
            raise InputError(
                'time: min and max go with horizon = "free". Write that, or drop them.'
            )
        value = self.number(time["horizon"], "time.horizon")
        if value <= 0:
            raise InputError(
                f"time.horizon: {_shown(time['horizon'], value)} is not positive. "
                'Write a length of time, "inf" or "free".'
            )
        return value

    def horizon_range(self, time: dict[str, Any]) -> tuple[float, float] | None:
        if time["horizon"] != FREE:
            return None
        if "min" not in time or "max" not in time:
            raise InputError("time: a free horizon needs limits. Add, say, min = 1 and max = 100.")
        low, high = (self.number(time[key], f"time.{key}") for key in ("min", "max"))
        if not 0 <= low < high < math.inf:
            raise InputError(
                f"time: min is {low:.12g} and max is {high:.12g}. Write 0 <= min < max < inf."
            )
        return low, high

    def horizon_guess(self, time: dict[str, Any]) -> float | None:
        if "guess" not in time:
            return None
        limits = self.horizon_range(time)
        if limits is None:
            raise InputError('time: guess goes with horizon = "free". Write that, or drop it.')
        value = self._within(time["guess"], "time.guess", *limits)
        if not value:
            raise InputError("time.guess: it must be a positive length of time. Write one.")
        return value


def _shown(quantity: Quantity | None, value: float) -> str:
    formula = f"{shorten(quantity.text)} = " if isinstance(quantity, Expression) else ""
    return f"{formula}{value:.12g}"
