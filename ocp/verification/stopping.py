"""When a plan with a free horizon stops. With G the terminal payoff S less the priced final
constraints, the objective's derivative by the horizon is exp(-discount T) times

    pull = H(T) + G_T - discount S.

That is 0 at the best horizon, unless the equations jump there. Then it has two sides,

    pull(T-) >= 0 >= pull(T+),

where H(T+) is the most that any admissible controls could make of H after the jump. A side on which
G falls by a step, or a constraint fails, needs nothing more.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.ends import EndTerms, end_terms
from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.renewals import Renewals, renewals_of
from ocp.model.terms import Terms, peak
from ocp.numerics.batch import Array
from ocp.numerics.guards import JUST_AFTER, SAME_TIME
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals

# A step in G below this share of the objective is only the drift between the two sides' times.
NO_STEP = 1e-9
# The search for H(T+) is of a function of size 1, and need only be well within the checks' limit.
SEARCH = {"ftol": 1e-12, "maxiter": 60}


class Stop(NamedTuple):
    """The scaled gain from another horizon; and whether it is `pinned`, losing at first order."""

    fault: float
    pinned: bool = False


def stop_of(residuals: Residuals) -> Stop:
    model, horizon = residuals.model, residuals.trajectory.horizon
    if not model.free_horizon:
        return Stop(0.0, pinned=True)
    pull = float(residuals.ends.horizon[0]) / residuals.hamiltonian_scale
    breaks = model.forcing_until(horizon).breaks
    on = breaks[np.abs(breaks - horizon) <= SAME_TIME * horizon]
    if not len(on) or horizon >= model.horizon_range[1]:
        return Stop(abs(pull))
    sooner, later = (_ends(residuals, time) for time in (on[0], on[0] * JUST_AFTER))
    # A step in G outweighs any pull.
    gains = [
        _step(residuals, sooner) or -pull - _drift(residuals, sooner),
        _step(residuals, later) or pull + _drift(residuals, later) + _rise(residuals, on[0]),
    ]
    if horizon <= model.horizon_range[0] * JUST_AFTER:
        gains[0] = -np.inf
    return Stop(float(np.max(gains)), pinned=max(gains) < -LIMIT)


def _ends(residuals: Residuals, time: float) -> EndTerms:
    first, last = residuals.values[0, 0], residuals.values[-1, -1]
    return end_terms(residuals.model, first, last, time, 0.0, residuals.trajectory.end_multipliers)


def _step(residuals: Residuals, other: EndTerms) -> float:
    """The scaled step in G from the plan's own end to that on one side of the jump; 0 if slight."""
    own, finals = residuals.ends, slice(residuals.model.system.final_count)
    moved = (other.excess - own.excess)[finals]
    step = (
        other.terminal[0] - own.terminal[0] - residuals.trajectory.end_multipliers[finals] @ moved
    )
    step /= residuals.objective_scale
    if abs(step) > NO_STEP:
        return float(step if step < 0 else np.inf)
    return -np.inf if (other.excess / residuals.end_sizes)[finals].max(initial=0) > LIMIT else 0.0


def _drift(residuals: Residuals, other: EndTerms) -> float:
    """The scaled change in G_T - discount S, likewise."""
    own = _ends(residuals, residuals.trajectory.horizon)
    return float((other.horizon - own.horizon)[0]) / residuals.hamiltonian_scale


def _rise(residuals: Residuals, time: float) -> float:
    """H(T+) - H(T-), scaled; minus infinity if the stocks break a limit after the jump."""
    model, system, row = residuals.model, residuals.model.system, residuals.values[-1, -1].copy()
    before = float(residuals.terms.running[-1, -1, 0])
    before += float(row[model.columns.costates] @ residuals.terms.rates[-1, -1])
    renewal = renewals_of(model.problem, system, np.array([time]), model.horizon)
    renewed = np.flatnonzero(renewal.renewed.any(axis=0))
    closing = column([system.terminal, *ca.vertsplit(system.end_excess)[: system.final_count]])
    if any(ca.depends_on(closing, system.x[state]) for state in renewed.tolist()):
        # A last period, however short, could then choose the final value afresh.
        return np.inf
    if renewal:
        _renew(residuals, renewal, row)
    return (_Sequel(residuals, time, row, renewal).highest() - before) / residuals.hamiltonian_scale


def _renew(residuals: Residuals, renewal: Renewals, row: Array) -> None:
    """Carry the states over. The point mass of a limit that jumps stays behind, at the jump."""
    model, n = residuals.model, residuals.model.n
    for index, end in enumerate(model.system.ends):
        if end.limit is not None and not end.at_start and renewal.massive[1, 0, end.limit]:
            normal = residuals.ends.jacobian[2 * n + 1 + index, 2 * n : 3 * n]
            row[model.columns.costates] += residuals.trajectory.end_multipliers[index] * normal
    row[:n] = np.where(renewal.chosen[0], row[:n], row[renewal.sources[0]])


class _Sequel:
    """The instant after the jump, as a function of the scaled values that are chosen there."""

    def __init__(self, residuals: Residuals, time: float, row: Array, renewal: Renewals) -> None:
        model, chosen = residuals.model, np.flatnonzero(renewal.chosen.any(axis=0))
        self._residuals, self._row, self._t = residuals, row, np.array(time * JUST_AFTER)
        self._free = np.r_[chosen, model.columns.u, model.columns.z]
        self._scales = residuals.scales[self._free]
        bounds = [model.bounds[:, chosen], model.control_bounds, model.bounds[:, model.n :]]
        self._bounds = np.hstack(bounds) / self._scales
        self._lagged = model.lagged(self._t[None], residuals.trajectory.at)[0]

    def _terms(self, scaled: Array) -> Terms:
        model: Model = self._residuals.model
        row, series = self._row.copy(), series_coefficients_at(model.problem, self._t)
        row[self._free] = scaled * self._scales
        return model.terms(self._t, row, series, self._lagged if model.delayed else None)

    def _loss(self, scaled: Array) -> float:
        terms, costates = self._terms(scaled), self._row[self._residuals.columns.costates]
        return -float(terms.running[0] + costates @ terms.rates) / self._residuals.hamiltonian_scale

    def _slack(self, scaled: Array) -> Array:
        """At least 0 where it is admissible, to within the checks' limit."""
        terms, residuals = self._terms(scaled), self._residuals
        excess = terms.excess / residuals.excess_sizes
        misses = terms.residuals / peak(residuals.terms.residual_size)
        equal = residuals.model.system.equalities
        return LIMIT / 10 - np.concatenate([excess, -excess[equal], misses, -misses])

    def highest(self) -> float:
        """By a local search from the plan's last values, and from each end of the ranges."""
        from scipy.optimize import minimize

        own = self._row[self._free] / self._scales
        starts = [own, *np.where(np.isfinite(self._bounds), self._bounds, own)]
        kept = {"type": "ineq", "fun": self._slack}
        options = {"bounds": self._bounds.T, "constraints": kept, "options": SEARCH}
        found = [
            minimize(self._loss, one, method="SLSQP", **options).x for one in starts if len(own)
        ]
        losses = [self._loss(one) for one in [own, *found] if (self._slack(one) > -LIMIT).all()]
        return -min(losses, default=np.inf) * self._residuals.hamiltonian_scale
