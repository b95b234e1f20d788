"""Pasts whose first guess is hard: states that start empty, and states that nobody observes."""

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares

import ocp
from ocp.fitting import search


def problem_of(parameters, states, times, values, model):
    seen = {"times": times.tolist(), "values": values.tolist(), "error": "lognormal"}
    return ocp.Problem(
        parameters=parameters,
        states={k: {"rate": rate, "initial": x, "min": 0} for k, (rate, x) in states.items()},
        observations={"seen": seen | {"model": model}},
        fit={"start": 0, "estimate": list(parameters)},
        time={"start": float(times[-1]), "horizon": 1},
    )


def noisy_and_refitted(curve, truth):
    exact = curve(*truth)
    values = exact * np.exp(0.1 * np.random.default_rng(1).standard_normal(len(exact)))
    found = least_squares(lambda z: np.log(values / curve(*(truth * z))), np.ones(len(truth)))
    return values, truth * found.x


@pytest.mark.parametrize("unit", [1e-8, 1e10])
def test_a_stock_that_starts_empty_under_lognormal_error(unit):
    t = np.linspace(0.5, 15, 20)
    values, best = noisy_and_refitted(lambda a, k: -a / k * np.expm1(-k * t), [3 * unit, 0.3])
    problem = problem_of({"a": unit / 100, "k": 1}, {"x": ("a - k*x", 0)}, t, values, "x")
    found = ocp.fit(problem, quick=True)
    assert found.verified
    assert [one.value for one in found.estimates.values()] == pytest.approx(best, rel=1e-4, abs=0)


def test_a_cycle_whose_predator_is_not_observed():
    t = np.arange(0, 25, 0.5)

    def prey(a, b, c, e):
        def rates(z, _):
            return z[0] * (a - b * z[1]), z[1] * (e * z[0] - c)

        return odeint(rates, [30, 20], t, rtol=1e-11, atol=1e-11)[:, 0]

    values, best = noisy_and_refitted(prey, [1, 0.02, 0.6, 0.01])
    states = {"x": ("a*x - b*x*y", 30), "y": ("e*x*y - c*y", 20)}
    problem = problem_of({"a": 0.7, "b": 0.03, "c": 1, "e": 0.02}, states, t, values, "x")
    found = ocp.fit(problem, quick=True)
    assert [one.value for one in found.estimates.values()] == pytest.approx(best, rel=1e-3)
    assert not any("No two" in one for one in found.warnings)


def test_a_fit_that_one_start_alone_found_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_STARTS", 1)
    assert any("No two" in one for one in ocp.fit(ocp.load("hake"), quick=True).warnings)


def test_a_shape_that_fades_to_zero_keeps_its_digits():
    # (1 - (x/K)^m)/m tends to Gompertz's log(K/x), and these data ask for a negative m.
    t = np.linspace(0.5, 12, 20)
    states = {"x": ("r/m*x*(1 - x^m)", 1 / 9)}
    values = (1 - (1 - (1 / 9) ** 0.5) * np.exp(-0.5 * t)) ** 2 * np.exp(
        0.02 * (-1) ** np.arange(20)
    )
    gompertz = least_squares(lambda r: np.log(values) + np.log(9) * np.exp(-r * t), [0.5])
    found = ocp.fit(problem_of({"r": 0.3, "m": 1}, states, t, values, "x"), draws=0)
    assert found.estimates["r"].value == pytest.approx(gompertz.x[0], rel=1e-5)
    assert (found.on_bound, found.estimates["m"].limited) == (("m",), (False, True))
    assert not any("IPOPT failed" in one for one in found.warnings)
