"""The end conditions of an extremal whose last lap, from t = a to T, is to repeat for ever.

With no explicit time, the states and current-value costates follow an autonomous flow, and a plan
that cycles tends to a closed orbit of it. That orbit is a saddle. Its Floquet multipliers pair up
as mu and exp(discount P) / mu, where P is the period. The n conditions

    costates(T) = costates(a)

shut out the n modes that grow, that of exp(discount P) among them, which is what sets the period.
T is an unknown, placed by the phase condition

    x'(a) . (x(T) - x(a)) = 0    in scaled states.

The direction x'(a) is the seed's. What is left of x(T) - x(a) decays from lap to lap, and is for
the caller to judge. The time a is marked by a pinned switch that changes nothing. It keeps its
place between its neighbours, so that none runs into it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.indirect.boundary import Boundary
from ocp.indirect.extremal import solve_extremal
from ocp.indirect.phases import LinearisedFlow, Phases
from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.rows import Rows
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory


def lap_knot(sequence: ArcSequence) -> int:
    """The index of the knot at which the last lap starts."""
    switches = enumerate(sequence.switches, 1)
    return next(knot for knot, switch in switches if switch.pinned and not switch.changes)


class PeriodicBoundary(Boundary):
    def __init__(self, phases: Phases, sequence: ArcSequence, seed: Trajectory) -> None:
        super().__init__(phases, sequence, seed)
        self._lap = lap_knot(sequence)
        before, after = np.diff(sequence.knots[self._lap - 1 : self._lap + 2])
        self._place = np.array([-after, before + after, -before]) / (before + after)
        self._direction: Array | None = None
        times = self.first_time + np.array([self._lap, self.count - 1])
        self.unknown = np.union1d(self.unknown, times)

    def _transversality(self, linear: LinearisedFlow) -> Iterator[Rows]:
        model, iterate, lap = self.model, linear.iterate, self._lap
        both, interval = model.columns.differential, linear.phases.junctions[lap]
        steps = np.eye(self.size + 2)[1:-1]
        gap = ((iterate.values[-1, -1] - iterate.values[interval, 0]) / self._scales)[both]
        gaps = replace(
            self._placed(steps, self.count - 1) - self._placed(steps, lap), constants=gap
        )
        yield gaps[model.n :]
        if self._direction is None:
            self._direction = linear.rates[None, interval, 0, : model.n]
        yield gaps[: model.n].combined(self._direction)
        yield self._free_starts(linear)
        around, place = np.arange(lap - 1, lap + 2), self._place[None]
        yield Rows(place @ iterate.knots[around], place, self.first_time + around)


def solve_periodic(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    """An earlier extremal keeps its mesh, which has found where a singular control is steep."""
    if np.diff(sequence.knots).min() > 0 and sequence.horizon == seed.horizon:
        seed = seed.cut(np.union1d(seed.edges, sequence.knots))
    return solve_extremal(model, sequence, seed, PeriodicBoundary)
