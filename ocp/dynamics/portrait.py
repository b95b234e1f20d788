"""The numbers behind a phase portrait: rates over a grid, and trajectories."""

import math

import numpy as np

from ocp.dynamics.equilibrium import Equilibria
from ocp.dynamics.flow import Flow
from ocp.dynamics.integration import Orbit
from ocp.dynamics.rest import RestProblem
from ocp.dynamics.stability import EquilibriumType
from ocp.errors import NoSolutionError
from ocp.numerics.batch import Array
from ocp.numerics.newton import newton_holding
from ocp.problem.problem import Problem

# Enough for a curve that is only drawn (empirical).
TOLERANCE, MAX_STEPS, POINTS_PER_STEP = 1e-6, 1500, 3
# An orbit is drawn for this many decay times. A spiral's decay time counts as at most so many
# radians, which makes some six turns.
DECAY_TIMES, RADIANS_PER_DECAY = 8, 5
# Where neither a root nor the horizon gives a time scale; arbitrary.
DEFAULT_TIME = 100.0


def rates_at(found: Equilibria, states: Array) -> Array:
    """The rates at states along the last axis; NaN where the algebraic equations fail."""
    rest = RestProblem(found.problem)
    points = np.tile(rest.nominal, (math.prod(states.shape[:-1]), 1))
    points[:, rest.states] = states.reshape(len(points), -1)
    points[:, rest.controls] = list(found.controls.values())
    if found.problem.algebraics:
        held = np.ones(points.shape, dtype=bool)
        held[:, rest.algebraics] = False
        solved = newton_holding(rest.system, points, held)
        points = np.where(solved.converged[:, None], solved.trials.points, np.nan)
    return rest.system.residuals(points)[:, rest.states].reshape(states.shape)


def trajectories(found: Equilibria, starts: Array) -> list[Array]:
    """The states, a row a time, from each start for long enough to settle or as far as they go."""
    flow = Flow(_bare(found.problem))
    flow.levels[:] = list(found.controls.values())
    paths = []
    for start in starts:
        flow.start[:] = start
        try:
            run = Orbit(flow, _settling_time(found), TOLERANCE, MAX_STEPS)
        except NoSolutionError:
            # The algebraic equations leave some starts out of the model's domain.
            continue
        if len(run.times) > 1:
            steps = np.arange(len(run.times))
            times = np.interp(
                np.linspace(0, steps[-1], POINTS_PER_STEP * len(steps)), steps, run.times
            )
            paths.append(flow.split(run.at(times))[1])
    return paths


def _bare(problem: Problem) -> Problem:
    """Without a payoff or constraints that change with time, at whose jumps an orbit restarts."""
    if problem.autonomous:
        return problem
    tables = problem.to_dict()
    return problem._related(
        {k: v for k, v in tables.items() if k not in ("objective", "constraints")}
    )


def _settling_time(found: Equilibria) -> float:
    """Several times the slowest decay, but no more than a few turns of a slow spiral."""
    times = [
        DECAY_TIMES / max(abs(root.real), abs(root.imag) / RADIANS_PER_DECAY)
        for each in found.equilibria
        if not EquilibriumType(each.type).has_root_on_axis or each.eigenvalues[0].imag
        for root in each.eigenvalues[: len(each.states)].tolist()
        if root
    ]
    horizon = found.problem.horizon
    return max(times, default=horizon if horizon and horizon < math.inf else DEFAULT_TIME)
