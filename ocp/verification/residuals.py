"""A trajectory looked at closely, on a grid that is not the solver's."""

from functools import cached_property

import numpy as np

from ocp.model.ends import EndTerms, end_scales, end_terms
from ocp.model.model import Model, peak
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.polynomials import lobatto, node_times
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory


class Residuals:
    """Scale-free measures, each shaped (intervals, samples, columns) unless it says otherwise."""

    def __init__(self, model: Model, trajectory: Trajectory) -> None:
        self.model, self.trajectory, self.columns = model, trajectory, model.columns
        self.nodes = lobatto(trajectory.values.shape[1] + 3)
        self.widths = np.diff(trajectory.edges)
        self.t = node_times(trajectory.edges, self.nodes.points)
        self.inner_t = node_times(trajectory.edges, np.clip(self.nodes.points, 1e-6, 1 - 1e-6))
        self.values = trajectory.sample(self.nodes)
        self.scales = model.scales(self.values)
        self.series_coefficients = model.series_coefficients(trajectory.edges)
        lagged = model.lagged(self.inner_t, trajectory.at) if model.delayed else None
        self.terms = model.terms(self.t, self.values, self.series_coefficients, lagged)

    def integral(self, integrand: Array) -> Array:
        """Over each interval, shaped (intervals, columns)."""
        return np.asarray(self.widths[:, None] * (self.nodes.weights @ integrand))

    def modes(self, sequence: ArcSequence) -> Indices:
        return sequence.modes_at(self.inner_t)

    @cached_property
    def fastest_rate(self) -> float:
        return self.trajectory.fastest_rate(self.model)

    @cached_property
    def discounts(self) -> Array:
        return np.asarray(np.exp(-self.model.discount * self.t)[..., None])

    @cached_property
    def objective_scale(self) -> float:
        """The size against which an error in the objective is measured."""
        gross = self.integral(self.discounts * np.abs(self.terms.running)).sum()
        potential = self.integral(self.discounts * np.nan_to_num(self.terms.running_size)).sum()
        return float(max(abs(self.trajectory.objective), gross, 1e-6 * potential) or 1.0)

    @cached_property
    def hamiltonian_scale(self) -> float:
        """A typical size of the Hamiltonian's terms."""
        moving = np.abs(self.values[..., self.columns.costates] * self.terms.rates).sum(axis=-1)
        sizes = np.nan_to_num(moving + self.terms.running_size[..., 0], posinf=0)
        stock = self.columns.stock_value(self.scales)
        return float(max(sizes.max(), stock / self.trajectory.horizon))

    @cached_property
    def costate_weight(self) -> Array:
        """The share of the costates' scale that applies on each interval, shaped (intervals, 1).

        Prices that are huge only in a discounted future must not hide an error today.
        """
        states = self.scales[self.columns.x]
        stock = (np.abs(self.values[..., self.columns.costates]) * states).max(axis=(1, 2))
        shares, decay = (
            stock / self.columns.stock_value(self.scales),
            self.model.discount * self.t[:, 0],
        )
        if not shares.max() > 0.5:
            return np.ones((len(shares), 1))
        later = np.maximum.accumulate((np.log(shares + 1e-300) - decay)[::-1])[::-1]
        return np.asarray(np.maximum(np.maximum.accumulate(shares), np.exp(later + decay)))[:, None]

    @cached_property
    def switching_scales(self) -> Array:
        least = 1e-4 * self.hamiltonian_scale / self.scales[self.columns.u]
        return peak(self.terms.switching_size + least)

    @cached_property
    def switching(self) -> Array:
        return self.terms.switching / self.switching_scales / self.costate_weight[..., None]

    @cached_property
    def room(self) -> Array:
        """How far each control is above its minimum and below its maximum, along a first axis."""
        controls, (lower, upper) = self.values[..., self.columns.u], self.model.control_bounds
        return np.asarray(
            np.stack([controls - lower, upper - controls]) / self.scales[self.columns.u]
        )

    @cached_property
    def on_bound(self) -> Mask:
        """Shaped like `room`. A short burst of a huge control does not make its usual level 0."""
        controls = self.values[..., self.columns.u]
        usual = self.integral(np.abs(controls)).sum(axis=0) / self.trajectory.horizon
        share = np.clip(10 * usual / self.scales[self.columns.u], 1e-3, 1)
        near = self.room < 1e-4 * np.where(usual < 1e-6 * self.scales[self.columns.u], 1, share)
        # A nonlinear control can be tiny and still free, as when a dwindling stock is eaten.
        pushed = np.abs(self.terms.switching) > 0.02 * self.terms.switching_size
        return np.asarray(near & (self.model.system.linear | pushed | (self.room < 1e-12)))

    @cached_property
    def excess(self) -> Array:
        return self.terms.excess / peak(self.terms.excess_size)

    @cached_property
    def multipliers(self) -> Array:
        multipliers = self.values[..., self.columns.multipliers]
        return multipliers * peak(self.terms.excess_size) / self.hamiltonian_scale

    @cached_property
    def ends(self) -> EndTerms:
        first, last = self.values[0, 0], self.values[-1, -1]
        moving = last[self.columns.costates] @ self.terms.rates[-1, -1]
        hamiltonian = float(self.terms.running[-1, -1, 0] + moving)
        horizon, multipliers = self.trajectory.horizon, self.trajectory.end_multipliers
        return end_terms(self.model, first, last, horizon, hamiltonian, multipliers)

    @cached_property
    def end_slack(self) -> tuple[Array, Array]:
        """The excess and the multiplier of each restriction on the ends."""
        sizes = end_scales(self.model, self.ends, self.scales, self.trajectory.horizon)
        stock = self.columns.stock_value(self.scales)
        return self.ends.excess / sizes, self.trajectory.end_multipliers * sizes / stock

    @cached_property
    def costate_defects(self) -> Array:
        """The costate equation integrated over each interval, with the jump at its end.

        Shaped (intervals, states).
        """
        costates = self.values[..., self.columns.costates]
        gained = self.widths[:, None, None] * (self.nodes.integrals @ self.terms.costate_rates)
        defects = np.abs(costates - costates[:, :1] - gained).max(axis=1)
        defects[:-1] += np.abs(costates[1:, 0] - costates[:-1, -1])
        sizes = self.costate_weight * self.scales[self.columns.costates] + self.integral(
            self.terms.costate_size
        )
        return np.asarray(defects / sizes)

    def switching_faults(self, sequence: ArcSequence) -> tuple[Array, Array]:
        """Where the switching function has the wrong sign on a bound, or is not 0 off one."""
        levels = self.modes(sequence)[..., : self.model.m]
        away = np.minimum(np.abs(np.where(levels < 0, self.room[0], self.room[1])), 1)
        wrong = np.maximum(-levels * self.switching, np.abs(self.switching) * away)
        pinched = self.model.control_bounds[0] == self.model.control_bounds[1]
        return wrong * (levels != 0) * ~pinched, np.abs(self.switching) * (levels == 0)

    def saturation(self, sequence: ArcSequence) -> Array:
        """The switching function's push on a singular control that touches the bound ahead of it.

        Shaped (minimum or maximum, intervals, samples, controls).
        """
        singular = (self.modes(sequence)[..., : self.model.m] == 0) & self.model.system.linear
        touches = (np.abs(self.room) < 2e-4).any(axis=2, keepdims=True) & (self.room < 0.3)
        return np.asarray(touches * singular * np.abs(self.switching).max(axis=1, keepdims=True))
