"""The steady states that matter economically."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.display import Plotted
from ocp.dynamics.arguments import require_problem
from ocp.dynamics.rest import RestProblem
from ocp.economics.bionomic import bionomic_equilibria
from ocp.economics.conditions import Conditions, Payoff
from ocp.economics.optimal import optimal_steady_states
from ocp.economics.scope import economic_rest, reservations
from ocp.economics.stationary import stationary_points
from ocp.economics.steady_state import SteadyState, earnings, is_feasible, point_of, steady_state_at
from ocp.economics.ties import most_profitable
from ocp.interrupts import interruptible
from ocp.numerics.batch import Array
from ocp.problem.messages import listing
from ocp.problem.problem import Problem

# The share by which a sampled equilibrium may beat the best through its own error (empirical).
VALUE_TOLERANCE = 1e-8


@dataclass(frozen=True, repr=False)
class SteadyStates(Plotted):
    """`max_profit` and `max_yield` are None where no greatest was found; `notes` says why."""

    problem: Problem
    optimal: tuple[SteadyState, ...]
    bionomic: tuple[SteadyState, ...]
    max_profit: SteadyState | None
    max_yield: SteadyState | None
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "optimal": [state.to_dict() for state in self.optimal],
            "bionomic": [state.to_dict() for state in self.bionomic],
            "max_profit": self.max_profit and self.max_profit.to_dict(),
            "max_yield": self.max_yield and self.max_yield.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<SteadyStates: {len(self.optimal)} optimal, {len(self.bionomic)} bionomic>"


@np.errstate(all="ignore")
@interruptible()
def steady(problem: Problem) -> SteadyStates:
    """The optimal steady states, the bionomic equilibria and the greatest profit and yield.

    All are within the bounds and the path constraints. They come from a search, which can
    miss one, and they need not be stable under constant controls: `equilibria` tells.
    """
    require_problem(problem)
    rest = economic_rest(problem)
    optimal = optimal_steady_states(problem)
    known = np.array([point_of(state) for state in optimal]).reshape(-1, rest.size)
    max_profit, profit_notes = _greatest(rest, Payoff.PROFIT, known)
    max_yield, yield_notes = _greatest(rest, Payoff.YIELD, known)
    notes = [] if optimal else ["No optimal steady state was found within the bounds."]
    return SteadyStates(
        problem=problem,
        optimal=tuple(optimal),
        bionomic=tuple(bionomic_equilibria(rest, known)),
        max_profit=max_profit,
        max_yield=max_yield,
        notes=(*notes, *profit_notes, *yield_notes, *reservations(rest)),
    )


def _greatest(
    rest: RestProblem, payoff: Payoff, known: Array
) -> tuple[SteadyState | None, list[str]]:
    """The best equilibrium: it meets the conditions of an optimal one with no discount."""
    conditions = Conditions(rest, 0.0, payoff)
    roots, samples = stationary_points(conditions)
    points = roots.points[:, : rest.size]
    rivals = np.vstack([samples[is_feasible(rest, samples)], known])
    values, sampled = (
        conditions.sign * (earned.catch if payoff is Payoff.YIELD else earned.profit)
        for earned in (earnings(rest, points), earnings(rest, rivals))
    )
    title = "least cost" if conditions.sign < 0 else f"greatest {payoff.value}"
    if payoff is Payoff.YIELD and max(_highest(values), _highest(sampled)) <= 0:
        return None, ["No equilibrium with a catch was found, so there is no greatest yield."]
    if not _is_greatest(values, sampled):
        return None, [f"No {title} was found: it may have no bound, or lie at a kink."]
    point = most_profitable(rest, points) if payoff is Payoff.YIELD else points[values.argmax()]
    lost = listing(rest.variables[i].name for i in np.flatnonzero(rest.can_vanish & (point == 0)))
    values, sampled = (
        earned[(each[:, rest.can_vanish] != 0).all(axis=1)]
        for earned, each in ((values, points), (sampled, rivals))
    )
    if not lost or not len(values) + len(sampled):
        return steady_state_at(rest, point), []
    present = "no best was found: the value may improve until one dies out"
    if _is_greatest(values, sampled):
        present = f"it is {conditions.sign * values.max():.6g}"
    note = f"The {title} has {lost} extinct. With every species present, {present}."
    return steady_state_at(rest, point), [note]


def _highest(values: Array) -> float:
    return float(values[np.isfinite(values)].max(initial=-np.inf))


def _is_greatest(stationary: Array, others: Array) -> bool:
    """Whether the best stationary value is the best of all, and not only a local best."""
    allowance = VALUE_TOLERANCE * np.abs(stationary).max(initial=0)
    return len(stationary) > 0 and _highest(others) <= stationary.max() + allowance
