"""The optimal steady state that a plan comes nearest to."""

import numpy as np

from ocp.economics.optimal import optimal_steady_states, steady_state_near
from ocp.economics.steady_state import SteadyState
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.verification.residuals import Residuals

# Within this distance the steady state beside the plan is the nearest; no search is needed.
NEAR = 0.03
THERE = 1e-9


def steady_state_beside(residuals: Residuals) -> SteadyState | None:
    """The one that Newton's method reaches from where the plan moves least."""
    model, columns = residuals.model, residuals.columns
    if not model.problem.autonomous or not model.m:
        return None
    rates = np.concatenate([residuals.terms.rates, residuals.terms.costate_rates], axis=-1)
    speeds = np.nan_to_num(np.abs(rates / residuals.scales[columns.differential]), nan=np.inf)
    slowest = residuals.values.reshape(-1, columns.count)[speeds.max(axis=-1).argmin()]
    x, u, z, costates = (slowest[at] for at in (columns.x, columns.u, columns.z, columns.costates))
    return steady_state_near(model.problem, x, u, z, model.system.sign * costates)


def steady_row(model: Model, steady: SteadyState) -> Array:
    """The steady state as a row of the model's values."""
    columns, system = model.columns, model.system
    row = np.zeros(columns.count)
    row[columns.primal] = [*(steady.states | steady.controls | steady.algebraics).values()]
    row[columns.costates] = system.sign * np.array([*steady.costates.values()])
    row[columns.multipliers] = [steady.multipliers.get(limit.name, 0) for limit in system.limits]
    if system.algebraic_count:
        # Stationarity in the algebraic variables is affine in their prices.
        trials = np.vstack([row, row + np.eye(columns.count)[columns.prices]])
        found = model.terms(np.zeros(len(trials)), trials, np.zeros(0)).stationarity
        row[columns.prices] = np.linalg.lstsq((found[1:] - found[0]).T, -found[0])[0]
    return row


def nearest_steady_state(residuals: Residuals) -> SteadyState | None:
    model = residuals.model
    if not model.problem.autonomous or not model.m:
        return None
    beside = steady_state_beside(residuals)
    if beside is not None and _distances(residuals, beside, residuals.values).min() < NEAR:
        return beside
    found = optimal_steady_states(model.problem) + ([beside] if beside else [])
    return min(found, key=lambda one: closest_approach(residuals, one)["distance"], default=None)


def _distances(residuals: Residuals, steady: SteadyState, values: Array) -> Array:
    """The largest gap in a state or control, each against its size in the plan."""
    watched = np.r_[residuals.columns.x, residuals.columns.u]
    target = np.array([*steady.states.values(), *steady.controls.values()])
    sizes = np.maximum(residuals.scales[watched], np.abs(target))
    return np.asarray((np.abs(values[..., watched] - target) / sizes).max(axis=-1))


def closest_approach(residuals: Residuals, steady: SteadyState) -> dict[str, float]:
    # The nearest sample is only close to the nearest point, so look again on either side of it.
    # Of the times at which the plan is there to within rounding, the first is the arrival.
    t = residuals.inner_t.ravel()
    nearest = int(np.maximum(_distances(residuals, steady, residuals.values), THERE).argmin())
    around = np.linspace(t[max(nearest - 2, 0)], t[min(nearest + 2, len(t) - 1)], 60)
    around = np.sort(np.append(around, t[nearest]))
    found = _distances(residuals, steady, residuals.trajectory.at(around))
    return {
        "distance": float(found.min()),
        "time": float(around[np.maximum(found, THERE).argmin()]),
    }
