"""A plan's controls run through CVODES, an adaptive multistep integrator.

Each interval starts from the plan's own state. One run over the whole horizon would reject a
correct plan wherever the uncontrolled system is unstable. The gaps at the intervals' ends
are priced by the costates, which gives to first order what one whole run would earn:

    objective = sum_k (earned on interval k + exp(-discount t_k) costates . gap_k) + final value.
"""

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.model.ends import final_value
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.integrators import (
    STACKED,
    Accuracy,
    integrate,
    integrator,
    legendre_basis,
    unless_it_fails,
)
from ocp.numerics.polynomials import lobatto
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import Condition, Finding, measured
from ocp.verification.residuals import Residuals

# A thousandth of the checks' limit, as the errors of many steps add up.
ACCURACY = Accuracy(relative=1e-9, absolute=1e-10, most_steps=50_000)
# Steps of the fastest mode in an interval, beyond which an implicit method is quicker.
STIFF = 60.0
# A payoff of 0 is measured against this share of the Hamiltonian's terms.
LEAST_PAYOFF = 1e-6


class Resimulation(NamedTuple):
    """`gaps` is the scaled distance from the plan at the end of each interval."""

    gaps: Array
    objective: float


def check_resimulation(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    rerun = resimulate(residuals)
    error = abs(rerun.objective - residuals.trajectory.objective) / residuals.objective_scale
    yield measured(Condition.RESIMULATION, rerun.gaps)
    yield measured(Condition.OBJECTIVE, error)


def resimulate(residuals: Residuals) -> Resimulation:
    model, trajectory, columns = residuals.model, residuals.trajectory, residuals.columns
    scales = residuals.local.states
    payoff = np.abs(residuals.terms.running).max() + LEAST_PAYOFF * residuals.hamiltonian_scale
    starts = np.column_stack([trajectory.values[:, 0, columns.x] / scales, 0 * residuals.widths])
    inputs = _inputs(residuals, np.column_stack([scales, np.full(len(scales), payoff)]))
    stiff = residuals.widths * residuals.fastest_rate > STIFF
    ends = np.full_like(starts, np.nan)
    for implicit in (False, True):
        chosen = np.isnan(ends[:, 0]) & (implicit | ~stiff)
        if chosen.any():
            run = _integrator(model.system, trajectory.values.shape[1], implicit)
            ends[chosen] = _integrate(run, starts[chosen], inputs[chosen])
    reached = np.vstack([trajectory.values[1:, 0], trajectory.values[-1, -1]])
    if model.renewals:
        _undo_renewals(model, trajectory, reached)
    gaps = ends[:, :-1] - reached[:, columns.x] / scales
    earned = payoff * (residuals.widths * residuals.discounts[:, 0, 0]) @ ends[:, -1]
    earned += (residuals.discounts[:, -1] * reached[:, columns.costates] * scales * gaps).sum()
    first, last = trajectory.values[0, 0], trajectory.values[-1, -1]
    objective = earned + final_value(model, first, last, trajectory.horizon)
    return Resimulation(np.abs(gaps).max(axis=1), float(objective))


def _undo_renewals(model: Model, trajectory: Trajectory, reached: Array) -> None:
    """At a renewal each state must reach the value that is carried over, if any is."""
    (renewals, edges), x = model.renewals.among(trajectory.edges), model.columns.x
    carried = (reached[edges - 1, None, x] @ renewals.carrying)[:, 0]
    reached[edges - 1] = trajectory.values[edges - 1, -1]
    reached[edges - 1, x] = np.where(renewals.dropped, reached[edges - 1, x], carried)


def _inputs(residuals: Residuals, scales: Array) -> Array:
    """For each interval, the row of numbers that `_integrator` takes."""
    model, trajectory, columns = residuals.model, residuals.trajectory, residuals.columns
    given = [trajectory.values[..., columns.u], trajectory.values[..., columns.z]]
    given.append(trajectory.lagged(model, trajectory.nodes))
    series = lobatto(trajectory.values.shape[1]).to_legendre @ np.concatenate(given, axis=-1)
    count = len(series)
    shared = np.tile(model.parameters, (count, 1))
    own = [
        trajectory.edges[:-1],
        residuals.widths,
        series.reshape(count, -1),
        residuals.series_coefficients[:, 0],
    ]
    return np.column_stack([*own, scales, shared])


def _integrate(run: Symbolic, starts: Array, inputs: Array) -> Array:
    """The integrator takes several intervals side by side; those of like width go together."""
    together = run.size1_in("x0") // starts.shape[1]
    order = np.argsort(inputs[:, 1])
    order = np.append(np.full(-len(order) % together, order[0]), order)
    given = [rows[order].reshape(len(order) // together, -1) for rows in (starts, inputs)]
    ends = np.full_like(starts, np.nan)
    with unless_it_fails():
        found = [integrate(run, x, np.zeros(0), p)[0] for x, p in zip(*given, strict=True)]
        ends[order] = np.reshape(found, (len(order), -1))
    return ends


def _integrator(system: System, count: int, implicit: bool) -> Symbolic:
    """Over one interval in a time from 0 to 1, of the scaled states and the mean payoff."""

    def build() -> Symbolic:
        position, start, width = ca.SX.sym("s"), ca.SX.sym("start"), ca.SX.sym("width")
        scaled, scales = ca.SX.sym("scaled", system.n + 1), ca.SX.sym("scales", system.n + 1)
        given = column([system.u, system.z, system.lagged])
        series = ca.SX.sym("series", given.numel(), count)
        payoff = system.running * ca.exp(-system.discount * width * position)
        rates = ca.substitute(
            column([width * system.rates, payoff]) / scales,
            column([system.t, system.x, given]),
            column(
                [
                    start + width * position,
                    (scaled * scales)[: system.n],
                    series @ legendre_basis(position, count),
                ]
            ),
        )
        inputs = column(
            [start, width, ca.vec(series), system.series_coefficients, scales, system.parameters]
        )
        # A small system's steps are nearly all overhead, which several intervals can share.
        together = 1 if implicit else max(1, STACKED // scaled.numel())
        states, rows = (ca.SX.sym("each", part.numel(), together) for part in (scaled, inputs))
        stacked = ca.Function("rates", [position, scaled, inputs], [rates])(position, states, rows)
        equations = {"t": position, "x": ca.vec(states), "p": ca.vec(rows), "ode": ca.vec(stacked)}
        return integrator(equations, [1.0], ACCURACY, stiff=implicit)

    return system.compiled(("resimulation", count, implicit), build)
