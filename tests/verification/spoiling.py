"""Plans taken apart, so that a test can spoil one and see which checks notice."""

import numpy as np

from ocp.direct.collocation import Engine
from ocp.model.model import Model
from ocp.solving.candidate import Method
from ocp.solving.improvement import best_finite_plan
from ocp.solving.starts import first_solutions
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify


def solved(problem):
    """The model, the trajectory and the arcs of the optimum."""
    with np.errstate(all="ignore"):
        found = best_finite_plan(first_solutions(Model(problem), Engine()), Engine(), Method.AUTO)
        assert found.verdict.verified
    return found.residuals.model, found.trajectory, found.sequence


def verdict(model, trajectory, sequence):
    with np.errstate(all="ignore"):
        return verify(Residuals(model, trajectory), sequence)


def failed(model, trajectory, sequence):
    return {check.name for check in verdict(model, trajectory, sequence).checks if not check.passed}


def at_rest(model):
    """Every column 0 throughout."""
    values, ends = np.zeros((8, 4, model.columns.count)), np.zeros(len(model.system.ends))
    return Trajectory(np.linspace(0, model.horizon, 9), values, ends, 0.0)
