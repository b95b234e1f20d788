"""An extremal with singular arcs of second order, and the first few arcs of their chatter.

Such an arc needs phi = phi' = phi'' = phi''' = 0, and the optimum reaches it through infinitely
many, ever shorter bang arcs (Fuller's phenomenon). Here the chatter ends after a few. Its last
switch `steers`: that time has no condition of its own, and with the junction's time it makes the
two unknowns that the four invariants ask of each end.

The result solves the state and costate equations exactly. Its one fault is the sign of phi on the
last bang arc. Each further arc divides that by some hundreds, and they are added until it is
below TOLERANCE.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Mask
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.chatter import Junction, deepened, junctions, shallower, with_burst
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.findings import LIMIT
from ocp.verification.residuals import Residuals
from ocp.verification.slivers import LONGEST_RUN, slivers

# Below the checks' limit, and no further: the times of slighter arcs are lost in rounding.
TOLERANCE = LIMIT / 5
# A limit on effort. Four rounds take a fault of order 1 below the tolerance.
MOST_ROUNDS = 8

Solved: TypeAlias = tuple[Trajectory, ArcSequence]
Solver: TypeAlias = Callable[[Model, ArcSequence, Trajectory], Solved | None]


def solve_with_chatter(
    model: Model, sequence: ArcSequence, seed: Trajectory, solve: Solver
) -> Solved | None:
    """`solve` finds the extremal with given arcs. An arc may end before it starts, as there."""
    found = _first_solution(model, sequence, seed, solve)
    for rounds in range(MOST_ROUNDS):
        if found is None or _vanished(found[1]).any():
            break
        plan, sequence = found
        adjusted = _adjusted(Residuals(model, plan), sequence, may_trim=not rounds)
        if adjusted is sequence:
            break
        found = solve(model, _steered(model, adjusted, plan), plan) or found
        if found[0] is plan:
            break
    return found


def _first_solution(
    model: Model, sequence: ArcSequence, seed: Trajectory, solve: Solver
) -> Solved | None:
    """With the arcs as given, if each end has two to steer by; failing that, with one more."""
    for junction in junctions(model, sequence, seed):
        if not np.isfinite(model.control_bounds[:, junction.control]).all():
            return None
        if not junction.bangs:
            sequence = with_burst(model, sequence, junction, seed)
    ends = junctions(model, sequence, seed)
    if not all(junction.bangs for junction in ends):
        return None
    steering = [_last_switch(sequence, junction) for junction in ends]
    for junction, knot in zip(ends, steering, strict=True):
        fixed = not sequence.movable(free_horizon=False)[knot]
        if len(junction.bangs) < 2 or fixed or steering.count(knot) > 1:
            sequence = deepened(sequence, junction)
    found = solve(model, _steered(model, sequence, seed), seed)
    ends = junctions(model, sequence, seed)
    if found is not None:
        gone = _vanished(found[1])
        ends = [one for one in ends if gone[_last_switch(sequence, one) + np.arange(-1, 1)].any()]
    if not ends:
        return found
    for junction in ends:
        sequence = deepened(sequence, junction)
    return solve(model, _steered(model, sequence, seed), seed) or found


def _vanished(sequence: ArcSequence) -> Mask:
    return np.diff(sequence.knots) <= sequence.shortest


def _adjusted(residuals: Residuals, sequence: ArcSequence, *, may_trim: bool) -> ArcSequence:
    """With one arc more at each junction that has a fault, or one fewer where several are idle."""
    runs = [run for run in slivers(residuals, sequence, LIMIT) if run.count > LONGEST_RUN]
    for junction in junctions(residuals.model, sequence, residuals.trajectory):
        idle = any(
            run.control == junction.control and junction.time in (run.start, run.end)
            for run in runs
        )
        if _fault(residuals, junction) > TOLERANCE:
            sequence = deepened(sequence, junction)
        elif idle and may_trim:
            sequence = shallower(sequence, junction)
    return sequence


def _fault(residuals: Residuals, junction: Junction) -> float:
    """How far phi has the wrong sign on the last bang arc."""
    level, length = junction.bangs[0]
    first, last = sorted([junction.time, junction.at(length)])
    inside = (residuals.t >= first) & (residuals.t <= last)
    return float((-level * residuals.switching[inside][:, junction.control]).max())


def _last_switch(sequence: ArcSequence, junction: Junction) -> int:
    """The knot at the far end of the last bang arc."""
    return int(np.abs(sequence.knots - junction.at(junction.bangs[0].length)).argmin())


def _steered(model: Model, sequence: ArcSequence, seed: Trajectory) -> ArcSequence:
    chosen = {_last_switch(sequence, one) for one in junctions(model, sequence, seed) if one.bangs}
    switches = (one._replace(steers=k in chosen) for k, one in enumerate(sequence.switches, 1))
    return replace(sequence, switches=tuple(switches))
