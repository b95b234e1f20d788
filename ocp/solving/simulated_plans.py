"""Given controls, simulated closely enough to be plans where nothing better is known yet."""

import math
from dataclasses import replace

import numpy as np

from ocp.direct.detection import detect
from ocp.direct.guess import constant_guesses
from ocp.direct.mesh import first_edges
from ocp.model.model import Model, Tail
from ocp.numerics.batch import Array
from ocp.numerics.polynomials import lobatto, node_times, split
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.trajectory.schedule import Schedule
from ocp.trajectory.simulation import CLOSE, Effort, Simulator
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals

# Polynomials on these nodes follow a smooth path across a first mesh's intervals to about 1e-9.
NODES = lobatto(9)
AT_NODES = Effort(CLOSE.accuracy, NODES.points)
# An infinite plan is followed until the discount factor is exp(-DECAYS), or 2e-9.
DECAYS = 20.0
# It is at rest if at its last speed it would move less than this share of its scale in as long.
AT_REST = 1e-4
# Under a delay, the error of a step, far below the checks' limit; and a limit on effort.
DELAYED_TOLERANCE, MOST_DELAYED_STEPS = 1e-9, 2000
# A rough plan's controls are held at their means over this many parts of each interval.
PARTS = 2


def constant_plans(problem: Problem) -> list[Candidate]:
    """The best first. They are not yet checked, and may break a constraint."""
    endless = problem.horizon == math.inf
    if endless and (problem.discount <= 0 or not problem.autonomous):
        return []
    model = Model(problem, DECAYS / problem.discount if endless else None)
    plans = (_constant_plan(model, guess) for guess in constant_guesses(model))
    found = [plan for plan in plans if plan and math.isfinite(plan.objective)]
    return sorted(found, key=lambda plan: -plan.objective)


def followed(rough: Candidate) -> Candidate | None:
    """With the states that its controls truly lead to. Its prices are kept as an estimate."""
    model, plan = rough.residuals.model, rough.trajectory
    if model.delayed or model.tail is not None:
        return None
    edges = split(plan.edges, np.full(len(plan.values), PARTS))
    means = NODES.weights @ plan.on(edges, NODES.points)[..., model.steered]
    schedule = Schedule(edges, np.clip(means, *model.steered_bounds))
    if (path := _path(model, rough.residuals.simulator, schedule)) is None:
        return None
    values, columns = plan.on(path.edges, NODES.points), model.columns
    primal = columns.primal
    values[..., primal] = path.values[..., primal]
    route = f"{rough.route}, with its controls then simulated"
    return _plan(model, replace(plan, edges=path.edges, values=values), route)


def _constant_plan(model: Model, guess: Trajectory) -> Candidate | None:
    start, edges = guess.values[0, 0].copy(), first_edges(model, guess)
    start[: model.n] = np.where(np.isnan(model.initial), start[: model.n], model.initial)
    level = start[model.columns.u]
    if model.delayed:
        path = _delayed_path(model, level, edges)
    else:
        schedule = Schedule(edges, np.tile(level, (len(edges) - 1, 1)))
        path = _path(model, Simulator(model, start), schedule)
    if path is None:
        return None
    if model.problem.horizon == math.inf:
        if (tail := _rest(model, path.values)) is None:
            return None
        model = Model(model.problem, model.horizon, tail)
    found = _plan(model, path, "simulating constant controls")
    return replace(found, doubts=("it has no shadow prices, which are given as 0",))


def _plan(model: Model, path: Trajectory, route: str) -> Candidate:
    residuals = Residuals(model, path.valued(model, NODES))
    return Candidate(residuals, detect(residuals), Method.DIRECT, route)


def _path(model: Model, simulator: Simulator, schedule: Schedule) -> Trajectory | None:
    run = simulator.run(schedule, AT_NODES)
    if run is None:
        return None
    return _unpriced(model, np.append(run.t[:, 0], schedule.edges[-1]), run.values)


def _delayed_path(model: Model, level: Array, edges: Array) -> Trajectory | None:
    """By the method of steps, which is slower than a Simulator and reads the true past."""
    from ocp.dynamics.flow import Flow
    from ocp.dynamics.integration import Orbit
    from ocp.dynamics.limits import Limits

    problem, columns = model.problem, model.columns
    if np.isnan(model.initial).any():
        return None
    flow = Flow(problem, [problem.expression(float(u), "a constant control") for u in level])
    orbit = Orbit(flow, model.horizon, DELAYED_TOLERANCE, MOST_DELAYED_STEPS)
    if orbit.failure:
        return None
    t = node_times(edges, NODES.points)
    values = np.zeros((*t.shape, columns.count))
    found = Limits(flow).values(orbit, t.ravel().clip(0, model.horizon))
    values[..., np.r_[columns.x, columns.z, columns.u]] = found.reshape(*t.shape, -1)
    return _unpriced(model, edges, values)


def _unpriced(model: Model, edges: Array, values: Array) -> Trajectory:
    return Trajectory(edges, values, np.zeros(len(model.system.ends)), np.nan)


def _rest(model: Model, values: Array) -> Tail | None:
    """Where the path has come to rest, worth payoff / discount; None if it still moves."""
    last = values[-1, -1]
    terms = model.terms(np.zeros(()), last, np.zeros(0))
    drift = np.abs(terms.rates) * model.horizon / model.scales(values)[model.columns.x]
    if not drift.max() < AT_REST:
        return None
    mode = (0,) * (model.m + len(model.system.limits))
    return Tail(last, mode, float(terms.running[0]) / model.discount)
