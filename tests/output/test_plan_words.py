from dataclasses import replace

import pytest

import ocp
from ocp.output.tables.plan_words import plan_sentences
from ocp.plan.arcs import Arc


@pytest.fixture(scope="module")
def plan():
    return ocp.solve(ocp.load("gordon-schaefer"))


def test_a_bang_singular_bang_plan(plan):
    instruction, outcome = plan_sentences(plan)
    assert instruction == (
        "Keep effort E at its minimum of 0 until t = 1.85; then at 7.95 (a singular arc) until"
        " t = 28.4; then at its maximum of 20 to the end."
    )
    assert "ends at t = 30 (year)" in outcome
    assert "present value, which is to be maximised, is 284.186" in outcome
    assert "close to the optimal steady state x = 44.46" in outcome


def test_an_infinite_horizon_has_no_end(plan):
    instruction, outcome = plan_sentences(ocp.solve(plan.problem, horizon="inf"))
    assert instruction.endswith("at 7.95 (a singular arc) for ever.")
    assert "ends" not in outcome


def test_a_short_plan_claims_no_steady_state(plan):
    instruction, outcome = plan_sentences(ocp.solve(plan.problem, horizon=0.1))
    assert instruction == "Keep effort E at its maximum of 20 throughout."
    assert "steady" not in outcome


def test_a_control_that_is_no_harvest(load):
    instruction, outcome = plan_sentences(ocp.solve(load("goddard")))
    assert "between 0.188 and 0.349 (as limited by v <= max) until t = 0.102" in instruction
    assert "The best time to stop is t = 0.202" in outcome
    assert "harvest" not in instruction + outcome


def alternating(plan, *times):
    edges = [0, *times, plan.horizon]
    arcs = [Arc(("min", "max")[i % 2], edges[i], edges[i + 1]) for i in range(len(edges) - 1)]
    return next(plan_sentences(replace(plan, arcs={"E": tuple(arcs)})))


def test_close_switches_get_the_digits_that_part_them(plan):
    assert "t = 10.001; then at its maximum of 20 until t = 10.002" in alternating(
        plan, 10.0011, 10.0022
    )


def test_a_long_sequence_keeps_its_longest_arc_and_counts_the_rest(plan):
    assert alternating(plan, 1, 2, 3, 4, 25, 26, 27) == (
        "Keep effort E at its minimum of 0 until t = 1; then on 3 shorter arcs until t = 4; then at"
        " its minimum of 0 until t = 25; then on 2 shorter arcs until t = 27; then at its maximum"
        " of 20 to the end."
    )


def test_rounding_error_is_not_put_into_words():
    problem = ocp.Problem(
        states={"x": {"rate": "u + x - 0.3", "initial": 0.8}},
        controls={"u": {"min": -1, "max": 1}},
        objective={"sense": "minimize", "running": "(x - 0.3)^2"},
        time={"horizon": 2},
    )
    instruction, outcome = plan_sentences(ocp.solve(problem))
    assert instruction.endswith("until t = 0.693; then at 0 (a singular arc) to the end.")
    assert "objective, which is to be minimised" in outcome
