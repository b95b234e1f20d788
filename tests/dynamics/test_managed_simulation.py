"""Calendars, jumps, branches, decisions, integrals, periods and rate limits in `simulate`."""

import math

import numpy as np
import pytest

import ocp
from tests.models import harvest, model


def tank(control=None, running="u", **tables):
    """dx/dt = -u from 100, with no discount."""
    tables.setdefault("discount", 0)
    return harvest({"x": "-u"}, running, {"u": control or {}}, initial=100, **tables)


def broken(run):
    return [(one.limit, pytest.approx((one.t, one.excess), abs=1e-6)) for one in run.breaches]


def test_times_are_on_the_calendar_and_the_discount_counts_from_the_start():
    problem = tank({"max": 3}, discount=0.1, time={"start": 2025.5, "horizon": 4})
    run = ocp.simulate(problem, {"u": "t - 2025.5"})
    assert run.objective == pytest.approx(100 * (1 - 1.4 * math.exp(-0.4)), rel=1e-10)
    assert (run.t[0], run.t[-1], run.horizon) == (2025.5, 2029.5, 4)
    assert run["x"](2027.5) == pytest.approx(98, rel=1e-11)
    assert run.warnings == (
        "u rises above its max, 3, at t = 2028.5, and by as much as 1 at t = 2029.5",
    )
    with pytest.raises(ocp.InputError, match=r"from 2025\.5 to 2029\.5"):
        run["x"](1)


def test_a_series_and_a_history_are_read_on_the_calendar():
    series = {"v": {"times": [2020, 2026, 2030], "values": [1, 5, 5], "between": "step"}}
    problem = model(
        {"x": "v", "y": "y(t - 1)"}, series=series, time={"start": 2025, "horizon": 2}
    ).with_values({"y.history": "if(t < 2024.25, 0, t - 2024)"})
    run = ocp.simulate(problem)
    assert run["x"](2027) == pytest.approx(7, rel=1e-11)
    assert run["y"](2026) == pytest.approx(1 + (1 - 0.25**2) / 2, rel=1e-11)


@pytest.mark.parametrize("start", [0, 2025])
@pytest.mark.parametrize(
    ("policy", "total"),
    [
        ("if(3.3 < t - s < 3.301, 1000, 0)", 1),
        ("if(mod(t, 1) < 1/3, 0, 3)", 20),
        ("floor(t - s)", 45),
        ("mod(t - s, 2.5)", 12.5),
        ("if(floor(t - s) == 3, 7, 0)", 7),
        ("if(t - s > 6, sqrt(t - s - 6), 0)", 16 / 3),
    ],
)
def test_jumps_in_time_are_met_exactly(policy, total, start):
    problem = tank(parameters={"s": start}, time={"start": start, "horizon": 10})
    assert ocp.simulate(problem, {"u": policy}).objective == pytest.approx(total, rel=1e-8)


def test_a_jump_is_sampled_on_both_sides():
    run = ocp.simulate(tank(time={"start": 2025, "horizon": 1}), {"u": "if(t < 2025 + 1/3, 1, 2)"})
    (jump,) = np.flatnonzero(np.diff(run.controls["u"]))
    assert run.t[jump : jump + 2] == pytest.approx(2025 + 1 / 3, abs=1e-11)


def test_a_closed_season_is_broken_only_by_fishing_in_it(load):
    problem = load("managed/closed-season")
    assert not ocp.simulate(problem, {"E": "if(mod(t, 1) < 0.25, 0, 20)"}).breaches
    (breach,) = ocp.simulate(problem, {"E": "if(t < 2.2499, 0, 3)"}).breaches
    assert (breach.t, breach.excess) == pytest.approx((2.2499, 3))


def test_a_branch_on_a_state_is_crossed_exactly():
    run = ocp.simulate(tank(), {"u": "if(x > 90, 4, 1)"})
    assert run.objective == pytest.approx(17.5, rel=1e-11)
    assert not run.notes
    steps = ocp.simulate(model({"x": "floor(x)"}), horizon=1 + 1 / 2 + 1 / 3 + 1 / 8)
    assert steps.states["x"][-1] == pytest.approx(4.5, rel=1e-10)


