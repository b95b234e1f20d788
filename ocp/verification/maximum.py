"""The maximum condition itself: H(x, u, lambda, t) >= H(x, v, lambda, t) for every admissible v.

Where H and the constraints are affine in the controls, the switching functions settle it.
Otherwise H is searched at the plan's samples: along each control's whole range, over the corners
and a scatter of the box, and then closely around every peak that those show. A delayed control
maximises the sum that `instants` states.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.budget import Activity, charge
from ocp.model.equations import column
from ocp.model.system import System, pattern_of
from ocp.model.terms import peak
from ocp.numerics.batch import Array, Batch, Mask
from ocp.numerics.guards import finite
from ocp.numerics.polynomials import lobatto
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT, Condition, Finding, Lead, measured
from ocp.verification.instants import instant_values, instants
from ocp.verification.residuals import Residuals

# Shares of a control's range, and multiples of its scale for a range that is far wider or has
# no end. A peak narrower than their spacing can be missed.
EVEN = np.linspace(0, 1, 25)
MULTIPLES = np.concatenate(
    [np.linspace(0.2, 2, 10), np.geomspace(3, 1e6, 12), [1e-4, 1e-3, 0.01, 0.05]]
)
# Further out a lead must grow with the distance, as the rounding of a switching function does.
FARTHER = np.geomspace(1e7, 1e12, 6)
# The corners of a box with open sides are also tried at these multiples.
FAR_CORNERS = np.geomspace(10, 1e11, 6)
# Points scattered over the box of several controls, and the most controls whose corners are tried.
SCATTERED = 48
MOST_CORNERED = 6
# Each round tries these shares of a step around the best point, and then takes a third of it.
# Five rounds leave an error in H of 1e-9 of its scale.
STEPS = np.array([-1, -2 / 3, -1 / 3, 1 / 3, 2 / 3, 1])
ROUNDS = 5
# Gauss-Newton steps onto the equality constraints, and the scaled residual that they must reach.
PROJECTIONS = 12
ON_CONSTRAINT = 1e-11
# In those steps an algebraic variable moves this much more readily than a control.
ALGEBRAIC_WEIGHT = 1e3
# Of each interval's samples: both ends, where a mistimed jump shows, and two between.
SAMPLES = np.array([0, 1 / 3, 2 / 3, 1])


class Peaks(NamedTuple):
    """At the times `t`: the plan's strongest rival among the controls, and its scaled lead in H.

    `separate` says where H has a second peak, with a valley between it and the plan's control.
    """

    t: Array
    controls: Array
    lead: Array
    separate: Mask

    def applied(self, residuals: Residuals, where: Mask) -> Trajectory:
        """The plan at these samples, with the rival's controls in the place of its own `where`."""
        plan = residuals.trajectory
        values = plan.sample(lobatto(len(SAMPLES)))
        values.reshape(len(self.t), -1)[where, residuals.columns.u] = self.controls[where]
        return replace(plan, values=values)


