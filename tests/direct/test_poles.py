"""Collocation must not pass a pole of the rates between two of its points."""

import pytest

import ocp
from ocp.direct.poles import leaps_a_pole
from ocp.model.model import Model
from tests.support import stated
from tests.verification.spoiling import at_rest


@pytest.mark.parametrize(
    ("rate", "leaps"),
    [("x/(1 + x)", True), ("1/(x + 3)", False), ("sin(x)/x", False), ("atan(1/x)", False)],
)
def test_only_a_zero_that_does_not_cancel_is_a_pole(rate, leaps):
    model = Model(stated({"x": (f"u + {rate}", 1)}, {"u": {}}, "-u^2", 1))
    plan = at_rest(model)
    plan.values[..., 0] = 1 - 2.9 * plan.times
    assert leaps_a_pole(model, plan) == leaps


def test_a_lake_with_no_floor_keeps_to_its_side_of_the_pole():
    """The value is that of plain multiple shooting on 400 and 800 intervals, extrapolated."""
    states = {
        "soil": ("u - 0.8*soil", 0.1),
        "river": ("0.8*soil - 0.5*river", 0.1),
        "lake": ("0.5*river - 0.4*lake/(1 + lake)", 0.1, {"max": 0.9}),
    }
    plan = ocp.solve(stated(states, {"u": {"min": 0, "max": 3}}, "u - u^2", 25, discount=0.04))
    assert (plan.verified, plan.objective) == (True, pytest.approx(2.7465408, rel=1e-7))