def test_a_brief_visit_beyond_a_threshold_is_not_stepped_over():
    rates = {"x": "5.03 - t", "y": "if(x > 5.03^2/2 - 0.01^2/2, 1, 0)"}
    assert ocp.simulate(model(rates, initial=0))["y"](10) == pytest.approx(0.02, rel=1e-6)
    seasonal = model({"x": "0", "y": "if(x < 2*sin(2*pi*t), 1, 0)"})
    assert ocp.simulate(seasonal, horizon=3)["y"](3) == pytest.approx(1 + 3 / 3, rel=1e-10)


@pytest.mark.parametrize("policy", ["if(x > 44.4623765, 20, 0)", "if(x <= 44.4623765, 0, 20)"])
def test_a_threshold_policy_slides_and_earns_what_the_best_plan_does(load, policy):
    run = ocp.simulate(load("gordon-schaefer"), {"E": policy}, "inf")
    assert run.objective == pytest.approx(370.37243670387, rel=1e-10)
    assert run["E"](9) == pytest.approx(0.71 * (1 - 44.4623765 / 80.5) / 0.04, rel=1e-9)
    assert "slides" in run.notes[0]
    assert not run.breaches


def test_sliding_ends_where_a_branch_can_no_longer_hold_the_threshold():
    # The inflow t is matched from the start until t = 4; the fixed cost is paid t/4 of the time.
    problem = harvest({"x": "t - u"}, "if(u > 0, 1, 0)", {"u": {"max": 3}}, discount=0)
    run = ocp.simulate(problem, {"u": "if(x > 1, 4, 0)"})
    assert run["x"]([3, 10]) == pytest.approx([1, 19], rel=1e-9)
    assert (run["u"](3), run.objective) == pytest.approx((3, 8), rel=1e-9)
    assert broken(run) == [("u rises above its max, 3,", (0, 1))]


def test_sliding_stops_and_resumes_with_the_seasons():
    problem = harvest({"x": "1 - u"}, "u", {"u": {}}, discount=0)
    run = ocp.simulate(problem, {"u": "if(mod(t, 1) < 0.25, 0, if(x >= 1, 2, 0))"})
    assert run["x"]([7.25, 7.4, 7.9]) == pytest.approx([1.25, 1.1, 1], rel=1e-9)
    assert run.objective == pytest.approx(10, rel=1e-10)


def test_a_delayed_branch_oscillates():
    problem = harvest({"x": "u(t - 1)"}, "0", {"u": {"history": 1}}, floor=None, initial=-0.5)
    run = ocp.simulate(problem, {"u": "if(x > 0, -1, 1)"})
    assert run["x"]([1.5, 3.5, 9.5]) == pytest.approx([1, -1, 1], rel=1e-9)


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "if(x > 2, -1, 1)", "y": "if(y > 3, -1, 1)"},
        {"x": "if(x + x(t - 1)/10 > 2, -1, 1)"},
    ],
)
def test_switching_without_end_is_refused_with_the_reason(rates):
    with pytest.raises(ocp.NoSolutionError, match="switches to and fro without end"):
        ocp.simulate(model(rates, floor=None))


def test_a_decision_is_given_like_a_control_or_set(load):
    problem = load("managed/fleet-size")
    run = ocp.simulate(problem, {"E": 5, "fleet": 4})
    free = ocp.simulate(load("gordon-schaefer"), {"E": 5}).objective
    assert run.objective == pytest.approx(free - 0.08 * (1 - math.exp(-1.5)) / 0.05, rel=1e-10)
    assert run.objective == ocp.simulate(problem.with_values(fleet=4), {"E": 5}).objective
    assert (run.to_dict()["decisions"], broken(run)) == (
        {"fleet": 4},
        [("E rises above its max, 4,", (0, 1))],
    )
    above = ocp.simulate(problem, {"E": "fleet/10", "fleet": 42})
    assert broken(above) == [("fleet is above its max, 40,", (0, 2))]
    with pytest.raises(ocp.InputError, match="--control fleet=VALUE"):
        ocp.simulate(problem, {"E": 5})
    with pytest.raises(ocp.InputError, match="decision fleet: it uses x"):
        ocp.simulate(problem, {"E": 5, "fleet": "x"})


