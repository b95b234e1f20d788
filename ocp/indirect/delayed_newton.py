"""Newton's method for the extremal of a model with delays.

Each interval reads others a delay before and after it, so a step takes all the unknowns together,
in one sparse factorisation. The mesh has an edge at each echo of a knot, and is laid out afresh
after every step, since echoes pass each other as the switch times move.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocp.budget import Activity, charge
from ocp.indirect.delayed_conditions import DelayedConditions
from ocp.indirect.delayed_masses import DelayedJumps, masses_on
from ocp.indirect.delayed_nodes import (
    Expansion,
    Linearisation,
    stacked,
)
from ocp.indirect.delayed_steps import newton_step
from ocp.indirect.echoes import MOST_ECHOES, Edges, echoed
from ocp.indirect.newton import CONTROL_WEIGHT, FITTING_STEPS, STEP_WORK, VALUE_WORK
from ocp.indirect.phases import Iterate
from ocp.model.model import Model
from ocp.model.readings import INSET
from ocp.numerics.batch import Array, Mask
from ocp.numerics.polynomials import lobatto, locate, node_times
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory, without_empty_intervals

# The echoes already make the intervals short, so they need fewer nodes than without a delay.
NODES = lobatto(7)
# A limit on effort (empirical).
MOST_STEPS = 20
# After a scaled step this short, the error that is left is about its square.
LAST_STEP = 1e-6
# The longest scaled step that is taken, and one so long that the iteration is lost (empirical).
LONGEST_STEP, HOPELESS = 1.0, 1e3
# So is one that takes this many steps, none of them shorter than an earlier one (empirical).
PATIENCE = 6
# A step may take this share of an arc's length. An arc that so many steps in a row would have
# taken whole does not belong (both empirical).
MOST_SHRINKING, COLLAPSES = 0.8, 3


@dataclass(frozen=True)
class DelayedRoot:
    """`residual` is what no step can remove. In a `collapsed` one an arc ends before it starts."""

    trajectory: Trajectory
    knots: Array
    residual: float = 0.0
    collapsed: bool = False


def held_levels(model: Model, sequence: ArcSequence) -> Array:
    """On each phase, the value of each control if it is not free."""
    sides = np.array(sequence.modes, dtype=np.intp)[:, : model.m] > 0
    bounds = model.control_bounds[sides.astype(np.intp), np.arange(model.m)]
    return model.control_lags.resting(bounds, sequence.knots, model.control_bounds)


class DelayedNewton:
    """Conditions may outnumber the unknowns, as in `newton`, and are then met in least squares."""

    def __init__(
        self, model: Model, conditions: DelayedConditions, scales: Array, rate: float
    ) -> None:
        self.model, self.conditions, self.scales, self.rate = model, conditions, scales, rate
        sequence = conditions.sequence
        self._held = np.isin(np.arange(len(model.system.ends)), list(sequence.held))
        self._movable = sequence.movable(model.free_horizon)
        smoothing = not any(regime.invariants for regime in conditions.regimes)
        self._generations = NODES.count - 1 if smoothing else MOST_ECHOES

    def mesh(self, knots: Array, fixed: Array) -> Edges:
        endless = self.model.tail is not None
        return echoed(knots, self.model.lags, self._generations, fixed, endless=endless)

    def fitted(self, root: DelayedRoot, fixed: Array) -> DelayedRoot:
        """After Gauss-Newton steps in all but the times, for the reason given in `newton`."""
        trajectory, knots = root.trajectory, root.knots
        mesh = self.mesh(knots, fixed)
        values = self._resampled(trajectory, mesh.times(knots), knots)
        iterate = Iterate(values, knots, trajectory.end_multipliers * self._held)
        for _ in range(FITTING_STEPS):
            if (found := self._step(mesh, iterate, np.zeros_like(self._movable))) is None:
                return root
            iterate = iterate.plus(
                found[0], LONGEST_STEP / max(self._length(found[0]), LONGEST_STEP)
            )
        return DelayedRoot(
            Trajectory(mesh.times(knots), iterate.values, iterate.multipliers, np.nan), knots
        )

    def solve(self, root: DelayedRoot, fixed: Array) -> DelayedRoot | None:
        """With edges at the `fixed` times too. None without convergence."""
        trajectory, knots, blocked = root.trajectory, root.knots, 0
        history: list[float] = []
        for _ in range(MOST_STEPS):
            mesh = self.mesh(knots, fixed)
            values = self._resampled(trajectory, mesh.times(knots), knots)
            iterate = Iterate(values, knots, trajectory.end_multipliers * self._held)
            if (found := self._step(mesh, iterate, self._movable)) is None:
                return None
            step, residual = found
            history.append(length := self._length(step))
            if not length < HOPELESS or len(history) - np.argmin(history) > PATIENCE:
                return None
            lengths, losses = np.diff(knots), -np.diff(step.knots)
            blocked = blocked + 1 if (losses > lengths).any() else 0
            if blocked == COLLAPSES:
                return DelayedRoot(trajectory, _first_collapse(knots, step.knots), collapsed=True)
            room = MOST_SHRINKING * lengths[losses > 0] / losses[losses > 0]
            iterate = iterate.plus(step, room.min(initial=LONGEST_STEP / max(length, LONGEST_STEP)))
            knots = iterate.knots
            moved = Trajectory(mesh.times(knots), iterate.values, iterate.multipliers, np.nan)
            trajectory = without_empty_intervals(moved)
            if length < LAST_STEP:
                return DelayedRoot(trajectory, knots, residual)
        return None

    def _resampled(self, trajectory: Trajectory, edges: Array, knots: Array) -> Array:
        """The values on other intervals, with the controls on the bounds that their arcs name."""
        inside = node_times(edges, NODES.points.clip(INSET, 1 - INSET))
        source = locate(trajectory.edges, inside)[0]
        t = node_times(edges, NODES.points) - trajectory.edges[source]
        basis = trajectory.nodes.values_at(t / np.diff(trajectory.edges)[source])
        values: Array = np.einsum("kij,kijc->kic", basis, trajectory.values[source])
        model, sequence = self.model, self.conditions.sequence.with_knots(knots)
        levels, u = sequence.modes_at(inside)[..., : model.m], model.columns.u
        held = held_levels(model, sequence)[locate(knots, inside)[0]]
        values[..., u] = np.where(levels, held, values[..., u])
        return values

    def _length(self, step: Iterate) -> float:
        relative, columns = np.abs(step.values / self.scales), self.model.columns
        controls = CONTROL_WEIGHT * relative[..., columns.u].max(initial=0)
        times = np.abs(step.knots).max() * self.rate
        return float(np.max([relative[..., columns.differential].max(), controls, times]))

    def _step(self, mesh: Edges, iterate: Iterate, movable: Mask) -> tuple[Iterate, float] | None:
        charge(Activity.EXTREMAL, STEP_WORK + VALUE_WORK * iterate.values.size)
        model, conditions, shape = self.model, self.conditions, iterate.values.shape
        junctions = np.flatnonzero(mesh.offsets == 0)
        masses = masses_on(model, conditions.sequence, conditions.regimes, mesh, iterate.knots)
        held = conditions.renewed.sizes if conditions.renewed else np.zeros(0)
        at = Linearisation(model, mesh, iterate, len(masses) + len(held))
        jumps = DelayedJumps(at, masses) if masses else None
        collocation, boundary = conditions.rows(at, junctions, jumps)
        price = self.scales[model.columns.costates].max()
        prices = np.concatenate([price * self._held, price / jumps.lengths if jumps else [], held])
        sizes = np.concatenate([np.tile(self.scales, at.count), movable / self.rate, prices])
        unknown = np.flatnonzero(sizes)
        values, jacobian = stacked([collocation, boundary])
        scaled = Expansion(values, jacobian[:, unknown] @ sparse.diags(sizes[unknown]))
        if (found := newton_step(scaled, len(collocation.values), len(held))) is None:
            return None
        sizes[unknown] *= found[0]
        if conditions.renewed:
            conditions.renewed.masses += sizes[len(sizes) - len(held) :]
        # The other masses are not kept, as the costates' jumps hold them.
        steps, knots, multipliers, _ = np.split(
            sizes, [iterate.values.size, at.first_multiplier, at.first_mass]
        )
        return Iterate(steps.reshape(shape), knots, multipliers), found[1]


def _first_collapse(knots: Array, step: Array) -> Array:
    """The knots, with the arc that a step would use up first turned round about one end."""
    phase = int(np.nanargmin(np.diff(step) / np.diff(knots)))
    moved = phase + int(abs(step[phase + 1]) > abs(step[phase]))
    found = knots.copy()
    found[moved] = 2 * knots[2 * phase + 1 - moved] - knots[moved]
    return found
