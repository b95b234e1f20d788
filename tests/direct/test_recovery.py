import pytest

from ocp.direct.collocation import COLD, Engine
from ocp.direct.guess import first_guess
from ocp.model.model import Model
from ocp.solving.starts import coarse_solution
from tests.support import stated


def test_a_free_horizon_is_priced_at_the_time_that_was_solved_for():
    """One more unit of time at the limit earns the payoff there, which is 1 in current value."""
    time = {"horizon": "free", "min": 1, "max": 4}
    model = Model(stated({"x": ("u", 0)}, {"u": {}}, "1 - u^2 - x^2", time, discount=0.3))
    plan = coarse_solution(model, first_guess(model), Engine(), COLD).first.residuals.trajectory
    assert (model.horizon, plan.horizon) == pytest.approx((2, 4))
    assert plan.end_multipliers[-2:] == pytest.approx([0, 1], abs=1e-6)
