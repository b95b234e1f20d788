import math

import numpy as np
import pytest

import ocp
from ocp.direct.alignment import aligned
from tests.support import edited, kinds, stated, switches, unverified

GROWTH, TAU, DISCOUNT, BEFORE = "0.8*x*(1 - x)", 1.3, 0.05, 0.2
EFFORT = {"min": 0, "max": 1}


def fishery(revenue, cost, horizon=8, floor=0, effort="E(t - 1.3)", start=0.9, **more):
    """F is the `effort` that fishes now, and E the one that is chosen and paid for now."""
    state = (f"{GROWTH} - F*x", start, {"min": floor})
    controls = {"E": {**EFFORT, "history": BEFORE}}
    more |= {"definitions": {"F": effort}, "discount": DISCOUNT}
    return stated({"x": state}, controls, f"{revenue} - ({cost})", horizon, **more)


def without_delay(revenue, cost, **more):
    """The objective and the plan from the end of the lag on, with the costs paid one lag early."""
    first = ocp.simulate(fishery(revenue, 0, TAU, effort="E", **more), {"E": BEFORE})
    early = f"{math.exp(DISCOUNT * TAU)}*({cost})"
    rest = fishery(revenue, early, 8 - TAU, effort="E", start=first["x"](TAU), **more)
    plan = ocp.solve(rest)
    return first.objective + math.exp(-DISCOUNT * TAU) * plan.objective, plan


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_the_example_of_gollmann_kern_and_maurer(load, backend):
    """Only u on [0, 1] has any effect: u = (e^t - e^(2 - t))/(e^2 + 1), and J = 2 + tanh(1)."""
    plan, t = ocp.solve(load("managed/delayed-control"), backend=backend), np.linspace(0, 1, 11)
    assert plan.verified
    assert plan.objective == pytest.approx(2 + math.tanh(1), rel=1e-11)
    assert plan["u"](t) == pytest.approx((np.exp(t) - np.exp(2 - t)) / (math.e**2 + 1), abs=1e-9)


@pytest.mark.parametrize(
    ("revenue", "cost", "more", "arcs"),
    [
        ("2*x*F", "0.4*E", {}, ["max", "singular", "max", "min"]),
        ("(2*x - 0.4)*F", "0", {}, ["max", "singular", "max", "idle"]),
        ("2*x*F", "0.4*E", {"floor": 0.65}, ["max", "boundary", "min"]),
        (
            "2*x*F",
            "0.4*E + E^2/2",
            {"constraints": {"path": ["F*x <= 0.3"]}},
            ["boundary", "interior", "boundary", "min"],
        ),
        (
            "2*h",
            "0.4*E",
            {"algebraics": {"h": {"equation": "h = F*x"}}},
            ["max", "singular", "max", "min"],
        ),
    ],
    ids=["singular", "idle at the end", "floor", "cap on the catch", "algebraic"],
)
def test_one_lag_is_a_shift_in_time(revenue, cost, more, arcs, tmp_path):
    objective, shifted = without_delay(revenue, cost, **more)
    plan = ocp.solve(fishery(revenue, cost, **more))
    assert (plan.verified, kinds(plan)) == (True, arcs)
    assert plan.objective == pytest.approx(objective, rel=1e-9)
    assert switches(plan) == pytest.approx([*switches(shifted), 8 - TAU], abs=1e-6)
    plan.save(tmp_path)
    assert ocp.load_plan(tmp_path).to_dict() == plan.to_dict()


@pytest.mark.parametrize(
    "problem",
    [
        lambda: fishery("2*x*F", "0.4*E", 6, effort="0.85*E + 0.15*E(t - 1.3)"),
        lambda: fishery("2*x*F", "0.4*E + E^2/2", effort="(E(t - 1) + E(t - 2.2))/2"),
        lambda: fishery("2*x*F", "0.4*E + E^2/3 + (E - E(t - 1.3))^2", effort="E"),
    ],
    ids=["now and later", "two lags", "a cost of change"],
)
def test_the_methods_agree_where_no_shift_removes_the_delay(problem):
    plan, direct = ocp.solve(problem(), method="indirect"), unverified(problem(), method="direct")
    assert plan.verified
    assert plan.objective == pytest.approx(direct.objective, rel=2e-7)


@pytest.mark.parametrize(("revenue", "cost"), [("(2*x - 0.4)*F", "0"), ("2*x*F", "0.4*E + E^2/2")])
def test_an_infinite_plan_is_never_idle_and_rests_at_its_steady_state(revenue, cost):
    problem = fishery(revenue, cost, "inf")
    plan, rest = ocp.solve(problem), ocp.steady(problem).optimal[0]
    assert plan.verified
    assert plan["E"](np.arange(25, 200, 0.5)) == pytest.approx(rest.controls["E"], rel=1e-5)


