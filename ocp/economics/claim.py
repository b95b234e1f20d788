"""Whether a claimed point is an optimal steady state, to the digits in which it is given."""

import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from ocp.display import Displayed, brief
from ocp.dynamics.arguments import how_to_give, require_names, require_problem
from ocp.dynamics.controls import Given
from ocp.dynamics.rest import RestProblem
from ocp.economics.conditions import Conditions
from ocp.economics.objections import objections
from ocp.economics.optimal import optimal_steady_states, steady_state_near
from ocp.economics.scope import economic_rest, reservations
from ocp.economics.stationary import with_multipliers
from ocp.economics.steady_state import SteadyState, point_of, steady_state_at
from ocp.errors import InputError
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.numerics.guards import TINY, finite
from ocp.numerics.newton import newton_holding
from ocp.problem.messages import listing
from ocp.problem.problem import Problem
from ocp.problem.tokens import plain

# The relative error allowed in a computed steady state. Digits beyond it are not tested.
RELATIVE_ERROR = 1e-11
# A value claimed to be exact may also be out by this share of the largest one (empirical).
EXACT_ERROR = 1e-12
# Cutting digits off loses less than a whole unit of the last one; this keeps that strict.
STRICTLY = 1 - 1e-9

_NO_MATCH = (
    "The point is an equilibrium to the digits given, but no solution of the costate and "
    "switching conditions was found that rounds to it and is a maximum."
)


@dataclass(frozen=True, repr=False)
class ClaimVerdict(Displayed):
    """`failures` has a sentence for each condition that fails; `nearest` is the true point.

    `notes` says what the test leaves out of the problem.

    `rates`, `profit` and `present_value` are what the formulas give at the claimed point,
    whether or not the system can stay there.
    """

    problem: Problem
    holds: bool
    at: dict[str, float]
    rates: dict[str, float]
    profit: float
    present_value: float
    failures: tuple[str, ...]
    nearest: SteadyState | None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "holds": self.holds,
            "at": dict(self.at),
            "rates": dict(self.rates),
            "profit": self.profit,
            "present_value": self.present_value,
            "failures": list(self.failures),
            "nearest": self.nearest and self.nearest.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        answer = "is" if self.holds else "is not"
        return f"<ClaimVerdict: {brief(self.at)} {answer} an optimal steady state>"


@np.errstate(all="ignore")
@interruptible()
def check(problem: Problem, at: Given) -> ClaimVerdict:
    """Test a value for every state and control: `check(problem, {"x": "44.46", "E": "7.95"})`.

    The claim holds if an optimal steady state, rounded or cut off at the digits given, is that
    point. Text keeps its trailing zeros. A plain 0 and an expression are taken as exact.
    """
    require_problem(problem)
    require_names("at", at)
    rest = economic_rest(problem)
    point, units = _read(rest, at)
    conditions = Conditions(rest, problem.discount)
    costates = conditions.sign * with_multipliers(conditions, point[None])[0, conditions.costates]
    parts = (point[rest.states], point[rest.controls], point[rest.algebraics])
    local = steady_state_near(problem, *parts, costates)
    candidates = [*optimal_steady_states(problem), *filter(None, [local])]
    matches = [state for state in candidates if _rounds_to(point_of(state), point, units)]
    nearest = min(
        matches or candidates, key=lambda state: _distance(point_of(state), point), default=None
    )
    if not matches:
        failures = objections(conditions, point, finite(units))
        failures += _trailing_zeros(rest, at, candidates)
        failures = failures or [_NO_MATCH]
    elif any(state.second_order for state in matches):
        failures = []
    elif any(control.period for control in problem.controls):
        raise InputError(
            "The point is stationary, and a drift or a cycle would earn more if the controls could"
            " change at any time. Whether one can with a period is not tested. Use `solve` from"
            " this point, or leave the period out."
        )
    else:
        failures = [
            "The second-order condition fails: the point is stationary, but a drift from it or "
            "a cycle about it earns more than staying."
        ]
    there = steady_state_at(rest, point)
    return ClaimVerdict(
        problem=problem,
        holds=not failures,
        at=there.states | there.algebraics | there.controls,
        rates=rest.named(rest.states, rest.system.residuals(point)),
        profit=there.profit,
        present_value=there.present_value,
        failures=tuple(failures),
        nearest=nearest,
        notes=tuple(reservations(rest)),
    )


def _read(rest: RestProblem, at: Given) -> tuple[Array, Array]:
    """The point and the unit of each last digit, which is infinite for a value left out."""
    names = [variable.name for variable in rest.variables]
    for name in at:
        if name not in names:
            raise InputError(f"There is no variable {name}. Use {listing(names)}.")
    needed = names[rest.states] + names[rest.controls]
    if missing := [name for name in needed if name not in at]:
        advice = how_to_give("at", "--at", missing)
        raise InputError(f"The point needs every state and control. {advice}")
    point, units = rest.nominal.copy(), np.full(rest.size, np.inf)
    for name, text in at.items():
        index = names.index(name)
        point[index] = rest.problem.number(text, f"value of {name}")
        units[index] = max(_last_digit(str(text)), RELATIVE_ERROR * abs(point[index]))
    held = np.isfinite(units)[None]
    if not held.all():
        solved = newton_holding(rest.system, point[None], held).roots.points
        if not len(solved):
            raise InputError(
                "The algebraic variables could not be solved for. Give their values too."
            )
        point = solved[0]
    return point, units


def _trailing_zeros(rest: RestProblem, at: Given, candidates: list[SteadyState]) -> list[str]:
    """Advice, if the claim holds once the zeros that end its whole numbers are dropped."""
    shorter = {name: text for name, value in at.items() if (text := _without_zeros(value))}

    def holds(changes: dict[str, str]) -> bool:
        claim = _read(rest, {**at, **changes})
        return any(each.second_order and _rounds_to(point_of(each), *claim) for each in candidates)

    if not shorter or not holds(shorter):
        return []
    for name in list(shorter):
        if holds(others := {key: text for key, text in shorter.items() if key != name}):
            shorter = others
    written = " and ".join(f'{name} as "{text}"' for name, text in shorter.items())
    return [
        "The trailing zeros of a whole number count as digits, and the claim would hold if they "
        f"did not. If they only fill places, write {written}."
    ]


def _without_zeros(value: str | float) -> str | None:
    """413000 as 4.13e5. Only text can show that a final .0 was meant."""
    text = plain(value).strip() if isinstance(value, str) else str(value).removesuffix(".0")
    if not re.fullmatch(r"[+-]?[1-9][0-9]*0", text):
        return None
    return f"{Decimal(text).normalize():e}".replace("e+", "e")


def _last_digit(text: str) -> float:
    try:
        number = Decimal(plain(text))
    except InvalidOperation:
        return 0.0
    exponent = int(number.as_tuple().exponent)
    return 0.0 if number == 0 and exponent >= -1 else 10.0**exponent


def _rounds_to(true: Array, claimed: Array, units: Array) -> bool:
    beyond = (true - claimed) * np.where(true < 0, -1, 1)
    noise = EXACT_ERROR * np.abs(true).max() * (units == 0) + RELATIVE_ERROR * np.abs(true)
    return bool(((beyond >= -units / 2 - noise) & (beyond <= units * STRICTLY + noise)).all())


def _distance(first: Array, second: Array) -> float:
    return float(np.linalg.norm((first - second) / (np.abs(first) + np.abs(second) + TINY)))
