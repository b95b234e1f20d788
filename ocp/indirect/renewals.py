"""The conditions of `model.renewals`, linearised.

The unknowns at a renewal are the states that are chosen and the point masses nu. Its rows say that
each dropped state's costate ends at 0, and that min(nu, -g) = 0 for each mass. Newton's method on
that minimum picks the active limits afresh at every step (Hintermueller, Ito and Kunisch, 2002).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.indirect.phases import Iterate, Phases
from ocp.model.contact import contact
from ocp.model.model import Model
from ocp.model.renewals import Renewals, renewals_of
from ocp.numerics.batch import Array, Indices, Mask
from ocp.numerics.rows import Rows
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.pinches import own_limits
from ocp.trajectory.renewals import Sides, balance, both_sides
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# A seed's limit binds if it is this close, scaled: an interior-point solution stays a little off.
BINDS = 1e-5
# The scaled distance from a bound that Newton's method may leave.
ON_BOUND = 1e-12
# Kappa is a difference of slopes this share of the way to the next knots. It is at least FLATTEST,
# scaled, since in a flatter period the place of the maximum is rounding noise.
BESIDE_TOP, FLATTEST = 0.1, 1e-7


class RenewalConditions:
    """Its own columns begin at `first`, and its unknowns come last among the multipliers.

    A local map's last axis multiplies (1, the scaled step in y before the knot, the steps in the
    chosen states, and those in the masses before and after).
    """

    def __init__(self, phases: Phases, sequence: ArcSequence, seed: Trajectory, first: int) -> None:
        self._model, self._scales = model, scales = phases.model, phases.scales
        self.knots = knots = np.flatnonzero(~sequence.movable(True))[1:]
        renewals = renewals_of(model.problem, model.system, sequence.knots[knots], model.horizon)
        self._renewals, self._massive = renewals, _with_masses(model, sequence, renewals, knots)
        self._used = np.hstack([renewals.chosen, *self._massive])
        self.count = int(self._used.sum())
        self._columns = self._global_columns(first)
        rows = np.stack([seed.at(renewals.times, "left"), seed.at(renewals.times)])
        sides = both_sides(model, renewals, rows, scales)
        self._limit_sizes = sides.sizes
        inner = self._massive[0] & ~np.isin(renewals.times, model.renewals.times)[:, None]
        self._sliding = list(_sliding(model, sequence, seed, knots, inner, sides.sizes[0]))
        self._mass_sizes = model.columns.stock_value(scales) / sides.sizes
        units = np.broadcast_to(scales[model.columns.costates], renewals.sources.shape)
        masses = balance(model, replace(renewals, massive=self._massive), sides, units, BINDS)[0]
        if inner.any():
            masses[0, inner] = _period_masses(model, seed, renewals.times)[inner]
        masses += 2 * BINDS * self._mass_sizes * (sides.levels > -BINDS * sides.sizes)
        self.start = np.hstack([0 * units, *masses])[self._used]
        self.sizes = np.hstack([0 * units + scales[: model.n], *self._mass_sizes])[self._used]

    def _global_columns(self, first: int) -> Indices:
        """Where each local column after the first stands among those of `Boundary`; 0 if unused."""
        size = 2 * self._model.n
        own = np.zeros(self._used.shape, dtype=np.intp)
        own[self._used] = first + np.arange(self.count)
        return np.hstack([self.knots[:, None] * size + np.arange(size), own])

    def linearised(self, phases: Phases, iterate: Iterate) -> tuple[dict[int, Rows], Rows]:
        """For each renewal, the scaled step in y after it less that before; and the rows."""
        model, renewals, n = self._model, self._renewals, self._model.n
        at = phases.junctions[self.knots]
        rows = np.stack([iterate.values[at - 1, -1], iterate.values[at, 0]])
        sides, unit = both_sides(model, renewals, rows, self._scales), self._unit_maps()
        self._slide(sides)
        masses = np.zeros(self._used.shape)
        masses[self._used] = iterate.multipliers[len(iterate.multipliers) - self.count :]
        masses = np.stack(np.split(masses[:, n:], 2, axis=1))
        one, before, chosen, mass_steps = unit
        carrying, gap = renewals.carrying, rows[..., None] * one
        after = carrying @ (gap[0, :, :n] + before[:n]) - gap[1, :, :n]
        steps = np.stack(
            [0 * after + before[:n], np.where(renewals.chosen[..., None], chosen, after)]
        )
        # sum of nu g_x on each side
        pull = sides.normals.mT @ (masses[..., None] * one + mass_steps[:, None])
        pull += sides.bends(masses) @ steps
        ending = gap[0, :, n : 2 * n] + before[n:] + pull[0]
        prices = carrying @ ending + pull[1] - gap[1, :, n : 2 * n]
        scales = self._scales[: 2 * n, None]
        jumps = (np.concatenate([steps[1], prices], axis=1) - before) / scales
        slackness = self._slackness(sides, masses, steps, unit)
        conditions = np.concatenate([ending / scales[n:], *slackness], axis=1)
        wanted: Mask = np.hstack([renewals.dropped, *self._massive])
        for maps in (jumps, conditions):
            maps[..., 1 + 2 * n :] *= self._used[:, None]
        own, columns = conditions[wanted], self._columns[wanted.nonzero()[0]]
        blocks = map(Rows, jumps[..., 0], jumps[..., 1:], self._columns)
        return dict(zip(self.knots.tolist(), blocks, strict=True)), Rows(
            own[:, 0], own[:, 1:], columns
        )

    def _slide(self, sides: Sides) -> None:
        """Add (dg/dt)^2 / (2 kappa) to g at each checkpoint, as in `checkpoints`."""
        for limit, rows, kappa in self._sliding:
            t, values = self._renewals.times[rows], sides.values[0, rows]
            found = contact(self._model, limit, t, values).speed[:, 0]
            speed, slopes = found[:, 0], found[:, 1:-1]
            sides.levels[0, rows, limit] += speed**2 / (2 * kappa)
            sides.normals[0, rows, limit] += (speed / kappa)[:, None] * slopes
            flat = np.zeros((*sides.levels.shape[:2], *[self._model.n] * 2))
            curvatures = sides.curvatures.setdefault(limit, flat)
            curvatures[0, rows] += slopes[..., None] * (slopes.T / kappa).T[:, None]

    def _unit_maps(self) -> list[Array]:
        """The local maps of 1, and of the steps in y, the chosen states and each side's masses."""
        n, count = self._model.n, 1 + self._columns.shape[1]
        one, before, chosen, masses = np.split(np.eye(count), [1, 1 + 2 * n, 1 + 3 * n])
        sided = masses.reshape(2, len(masses) // 2, count)
        return [one[0], before * self._scales[: 2 * n, None], chosen, sided]

    def _slackness(self, sides: Sides, masses: Array, steps: Array, unit: list[Array]) -> Array:
        """g = 0 or nu = 0, whichever is nearer to failing."""
        one, mass_steps = unit[0], unit[-1][:, None]
        levels = (sides.levels[..., None] * one + sides.normals @ steps) / self._limit_sizes[
            ..., None
        ]
        prices = (masses[..., None] * one + mass_steps) / self._mass_sizes[..., None]
        equal = self._model.system.equalities
        active = equal | (prices[..., 0] + levels[..., 0] > 0)
        return np.where(active[..., None], levels, prices)


def off_arcs(model: Model, sequence: ArcSequence, renewals: Renewals, knots: Indices) -> Mask:
    """Those of the masses that may be needed. Inside an arc a limit is kept by the regime, as are
    its rivals for the one control."""
    arcs = np.array(sequence.modes, dtype=bool)[:, model.m :]
    for rivals in (own_limits(model.system, control, order=1) for control in range(model.m)):
        arcs[:, rivals] = arcs[:, rivals].any(axis=1, keepdims=True)
    return np.asarray(renewals.massive & ~(arcs[knots - 1] & arcs[knots]))


def _with_masses(model: Model, sequence: ArcSequence, renewals: Renewals, knots: Indices) -> Mask:
    """At a checkpoint a limit is kept for its period."""
    massive = off_arcs(model, sequence, renewals, knots)
    real = np.isin(renewals.times, model.renewals.times)
    massive[:, ~real] = False
    for row in np.flatnonzero(~real).tolist():
        limits = [entry - model.m for entry in sequence.switches[knots[row] - 1].touches]
        massive[0, row, limits] = True
        massive[0, row + np.flatnonzero(real[row:])[:1, None], limits] = False
        massive[1, np.flatnonzero(real[:row])[-1:, None], limits] = False
    return massive


def _period_masses(model: Model, seed: Trajectory, t: Array) -> Array:
    """Each limit's whole multiplier over the period that holds each time, spread or not."""
    residuals, starts = Residuals(model, seed), model.renewals.times
    masses = residuals.integral(residuals.values[..., model.columns.multipliers])
    masses[:-1] += residuals.jumps.masses
    totals = np.zeros((len(starts) + 1, masses.shape[1]))
    np.add.at(totals, np.searchsorted(starts, residuals.t.mean(axis=1)), masses)
    return np.asarray(np.maximum(totals, 0)[np.searchsorted(starts, t)])


def _sliding(
    model: Model,
    sequence: ArcSequence,
    seed: Trajectory,
    knots: Indices,
    checkpoints: Mask,
    sizes: Array,
) -> Iterator[tuple[int, Indices, Array]]:
    """Each limit that has checkpoints, with their rows and each one's kappa."""
    for limit in np.flatnonzero(checkpoints.any(axis=0)).tolist():
        rows = np.flatnonzero(checkpoints[:, limit])
        before, at, after = sequence.knots[knots[rows] + np.arange(-1, 2)[:, None]]
        t = np.stack([at - BESIDE_TOP * (at - before), at + BESIDE_TOP * (after - at)])
        speeds = contact(model, limit, t, seed.at(t)).speed[..., 0, 0]
        least = FLATTEST * sizes[rows, limit] / (after - before) ** 2
        yield limit, rows, np.maximum((speeds[0] - speeds[1]) / (t[1] - t[0]), least)


def on_their_bounds(model: Model, values: Array, scales: Array) -> Array:
    """With each constant state exactly on a bound that it meets to rounding, as a control is."""
    if not len(constant := np.flatnonzero(model.system.constant)):
        return values
    values, levels = values.copy(), values[..., constant]
    for bound in model.bounds[:, constant]:
        levels = np.where(np.abs(levels - bound) < ON_BOUND * scales[constant], bound, levels)
    values[..., constant] = levels
    return values
