"""A trajectory looked at closely, on a grid that is not the solver's."""

from functools import cached_property

import numpy as np

from ocp.model.ends import EndTerms, end_scales, end_terms
from ocp.model.model import Model
from ocp.model.terms import Terms
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.guards import SAME_TIME
from ocp.numerics.polynomials import interpolate, lobatto, node_times
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.simulation import Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.jumps import Jumps, Renewed, at_renewals, costate_jumps
from ocp.verification.scales import LocalScales, local_scales

# Samples on an interval beyond the polynomials' own nodes, so that no solver's points are reused.
EXTRA_SAMPLES = 3
# What may jump at an interval's end is read this share inside it.
INSET = 1e-6
# An objective of 0 is measured against this share of what its terms could add up to.
LEAST_OBJECTIVE = 1e-6
# An interior-point solution stays off a bound by up to this share of the control's usual level,
# which is its mean times USUAL_TO_PEAK, and at least LEAST_USUAL of its scale (all empirical).
NEAR_BOUND, USUAL_TO_PEAK, LEAST_USUAL = 1e-4, 10, 1e-3
# A control whose mean is below this share of its scale is never used; one within the second
# share of a bound is on it to rounding.
UNUSED, ON_BOUND = 1e-6, 1e-12
# A switching function above this share of its terms presses its control against the bound.
PRESSED = 0.02
# A singular control saturates on an interval where it comes within TOUCHES of a bound, over the
# part where it is within APPROACHES, if the scaled switching function is above SATURATED.
TOUCHES, APPROACHES, SATURATED = 2e-4, 0.3, 1e-9


