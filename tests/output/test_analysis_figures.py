import numpy as np
import pytest

import ocp
from ocp.economics.sustainable import sustainable_surfaces
from ocp.output.figures.bifurcation import bifurcation_figure
from ocp.output.figures.phase import phase_figure
from ocp.output.figures.style import figure_bytes
from ocp.output.figures.sustainable_yield import yield_figure
from ocp.output.tables.steady import describe_steady_states, describe_verdict
from tests.models import harvest, model, patches, weed


def legend(figure):
    assert figure_bytes(figure, "svg").startswith(b"<?xml")
    return {text.get_text() for text in figure.legends[0].get_texts()}


def test_a_diagram_is_solid_exactly_where_the_branch_is_stable():
    found = ocp.bifurcations(model({"x": "x*(1 - x) - h"}, {"h": 0}), {"h": (0, 1)})
    figure = bifurcation_figure(found)
    heights = {line.get_linestyle(): line.get_ydata() for line in figure.axes[0].lines}
    assert (heights["-"].min(), heights["--"].max()) == pytest.approx((0.5, 0.5))
    assert legend(figure) == {"stable", "unstable", "fold"}


def test_nullclines_lie_where_the_rates_vanish(load):
    problem = load("leslie")
    figure = phase_figure(ocp.equilibria(problem, {"E": 0.2}), ocp.solve(problem))
    x, y = figure.axes[0].collections[0].get_paths()[0].vertices.T
    assert 0.8 - 0.1 * x - 0.2 * y == pytest.approx(0, abs=1e-2)
    assert {"dx/dt = 0", "trajectories", "optimal path", "stable equilibrium"} <= legend(figure)


@pytest.mark.parametrize(
    ("problem", "panels"),
    [
        (model({"x": "x*(1 - x)"}), 1),
        (model({"x": "1", "y": "x"}), 1),
        (model({"x": "1 - x", "y": "x - y", "z": "y - z", "w": "-w"}), 3),
    ],
)
def test_a_portrait_suits_the_number_of_states(problem, panels):
    figure = phase_figure(ocp.equilibria(problem))
    assert len(figure.axes) == panels
    assert legend(figure)


def test_the_yield_curve_is_schaefers_parabola(load):
    figure = yield_figure(ocp.steady(load("gordon-schaefer")))
    effort, catch = figure.axes[0].lines[0].get_data()
    assert catch == pytest.approx(0.04 * effort * 80.5 * (1 - 0.04 * effort / 0.71), abs=1e-8)
    assert legend(figure) == {"stable", "greatest yield", "greatest profit", "optimal", "bionomic"}


def test_a_surface_follows_the_stable_equilibrium_through_extinction():
    rates = {"x": "x*(1 - x) - A*x", "y": "y*(1 - y) - B*y"}
    problem = harvest(rates, "A*x + 2*B*y", {"A": {"min": 0}, "B": {"min": 0}})
    levels = np.stack(np.meshgrid(*[np.linspace(0.05, 1.45, 8)] * 2), axis=-1)
    each = levels * np.maximum(1 - levels, 0)
    assert np.array(sustainable_surfaces(problem, levels)) == pytest.approx(
        np.array([each.sum(-1), each @ [1, 2]])
    )


def test_a_third_control_is_held_at_its_optimum():
    figure = yield_figure(ocp.steady(patches(3, shared=False)))
    assert "E2 = " in figure.get_suptitle()
    assert "optimal" in legend(figure)


def test_a_cost_is_called_a_cost_and_an_optimum_without_a_catch_is_marked():
    found = ocp.steady(weed())
    *_, nearest = describe_verdict(ocp.check(weed(), {"x": 100, "E": 0}))
    for table in (next(describe_steady_states(found)), nearest):
        assert table.header[-2] == "cost"
    (marks,) = (line for line in yield_figure(found).axes[1].lines if line.get_marker() == "o")
    assert marks.get_xydata()[1] == pytest.approx([0, 1000 / 105])


def test_rival_branches_leave_no_speckle_and_a_point_off_them_is_hollow():
    rates = {"x": "x*(1 - x - 1.5*y) - E*x", "y": "0.8*y*(1 - y - 1.4*x) - F*y"}
    controls = {name: {"min": 0, "max": 1} for name in "EF"}
    figure = yield_figure(ocp.steady(harvest(rates, "(x - 0.1)*E + (2*y - 0.1)*F", controls)))
    E, F = np.meshgrid(*[np.linspace(0, 1, 61)] * 2)
    x, y = 1 - E, 1 - F / 0.8
    both_stable = (y < 1.4 * x - 1e-9) & (x < 1.5 * y - 1e-9)
    shown = np.asarray(figure.axes[0].collections[0].get_array())
    assert shown[both_stable] == pytest.approx(np.maximum(E * x, F * y)[both_stable])
    (greatest,) = (line for line in figure.axes[0].lines if line.get_marker() == "^")
    assert greatest.get_markerfacecolor() == "white"
    assert "Hollow markers" in figure.get_suptitle()


def test_points_on_the_surface_are_filled():
    assert "Hollow" not in yield_figure(ocp.steady(patches(2, shared=False))).get_suptitle()


@pytest.mark.filterwarnings("error")
def test_a_portrait_survives_rates_that_overflow():
    rates = {"x": "x*(1 - x - 1.5*y) - E*x", "y": "0.8*y*(1 - y - 1.4*x) - F*y"}
    problem = model(rates, controls={"E": {}, "F": {}})
    assert legend(phase_figure(ocp.equilibria(problem, {"E": 1e300, "F": 1e308})))
