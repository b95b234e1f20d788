import pytest

import ocp
from tests.support import edited, kinds, stated, unverified


def test_a_direct_plan_under_a_delay_says_that_it_is_only_as_exact_as_its_mesh():
    plan = unverified(ocp.load("delayed-leslie-gower"), method="direct")
    assert (plan.method, kinds(plan, "h")) == ("direct", ["max", "singular", "max"])
    assert plan.objective == pytest.approx(21.979759, rel=1e-7)
    assert "as exact as its mesh" in plan.warning


def test_a_delay_that_does_not_divide_the_horizon_agrees_with_simulation():
    problem = edited(
        "delayed-leslie-gower",
        parameters__tau=0.777,
        time__horizon=4,
        states__y__history="3 + t",
        controls__h={"min": 1, "max": 1},
    )
    run = ocp.simulate(problem, {"h": 1})
    assert unverified(problem, method="direct").objective == pytest.approx(run.objective, rel=1e-7)


def test_the_shadow_price_counts_the_delayed_effect():
    """With x' = x(t - 1) + u and x(2) as the prize, the costate is 2 - t until 1, then 1."""
    problem = stated({"x": ("x(t - 1) + u", 0)}, {"u": {}}, "-u^2/2", 2, terminal="x")
    plan = unverified(problem, method="direct")
    assert plan.costate("x")([0.25, 1.5]) == pytest.approx([1.75, 1], abs=1e-7)
    assert plan.objective == pytest.approx(5 / 3, rel=1e-9)


def test_a_delay_of_zero_is_no_delay():
    plan = ocp.solve(edited("delayed-leslie-gower", parameters__tau=0))
    assert (plan.method, plan.verified) == ("indirect", True)
