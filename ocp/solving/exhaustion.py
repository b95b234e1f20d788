"""Infinite plans that use up their stocks in a finite time, and then rest on the bounds.

No stable manifold leads to such a steady state. The arrival is a problem with a free horizon.
"""

from dataclasses import replace

import numpy as np

from ocp.direct.collocation import CollocationError, Engine
from ocp.errors import NoSolutionError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.improvement import best_finite_plan
from ocp.solving.starts import first_solutions
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from ocp.verification.residuals import Residuals

# The arrival is sought until the discount factor is exp(-LATEST).
LATEST = 12.0
# As shares of that time: the earliest arrival allowed, and the one that counts as never.
EARLIEST, NEVER = 1e-4, 0.99
# The plan is drawn out by this factor, so that its rest can be seen and checked.
WITH_REST = 1.25


def is_exhausted(model: Model) -> bool:
    """Whether the tail has every control on a bound, and every state on one that it can reach."""
    assert model.tail is not None
    states, bounds = model.tail.values[model.columns.x], model.bounds[:, : model.n]
    reached = (states == bounds).any(axis=0) & ~np.array(model.system.invariant)
    if not (reached.all() and all(model.tail.mode[: model.m]) and model.discount > 0):
        return False
    # What is at rest under other controls too, as empty patches are, is never quite reached.
    rows, controls = np.tile(model.tail.values, (2, 1)), model.columns.u
    rows[:, controls] = (rows[:, controls] + [[-1], [1]]).clip(*model.control_bounds)
    return bool(model.terms(np.zeros(2), rows, np.zeros(0)).rates.any())


def exhausting(model: Model, engine: Engine, method: Method) -> Candidate | None:
    """None if the best arrival is never."""
    arrival = Model(_arrival(model))
    try:
        coarse = first_solutions(arrival, replace(engine, patient=False))
        found = best_finite_plan(coarse, engine, method)
    except (CollocationError, NoSolutionError):
        return None
    if found.trajectory.horizon > NEVER * arrival.horizon_range[1]:
        return None
    return _with_rest(model, found)


def _arrival(model: Model) -> Problem:
    assert model.tail is not None
    tables = model.problem.to_dict()
    for state, value in zip(tables["states"].values(), model.tail.values, strict=False):
        state["final"] = float(value)
    tables["objective"]["terminal"] = model.system.sign * model.tail.value
    latest = LATEST / model.discount
    tables["time"] = {"horizon": "free", "min": EARLIEST * latest, "max": latest}
    return Problem.from_dict(tables, model.problem.origin)


def _with_rest(model: Model, found: Candidate) -> Candidate:
    """At rest the prices keep their values on arrival, held by the bounds' multipliers."""
    assert model.tail is not None
    columns, arrived, rest = model.columns, found.trajectory, model.tail.values.copy()
    rest[columns.costates], rest[columns.multipliers] = arrived.values[-1, -1, columns.costates], 0
    drift = model.terms(np.zeros(()), rest, np.zeros(0)).costate_rates
    mode = [*model.tail.mode[: model.m], *[0] * len(model.system.limits)]
    for limit, (index, side) in enumerate(model.system.bound_limits, len(model.problem.path)):
        if index < model.n and rest[index] == model.bounds[int(side > 0), index]:
            rest[columns.multipliers.start + limit], mode[model.m + limit] = -side * drift[index], 1
    end = WITH_REST * arrived.horizon
    resting = Model(model.problem, end, model.tail._replace(values=rest, mode=tuple(mode)))
    whole = arrived.held(arrived.horizon, rest, end - arrived.horizon)
    whole = replace(whole, end_multipliers=np.zeros(len(resting.system.ends)))
    switches = (*found.sequence.switches, Switch(arrived.horizon, dict(enumerate(mode))))
    sequence = ArcSequence(found.sequence.first, switches, whole.horizon)
    return replace(found, residuals=Residuals(resting, whole), sequence=sequence)
