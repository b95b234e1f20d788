"""One path without noise under a saved rule, as a Simulation.

A rule is no expression, so its thresholds cannot be located as `dynamics` does. The path takes the
steps of a trial instead, which cannot stall on them.
"""

import math
from collections.abc import Sequence

import numpy as np

from ocp.dynamics.limits import Breach
from ocp.dynamics.open_loop import OpenLoop
from ocp.dynamics.simulation import GRID_POINTS, SHOWN_STEPS, Simulation
from ocp.numerics.batch import Array
from ocp.problem.notes import noise_notes
from ocp.problem.problem import Problem
from ocp.readout.solution import Evolution
from ocp.trials.accuracy import accurate_runs
from ocp.trials.drift import LEAST_JUMP, DriftStep
from ocp.trials.paths import Trial
from ocp.trials.record import Record
from ocp.trials.remarks import method_of, notes_on, warnings_on


class _Pieces(Record):
    """The states and controls at the start, the middle and the end of each step.

    The states' middle is that of Hermite's cubic, and the controls are those of the stages.
    """

    def __init__(self) -> None:
        super().__init__()
        self.edges, self.values, self.trace = [0.0], list[Array](), self._add

    def _add(self, end: float, y: Array, step: DriftStep) -> None:
        motion, h = step.points[0].motion, end - self.edges[-1]
        middle = (y + step.y) / 2 + h * (step.slopes[0] - step.slopes[-1]) / 8
        x = np.hstack([y, middle, step.y])[: len(motion.states)]
        u = [point.stacked(motion.controls) for point in step.points]
        self.edges.append(end)
        self.values.append(np.vstack([x, np.hstack([u[0], (u[1] + u[2]) / 2, u[3]])]).T)


def single_path(trial: Trial, problem: Problem, decided: tuple[Breach, ...]) -> Simulation:
    """`problem` is the trial's, with its noise."""
    paths, pieces, accuracy = accurate_runs(trial, 0, _Pieces)
    assert isinstance(pieces, _Pieces)
    motion, instructions = paths.motion, trial.steering.instructions
    curves = OpenLoop(problem.start + np.array(pieces.edges), np.array(pieces.values))
    order, endless = [*motion.states, *motion.controls], problem.horizon == math.inf

    def variables(names: Sequence[str], t: Array) -> Array:
        return curves.at(t, t).T[[order.index(name) for name in names]]

    t = _shown_times(curves)
    error = f", which leave an error of about {accuracy.bias:.1g} in the objective"
    method = (
        f"The rule is followed by {method_of(paths)}, with steps of at most {accuracy.step:.3g}"
        f"{error * problem.has_objective}."
    )
    slid = bool(paths.drift.slid.any())
    return Simulation(
        problem=problem,
        policy=dict(instructions.texts),
        decisions=dict(instructions.decisions),
        objective=float(paths.objective[0]) if problem.has_objective else None,
        horizon=math.inf if endless else paths.end,
        t=t,
        states=dict(zip(motion.states, variables(motion.states, t), strict=True)),
        algebraics={},
        controls=dict(zip(motion.controls, variables(motion.controls, t), strict=True)),
        breaches=(
            *decided,
            *(Breach(one.limit, one.t, one.excess, one.worst_t) for one in paths.breaches.found()),
        ),
        notes=(
            *noise_notes(problem),
            method,
            *notes_on(paths),
            *(f"{warning}." for warning in warnings_on(paths, accuracy)),
        ),
        _solution=Evolution(problem, curves.edges, variables, {}, endless=endless, averaged=slid),
    )


def _shown_times(curves: OpenLoop) -> Array:
    """With one on each side of every jump."""
    edges, values = curves.edges, curves.values
    changes = np.abs(values[1:, 0] - values[:-1, -1])
    after = edges[1:-1][(changes > LEAST_JUMP * np.abs(values).max(axis=(0, 1))).any(axis=1)]
    even, steps = (
        np.linspace(edges[0], edges[-1], GRID_POINTS),
        edges[:: 1 + len(edges) // SHOWN_STEPS],
    )
    return np.unique(np.concatenate([even, steps, after, np.nextafter(after, -np.inf)]))
