"""A start for plans that hold a state down by many powers of ten, and then let it return.

Collocation cannot see so small a state. From a poor guess the optimiser makes it negative at no
cost, and profits from its growth. Simulation keeps its relative accuracy, so the time at which to
let go is first found by shooting.
"""

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.outcome import Outcome
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import CLOSE, ROUGH, Simulator
from ocp.trajectory.trajectory import Trajectory

# A state below this share of its peak is lost in the optimiser's first steps (empirical).
SUPPRESSED = 1e-6
# Times that are tried across the horizon, and the share of it to which the best is then found.
SCAN, ACCURACY = 7, 5e-3


def suppression_guess(model: Model, usual: Trajectory) -> Trajectory | None:
    """The controls on one side of their bounds and then on the other, if that side suppresses a
    state and beats the `usual` guess, which must have a value."""
    if not (model.m and np.isfinite(model.control_bounds).all() and model.system.linear.all()):
        return None
    start = usual.values[0, 0].copy()
    start[: model.n] = np.where(np.isnan(model.initial), start[: model.n], model.initial)
    simulator = Simulator(model, start)
    for levels in (model.control_bounds, model.control_bounds[::-1]):
        held = simulator.run(Schedule.constant(levels[0], model.horizon), ROUGH)
        if held is not None and _value(held) > usual.objective and _suppresses(held):
            best = _released(simulator, levels)
            return None if best is None else best.polyline()
    return None


def _value(outcome: Outcome | None) -> float:
    return -np.inf if outcome is None else float(outcome.if_stopped()[0][-1, -1])


def _suppresses(outcome: Outcome) -> bool:
    states = np.abs(outcome.values[..., outcome.model.columns.x])
    return bool((states[-1, -1] < SUPPRESSED * states.max(axis=(0, 1))).any())


def _released(simulator: Simulator, levels: Array) -> Outcome | None:
    from scipy.optimize import minimize_scalar

    end = simulator.model.horizon

    def run(time: float) -> Outcome | None:
        return simulator.run(Schedule(np.array([0.0, time, end]), levels), CLOSE)

    times = np.linspace(0, end, SCAN + 2)
    best = int(np.argmax([_value(run(time)) for time in times[1:-1]]))
    bracket, options = times[[best, best + 2]], {"xatol": ACCURACY * end}
    return run(minimize_scalar(lambda time: -_value(run(time)), bounds=bracket, options=options).x)
