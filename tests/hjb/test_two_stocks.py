"""Two stocks over a finite horizon, where each level is laid out from the last."""

import numpy as np
import pytest

import ocp
from benchmarks.families import draw
from ocp.hjb.controls import ControlSet
from ocp.hjb.flow import ControlledFlow
from ocp.hjb.focus import focused
from ocp.hjb.lattice import Lattice
from ocp.hjb.layout import Layout
from ocp.hjb.paths import Path
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.grids import Grid
from ocp.plain.form import timed_form
from tests.support import POSITIVE, edited, stated

SQUARE = np.array([[0.0, 0.0], [1.0, 1.0]])


@pytest.fixture(scope="module")
def scheme():
    states = {"x": ("x*(1 - x - y/2) - E*x", 0.6, POSITIVE), "y": ("y*(x - y)", 0.5, POSITIVE)}
    problem = stated(states, {"E": {"min": 0, "max": 1}}, "(x - 0.2)*E", 4)
    return GridScheme(ControlledFlow.of(timed_form(problem)), scale=1, rate=8, level=8)


def test_the_usual_tolerance_is_met_and_covers_the_plan():
    problem = ocp.Problem(**draw("predator_and_prey", 7))
    rule, plan = ocp.policy(problem), ocp.solve(problem)
    assert 0 < plan.objective - rule.value <= rule.error <= 1e-4 * rule.value


def test_a_rule_of_two_controls_rides_a_cap_as_the_plan_does():
    problem = edited(
        ocp.Problem(**draw("capped_disease", 0)),
        time__horizon=1,
        states__x__initial=0.9,
        states__y__initial=0.072,
        controls__E__max=0.1,
    )
    rule, plan = ocp.policy(problem, tolerance=1e-2), ocp.solve(problem)
    assert abs(rule.value - plan.objective) <= rule.error < 1e-2 * abs(plan.objective)
    x, cap = plan["x"](0.5), plan["y"](0.5)
    assert cap == pytest.approx(0.07394)
    assert rule(0.5, x=x, y=cap)["F"] == pytest.approx(plan["F"](0.5), rel=0.05)


def test_nodes_go_to_the_path_and_to_the_axis_that_bends(scheme):
    grid = Grid((np.linspace(0, 1, 21),) * 2)
    value = 9 * grid.nodes[:, 0] ** 2 + grid.nodes[:, 1] ** 2
    solution = GridSolution(value, scheme.table(grid, np.zeros((1, grid.size, 1))))
    rest = Path(np.linspace(0, 4, 9), np.full((9, 1, 2), 0.3), 0.0, 0.0)
    x, y = (
        focused(Layout(SQUARE, SQUARE, SQUARE - [[1], [0]]), solution, rest, scheme).grid(90).axes
    )
    assert len(x) / len(y) == pytest.approx(9**0.5, rel=0.05)
    assert np.mean(np.abs(x - 0.3) < 0.1) > 0.8
    assert np.diff(x).max() < 0.05


@np.errstate(all="ignore")
def test_trying_only_the_contenders_loses_next_to_nothing(scheme):
    grid, stage = Grid((np.linspace(0, 1, 30),) * 2), scheme.stage(scheme.steps[0])
    controls, values = ControlSet(scheme.flow.problem, np.ones(1)).lattice(), []
    for thrifty in (False, True):
        lattice = Lattice(grid, stage, controls, thrifty=thrifty)
        value, rows = np.zeros(grid.size), np.arange(grid.size)
        for _ in scheme.steps:
            worth = lattice.moves.rows(rows).carried(value)
            gains = lattice.gains(value, np.empty((grid.size, 0)), worth)
            rows[gains.nodes], worth[gains.nodes] = gains.rows, gains.worth
            value = worth
        values.append(value)
    assert values[1] == pytest.approx(values[0], abs=1e-5 * values[0].max())