def test_a_constraint_on_decisions_alone_is_checked_once_they_have_values():
    constraints = {"path": ["d <= 4", "u <= d"], "final": ["d >= 1"]}
    problem = tank(decisions={"d": {}}, constraints=constraints)
    assert [one.text for one in problem.with_values(d=3).path] == ["u <= d"]
    with pytest.raises(ocp.InputError, match='"d <= 4" is broken, by 1,'):
        problem.with_values(d=5)
    assert broken(ocp.simulate(problem, {"u": 0, "d": 5})) == [("d <= 4 is broken", (0, 1))]
    timed = problem.with_values({"constraints.path": ["d >= t"]})
    assert broken(ocp.simulate(timed, {"u": 0, "d": 7})) == [("d >= t is broken", (7, 3))]
    with pytest.raises(ocp.InputError, match="depends on time alone"):
        timed.with_values(d=7)


def test_integrals_are_undiscounted_in_the_terminal_value_and_in_final_constraints():
    problem = tank(running="0", discount=0.1, constraints={"final": ["integral(u) <= 42"]})
    run = ocp.simulate(problem.with_values({"objective.terminal": "integral(u^2)"}), {"u": "t"})
    assert run.objective == pytest.approx(1000 / 3 / math.e, rel=1e-10)
    assert broken(run) == [("integral(u) <= 42 is broken", (10, 8))]


def test_a_policy_is_sampled_at_the_start_of_each_period():
    problem = tank({"period": 2}, time={"start": 2025.5, "horizon": 5})
    run = ocp.simulate(problem, {"u": "if(x > 70, x/10, 1)"})
    assert run["u"]([2025.5, 2027.4, 2027.5, 2030.5]) == pytest.approx([10, 10, 8, 1])
    assert run.objective == pytest.approx(37, rel=1e-11)
    assert not run.breaches
    assert "held" in run.notes[0]


def test_a_held_policy_may_read_last_years_value(load):
    problem = load("managed/stable-quota")
    run = ocp.simulate(problem, {"E": "0.85*E(t - 1)"})
    assert run["E"]([0.5, 3.5]) == pytest.approx([8 * 0.85, 8 * 0.85**4], rel=1e-14)
    assert not run.breaches
    (breach,) = ocp.simulate(problem, {"E": "if(t < 3, 8, 10)"}).breaches
    assert (breach.t, breach.excess) == pytest.approx((3, 10 - 1.15 * 8))


RISES, FALLS = (f"u {way} faster than its max_rate, 2," for way in ("rises", "falls"))


@pytest.mark.parametrize(
    ("control", "policy", "expected"),
    [
        ({}, "min(2*t, 5)", []),
        ({}, "t^2/8", [(RISES, (8, 0.5))]),
        ({}, "if(t < 3, 5, 1)", [(FALLS, (3, 4))]),
        ({"history": 1}, "4", [(RISES, (0, 3))]),
        ({"period": 2}, "if(t < 3, 5, 1)", []),
        ({"period": 1}, "if(t < 3, 5, 1)", [(FALLS, (3, 2))]),
        ({"period": 1, "history": 1}, "4", [(RISES, (0, 1))]),
    ],
)
def test_a_broken_rate_limit_is_reported(control, policy, expected):
    run = ocp.simulate(tank({"max_rate": 2, **control}), {"u": policy})
    assert [one.limit for one in run.breaches] == [limit for limit, _ in expected]
    for breach, (_, (t, excess)) in zip(run.breaches, expected, strict=True):
        assert (breach.t, breach.excess) == pytest.approx((t, excess), abs=1e-3)


def test_an_algebraic_variable_follows_a_jump():
    problem = tank(running="z", algebraics={"z": {"equation": "exp(z) = u"}})
    run = ocp.simulate(problem, {"u": "if(t < 4, 0.001, 9)"})
    assert run.objective == pytest.approx(4 * math.log(0.001) + 6 * math.log(9), rel=1e-10)
    assert run["z"]([3.999, 4]) == pytest.approx(np.log([0.001, 9]))
