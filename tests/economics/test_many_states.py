"""Models past the size at which Jacobians become sparse, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

import ocp
from ocp.economics.optimal import optimal_steady_states, steady_state_near
from ocp.numerics import jacobians
from tests.models import harvest, model

COUNT = 125
NAMES = [f"x{i}" for i in range(COUNT)]
MEAN = f"({' + '.join(NAMES)})/{COUNT}"


def migration(i, rate):
    return f"{rate}*({NAMES[i - 1]} - 2*{NAMES[i]} + {NAMES[(i + 1) % COUNT]})"


def test_like_patches_that_share_their_crowding_have_the_steady_states_of_one():
    rates = {
        x: f"0.7*{x}*(1 - ({x} + mean)/160) - 0.04*E*{x} + {migration(i, 0.1)}"
        for i, x in enumerate(NAMES)
    }
    problem = harvest(
        rates,
        "(0.08*mean - 1)*E",
        {"E": {"min": 0, "max": 20}},
        definitions={"mean": MEAN},
        initial=60,
    )
    found, open_access, ratio = ocp.steady(problem), 12.5, 0.05 / 0.7
    b = open_access / 80 + 1 - ratio
    golden = 20 * (b + np.sqrt(b**2 + 8 * open_access * ratio / 80))
    assert found.optimal[0].second_order
    for state, stock in (
        (found.optimal[0], golden),
        (found.bionomic[0], open_access),
        (found.max_profit, (80 + open_access) / 2),
        (found.max_yield, 40),
    ):
        assert list(state.states.values()) == pytest.approx([stock] * COUNT, rel=1e-9)


def test_a_chain_of_ages_with_recruitment_from_them_all():
    """Each age is 4/5 of the one before, and a root s of the empty sea has R0(s) = 1."""
    rates = {x: f"4*{NAMES[i - 1]} - 5*{x}" for i, x in enumerate(NAMES)}
    rates["x0"] = "300*mean/(1 + mean) - 5*x0"
    stocked, empty = ocp.equilibria(model(rates, definitions={"mean": MEAN})).equilibria

    def reproduction(s):
        return 300 / (5 + s) * np.mean((4 / (5 + s)) ** np.arange(COUNT))

    shares = 0.8 ** np.arange(COUNT)
    expected = (reproduction(0) - 1) * shares / shares.mean()
    assert list(stocked.states.values()) == pytest.approx(expected, rel=1e-10, abs=0)
    assert stocked.stable
    assert empty.eigenvalues[0] == pytest.approx(brentq(lambda s: reproduction(s) - 1, 0, 9))


def test_a_stock_that_falls_away_to_nothing_along_a_ring_is_found():
    growth = np.linspace(-0.3, 0.1, COUNT)
    rates = {x: f"{x}*({growth[i]} - {x}) + {migration(i, 1e-6)}" for i, x in enumerate(NAMES)}
    first, _ = ocp.equilibria(model(rates)).equilibria
    stocks = np.array(list(first.states.values()))
    assert first.stable
    assert stocks.min() < 1e-100
    assert stocks == pytest.approx(growth.clip(0), abs=1e-3)


@pytest.mark.parametrize("name", ["shallow-lake", "delayed-crowding", "cycling"])
def test_the_sparse_second_order_test_agrees_with_the_dense_one(load, name, monkeypatch):
    dense = optimal_steady_states(load(name))
    monkeypatch.setattr(jacobians, "MOST_DENSE", 0)
    problem = ocp.Problem.from_dict(load(name).to_dict())
    assert dense
    for one in dense:
        parts = (one.states, one.controls, one.algebraics, one.costates)
        sparse = steady_state_near(problem, *([*part.values()] for part in parts))
        assert (sparse.second_order, sparse.kinds) == (one.second_order, one.kinds)
