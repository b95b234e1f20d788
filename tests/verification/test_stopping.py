"""A free horizon whose best end is at a jump. Each unit of u earns a - u/2, so H = a^2/2 - cost."""

import pytest

import ocp
from ocp.direct.collocation import Engine
from ocp.model.model import Model
from ocp.plain.form import plain_form
from ocp.solving import free_time
from ocp.solving.candidate import Method
from ocp.solving.finite import solve_finite
from ocp.verification.stopping import stop_of
from tests.support import edited, stated


def problem(price="2", cost="1", terminal="0", **control):
    running, terminal = f"({price} - 1)*u - u^2/2 - ({cost})", f"x + {terminal}"
    fixed = stated({"x": ("u", 0)}, {"u": {"min": 0, **control}}, running, 1, terminal=terminal)
    return edited(fixed, time={"horizon": "free", "min": 0.5, "max": 3})


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"price": "if(t < 2, 2, 1)"}, 2),
        ({"price": "if(t < 2, 2, 1)", "period": 1}, 2),
        ({"terminal": "if(t < 2, 5, 0)"}, 7),
        ({"cost": "3", "terminal": "if(t < 2, 0, 5)"}, 3),
    ],
)
def test_the_best_end_is_at_the_jump(changes, value):
    plan = ocp.solve(problem(**changes))
    assert (plan.horizon, plan.objective) == pytest.approx((2, value), rel=1e-11)
    assert plan.optimality == "local"


@pytest.mark.parametrize("control", [{}, {"period": 1}])
def test_it_is_no_end_if_other_controls_would_gain_after_the_jump(control):
    """After it the last control, 2, would make H = -1. The best one, 5, makes it 3.5."""
    plain = plain_form(problem("if(t < 2, 2, 5)", "if(t < 2, 1, 9)", **control)).problem
    found = solve_finite(plain.with_values({"time.horizon": 2}), Engine(), Method.AUTO)
    residuals = free_time._freed(found, Model(plain, 2)).residuals
    assert stop_of(residuals).fault * residuals.hamiltonian_scale == pytest.approx(3.5)
