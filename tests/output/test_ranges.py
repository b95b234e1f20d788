"""Every printed range and verdict is held against the plan that it sums up."""

import re

import numpy as np
import pytest

import ocp
from ocp.output.tables.arcs import arcs_table
from ocp.output.tables.plan import constraints_table, states_table, verdict_text
from ocp.output.tables.plan_words import plan_sentences
from ocp.output.tables.simulation import describe_simulation
from tests.support import POSITIVE, fishery, stated, unverified


def dense(curve, arc):
    """Finely spaced values on the arc, and ever finer towards its ends."""
    near = np.geomspace(1e-12, 1, 20_000)
    shares = np.concatenate([near[:-1], 1 - near[:-1], np.linspace(0, 1, 50_000)[1:-1]])
    return curve(arc.start + shares * (arc.end - arc.start))


@pytest.mark.parametrize("name", ["refuge", "leslie-gower", "seasonal-price", "goddard"])
def test_each_range_is_that_of_the_whole_arc(load, name):
    plan = ocp.solve(load(name))
    arcs = [(control, arc) for control, own in plan.arcs.items() for arc in own]
    ranges = [re.search(r"([-.\de]+) to ([-.\de]+)", row[-1]) for row in arcs_table(plan).rows]
    assert any(ranges)
    for (control, arc), printed in zip(arcs, ranges, strict=True):
        values = dense(plan[control], arc)
        shown = printed.groups() if printed else [values[0]] * 2
        assert list(map(float, shown)) == pytest.approx([values.min(), values.max()], rel=6e-4)


def test_a_sentence_does_not_hide_a_brief_excursion(load):
    assert "between 4.09 and 8.8" in " ".join(plan_sentences(ocp.solve(load("refuge"))))


def test_a_shadow_price_is_printed_at_its_peak_with_its_sign():
    cap = "E = 9 + 8*sin(t)"
    plan = ocp.solve(fishery(constraints__path=[cap], time__horizon=6))
    prices = plan.multiplier(cap)(np.linspace(0, 6, 200_001))
    assert float(constraints_table(plan).rows[0][-1]) == pytest.approx(
        prices[np.abs(prices).argmax()], rel=1e-5
    )


def test_a_tiny_start_is_not_printed_as_zero():
    states = {"x": ("3*x*(1 - x) - E*x", 1e-13, POSITIVE)}
    plan = unverified(stated(states, {"E": {"min": 0, "max": 2}}, "(x - 0.1)*E", 15))
    assert float(states_table(plan).rows[0][1]) == pytest.approx(1e-13, rel=1e-3, abs=0)


def test_an_unchecked_condition_is_not_reported_as_all_passed():
    """The control of a triple integrator first appears in the sixth derivative of phi."""
    states = {"x": ("y", 0), "y": ("z", 0), "z": ("u", 0)}
    verdict = verdict_text(unverified(stated(states, {"u": {"min": -1, "max": 1}}, "-x^2", 1)))
    assert "checks passed" not in verdict
    assert re.match(r"UNVERIFIED\n.*Not checked: Kelley.*ocp compare", verdict, re.S)


def test_a_coarse_plan_names_its_failures_and_the_way_out(tmp_path):
    plan = unverified(fishery(), intervals=10)
    plan.save(tmp_path)
    for one in (plan, ocp.load_plan(tmp_path)):
        assert re.search(r"Failed checks: .*switching.*Leave out the int", verdict_text(one), re.S)


def test_a_simulation_is_summed_up_between_its_samples():
    problem = ocp.Problem(states={"x": {"rate": "cos(t)", "initial": 0}}, time={"horizon": 7})
    *_, table = describe_simulation(ocp.simulate(problem))
    assert table.rows[0][-2:] == ("-1", "1")
