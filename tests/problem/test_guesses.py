import pytest

import ocp
from tests.support import fishery

FREE = {"horizon": "free", "min": 5, "max": 50}


def test_a_constant_guess_is_a_number_and_a_varying_one_a_curve():
    problem = fishery(controls__E__guess="K/10", states__x__guess="K*t/30")
    assert (problem.controls[0].guess, problem.controls[0].guess_curve) == (8.05, None)
    assert (problem.states[0].guess, problem.states[0].guess_curve.text) == (None, "K*t/30")
    assert problem.autonomous


def test_guesses_survive_a_round_trip_and_can_be_set():
    problem = fishery(time=FREE).with_values({"E.guess": "2 + sin(t)", "time.guess": "K/10"})
    again = ocp.Problem.from_dict(problem.to_dict())
    assert again == problem
    assert (again.controls[0].guess_curve.text, again.horizon_guess) == ("2 + sin(t)", 8.05)
    assert again.with_values({"E.guess": 3}).controls[0].guess_curve is None
    assert again.with_values(horizon=10).horizon_guess is None


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"controls__E__guess": "x/2"}, r"controls\.E\.guess.*a state.*may use t"),
        ({"controls__E__guess": "tt"}, r"controls\.E\.guess.*not defined"),
        ({"time__guess": 10}, 'guess goes with horizon = "free"'),
        ({"time": FREE | {"guess": 60}}, r"time\.guess.*above max = 50"),
        ({"time": FREE | {"min": 0, "guess": 0}}, r"time\.guess.*positive"),
        ({"time": FREE | {"guess": "t"}}, r"time\.guess.*which is time"),
    ],
)
def test_a_bad_guess_is_named(changes, says):
    with pytest.raises(ocp.InputError, match=says):
        fishery(**changes)
