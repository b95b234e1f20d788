import math

import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from tests.models import harvest, model


@pytest.mark.parametrize("capacity", [1e-6, 1, 1e10])
def test_logistic_growth_at_any_scale_and_any_time(capacity):
    run = ocp.simulate(model({"x": "x*(1 - x/K)"}, {"K": capacity}, initial="K/100"))
    t = np.array([[0, 0.123], [4.567, 10]])
    assert run["x"](t) == pytest.approx(capacity / (1 + 99 * np.exp(-t)), rel=1e-9, abs=0)
    assert (run.objective, run.warnings, run.t[0], run.t[-1]) == (None, (), 0, 10)


@pytest.mark.parametrize("horizon", [30, math.inf])
def test_the_objective_of_a_constant_effort(load, horizon):
    def payoff(t):
        level = 80.5 * 0.51 / 0.71
        return (
            math.exp(-0.05 * t)
            * (0.08 * level / (1 + (level / 20 - 1) * math.exp(-0.51 * t)) - 1)
            * 5
        )

    run = ocp.simulate(load("gordon-schaefer"), {"E": 5}, horizon)
    assert run.objective == pytest.approx(quad(payoff, 0, horizon, epsrel=1e-12)[0], rel=1e-10)
    assert run.to_dict()["horizon"] == horizon


def test_a_terminal_value_is_discounted():
    objective = {"sense": "maximize", "terminal": "x*t", "discount": 0.1}
    run = ocp.simulate(model({"x": "-0.2*x"}, objective=objective))
    assert run.objective == pytest.approx(10 * math.exp(-3), rel=1e-10)


def test_a_policy_reads_time_and_the_states():
    run = ocp.simulate(harvest({"x": "-u"}, "u", {"u": {}}), {"u": "t*x/10"})
    assert run["x"](3) == pytest.approx(math.exp(-0.45), rel=1e-10)
    assert run["u"](3) == pytest.approx(0.3 * math.exp(-0.45), rel=1e-10)


def test_a_steep_feedback_holds_the_stock_as_the_best_plan_does(load):
    policy = {"E": "max(0, min(20, 1e7*(x - 44.4623765)))"}
    run = ocp.simulate(load("gordon-schaefer"), policy, "inf")
    assert run.objective == pytest.approx(370.37243670387, rel=1e-8)


def test_robertsons_stiff_problem():
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    run = ocp.simulate(model(rates, initial=0).with_values({"a.initial": 1}), horizon=1e11)
    assert run["a"](40) == pytest.approx(0.7158270687, rel=1e-9)
    assert run["b"](40) == pytest.approx(9.185534765e-6, rel=1e-8)
    assert run["a"](1e11) == pytest.approx(2.083340149701255e-8, rel=1e-7)


def test_a_stiff_model_at_rest_survives_its_restarts():
    run = ocp.simulate(model({"x": "1e7*(y - x)", "y": "-x(t - 1)/10"}, floor=None), horizon=3)
    assert run["y"](3) == pytest.approx(1 - 0.3 + 0.02 - 0.001 / 6, rel=1e-7)


def test_a_population_recovers_on_time_from_a_deep_trough():
    run = ocp.simulate(model({"x": "4*(t - 5)*x"}))
    assert run["x"]([5, 10]) == pytest.approx([math.exp(-50), 1], rel=1e-8, abs=0)


def test_a_brief_pulse_is_not_stepped_over():
    run = ocp.simulate(model({"x": "exp(-((t - 7)/0.05)^2)"}, initial=0))
    assert run["x"](10) == pytest.approx(0.05 * math.sqrt(math.pi), rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "end", "expected"),
    [
        ({}, 3, -1 / 6),
        ({"lag": 0}, 1, math.exp(-1)),
        ({"x.history": 0}, 2.5, -0.375),
        ({"x.history": "cos(t)", "lag": "pi/2"}, 7.3, math.cos(7.3)),
    ],
)
def test_delays_by_the_method_of_steps(changes, end, expected):
    problem = model({"x": "-x(t - lag)"}, {"lag": 1}, floor=None).with_values(changes)
    assert ocp.simulate(problem, horizon=end)["x"](end) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("between", "total"), [("step", 21.0), ("linear", 24.5)])
