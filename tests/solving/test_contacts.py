"""Floors that are only touched, that several controls share, or that are of third order."""

import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from ocp.direct.contacts import can_cross
from ocp.model.model import Model
from ocp.verification.residuals import Residuals
from tests.support import kinds, stated, switches
from tests.verification.spoiling import at_rest

GROWTH = "0.71*x*(1 - x/80.5)"


def bad_season(floor, running="(0.08*x - 1)*E"):
    states = {"x": ("(0.3 + 0.8*cos(t))*x*(1 - x/80.5) - 0.04*E*x", 60, {"min": floor})}
    return stated(states, {"E": {"min": 0, "max": 20}}, running, 7, discount=0.05)


# The stock stops falling where its growth rate turns positive again.
TROUGH = np.pi + np.arccos(0.3 / 0.8)


@pytest.mark.parametrize("floor", [25, 36])
def test_a_closed_fishery_just_touches_its_floor_in_a_bad_season(floor):
    """With the lower floor, the singular effort also reaches its bound just before the closure."""
    plan = ocp.solve(bad_season(floor))
    assert plan.verified
    assert "boundary" not in kinds(plan)
    assert plan["x"](TROUGH) == pytest.approx(floor, rel=1e-10)


def test_a_nonlinear_effort_starts_from_its_bound_along_the_floor():
    plan = ocp.solve(bad_season(36, "(0.08*x - 1)*E - 0.05*E^2"))
    assert (plan.verified, kinds(plan)[1:3]) == (True, ["min", "boundary"])
    assert switches(plan)[1] == pytest.approx(TROUGH, abs=1e-8)


def test_two_fleets_share_the_catch_on_a_floor():
    """There they take the growth, and earn the same on their last fish."""
    states = {"x": (f"{GROWTH} - 0.04*A*x - 0.02*B*x", 70, {"min": 58})}
    running = "(0.08*x - 1)*A - 0.2*A^2 + (0.05*x - 0.3)*B - 0.1*B^2"
    plan = ocp.solve(stated(states, {"A": {"min": 0}, "B": {"min": 0}}, running, 20, discount=0.05))
    A, B = plan["A"](10.0), plan["B"](10.0)
    assert (plan.verified, plan.optimality) == (True, "global")
    assert pytest.approx(0.71 * (1 - 58 / 80.5), rel=1e-9) == 0.04 * A + 0.02 * B
    assert pytest.approx((2.6 - 0.2 * B) / 0.02, rel=1e-9) == (3.64 - 0.4 * A) / 0.04


@pytest.mark.parametrize(("rate", "crossed"), [("u - 30*s", False), ("u - 30*s - 0.01", True)])
def test_a_floor_that_the_stock_only_decays_towards_is_no_restriction(rate, crossed):
    model = Model(stated({"s": (rate, 1, {"min": 0})}, {"u": {"min": 0, "max": 1}}, "-s", 5))
    plan = at_rest(model)
    plan.values[..., 0] = 1e-7
    assert can_cross(Residuals(model, plan), 0, np.array([2.0])).tolist() == [crossed]


def test_a_touch_is_found_through_an_algebraic_catch():
    tables = bad_season(36).to_dict() | {"algebraics": {"h": {"equation": "h = 0.04*E*x"}}}
    tables["states"]["x"]["rate"] = "(0.3 + 0.8*cos(t))*x*(1 - x/80.5) - h"
    plan = ocp.solve(ocp.Problem(**tables))
    assert plan.verified
    assert plan["x"](TROUGH) == pytest.approx(36, rel=1e-10)


def test_a_constraint_of_third_order_that_is_touched():
    """By symmetry x is a quintic up to t = 1/2, where x = cap and x' = x''' = 0."""
    cap, x = 0.3, np.polynomial.Polynomial([0, 1, 1])
    powers = [np.polynomial.Polynomial.basis(k) for k in (3, 4, 5)]
    rows = [[power.deriv(k)(0.5) for power in powers] for k in (0, 1, 3)]
    wanted = [cap - x(0.5), -x.deriv()(0.5), 0]
    x += np.polynomial.Polynomial([0, 0, 0, *np.linalg.solve(rows, wanted)])
    states = {
        "x": ("v", 0, {"final": 0, "max": cap}),
        "v": ("a", 1, {"final": -1}),
        "a": ("u", 2, {"final": 2}),
    }
    plan = ocp.solve(stated(states, {"u": {}}, "u^2/2", 1, "minimize"))
    assert plan.verified
    assert plan.objective == pytest.approx(quad(x.deriv(3) ** 2, 0, 0.5)[0], rel=1e-10)
