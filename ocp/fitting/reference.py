"""The fitted model's reference points, and where the stock stands against them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.economics.steady_state import SteadyState
from ocp.economics.summary import steady
from ocp.errors import OcpError
from ocp.fitting.collocation import Collocation, TrialFit
from ocp.fitting.handover import FITTED_FILE
from ocp.numerics.batch import Batch
from ocp.problem.problem import Problem
from ocp.problem.values import FREE


@dataclass(frozen=True)
class ReferencePoint:
    """`status` has each present stock over its value at this steady state."""

    steady_state: SteadyState
    status: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        return self.steady_state.to_dict() | {"status": self.status}


def reference_points(
    fitted: dict[str, Any], stocks: dict[str, float]
) -> tuple[dict[str, ReferencePoint], list[str]]:
    """Under "max_yield" and "optimal", or else with the reason why not."""
    if "controls" not in fitted:
        return {}, []
    # A steady state needs no start, noise or periods, and the greatest yield no prices.
    states = {
        name: _without(one, "noise") | {"initial": FREE, "guess": stocks[name]}
        for name, one in fitted["states"].items()
    }
    controls = {name: _without(one, "period") for name, one in fitted["controls"].items()}
    data, priced = {"objective": {"sense": "maximize"}} | fitted, "objective" in fitted
    try:
        with warnings.catch_warnings(action="ignore"):
            found = steady(
                Problem.from_dict(data | {"states": states, "controls": controls}, FITTED_FILE)
            )
    except OcpError as error:
        return {}, [f"There are no reference points. {error}"]
    best = [one for one in found.optimal if one.second_order and priced]
    points = {"max_yield": found.max_yield, "optimal": next(iter(best), None)}
    return {
        key: ReferencePoint(one, {k: float(np.divide(x, one.states[k])) for k, x in stocks.items()})
        for key, one in points.items()
        if one
    }, [f"On the reference points: {note}" for note in found.notes] * priced


def _without(table: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != key}


def kobe_track(program: Collocation, best: TrialFit, point: SteadyState) -> dict[str, list[float]]:
    """For one stock, in the middle of each interval: B/B_MSY, and F/F_MSY with F = catch/stock."""
    e, edges = program.equations, program.line.edges
    (level,), t = point.states.values(), (edges[:-1] + edges[1:]) / 2
    stock, catch = Batch(e.inputs, [e.x, e.harvest])(t[:, None], best.at(t), best.z, e.series_at(t))
    fishing = (catch / stock)[:, 0] / (point.yield_ / level)
    if not fishing.any() or not np.isfinite(fishing).all():
        return {}
    return {"t": t.tolist(), "stock": (stock[:, 0] / level).tolist(), "fishing": fishing.tolist()}