def test_a_series_is_integrated_exactly_across_its_breaks(tmp_path, between, total):
    (tmp_path / "flow.csv").write_text("t,v\n0,1\n3,4\n4,2\n11,2\n")
    series = {
        "v": {"file": str(tmp_path / "flow.csv"), "time": "t", "column": "v", "between": between}
    }
    run = ocp.simulate(model({"x": "v"}, initial=0, series=series), horizon=11)
    assert run["x"](11) == pytest.approx(total, rel=1e-11)


def test_an_algebraic_variable_keeps_to_the_root_nearest_its_guess():
    algebraics = {"z": {"equation": "z^2 = x", "guess": -0.8}}
    run = ocp.simulate(model({"x": "z"}, initial=4, algebraics=algebraics), horizon=3)
    assert (run["x"](1.7), run["z"](1.7)) == pytest.approx((1.15**2, -1.15), rel=1e-10)


def test_each_broken_limit_is_named_with_its_time():
    constraints = {"path": ["u*x <= 100"], "final": ["x >= x(0)"]}
    problem = harvest({"x": "-u"}, "u", {"u": {"max": 4}}, initial=18, constraints=constraints)
    assert ocp.simulate(problem, {"u": "t"}).warnings == (
        "u rises above its max, 4, at t = 4, and by as much as 6 at t = 10",
        "x falls below its min, 0, at t = 6, and by as much as 32 at t = 10",
        "x >= x(0) is broken at t = 10, by 50",
    )


@pytest.mark.parametrize(
    ("rate", "says"),
    [
        ("x^2", "x grows without bound near t = 1"),
        ("-x^2 - 1", "Before that, x falls below its min, 0, at t = 0.785398"),
        ("sqrt(5 - t)", "cannot pass t = 5"),
        ("log(x - 2)", "the rate of x is not a number"),
    ],
)
def test_a_solution_that_ends_says_when_and_why(rate, says):
    with pytest.raises(ocp.NoSolutionError, match=says):
        ocp.simulate(model({"x": rate}))


def test_algebraic_equations_that_lose_their_solution(load):
    with pytest.raises(ocp.NoSolutionError, match=r"no solution beyond t = 1\.11"):
        ocp.simulate(load("fixed-profit").with_values(m=0.7))
    with pytest.raises(ocp.NoSolutionError, match="no value of E"):
        ocp.simulate(load("fixed-profit").with_values(m=7))


def test_a_payoff_that_outgrows_the_discount_has_no_value():
    with pytest.raises(ocp.NoSolutionError, match="does not settle"):
        ocp.simulate(harvest({"x": "0.06*x"}, "x + u", {"u": {}}), {"u": 0}, "inf")


@pytest.mark.parametrize(
    ("name", "controls", "horizon", "says"),
    [
        ("milkfish", {"e1": 1}, None, "--control e2=VALUE"),
        ("milkfish", {"e1": 1, "e2": "e1"}, None, "cannot read the control e1"),
        ("gordon-schaefer", {"E": 1, "K": 3}, None, "--set K=VALUE"),
        ("gordon-schaefer", {"E": "2*y"}, None, "^control E"),
        ("goddard", {"u": 1}, None, "Give a horizon"),
        ("jacobson", {"u": 1}, "inf", "Give a finite horizon"),
        ("price-table", {"E": 1}, 50, "price"),
    ],
)
def test_bad_requests_name_the_fix(load, name, controls, horizon, says):
    with pytest.raises(ocp.InputError, match=says):
        ocp.simulate(load(name), controls, horizon)


def test_a_result_refuses_other_names_and_times():
    run = ocp.simulate(model({"x": "-x"}))
    with pytest.raises(ocp.InputError, match="from 0 to 10"):
        run["x"](11)
    with pytest.raises(ocp.InputError, match="Use one of x"):
        run["y"]
