"""Runs under noise, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import ocp
from ocp.trials.accuracy import _pass
from ocp.trials.grid import Steps
from ocp.trials.record import Record
from ocp.trials.running import _trial
from ocp.trials.scenarios import Scenarios
from ocp.trials.wiener import Wiener

PROBLEMS = Path(__file__).parent.parent / "problems" / "noise"


def scalar(rate, noise, horizon, least=None, **objective):
    return ocp.Problem(
        states={"x": {"rate": rate, "noise": noise, "initial": 1, "min": least}},
        objective={"sense": "maximize", **objective},
        time={"horizon": horizon},
    )


def assert_mean(found, exact):
    assert abs(found.objective - exact) < 3.5 * found.objective_error
    assert found.step_error <= 1.1 * found.objective_error


def assert_risk(found, exact):
    assert abs(found.risk["x"].probability - exact) < 3.5 * found.risk["x"].error < 0.02


def passage(depth, drift, noise, time):
    """The chance that Brownian motion with a drift has fallen by `depth`."""
    ends = (norm.cdf((sign * drift * time - depth) / noise / time**0.5) for sign in (-1, 1))
    return next(ends) + math.exp(-2 * drift * depth / noise**2) * next(ends)


def test_geometric_brownian_motion():
    found = ocp.simulate(scalar("0.05*x", "0.3*x", 10, terminal="x"), runs=20_000)
    assert_mean(found, math.exp(0.5))
    exact = math.exp(0.5) * math.sqrt(math.expm1(0.9) / 20_000)
    assert found.objective_error == pytest.approx(exact, rel=0.1)
    for level, values in found.quantiles["x"].items():
        exact = np.exp(0.005 * found.t + 0.3 * np.sqrt(found.t) * norm.ppf(level))
        assert values == pytest.approx(exact, rel=0.05)
    assert found.risk["x"].level == 0.5
    assert_risk(found, passage(math.log(2), 0.005, 0.3, 10))
    assert found.risk["x"].now[-1] == pytest.approx(norm.cdf(-0.743 / 0.9**0.5), abs=0.01)


def test_an_infinite_horizon():
    problem = scalar("0.02*x", "0.1*x", "inf", running="x", discount=0.05)
    assert_mean(ocp.simulate(problem, runs=4000), 1 / 0.03)
    with pytest.raises(ocp.NoSolutionError, match="not falling"):
        ocp.simulate(problem.with_values({"x.rate": "0.06*x", "x.noise": 0}), runs=10)


def test_ornstein_uhlenbeck_goes_negative_and_has_its_variance():
    found = ocp.simulate(scalar("-2*x", "1", 30, terminal="x^2"), runs=5000)
    assert_mean(found, 1 / 4)
    assert found.quantiles["x"][0.05][-20:].mean() == pytest.approx(norm.ppf(0.05) / 2, rel=0.03)
    assert found.emptied == {}


def test_the_gompertz_rule_earns_its_value():
    problem = ocp.load(PROBLEMS / "gompertz.toml")
    assert_mean(ocp.simulate(problem, {"h": "x/(5 + 1/0.76)"}, runs=2000), 27.887608)


def test_ruin_under_additive_noise():
    problem = scalar("-0.1", "0.5", 10, least=0, running="1")
    found = ocp.simulate(problem, runs=8000, below={"x": 0})
    assert_risk(found, passage(1, -0.1, 0.5, 10))
    times = np.linspace(0.005, 9.995, 1000)
    assert_mean(found, 10 * np.mean([1 - passage(1, -0.1, 0.5, t) for t in times]))
    assert found.quantiles["x"][0.05].min() == 0
    assert found.emptied["x"] == pytest.approx(found.risk["x"].probability)
    assert "falls to 0" in found.warnings[0]
    assert "nothing at all is earned" in found.warnings[1]


def test_extinction_under_demographic_noise():
    problem = scalar("0.1*x", "sqrt(x)", 3, least=0, terminal="x")
    found = ocp.simulate(problem, runs=20_000, below={"x": 0})
    assert_mean(found, math.exp(0.3))
    assert_risk(found, math.exp(0.2 / math.expm1(-0.3)))
    assert len(found.warnings) == 1


def test_no_step_empties_a_stock_that_its_equation_keeps():
    """The stationary law is a gamma one, with the mean 1 - noise^2/2."""
    found = ocp.simulate(scalar("x*(1 - x)", "1.2*x", 50, least=0, terminal="x"), runs=5000)
    assert_mean(found, 0.28)
    assert found.emptied == {"x": 0}
    assert found._outcomes["last x"].min() > 0


@np.errstate(all="ignore")
def test_the_weak_order_is_two():
    """Two noises that do not commute, whose second moments follow a linear equation."""
    problem = ocp.Problem(
        states={
            "x": {"rate": "-40*x", "noise": "sqrt(100 + 9*x^2 + 16*y^2)", "initial": 0},
            "y": {"rate": "-30*y", "noise": "5*x", "initial": 1},
        },
        objective={"sense": "maximize", "terminal": "x^2 + y^2"},
        time={"horizon": 1.2},
    )
    trial, _ = _trial(Scenarios(problem, problem), None, None, 1000, {})
    means = []
    for level in range(1, 5):
        wiener = Wiener(np.random.SeedSequence(0), trial.ensemble, nested=True)
        found = _pass(trial, Steps(0.02, level, level), wiener, Record(["x", "y"]), None)
        means.append(found.paths.objective.mean())
    changes = np.diff(means)
    assert np.log2(changes[0] / changes[2]) / 2 == pytest.approx(2, abs=0.3)
    exact = (expm(1.2 * np.array([[-71, 16, 100], [25, -60, 0], [0, 0, 0]])) @ [0, 1, 1])[:2].sum()
    assert abs(means[-1] - exact) < 3.5 * found.paths.objective.std() / 1000**0.5


def test_a_seed_repeats_the_runs():
    problem = scalar("0", "0.3*x", 1, terminal="x")
    first, again, other = (ocp.simulate(problem, runs=50, random_seed=s) for s in (None, 0, 1))
    assert first.to_dict() == again.to_dict()
    assert first.objective != other.objective


def test_a_held_control_is_read_once_a_period():
    """With u = x at the start of each year, the mean square of x - u is the time since then."""
    problem = ocp.Problem(
        states={"x": {"rate": "0", "noise": "if(t < 2003, 1, 2)", "initial": 0}},
        controls={"u": {"period": 1, "max": 0}},
        objective={"sense": "minimize", "running": "(x - u)^2"},
        time={"horizon": 4, "start": 2000},
    )
    found = ocp.simulate(problem, {"u": "x"}, runs=10_000)
    assert_mean(found, 3 / 2 + 4 / 2)
    # A symmetric walk stays negative for three steps with the chance 5/16.
    assert found.breaches[0].share == pytest.approx(11 / 16, abs=0.02)
    assert found.breaches[0].t == 2001


@pytest.mark.parametrize(
    ("rate", "noise", "words"),
    [("x^2", "0.1*x", "x grows without bound"), ("-x", "sqrt(x - 0.5)", "noise of x is not")],
)
def test_a_run_that_cannot_go_on_is_explained(rate, noise, words):
    with pytest.raises(ocp.NoSolutionError, match=words):
        ocp.simulate(scalar(rate, noise, 5), runs=10)


@pytest.mark.parametrize(("noise", "heavy"), [("0.1*x", False), ("x", True)])
def test_a_mean_that_rests_on_one_run_is_doubted(noise, heavy):
    found = ocp.simulate(scalar("0*x", noise, 10, 0, terminal="x"), runs=500)
    assert any("of the objective's variance" in one for one in found.warnings) == heavy
