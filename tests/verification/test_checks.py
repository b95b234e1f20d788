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
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from tests.support import fishery, stated, unverified
from tests.verification.spoiling import at_rest, failed, solved, verdict

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")


@pytest.fixture
def quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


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
    assert failed(model, at_rest(model), ArcSequence((0, 0), (), 1.0)) == {"Goh"}


def test_what_is_not_a_number_fails():
    model, trajectory, sequence = solved(fishery())
    assert "costate equation" in failed(
        model, nudged(trajectory, model.columns.costates, np.nan), sequence
    )


def test_the_lower_of_two_peaks_of_the_hamiltonian():
    """u = 0 is a strict local maximum of H, and there is a higher one near u = 0.7."""
    payoff = "-u^2 + u^2*1.2*exp(-((u - 0.7)/0.05)^2)"
    model = Model(stated({"x": ("u", 0)}, {"u": {"min": -1, "max": 1}}, payoff, 1))
    assert failed(model, at_rest(model), ArcSequence((0,), (), 1.0)) == {"maximum of H"}


@pytest.mark.parametrize(("path", "faults"), [([], {"maximum of H"}), (["u + v <= 0.9"], set())])
def test_a_peak_that_only_two_controls_together_reach(path, faults):
    controls = {name: {"min": 0, "max": 1} for name in "uv"}
    problem = stated({"x": ("u", 0)}, controls, "3*u*v - u - v", 1, constraints={"path": path})
    model = Model(problem)
    assert failed(model, at_rest(model), ArcSequence((-1, -1, *[0] * len(path)), (), 1.0)) == faults


def test_a_peak_reached_through_an_algebraic_variable():
    z = {"z": {"equation": "z + z^3 = u", "guess": 0}}
    problem = stated({"x": ("u", 0)}, {"u": {"min": -2, "max": 2}}, "2*z^4 - z^2", 1, algebraics=z)
    model = Model(problem)
    assert failed(model, at_rest(model), ArcSequence((0,), (), 1.0)) == {"maximum of H"}


def test_a_local_optimum_that_a_constant_control_beats():
    model = Model(
        stated({"x": ("u", 0)}, {"u": {"min": -1, "max": 1}}, "-u^2", 1, terminal="2*x^4")
    )
    assert failed(model, at_rest(model), ArcSequence((0,), (), 1.0)) == {"rivals"}


@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_a_plan_that_ignores_a_short_rise_in_price(width):
    _, trajectory, sequence = solved(fishery())
    running = f"(p*(1 + exp(-((t - 13.37)/{width})^2))*q*x - c)*E"
    assert "switching zero" in failed(
        Model(fishery(objective__running=running)), trajectory, sequence
    )


def test_what_changes_too_fast_to_follow_is_not_passed():
    _, trajectory, sequence = solved(fishery())
    model = Model(fishery(objective__running="(p*q*x - c)*E + 1e-30*sin(1e7*t)"))
    assert "too fast" in str(verdict(model, trajectory, sequence).unchecked[0])


def test_an_error_late_under_a_fading_payoff():
    """The plan never sells off, and the payoff by then is 1e-13 of its first size."""
    typed = fishery(parameters__delta=0, objective__running="exp(-t)*(p*q*x - c)*E")
    _, trajectory, sequence = solved(fishery(parameters__delta=1, time__horizon=40))
    kept = trajectory.cut(np.union1d(trajectory.edges, np.arange(0, 40, 0.25))).until(30)
    values = kept.values.copy()
    values[..., 1] *= np.exp(-kept.times)
    arcs = ArcSequence(sequence.first, sequence.switches[:-1], 30.0)
    assert failed(Model(typed), replace(kept, values=values), arcs) == {"transversality"}


def test_an_error_in_a_stock_worth_a_billionth_of_another():
    def two_stocks(cost):
        states = {name: (f"0.7*{name}*(1 - {name}/80) - 0.04*E{name}*{name}", 80) for name in "xy"}
        controls = {f"E{name}": {"min": 0, "max": 2} for name in "xy"}
        return stated(states, controls, f"(0.08*x - 1)*Ex + 1e-9*(0.08*y - {cost})*Ey", 3)

    _, trajectory, sequence = solved(two_stocks(1))
    assert failed(Model(two_stocks(9)), trajectory, sequence) == {"switching sign"}


def test_an_error_in_a_tiny_stock_that_recovers():
    def invasion(start):
        states = {"x": ("2*x*(1 - x) - E*x", start, {"min": 0})}
        return stated(states, {"E": {"min": 0, "max": 0.5}}, "(x - 0.2)*E", 14)

    _, trajectory, sequence = solved(invasion(1e-8))
    assert failed(Model(invasion(2e-8)), trajectory, sequence) == {"bounds"}


def test_slivers_in_the_place_of_a_singular_arc():
    problem = stated({"x": ("u", 0)}, {"u": {"min": -1, "max": 1}}, "-x^2", 1)
    model = Model(problem)
    step, levels = 1e-4, [1, -1, 1, -1]
    edges = 0.5 + step * np.array([0, 1, 3, 5, 6])
    sequence = ArcSequence(
        (0,), tuple(Switch(t, {0: u}) for t, u in zip(edges, [*levels, 0], strict=True)), 1.0
    )
    still = at_rest(model).cut(np.union1d(at_rest(model).edges, edges))
    values = still.values.copy()
    values[..., 0] = np.interp(still.times, edges, step * np.array([0, 1, -1, 1, 0]))
    values[..., 2] = sequence.modes_at(still.times.mean(axis=1))
    chattering = replace(still, values=values).valued(model, still.nodes)
    checks = {one.name: one for one in verdict(model, chattering, sequence).checks}
    assert checks["no slivers"].value == 4
    assert checks["switching sign"].passed and not checks["no slivers"].passed