class Residuals:
    """Scale-free measures, each shaped (intervals, samples, columns) unless it says otherwise."""

    def __init__(self, model: Model, trajectory: Trajectory) -> None:
        self.model, self.trajectory, self.columns = model, trajectory, model.columns
        self.nodes = lobatto(trajectory.values.shape[1] + EXTRA_SAMPLES)
        self.widths = np.diff(trajectory.edges)
        self.t = node_times(trajectory.edges, self.nodes.points)
        self.inner_t = node_times(trajectory.edges, np.clip(self.nodes.points, INSET, 1 - INSET))
        self.values = trajectory.sample(self.nodes)
        self.scales = model.scales(self.values)
        self.series_coefficients = model.series_coefficients(trajectory.edges)
        self.lagged = self.values[..., model.system.equations.lagged_columns]
        # What a Regime takes for its series; under a delay, all that it reads at other times.
        self.signals = self.series_coefficients
        # And for its values: a limit's multiplier is the one that the present controls bear on.
        self.led_values = self.values
        if model.delayed:
            self.lagged, self.signals, self.terms = self._under_delay()
        else:
            self.terms = model.terms(self.t, self.values, self.series_coefficients, self.lagged)

    def _under_delay(self) -> tuple[Array, Array, Terms]:
        """The delayed states, the signals, and the terms with the advanced ones."""
        from ocp.model.readings import lagged_on, with_multipliers_moved
        from ocp.model.retarded import retarded

        model, delays = self.model, retarded(self.model)
        plan = model, self.trajectory.edges, self.trajectory.values, self.nodes.points
        lagged = lagged_on(*plan)
        terms = model.terms(self.t, self.values, self.series_coefficients, lagged)
        signals = delays.coefficients(*plan)
        if model.control_lags.leads.any():
            self.led_values = with_multipliers_moved(*plan, direction=1)
        rates, switching, *advanced = delays.dual_terms(model, self.t, self.led_values, signals)
        terms = terms._replace(
            costate_rates=rates,
            switching=switching,
            costate_size=terms.costate_size + np.abs(advanced[0]),
            switching_size=terms.switching_size + np.abs(advanced[1]),
        )
        return lagged, signals, terms

    def _led(self, samples: Array, beyond: float) -> Array:
        """A column for each limit, read one lead later; `beyond` stands past a finite plan."""
        leads, edges, found = self.model.control_lags.leads, self.trajectory.edges, samples.copy()
        for limit in np.flatnonzero(leads):
            then = self.inner_t + leads[limit]
            later = interpolate(edges, samples[..., [limit]], then)[..., 0]
            found[..., limit] = np.where((then < edges[-1]) | bool(self.model.tail), later, beyond)
        return found

    @cached_property
    def led_excess(self) -> Array:
        """`excess` as the present controls bear on it, and as a mode speaks of it."""
        return self._led(self.excess, beyond=-1.0)

    @cached_property
    def led_multipliers(self) -> Array:
        return self._led(self.multipliers, beyond=0.0)

    def integral(self, integrand: Array) -> Array:
        """Over each interval, shaped (intervals, columns)."""
        return np.asarray(self.widths[:, None] * (self.nodes.weights @ integrand))

    def modes(self, sequence: ArcSequence) -> Indices:
        return sequence.modes_at(self.inner_t)

    @cached_property
    def fastest_rate(self) -> float:
        return self.trajectory.fastest_rate(self.model)

    @cached_property
    def simulator(self) -> Simulator:
        """For other controls from the plan's start."""
        start, n = self.values[0, 0].copy(), self.model.n
        start[:n] = np.where(np.isnan(self.model.initial), start[:n], self.model.initial)
        return Simulator(self.model, start)

    @cached_property
    def discounts(self) -> Array:
        return np.asarray(np.exp(-self.model.discount * self.t)[..., None])

    @cached_property
    def objective_scale(self) -> float:
        """The size against which an error in the objective is measured."""
        gross = self.integral(self.discounts * np.abs(self.terms.running)).sum()
        sizes = self.terms.running_size
        if ramped := [state for state, _ in self.model.system.ramps]:
            # One that stays at 0 would leave only rounding noise.
            rows = self.values.copy()
            rows[..., ramped] = self.scales[ramped]
            sizes = self.model.terms(self.t, rows, self.series_coefficients).running_size
        potential = self.integral(self.discounts * np.nan_to_num(sizes)).sum()
        return float(max(abs(self.trajectory.objective), gross, LEAST_OBJECTIVE * potential) or 1.0)

    @cached_property
    def hamiltonian_scale(self) -> float:
        """A typical size of the Hamiltonian's terms."""
        moving = np.abs(self.values[..., self.columns.costates] * self.terms.rates).sum(axis=-1)
        sizes = np.nan_to_num(moving + self.terms.running_size[..., 0], posinf=0)
        stock = self.columns.stock_value(self.scales)
        return float(max(sizes.max(), stock / self.trajectory.horizon))

    @cached_property
    def local(self) -> LocalScales:
        samples = (self.t, self.values, self.terms)
        return local_scales(self.model, *samples, self.scales, self.fastest_rate)

    @cached_property
    def switching(self) -> Array:
        return self.terms.switching / self.local.switching[:, None]

    @cached_property
    def room(self) -> Array:
        """How far each control is above its minimum and below its maximum, along a first axis."""
        controls, (lower, upper) = self.values[..., self.columns.u], self.model.control_bounds
        room = np.stack([controls - lower, upper - controls]) / self.scales[self.columns.u]
        # An idle control is held where it is.
        idle = self.model.control_lags.idle(self.trajectory.edges)[:, None]
        return np.asarray(np.where(idle, np.minimum(room, 0), room))

    @cached_property
    def on_bound(self) -> Mask:
        """Shaped like `room`. A short burst of a huge control does not make its usual level 0."""
        controls = self.values[..., self.columns.u]
        usual = self.integral(np.abs(controls)).sum(axis=0) / self.trajectory.horizon
        usual /= self.scales[self.columns.u]
        share = np.where(usual < UNUSED, 1, np.clip(USUAL_TO_PEAK * usual, LEAST_USUAL, 1))
        # A nonlinear control can be tiny and still free, as when a dwindling stock is eaten.
        pressed = np.abs(self.terms.switching) > PRESSED * self.terms.switching_size
        held = self.model.system.linear | pressed | (self.room < ON_BOUND)
        return np.asarray((self.room < NEAR_BOUND * share) & held)

    @cached_property
    def excess_sizes(self) -> Array:
        """A bound on a ramped state is judged by its scale, since it may stay at 0 throughout."""
        sizes = self.model.excess_sizes(self.trajectory.edges, self.terms, self.scales)
        system = self.model.system
        ramped = [state for state, _ in system.ramps]
        for limit, (state, _) in enumerate(system.bound_limits, len(self.model.problem.path)):
            if state in ramped:
                sizes[limit] = max(self.terms.excess_size[..., limit].max(), self.scales[state])
        return sizes

    @cached_property
    def excess(self) -> Array:
        return self.terms.excess / self.excess_sizes

    @cached_property
    def multipliers(self) -> Array:
        multipliers = self.values[..., self.columns.multipliers]
        return multipliers * self.excess_sizes / self.hamiltonian_scale

    @cached_property
    def ends(self) -> EndTerms:
        first, last = self.values[0, 0], self.values[-1, -1]
        moving = last[self.columns.costates] @ self.terms.rates[-1, -1]
        hamiltonian = float(self.terms.running[-1, -1, 0] + moving)
        horizon, multipliers = self.trajectory.horizon, self.trajectory.end_multipliers
        hamiltonian += self._tied_jumps() if self.model.free_horizon and self.model.delayed else 0
        return end_terms(self.model, first, last, horizon, hamiltonian, multipliers)

    def _tied_jumps(self) -> float:
        """A later horizon also postpones the jumps in H that its delays tie to it."""
        edges, costates = self.trajectory.edges, self.values[..., self.columns.costates]
        times = self.model.control_lags.tied_to(edges[-1])
        tied = (np.abs(edges[1:-1, None] - times) < SAME_TIME * edges[-1]).any(axis=1)
        heights = self.terms.running[..., 0] + (costates * self.terms.rates).sum(axis=-1)
        drops = (heights[:-1, -1] - heights[1:, 0])[tied]
        return float(drops @ np.exp(self.model.discount * (edges[-1] - edges[1:-1][tied])))

    @cached_property
    def end_sizes(self) -> Array:
        return end_scales(self.model, self.ends, self.scales, self.trajectory.horizon)

    @cached_property
    def end_slack(self) -> tuple[Array, Array]:
        """The excess and the multiplier of each restriction on the ends."""
        sizes, stock = self.end_sizes, self.columns.stock_value(self.scales)
        return self.ends.excess / sizes, self.trajectory.end_multipliers * sizes / stock

    @cached_property
    def jumps(self) -> Jumps:
        edges = self.excess[1:, 0], self.local.costates[:-1]
        jumps = costate_jumps(self.model, self.trajectory, *edges)
        if self.model.renewals:
            found, before = self.renewed, self.renewed.edges - 1
            # What a renewed state misses is a check of its own.
            misses = found.misses * ~found.renewals.renewed * self.local.costates[before]
            jumps.masses[before], jumps.unexplained[before] = found.masses.sum(axis=0), misses
        return jumps

    @cached_property
    def renewed(self) -> Renewed:
        return at_renewals(self.model, self.trajectory, self.scales, self.local.costates)

    @cached_property
    def masses(self) -> Array:
        """Each limit's point mass at each inner edge, scaled. Shaped (edges, limits)."""
        stakes = (self.local.costates[:-1] * self.scales[self.columns.x]).max(axis=1, keepdims=True)
        return np.asarray(self.jumps.masses * self.excess_sizes / stakes)

    @cached_property
    def costate_defects(self) -> Array:
        """The costate equation integrated over each interval, with any jump at its end that no
        constraint explains.

        Shaped (intervals, states).
        """
        costates = self.values[..., self.columns.costates]
        gained = self.widths[:, None, None] * (self.nodes.integrals @ self.terms.costate_rates)
        defects = np.abs(costates - costates[:, :1] - gained).max(axis=1)
        defects[:-1] += np.abs(self.jumps.unexplained)
        sizes = self.local.costates + self.integral(self.terms.costate_size)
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
        touches = (np.abs(self.room) < TOUCHES).any(axis=2, keepdims=True) & (
            self.room < APPROACHES
        )
        return np.asarray(touches * singular * np.abs(self.switching).max(axis=1, keepdims=True))