def test_a_closed_season_is_felt_one_lag_later():
    closed = {"path": ["E <= if(mod(t, 1) < 0.25, 0, 1)"]}
    objective, _ = without_delay("2*x*F", "0.4*E + E^2/2", constraints=closed)
    plan = ocp.solve(fishery("2*x*F", "0.4*E + E^2/2", constraints=closed))
    assert plan.verified
    assert plan.objective == pytest.approx(objective, rel=1e-9)


def test_a_delayed_control_beside_one_that_is_held_through_periods():
    problem = stated(
        {"x": ("0.3*x*(1 - x) + S(t - 1.3) - E*x", 0.2)},
        {"E": {"min": 0, "max": 0.4, "period": 1}, "S": {"min": 0, "max": 0.3, "history": 0}},
        "2*x*E - E^2/2 - 1.2*S - S^2",
        8,
    )
    plan = ocp.solve(problem, method="indirect")
    assert (plan.verified, plan["E"](7.5)) == (True, 0.4)
    assert plan.objective == pytest.approx(unverified(problem, method="direct").objective, rel=1e-7)


def test_a_free_horizon_counts_the_jump_that_moves_with_it():
    """Effort stops one lag before the end, so a later end also prolongs its cost."""
    free = {"horizon": "free", "min": 3, "max": 8}
    plan = ocp.solve(fishery("2*x*F - 0.06*t", "0.4*E", free))
    beside = [fishery("2*x*F - 0.06*t", "0.4*E", plan.horizon + step) for step in (-0.01, 0.01)]
    before, after = (ocp.solve(one).objective - plan.objective for one in beside)
    assert plan.verified
    assert before == pytest.approx(after, rel=1e-2)
    assert after < 0


def test_a_simulation_reads_the_history_and_then_the_earlier_policy():
    """x' = u(t - 1) is t - 1 at first, and then -x(t - 1)."""
    problem = stated({"x": ("u(t - 1)", 1)}, {"u": {"history": "t"}}, "u(t - 1)", 2)
    run = ocp.simulate(problem, {"u": "-x"})
    assert run["x"]([1, 2]) == pytest.approx([0.5, -1 / 6], abs=1e-10)
    assert run.objective == pytest.approx(-7 / 6, abs=1e-10)
    with pytest.raises(ocp.InputError, match="cannot read the control u"):
        ocp.simulate(problem, {"u": "u(t - 1)"})


def test_a_steady_state_pays_its_costs_one_lag_early():
    early = f"{0.4 * math.exp(DISCOUNT * TAU)}*E"
    late, now = fishery("2*x*F", "0.4*E"), fishery("2*x*F", early, effort="E")
    found, expected = (ocp.steady(one).optimal[0] for one in (late, now))
    assert found.states == pytest.approx(expected.states, rel=1e-10)
    assert found.yield_ == pytest.approx(expected.yield_, rel=1e-10)


def test_the_derived_switching_function_has_the_advanced_term():
    text = str(ocp.derive(fishery("2*x*F", "0.4*E")))
    assert "sigma_E = dH/dE + exp(-0.05*1.3)*D_1(t + 1.3)" in text
    assert "E enters linearly" in text


def test_a_mesh_has_an_edge_one_lag_after_each_and_is_as_fine_as_was_asked():
    asked = np.linspace(0, 1, 30) ** 2 * 5
    edges = aligned(asked, np.array([1.3]), np.array([3.7]))
    later = edges[edges < 3.7 - 1e-9] + 1.3
    assert np.abs(later[:, None] - edges).min(axis=1).max() < 1e-12
    assert 3.7 in edges
    assert np.all(np.abs(asked[1:, None] - edges).min(axis=1) < np.diff(asked) / 2)


def test_a_ramp_that_acts_after_a_lag_is_idle_at_the_end():
    """As without the lag, from the stock that the history leaves."""
    revenue, ramp = "(2*x - 0.4)*F", {"controls__E__max_rate": 0.3}
    first = ocp.simulate(fishery(revenue, 0, TAU, effort="E"), {"E": BEFORE})
    rest = fishery(revenue, 0, 4 - TAU, effort="E", start=first["x"](TAU), terminal="1.3*x")
    rest = ocp.solve(edited(rest, **ramp))
    late = ocp.solve(edited(fishery(revenue, 0, 4, terminal="1.3*x"), **ramp))
    assert late.verified
    assert kinds(late)[-1] == "idle"
    whole = first.objective + math.exp(-DISCOUNT * TAU) * rest.objective
    assert late.objective == pytest.approx(whole, rel=1e-9)
