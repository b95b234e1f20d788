import numpy as np
import pytest

from ocp.model.model import Model
from tests.support import fishery


def forcing(price):
    return Model(fishery(objective__running=f"(({price})*q*x - c)*E")).forcing_until(30.0)


@pytest.mark.parametrize("width", [1e-1, 1e-4, 1e-8])
@pytest.mark.parametrize(
    "bump",
    [
        "exp(-((t - 13.37)/W)^2)",
        "1/(1 + ((t - 13.37)/W)^2)",
        "tanh((t - 13.37)/W + 1) - tanh((t - 13.37)/W - 1)",
        "exp(-((t - 13.37)/W)^2 - x/K)",
    ],
)
def test_a_bump_of_any_width_gets_a_few_intervals_of_its_own(bump, width):
    edges = forcing(f"2 + {bump}".replace("W", str(width))).resolving(np.array([0.0, 30]), 2)
    assert np.count_nonzero(np.abs(edges - 13.37) < 3 * width) >= 2
    assert len(edges) < 60


def test_seasons_count_about_two_features_each():
    assert forcing("2 + sin(2*pi*t)").features[-1] == pytest.approx(60, rel=0.25)


@pytest.mark.parametrize("price", ["2", "2 + 0.01*t", "t/(1 + t)", "exp(0.1*t)*exp(-0.1*t)"])
def test_a_trend_asks_for_next_to_none(price):
    assert forcing(price).features[-1] < 4


def test_corners_in_time_are_breaks_and_corners_in_a_state_are_not():
    found = forcing("2 + max(0, sin(pi*t/10)) + abs(x - t)")
    assert found.breaks == pytest.approx([10, 20], abs=1e-13)