def check_maximum(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    if (found := peaks(residuals)) is None:
        return
    yield (check := measured(Condition.MAXIMUM, found.lead))
    if not check.passed and found.separate.any():
        yield Lead(found.applied(residuals, found.lead > LIMIT))


def peaks(residuals: Residuals) -> Peaks | None:
    """None where H is affine in the controls."""
    system = residuals.model.system
    if not system.m or system.compiled("affine", lambda: _is_affine(system)):
        return None
    search = _Search(residuals)
    seeds, steps, separate = search.seeds()
    controls, leads = search.refined(seeds, steps)
    # A seed that has climbed back to the plan's own peak is no rival.
    away = (np.abs(controls - seeds[:, -1:]) > EVEN[1] * search.sizes).any(axis=-1)
    best = np.where(away | (leads > LIMIT) | ~separate[:, None], leads, -np.inf).argmax(axis=1)
    rival = np.take_along_axis(controls, best[:, None, None], axis=1)
    # Were H concave, it would gain half the lead or more halfway to the rival.
    halfway = search.leads((rival + seeds[:, -1:]) / 2)[1][:, 0]
    separate |= (leads.max(axis=1) > LIMIT) & (halfway < leads.max(axis=1) / 2 - LIMIT)
    return Peaks(search.t, rival[:, 0], leads.max(axis=1), separate)


def _is_affine(system: System) -> bool:
    late = (system.lagged[delay] for delay in system.equations.lagged_controls)
    moved = column([system.u, system.z, *late])
    return not ca.depends_on(ca.gradient(system.lagrangian, moved), moved)


class _Search:
    """Controls are shaped (points, trials, controls), and leads (points, trials)."""

    def __init__(self, residuals: Residuals) -> None:
        model, columns = residuals.model, residuals.columns
        picked = np.rint(SAMPLES * (residuals.nodes.count - 1)).astype(int)

        def flat(samples: Array) -> Array:
            every = np.broadcast_to(samples, (*residuals.t.shape, samples.shape[-1]))
            return every[:, picked].reshape(len(every) * len(picked), 1, samples.shape[-1])

        self.model, self.t = model, residuals.inner_t[:, picked].ravel()
        rows, limits = flat(residuals.values), model.system.limits
        data, algebraics = instant_values(residuals)
        self._data = np.concatenate([*map(flat, data)], axis=-1)
        self._own, self._algebraics = rows[..., columns.u], flat(np.concatenate(algebraics, -1))
        self.sizes, count = residuals.scales[columns.u], len(algebraics)
        units = ALGEBRAIC_WEIGHT * residuals.scales[columns.z]
        self._units = np.append(self.sizes, np.tile(units, count))
        self._scale = flat(residuals.local.switching[:, None]) @ self.sizes
        mixed = np.array([limit.order == 0 for limit in limits], dtype=bool)
        equal = mixed & model.system.equalities
        tied = np.ones(len(units), dtype=bool)
        self._inequalities = np.tile(np.append(~tied, mixed & ~equal), count)
        self._equalities = np.tile(np.append(tied, equal), count)
        sizes = np.concatenate([residuals.terms.residual_size, residuals.terms.excess_size], -1)
        self._row_sizes = np.tile(peak(sizes), count)
        self._height, rows_here = self._evaluate(np.concatenate([self._own, self._algebraics], -1))
        self._allowed = np.maximum(rows_here, 0)[..., self._inequalities]

    def _evaluate(self, moved: Array, *, slopes: bool = False) -> list[Array]:
        """H and the rows of all constraints, or those rows and their Jacobian, at (u, z)."""
        # With many controls the search is long, and must heed a time limit.
        charge(Activity.SIMULATION)
        system, own = self.model.system, instants(self.model)

        def build() -> Batch:
            inputs = [own.unknowns, own.data, system.parameters]
            if slopes:
                return Batch(inputs, [own.rows], [ca.jacobian(own.rows, own.unknowns)])
            return Batch(inputs, [own.hamiltonian, own.rows])

        batch = system.compiled(("maximum", own, slopes), build)
        return batch(moved, self._data, self.model.parameters)

    def _projected(self, controls: Array) -> Array:
        """(u, z) on the algebraic equations and equality constraints, by steps of least norm."""
        algebraics = np.repeat(self._algebraics, controls.shape[1], axis=1)
        moved, sizes = np.concatenate([controls, algebraics], -1), self._row_sizes[self._equalities]
        for _ in range(PROJECTIONS if self._equalities.any() else 0):
            rows, slopes = self._evaluate(moved, slopes=True)
            errors = finite(rows[..., self._equalities] / sizes)
            if np.abs(errors).max() < ON_CONSTRAINT:
                break
            matrix = slopes[..., self._equalities, :] * self._units / sizes[:, None]
            matrix = finite(matrix)
            normal = matrix @ matrix.mT
            diagonal = np.einsum("...ii->...i", normal)
            diagonal += ON_CONSTRAINT * (diagonal + (diagonal == 0))
            moved -= (matrix.mT @ np.linalg.solve(normal, errors[..., None]))[..., 0] * self._units
            moved[..., : self.model.m] = moved[..., : self.model.m].clip(*self.model.control_bounds)
        return moved

    def leads(self, controls: Array) -> tuple[Array, Array]:
        """The nearest admissible controls, and their gain in H; minus infinity where none is."""
        moved = self._projected(controls.clip(*self.model.control_bounds))
        height, rows = self._evaluate(moved)
        admissible = (rows[..., self._inequalities] <= self._allowed).all(axis=-1)
        admissible &= (np.abs(rows / self._row_sizes)[..., self._equalities] < ON_CONSTRAINT).all(
            -1
        )
        distance = np.abs((moved[..., : self.model.m] - self._own) / self.sizes).max(axis=-1)
        leads = (height - self._height)[..., 0] / self._scale
        leads /= np.maximum(distance / MULTIPLES.max(), 1)
        return moved[..., : self.model.m], np.where(admissible & ~np.isnan(leads), leads, -np.inf)

    def seeds(self) -> tuple[Array, Array, Mask]:
        """Starts for refinement with their steps, and where H has a separate peak."""
        found = [self._along(control) for control in range(self.model.m)]
        found += [self._across()] if self.model.m > 1 else []
        seeds, steps = [seed for seed, _, _ in found], [step for _, step, _ in found]
        usual = np.broadcast_to(self.sizes * EVEN[1], self._own.shape)
        separate = np.array([apart for _, _, apart in found]).any(axis=0)
        return np.hstack([*seeds, self._own]), np.hstack([*steps, usual]), separate

    def _levels(self, control: int) -> Array:
        (lower, upper), size = self.model.control_bounds[:, control], self.sizes[control]
        even = lower + EVEN * (upper - lower) if np.isfinite(upper - lower) else []
        origin, reach = np.clip(0, lower, upper), size * np.append(MULTIPLES, FARTHER)
        levels = np.concatenate([even, [origin], origin + reach, origin - reach])
        return np.unique(levels.clip(lower, upper))

    def _along(self, control: int) -> tuple[Array, Array, Mask]:
        """The highest level of one control beyond a valley, else the highest of all."""
        levels = self._levels(control)
        trials = np.repeat(self._own, len(levels), axis=1)
        trials[..., control] = levels
        trials, leads = self.leads(trials)
        # The lowest H on the way from the plan's control to each level.
        above = levels >= self._own[..., control]
        upwards = np.minimum.accumulate(np.where(above, leads, 0), axis=1)
        downwards = np.minimum.accumulate(np.where(above, 0, leads)[:, ::-1], axis=1)[:, ::-1]
        beyond = leads > np.minimum(np.where(above, upwards, downwards), 0) + LIMIT
        beyond &= np.where(above, upwards, downwards) < -LIMIT
        separate = beyond.any(axis=1)
        best = np.where(beyond | ~separate[:, None] | (leads > LIMIT), leads, -np.inf).argmax(
            axis=1
        )
        gaps = np.diff(levels, prepend=levels[0], append=levels[-1])
        steps = np.tile(self.sizes * EVEN[1], (len(best), 1, 1))
        steps[:, 0, control] = np.maximum(gaps[best], gaps[best + 1])
        return np.take_along_axis(trials, best[:, None, None], axis=1), steps, separate

    def _across(self) -> tuple[Array, Array, Mask]:
        """Likewise over the box: several controls can have a valley that none has on its own."""
        box = self._box()
        trials, leads = self.leads(np.broadcast_to(box, (len(self.t), *box.shape)))
        halfway = self.leads((trials + self._own) / 2)[1]
        beyond = np.isfinite(halfway) & (halfway < np.minimum(leads, 0) - LIMIT)
        separate = beyond.any(axis=1)
        first = beyond | ~separate[:, None] | (leads > LIMIT)
        best = np.where(first, leads, -np.inf).argmax(axis=1)[:, None, None]
        steps = np.broadcast_to(self.sizes / 4, self._own.shape)
        return np.take_along_axis(trials, best, axis=1), steps, separate

    def _box(self) -> Array:
        """The corners, and Kronecker's evenly spread sequence k a mod 1, with each a irrational."""
        count, (lower, upper) = self.model.m, self.model.control_bounds
        corners = list(product((0.0, 1.0), repeat=count)) if count <= MOST_CORNERED else []
        irrationals = np.sqrt(np.arange(count) * 4 + 2.0)
        shares = np.vstack([*corners, np.outer(np.arange(SCATTERED) + 1, irrationals) % 1])
        lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - 2 * self.sizes)
        upper = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + 2 * self.sizes)
        box = lower + shares * (upper - lower)
        open_sides = np.isinf(np.where(shares[: len(corners)], *self.model.control_bounds[::-1]))
        several = open_sides.sum(axis=1) > 1
        far = box[: len(corners)][several] * FAR_CORNERS[:, None, None] ** open_sides[several]
        return np.vstack([box, *far])

    def refined(self, seeds: Array, steps: Array) -> tuple[Array, Array]:
        """A pattern search from each seed, one control at a time.

        A seed from along one control moves only the controls that are coupled to that one.
        """
        (seeds, leads), system = self.leads(seeds), self.model.system
        coupled = system.compiled("coupled controls", lambda: _coupled(system))
        for shrunk, control in product(3.0 ** -np.arange(ROUNDS), range(system.m)):
            chosen = np.r_[np.flatnonzero(coupled[control]), system.m : seeds.shape[1]]
            moves = shrunk * steps[:, chosen, control, None] * STEPS
            seeds[:, chosen], leads[:, chosen] = self._best_move(
                seeds[:, chosen], leads[:, chosen], control, moves
            )
        return seeds, leads

    def _best_move(
        self, seeds: Array, leads: Array, control: int, moves: Array
    ) -> tuple[Array, Array]:
        trials = np.repeat(seeds[:, :, None], len(STEPS), axis=2)
        trials[..., control] += moves
        moved, found = self.leads(trials.reshape(len(seeds), -1, self.model.m))
        moved = np.concatenate([seeds[:, :, None], moved.reshape(trials.shape)], axis=2)
        found = np.concatenate([leads[..., None], found.reshape(trials.shape[:3])], axis=2)
        best = found.argmax(axis=2)[..., None, None]
        return np.take_along_axis(moved, best, axis=2)[:, :, 0], found.max(axis=2)


def _coupled(system: System) -> Mask:
    """Which controls meet in a term of H or in a constraint, directly or through others."""
    if system.algebraic_count or system.equations.lagged_controls:
        return np.ones((system.m, system.m), dtype=bool)
    read = pattern_of(system.excess, system.u)
    coupled = pattern_of(system.switching, system.u) | read.T @ read | np.eye(system.m, dtype=bool)
    while ((wider := coupled @ coupled) != coupled).any():
        coupled = wider
    return np.asarray(coupled)
