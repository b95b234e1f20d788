"""What is estimated, and the coordinate z in which each is sought.

z is the logarithm of one that cannot be negative, and otherwise the value over its typical size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from ocp.errors import InputError
from ocp.numerics.batch import Symbolic
from ocp.problem.messages import listing, shorten, suggestion
from ocp.problem.parts import State
from ocp.problem.problem import Problem
from ocp.problem.rewriting import unused_name
from ocp.problem.values import FREE, Quantity

# With no bound, a search goes at most this factor from its start. Beyond it, an effect that fades
# is below rounding, and one that grows overflows.
REACH = 1e12
# A start on a floor of 0 is moved to this share of its range, or of 1.
OFF_THE_FLOOR = 1e-2
# A value that the data push to 0 comes to rest near the root of this share of its start, where a
# formula such as (x^m - 1)/m still has half its digits. The fit loses about that root in its cost.
CUSHION = 1e-13
# One that has fallen by this factor from its start, and no longer moves the fit, has faded to 0.
FADED = 1e3
_ORIGIN = "in the past"


@dataclass(frozen=True)
class Unknown:
    """`name` is the user's, and `parameter` its name in the past's equations.

    `prior` has the mean and the standard deviation of the logarithm.
    """

    name: str
    parameter: str
    start: float
    min: float
    max: float
    prior: tuple[float, float] | None

    @property
    def logarithmic(self) -> bool:
        return self.min >= 0

    def coordinate(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value) if value else -math.inf
        return value / (abs(self.start) or 1.0)

    def value(self, z: Symbolic) -> Symbolic:
        return ca.exp(z) if self.logarithmic else z * (abs(self.start) or 1.0)

    def around(self, z: float, factor: float) -> tuple[float, float]:
        """The coordinates that lie this factor below `z` and above it."""
        width = math.log(factor) if self.logarithmic else factor
        return z - width, z + width

    def is_small(self, z: float) -> bool:
        return self.min == 0 and z < math.log(self.start / FADED)

    def cushion(self, z: Symbolic) -> Symbolic:
        """A cost that grows as the value nears a bound of 0, which its logarithm never reaches."""
        return CUSHION * ca.exp(math.log(self.start) - z) if self.min == 0 else 0 * z

    @property
    def box(self) -> tuple[float, float]:
        low, high = self.around(self.coordinate(self.start), REACH)
        return max(low, self.coordinate(self.min)), min(high, self.coordinate(self.max))


def with_unknowns(
    data: dict[str, Any], problem: Problem, read: set[str]
) -> tuple[Problem, tuple[Unknown, ...]]:
    """The past from its `data`, in which a starting stock that is estimated is a parameter."""
    estimated = problem._tables["fit"]["estimate"]
    starts = {f"{name}.initial": name for name in data["states"]}
    for key, name in starts.items():
        _require_start(data["states"][name], name, estimated=key in estimated)
    first, parameters = Problem.from_dict(data, _ORIGIN).states, {}
    for key in estimated:
        if key in starts:
            parameters[key] = name = unused_name(f"{starts[key]}_initial", problem.family.names)
            data["parameters"][name] = _first_stock(first[list(starts).index(key)])
            data["states"][starts[key]]["initial"] = name
        else:
            _require_estimable(key, problem, read, [*problem.inputs, *starts])
            parameters[key] = key
    past = Problem.from_dict(data, _ORIGIN)
    return past, tuple(
        _unknown(key, name, past.inputs[name], estimated[key], problem)
        for key, name in parameters.items()
    )


def _first_stock(state: State) -> float | None:
    if state.initial == state.min == 0:
        raise InputError(
            f"fit.estimate: the search for {state.name}.initial would begin at 0, which gives it no"
            f' size. Give a guess under [fit], as in set = {{ "{state.name}.initial" = 10 }}.'
        )
    return state.initial


def _require_start(table: dict[str, Any], name: str, *, estimated: bool) -> None:
    guess = table.pop("guess", FREE)
    if table["initial"] == FREE and estimated:
        table["initial"] = guess
    if table["initial"] == FREE:
        raise InputError(
            f"states.{name}.initial: it is free. Under [fit], give it a value as in"
            f' set = {{ "{name}.initial" = 10 }}, and list it under estimate if it is not known.'
        )


def _require_estimable(name: str, problem: Problem, read: set[str], choices: list[str]) -> None:
    place = f"fit.estimate: {shorten(name)}"
    if name in problem.formulas:
        inputs = listing(sorted(problem.leaves(problem.formulas[name]) & problem.inputs.keys()))
        raise InputError(
            f"{place} is a formula. Estimate what it reads ({inputs}), and list it under report."
        )
    if name not in problem.inputs:
        raise InputError(f"{place} is no parameter or starting stock. {suggestion(name, choices)}")
    if {name, f"parameters.{name}"} & problem._tables["fit"].get("set", {}).keys():
        raise InputError(f"{place} is also given a value by fit.set. Remove it from one of them.")
    if name not in read:
        raise InputError(
            f"{place} has no part in the past's rates, starting stocks or observations, so the data"
            " say nothing about it. Remove it."
        )


def _unknown(
    name: str, parameter: str, start: float, limits: Mapping[str, Quantity], problem: Problem
) -> Unknown:
    """A start outside its bounds is moved onto them."""
    place = f"fit.estimate.{name}"
    given = {key: problem._quantities.number(one, f"{place}.{key}") for key, one in limits.items()}
    positive = start > 0 or "median" in given
    low, high = given.get("min", 0.0 if positive else -math.inf), given.get("max", math.inf)
    if not low < high:
        raise InputError(f"{place}: min is {low:g} and max is {high:g}. Make min the smaller.")
    start = min(max(start, low), high)
    if start == low == 0:
        start = given.get("median") or OFF_THE_FLOOR * (high if high < math.inf else 1.0)
    return Unknown(name, parameter, start, low, high, _prior(given, low, place))


def _prior(given: Mapping[str, float], low: float, place: str) -> tuple[float, float] | None:
    if "median" not in given:
        return None
    if not (0 < given["median"] < math.inf and 0 < given["cv"] < math.inf and low >= 0):
        raise InputError(
            f"{place}: a lognormal prior needs a median and a cv above 0, and a min of 0 or more."
            " Correct them, as in { median = 0.4, cv = 0.5 }."
        )
    return math.log(given["median"]), math.sqrt(math.log1p(given["cv"] ** 2))
