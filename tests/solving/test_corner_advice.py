"""A plan on a corner says so, and its advice leads to a verified plan."""

from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.model.model import Model
from ocp.solving.corner_advice import Corner, corners_met
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.residuals import Residuals
from tests.support import POSITIVE, stated, unverified

PROFIT = "sqrt(E*x + 0.01) - 0.4*E"


def gompertz(extra="0", terminal=0, controls=(), **more):
    states = {"x": ("0.5*x*log(1/x) - E*x", 0.9, POSITIVE)}
    controls = {"E": {"min": 0, "max": 1.2}} | {name: {} for name in controls}
    running = f"{PROFIT} + {extra}"
    return stated(states, controls, running, 7, discount=0.06, terminal=terminal, **more)


def met(running="0", terminal=0, **more):
    """The corners of the plan x = t, u = 1, which ends at 2."""
    problem = stated({"x": ("u", 0)}, {"u": {}}, running, 2, terminal=terminal, **more)
    plan = Trajectory(np.linspace(0, 2, 41), np.ones((40, 5, 3)), np.zeros(0), 0)
    values = plan.values.copy()
    values[..., 0] = plan.times
    with np.errstate(all="ignore"):
        return list(corners_met(Residuals(Model(problem), replace(plan, values=values))))


def test_a_plan_that_ends_on_a_corner_is_verified_with_the_constraint_that_it_advises():
    plan = unverified(gompertz(terminal="0.8*min(x, 0.5)"))
    assert "ends on the corner of min in objective.terminal" in plan.warning
    assert plan.advice.endswith("that min(a, b), and add the final constraint a <= b.")
    mended = ocp.solve(gompertz(terminal="0.8*x", constraints={"final": ["x <= 0.5"]}))
    assert mended.verified
    assert mended.objective == pytest.approx(plan.objective, rel=1e-5)


def test_the_epigraph_and_the_rounding_are_verified_and_agree():
    path = {"path": ["m <= x", "m <= 0.6"]}
    exact = ocp.solve(gompertz("0.05*m", controls=["m"], constraints=path))
    rounded = ocp.solve(gompertz("0.05*(x + 0.6 - sqrt((x - 0.6)^2 + 0.001^2))/2"))
    assert (exact.verified, rounded.verified) == (True, True)
    assert rounded.objective == pytest.approx(exact.objective, rel=1e-5)


def test_a_fractional_power_of_a_control_that_leaves_zero_is_verified_once_shifted():
    def rebuilding(cost):
        states, controls = {"x": ("0.8*x*(1 - x) - E*x", 0.15)}, {"E": {"min": 0, "max": 1.2}}
        return stated(states, controls, f"E*x - 0.2*E - 0.2*{cost}", 10, discount=0.05)

    plan, mended = unverified(rebuilding("E^1.8")), ocp.solve(rebuilding("(E + 0.001)^1.8"))
    assert "meets 0 under a fractional power in objective.running" in plan.warning
    assert "write (a + w)^p" in plan.advice
    assert mended.verified
    assert mended.objective == pytest.approx(plan.objective, rel=2e-3)


def test_a_corner_is_met_where_the_plan_crosses_it_or_stays_on_it():
    crossing, staying = met("max(x, 0.73, -1) - 2*d", definitions={"d": "abs(u*x - x) + 0"})
    assert crossing == Corner("max", "objective.running", pytest.approx(0.73, abs=0.02))
    assert staying == Corner("abs", "definitions.d", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize(
    "terms",
    [
        {"running": "min(x, 3)"},
        {"running": "u*min(t, 1)"},
        {"running": "min(x, 1, -1)"},
        {"running": "x^2 + (x + 0.001)^1.5 + sqrt(t) + t^u"},
        {"terminal": "x^1.5"},
        {"terminal": "min(x, 1)"},
        {"terminal": "d", "definitions": {"d": "abs(x - 1)"}},
    ],
)
def test_other_corners_are_not_blamed(terms):
    assert met(**terms) == []
