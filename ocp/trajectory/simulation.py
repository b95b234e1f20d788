"""Piecewise-constant controls followed through time, quickly enough to try many of them.

Delays are met by the method of steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import casadi as ca
import numpy as np

from ocp.model.equations import column, series_coefficients_at
from ocp.model.model import Model
from ocp.model.renewals import CHOSEN, sources_at
from ocp.model.system import System
from ocp.numerics.batch import Array, Symbolic
from ocp.numerics.guards import TINY
from ocp.numerics.integrators import (
    STACKED,
    Accuracy,
    integrate,
    integrator,
    legendre_basis,
    unless_it_fails,
)
from ocp.numerics.polynomials import graded, node_times
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.past import NODES, Past
from ocp.trajectory.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Effort:
    """How closely to follow a schedule. `outputs` run from 0 to 1 over each stretch."""

    accuracy: Accuracy
    outputs: Array


# Enough to rank schedules and to start an optimiser: the value is right to about 1e-3.
ROUGH = Effort(
    Accuracy(relative=1e-4, absolute=1e-7, most_steps=2000), graded(1, 0.002, 0.35, 0.06)
)
# Enough to hold a value against a plan's. A stock is followed far down, since it may recover.
CLOSE = Effort(Accuracy(1e-10, absolute=1e-16, most_steps=50_000), graded(1, 2e-4, 0.1, 0.005))
# The integrator restarts this often in each feature of the forcing, so that it cannot miss one.
RESTARTS_PER_FEATURE = 0.5
# From this many stretches on, each has fewer outputs in proportion, down to FEWEST_OUTPUTS.
MANY_STRETCHES, FEWEST_OUTPUTS = 100, 5
# Bounds further apart than this many natural sizes of a control say nothing of it (empirical).
WIDEST_RANGE = 20


class Simulator:
    """Runs from one row of values, whose algebraic variables are a guess.

    `spans` has the width of the range that is worth trying, for each control.
    """

    def __init__(self, model: Model, start: Array) -> None:
        self.model, self.spans = model, _natural_spans(model, start)
        staged = start[np.r_[model.columns.x, model.columns.z]]
        self._sizes = _sizes(model, start, self.spans)
        self._start = np.insert(staged, model.n, 0.0) / self._sizes
        self._shared, self._row = np.append(self._sizes, model.parameters), start

    def constants(self, share: float) -> Array:
        """The chosen states at this share of the range that is worth trying."""
        model, chosen = self.model, self.model.chosen
        lower, upper = model.bounds[:, chosen]
        natural = _natural_sizes(model, self._row, by_states=True)[chosen]
        span = np.where(upper - lower < WIDEST_RANGE * natural, upper - lower, natural)
        span = np.where(np.isfinite(span), span, np.maximum(np.abs(self._row[chosen]), 1))
        least = np.where(np.isfinite(lower), lower, np.minimum(upper, span / 2) - span)
        return np.asarray(least + share * span)

    def _first(self, schedule: Schedule) -> Array:
        """The scaled states, earnings and algebraic variables at time 0."""
        if schedule.start is None:
            return self._start
        n = self.model.n
        return np.append(schedule.start / self._sizes[:n], self._start[n:])

    def _renewal(self, schedule: Schedule, starts: Array, middles: Array) -> tuple[Array, Array]:
        """P and c for each stretch: its scaled states begin as P (those so far) + c."""
        model, n, chosen = self.model, self.model.n, self.model.chosen
        sources = sources_at(model.problem, starts, model.horizon)
        sources[starts == 0] = np.where(np.isin(np.arange(n), chosen), CHOSEN, np.arange(n))
        levels, choices = schedule.at(middles)[:, model.m :], np.zeros((len(starts), n + 1))
        choices[:, chosen] = levels if levels.size else self._row[chosen]
        sources, sizes = np.insert(sources, n, n, axis=1), self._sizes[: n + 1]
        carrying = (sources[..., None] == np.arange(n + 1)) * sizes / sizes[:, None]
        return carrying, choices * (sources == CHOSEN) / sizes

    def run(self, schedule: Schedule, effort: Effort) -> Outcome | None:
        """None if the integrator fails."""
        with unless_it_fails():
            edges = self._restarts(schedule)
            if not self.model.delayed:
                return self._side_by_side([schedule], [edges], effort)[0]
            edges, rows, lagged = self._step(schedule, edges, effort)
            return self._outcome(schedule, node_times(edges, NODES.points), rows, lagged)
        return None

    def run_all(self, schedules: Sequence[Schedule], effort: Effort) -> list[Outcome | None]:
        """A small system's steps are nearly all overhead, which several runs can share."""
        model, lanes = self.model, STACKED // (self.model.n + 1)
        if lanes < 2 or model.delayed or model.system.algebraic_count:
            return [self.run(one, effort) for one in schedules]
        found: list[Outcome | None] = []
        for first in range(0, len(schedules), lanes):
            group = schedules[first : first + lanes]
            runs = None
            with unless_it_fails():
                runs = self._side_by_side(group, [*map(self._restarts, group)], effort)
            found += runs or [self.run(one, effort) if len(group) > 1 else None for one in group]
        return found

    def _restarts(self, schedule: Schedule) -> Array:
        model, edges = self.model, schedule.edges
        # A series that only the terminal payoff reads still sets what stopping earns.
        if model.problem.autonomous and not model.problem.series:
            return edges
        breaks = model.forcing_until(edges[-1]).breaks
        return model.resolving(np.union1d(edges, breaks[breaks < edges[-1]]), RESTARTS_PER_FEATURE)

    def _outcome(
        self, schedule: Schedule, t: Array, rows: Array, lagged: Array | None = None
    ) -> Outcome | None:
        columns, n = self.model.columns, self.model.n
        values = np.zeros((*t.shape, columns.count))
        values[..., columns.x], values[..., columns.z] = rows[..., :n], rows[..., n + 1 :]
        values[..., columns.u] = schedule.at((t[:, :1] + t[:, -1:]) / 2)[..., : self.model.m]
        found = Outcome(self.model, t, values, rows[..., n], lagged)
        return found if np.isfinite(rows).all() else None

    def _side_by_side(
        self, schedules: Sequence[Schedule], meshes: list[Array], effort: Effort
    ) -> list[Outcome | None]:
        """A run with fewer stretches than the others ends with some of no width."""
        system, lanes, split = self.model.system, len(schedules), self.model.n + 1
        count = max(map(len, meshes)) - 1
        effort = _thinned(effort, (count // MANY_STRETCHES).bit_length())
        stretch = system.compiled(
            ("simulation", effort, lanes), lambda: _integrator(system, effort, lanes=lanes)
        )
        given = [self._stretches(*one, count) for one in zip(schedules, meshes, strict=True)]
        rows = np.empty((lanes, count, len(effort.outputs), len(self._sizes)))
        x, z = np.concatenate([self._first(one)[:split] for one in schedules]), self._start[split:]
        if renewing := len(self.model.chosen):
            pairs = zip(schedules, given, strict=True)
            maps = [self._renewal(one, t[:, 0], t[:, 0] + t[:, 1] / 2) for one, t in pairs]
            carrying, choices = map(np.array, zip(*maps, strict=True))
        for k, own in enumerate(np.concatenate(given, axis=1)):
            if renewing:
                x = (carrying[:, k] @ x.reshape(lanes, split, 1)).ravel() + choices[:, k].ravel()
            states, rows[:, k, :, split:] = integrate(stretch, x, z, np.append(own, self._shared))
            rows[:, k, :, :split] = states.reshape(-1, lanes, split).swapaxes(0, 1)
            x, z = states[-1], rows[0, k, -1, split:]
        return [
            self._outcome(one, node_times(edges, effort.outputs), run[: len(edges) - 1])
            for one, edges, run in zip(schedules, meshes, rows * self._sizes, strict=True)
        ]

    def _stretches(self, schedule: Schedule, edges: Array, count: int) -> Array:
        """The start, width, controls and series of each; the last is repeated up to `count`."""
        middles = (edges[:-1] + edges[1:]) / 2
        series = series_coefficients_at(self.model.problem, middles)
        times = [edges[:-1, None], (edges[1:] - edges[:-1])[:, None]]
        rows = np.concatenate([*times, schedule.at(middles)[:, : self.model.m], series], axis=1)
        rows = rows.take(np.arange(count), axis=0, mode="clip")
        rows[len(middles) :, 1] = 0
        return rows

    def _step(self, schedule: Schedule, edges: Array, effort: Effort) -> tuple[Array, Array, Array]:
        """Under a delay: the edges that were needed, and the rows and delayed states between."""
        model, system, n = self.model, self.model.system, self.model.n
        sizes = self._sizes
        stretch = system.compiled(
            ("simulation", effort),
            lambda: _integrator(system, replace(effort, outputs=NODES.points), delayed=True),
        )

        def run(ends: Array, first: Array, lagged: Array) -> Array:
            middle, scaled = (ends[0] + ends[1]) / 2, first / sizes
            if len(model.chosen):
                carrying, choices = self._renewal(schedule, ends[:1], np.array([middle]))
                scaled[: n + 1] = carrying[0] @ scaled[: n + 1] + choices[0]
            own = [ends[:1], ends[1:] - ends[0], schedule.at(middle)[: model.m]]
            shared = [series_coefficients_at(model.problem, middle), sizes, model.parameters]
            given = np.concatenate([*own, *shared, (NODES.to_legendre @ lagged).ravel()])
            return np.hstack(integrate(stretch, scaled[: n + 1], scaled[n + 1 :], given)) * sizes

        past = Past(
            model, self._first(schedule) * sizes, edges, schedule.at, effort.accuracy.relative
        )
        rows, lagged = map(np.array, zip(*past.followed(run), strict=True))
        return past.edges, rows, lagged


@cache
def _thinned(effort: Effort, halvings: int) -> Effort:
    """Any other effort has outputs that its caller relies on."""
    count = max(len(effort.outputs) >> halvings, FEWEST_OUTPUTS)
    return (
        replace(effort, outputs=np.linspace(0, 1, count))
        if halvings and effort in (ROUGH, CLOSE)
        else effort
    )


def _natural_spans(model: Model, start: Array) -> Array:
    """Each control's range; or, where that is far wider, its natural size at a row of values."""
    natural = np.nan_to_num(_natural_sizes(model, start, by_states=False), posinf=1.0)
    width = model.control_bounds[1] - model.control_bounds[0]
    return np.where(np.isfinite(width) & (width < WIDEST_RANGE * natural), width, natural)


def _natural_sizes(model: Model, start: Array, *, by_states: bool) -> Array:
    """The size at which each control, or each state, moves some state as fast as the dynamics do:
    |df/du| size = rate |x|. It is infinite for one that moves none."""
    t, sizes = np.zeros(1), np.abs(start[model.columns.x])
    response = np.abs(np.nan_to_num(model.slopes(t, start[None], by_states=by_states)[0]))
    relative = (response / np.where(sizes > 0, sizes, np.inf)[:, None]).max(axis=0)
    rate = model.fastest_rate(t, start[None])
    return np.where(relative > 0, rate / np.maximum(relative, TINY), np.inf)


def _sizes(model: Model, start: Array, spans: Array) -> Array:
    """Typical sizes of the states, of what is earned, and of the algebraic variables."""
    staged = np.abs(start[np.r_[model.columns.x, model.columns.z]])
    row, t = start.copy(), np.zeros(())
    row[model.columns.u] = model.control_bounds[0].clip(0) + spans / 2
    payoff = model.terms(t, row, series_coefficients_at(model.problem, t)).running_size[0]
    earned = payoff * (
        min(model.horizon, 1 / model.discount) if model.discount > 0 else model.horizon
    )
    sizes = np.where(staged > 0, staged, max(staged.max(), 1))
    return np.insert(sizes, model.n, earned if 0 < earned < np.inf else 1.0)


def _stretch(system: System, delayed: bool) -> tuple[Symbolic, ...]:
    """The scaled time, x and z, a run's own inputs and the shared ones, and the equations."""
    position, first, width = ca.SX.sym("s"), ca.SX.sym("first"), ca.SX.sym("width")
    x, z = ca.SX.sym("x", system.n + 1), ca.SX.sym("z", system.algebraic_count)
    sizes = ca.SX.sym("sizes", x.numel() + z.numel())
    natural = ca.vertsplit(column([x, z]) * sizes)
    rates = column([system.rates, ca.exp(-system.discount * system.t) * system.running])
    past = ca.SX.sym("past", system.lagged.numel() * delayed, NODES.count)
    lagged = past @ legendre_basis(position, NODES.count) if delayed else system.equations.present
    rates, residuals = ca.substitute(
        [ca.substitute(part, system.lagged, lagged) for part in (rates, system.residuals)],
        [system.t, column([system.x, system.z])],
        [first + width * position, column(natural[: system.n] + natural[system.n + 1 :])],
    )
    rates = width * rates / sizes[: system.n + 1]
    own = column([first, width, system.u, system.series_coefficients])
    shared = column([sizes, system.parameters, ca.vec(past)])
    return position, x, z, own, shared, rates, residuals


def _integrator(
    system: System, effort: Effort, *, delayed: bool = False, lanes: int = 1
) -> Symbolic:
    """Over one stretch, in a time from 0 to 1. What is `delayed` is given as polynomials.

    Each of the `lanes` is a run with a stretch of its own. The integrator holds the root mean
    square of their errors, so the tolerances are divided by sqrt(lanes) to hold each as closely.
    """
    one = system.compiled(("stretch", delayed), lambda: _stretch(system, delayed))
    (position, x, z, own, shared, rates, residuals), accuracy = one, effort.accuracy
    if lanes > 1:
        lane = ca.Function("lane", [position, x, own, shared], [rates])
        x, own = (ca.SX.sym("each", part.numel(), lanes) for part in (x, own))
        x, own, rates = map(ca.vec, (x, own, lane(position, x, own, shared)))
        share = lanes**-0.5
        accuracy = Accuracy(
            share * accuracy.relative, share * accuracy.absolute, accuracy.most_steps
        )
    inputs = column([own, shared])
    equations = {"t": position, "x": x, "z": z, "p": inputs, "ode": rates, "alg": residuals}
    return integrator(equations, effort.outputs, accuracy)
