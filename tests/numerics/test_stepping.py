import numpy as np
import pytest

from ocp.numerics.stepping import StepControl, StepFailure, Stepper


def squared_growth(stop, max_steps):
    """dy/dt = y^2 from 1, whose solution is 1 / (1 - t)."""
    stepper = Stepper(lambda t, y: y**2, lambda t, y: np.diag(2 * y), np.ones(1))
    control = StepControl(rtol=1e-10, atol=np.full(1, 1e-12), max_step=0.1, max_steps=max_steps)
    stepper.advance_to(stop, control)
    return stepper


def test_the_past_can_be_read_between_the_steps():
    stepper = squared_growth(0.9, 10_000)
    assert stepper.failure is None
    assert stepper.value_at(0.5) == pytest.approx([2], rel=1e-8)
    assert stepper.interpolant()(np.array([0.75, 0.9]))[0] == pytest.approx([4, 10], rel=1e-7)


def test_a_blow_up_is_told_apart_from_running_out_of_steps():
    assert squared_growth(0.9, 5).failure is StepFailure.TOO_MANY_STEPS
    stepper = squared_growth(2.0, 100_000)
    assert stepper.failure is StepFailure.STALLED
    assert stepper.times[-1] == pytest.approx(1)
