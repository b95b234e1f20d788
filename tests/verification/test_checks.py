"""Every check can fail."""

from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.direct.collocation import COLD, Engine, collocate
from ocp.direct.mesh import arc_mesh
from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.plan.assembly import seed_from
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals
from ocp.verification.verify import verify
from tests.support import fishery, stated, unverified

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")


@pytest.fixture
def quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


def solved(problem):
    plan, model = ocp.solve(problem), Model(problem)
    trajectory, sequence = seed_from(model, plan)
    return model, replace(trajectory, objective=model.system.sign * plan.objective), sequence


def failed(model, trajectory, sequence):
    checks = verify(Residuals(model, trajectory), sequence).checks
    return {check.name for check in checks if not check.passed}


def nudged(trajectory, columns, factor):
    values = trajectory.values.copy()
    values[..., columns] *= factor
    return replace(trajectory, values=values)


def test_the_optimum_passes():
    assert failed(*solved(fishery())) == set()


def test_a_moved_switch():
    """The best plan whose first switch is held 0.01 late is feasible, and only that."""
    model, trajectory, sequence = solved(fishery())
    late = sequence.with_knots(sequence.knots + np.array([0, 0.01, 0, 0]))
    mesh = arc_mesh(model, late, late.phase_edges(0.05, 0.2, 1), trajectory)
    mesh = replace(mesh, movable=np.array([False, False, True, False]))
    faults = failed(model, collocate(model, mesh, trajectory, Engine(), COLD), late)
    assert "switching sign" in faults
    assert not faults & {"re-simulation", "bounds", "transversality"}


def test_a_wrong_sequence():
    model, trajectory, _ = solved(fishery())
    always_full = solve_extremal(model, ArcSequence((1,), (), 30.0), trajectory)
    assert failed(model, *always_full) == {"switching sign"}


def test_a_wrong_sense():
    _, trajectory, sequence = solved(fishery())
    model = Model(fishery(objective__sense="minimize"))
    turned = replace(
        nudged(trajectory, model.columns.costates, -1), objective=-trajectory.objective
    )
    assert failed(model, turned, sequence) == {"switching sign", "Legendre-Clebsch"}


def test_a_minimum_taken_for_a_maximum():
    states, controls = {"x": ("u", 1)}, {"u": {}}
    _, trajectory, sequence = solved(stated(states, controls, "x^2 + u^2", 1, "minimize"))
    model = Model(stated(states, controls, "x^2 + u^2", 1))
    turned = replace(
        nudged(trajectory, model.columns.costates, -1), objective=-trajectory.objective
    )
    assert failed(model, turned, sequence) == {"Legendre", "maximum of H"}


def test_a_coarse_mesh():
    plan = unverified(ocp.load("leslie-gower"), intervals=20)
    faults = {check.name for check in plan.checks if not check.passed}
    assert faults >= {"re-simulation", "objective", "costate equation", "switching zero"}


def test_a_flattering_objective():
    model, trajectory, sequence = solved(fishery())
    flattering = replace(trajectory, objective=trajectory.objective * (1 + 1e-5))
    assert failed(model, flattering, sequence) == {"objective"}


@pytest.mark.parametrize(
    ("changes", "check"),
    [
        ({"parameters__E_max": 19.99}, "bounds"),
        ({"states__x__max": 40}, "bounds"),
        ({"states__x__initial": 20.01}, "bounds"),
        ({"constraints__path": ["q*E*x <= 20"]}, "constraints"),
        ({"states__x__final": 30}, "constraints"),
        ({"objective__terminal": "0.001*x"}, "transversality"),
        ({"states__x__initial": "free"}, "transversality"),
        ({"time": {"horizon": "free", "min": 1, "max": 99}}, "transversality"),
        ({"parameters__delta": 0.0501}, "costate equation"),
        ({"parameters__r": 0.7101}, "re-simulation"),
    ],
)
def test_the_plan_of_another_problem(changes, check):
    plan, model = ocp.solve(fishery()), Model(fishery(**changes), 30.0)
    assert check in failed(model, *seed_from(model, plan))


def test_a_constraint_that_pulls():
    model, trajectory, sequence = solved(fishery(constraints__path=["q*E*x <= 12"]))
    pulling = nudged(trajectory, model.columns.multipliers, -1)
    assert "constraint multipliers" in failed(model, pulling, sequence)


def test_two_singular_controls_that_do_not_commute():
    """Standing still is an extremal, but going round a small loop earns its area."""
    bounds = {"min": -1, "max": 1}
    states = {"x": ("u", 0), "y": ("v", 0)}
    model = Model(stated(states, {"u": bounds, "v": bounds}, "x*v - y*u - x^2 - y^2", 1))
    still = Trajectory(np.array([0.0, 1]), np.zeros((1, 4, model.columns.count)), np.zeros(0), 0.0)
    assert failed(model, still, ArcSequence((0, 0), (), 1.0)) == {"Goh"}


def test_what_is_not_a_number_fails():
    model, trajectory, sequence = solved(fishery())
    assert "costate equation" in failed(
        model, nudged(trajectory, model.columns.costates, np.nan), sequence
    )
