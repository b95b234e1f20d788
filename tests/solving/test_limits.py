"""Past a stated size `solve` refuses at once, and a time limit lifts the refusal."""

import math
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.solving import limits
from tests.models import patches
from tests.support import edited, fishery

LIMITS = {name: one for name, one in vars(limits).items() if isinstance(one, limits.SizeLimit)}


def _priced():
    price = {"times": np.linspace(-10, 50, 7).tolist(), "values": [2.0] * 7}
    running = "(price*x0/25 - 1)*E"
    return edited(patches(3), series={"price": price}, objective__running=running, time__horizon=30)


@pytest.mark.parametrize(
    ("name", "problem", "size"),
    [
        ("ROWS", _priced, 2),
        ("ROWS_BY_STATES", _priced, 6),
        ("INFINITE", lambda: patches(3).with_values(horizon=math.inf), 3),
        ("PERIODS", lambda: edited(patches(3), controls__E__period=7, time__horizon=30), 45),
        ("UNDER_DELAY", lambda: edited(patches(3), states__x0__rate="-x0(t - 1)"), 3),
        ("DELAYED", lambda: edited(patches(3), states__x0__rate="x1(t - 1) - x2(t - 2)"), 2),
        ("PYOMO", lambda: patches(3), 3),
    ],
)
def test_a_refusal_gives_the_size_the_cause_and_the_way_on(monkeypatch, name, problem, size):
    limit = LIMITS[name]
    monkeypatch.setattr(limits, "FEW_ROWS", 0)
    monkeypatch.setattr(limits, name, limit._replace(most=size - 1))
    words = f"has {size} {limit.counted}.*{limit.cause}.*{limit.remedy}.*--time-limit"
    with pytest.raises(ocp.InputError, match=words):
        ocp.solve(problem(), backend="pyomo" if name == "PYOMO" else "casadi")


def test_a_time_limit_lifts_a_refusal(monkeypatch):
    monkeypatch.setattr(limits, "INFINITE", limits.INFINITE._replace(most=0))
    assert ocp.solve(fishery(), horizon="inf", time_limit=math.inf).verified


def test_the_manual_states_each_limit():
    manual = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    for limit in LIMITS.values():
        assert f"| {limit.counted} | {limit.most:,} |" in manual
