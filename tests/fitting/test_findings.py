"""What the data cannot settle is named, and no false end is given."""

import math

import numpy as np
import pytest

import ocp
from ocp.fitting import optimum
from ocp.fitting.diagnostics import _tests
from tests.support import edited


def watched(rate, times, values, estimate, **parameters):
    return ocp.Problem(
        parameters=parameters,
        states={"x": {"rate": rate, "initial": 1}},
        time={"horizon": 1},
        observations={"x": {"times": times, "values": values, "model": "x", "error": "normal"}},
        fit={"estimate": estimate},
    )


T = np.arange(1.0, 9)
RISING = 1 + 0.5 * T + 0.1 * (-1) ** T


def test_a_stock_that_only_declined_has_no_least_growth_rate(load):
    found = ocp.fit(load("fit/lobster"), draws=100)
    r, msy = found.estimates["r"], found.reported["MSY"]
    assert (r.low, r.limited, msy.low) == (0, (False, True), 0)
    assert (r.value, r.high) == pytest.approx((0.0443655, 0.1547562), rel=1e-5)
    assert 0.03 < np.mean(found.draws["r"] < 1e-3) < 0.3


def test_a_product_cannot_be_told_apart_but_is_itself_known():
    problem = watched("a*b", T, RISING, ["a", "b"], a=2, b=3)
    found = ocp.fit(edited(problem, fit__report=["a*b"]), draws=0)
    assert found.confounded == ("a", "b")
    assert (found.estimates["a"].low, found.estimates["a"].high) == (0, math.inf)
    assert 0.48 < found.reported["a*b"].low < found.reported["a*b"].high < 0.52
    assert "cannot tell a, b apart" in found.warnings[0]


def test_an_estimate_on_its_bound():
    found = ocp.fit(watched("a", T, RISING, {"a": {"max": 0.45}}, a=0.1), draws=0)
    assert found.on_bound == ("a",)
    assert (found.estimates["a"].high, found.estimates["a"].limited) == (0.45, (True, False))


def test_a_capacity_that_the_data_never_approach_grows_without_limit():
    found = ocp.fit(watched("0.2*x*(1 - x/K)", T, np.exp(0.21 * T), ["K"], K=50), draws=0)
    assert found.estimates["K"].high == math.inf
    assert "K grows without limit" in found.warnings[0]


def test_a_rival_is_named_and_the_interval_spans_both():
    """The data want a rate just above 0.5, and it comes nearest at a = 1 and at a = 3."""
    rate = "0.5*exp(-9*(a - 1)^2) + 0.495*exp(-9*(a - 3)^2)"
    found = ocp.fit(watched(rate, T, RISING, {"a": {"min": 0.8, "max": 3.2}}, a=2.9), draws=0)
    assert found.estimates["a"].value == pytest.approx(1, abs=1e-3)
    assert found.rivals[0].estimates["a"] == pytest.approx(3, abs=1e-3)
    assert found.estimates["a"].low < 1 < 3 < found.estimates["a"].high < 3.1


def test_a_mesh_that_the_integration_does_not_confirm_is_unverified(load, monkeypatch):
    monkeypatch.setattr(optimum, "MOST_HALVINGS", 0)
    with pytest.warns(ocp.UnverifiedWarning, match="independent integration"):
        assert not ocp.fit(load("fit/lynx-hare"), quick=True).verified


def test_the_tests_of_residuals_reject_noise_at_about_their_level_and_a_pattern_always():
    noise = np.random.default_rng(0).normal(size=(2000, 40))
    rejected = (np.array([_tests(row) for row in noise])[:, [0, 1, 3]] < 0.05).mean(axis=0)
    assert rejected == pytest.approx(0.045, abs=0.02)
    bias, runs, _, order = _tests(0.5 + np.sin(np.arange(40) / 3))
    assert max(bias, runs, order) < 1e-3
