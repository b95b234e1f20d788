"""Problems with known answers. Each file in tests/problems gives its source."""

import pytest

import ocp
from tests.support import LESLIE_GOWER, LESLIE_GOWER_SWITCHES, kinds, switches, unverified

# name: the objective, its relative precision, and each control's arcs and switch times
KNOWN = {
    "leslie-gower": (LESLIE_GOWER, 1e-10, {"E": ("max singular max", LESLIE_GOWER_SWITCHES)}),
    "seasonal-price": (
        265.30753784018,
        1e-10,
        {"E": ("min singular max", [0.060223784, 18.4813113839])},
    ),
    "two-predators": (
        281920.31901432,
        1e-10,
        {
            "E1": ("max min singular max", [0.1021386661, 0.2449285014, 188.8434985782]),
            "E2": ("min singular max", [1.2218154267, 188.9833024079]),
        },
    ),
    "jacobson": (0.3769919302879714, 1e-10, {"u": ("min singular", [1.41376408763])}),
    "lotka-volterra-fishing": (1.3440814, 1e-6, {"u": ("min max singular", None)}),
    "goddard": (
        1.0125763,
        1e-7,
        {"u": ("max singular boundary min", [0.023509684, 0.0597373809, 0.1015713484])},
    ),
}


@pytest.mark.parametrize(("method", "within"), [("indirect", 1e-8), ("direct", 1e-3)])
@pytest.mark.parametrize("name", KNOWN)
def test_both_methods_find_the_known_arcs(load, name, method, within):
    plan, (value, precision, arcs) = ocp.solve(load(name), method=method), KNOWN[name]
    assert (plan.method, plan.verified) == (method, True)
    assert plan.objective == pytest.approx(value, rel=precision)
    for control, (names, times) in arcs.items():
        assert kinds(plan, control) == names.split()
        assert times is None or switches(plan, control) == pytest.approx(times, abs=within)


def test_milkfish_by_both_methods():
    plan, direct = (ocp.solve(ocp.load("milkfish"), method=m) for m in ("auto", "direct"))
    assert plan.objective == pytest.approx(119470737, rel=1e-8)
    assert plan.objective == pytest.approx(direct.objective, rel=1e-10)


def test_fuller_chatters_onto_a_singular_arc_of_second_order(load):
    plan = ocp.solve(load("fuller"))
    assert plan.verified
    assert "Kelley" in [check.name for check in plan.checks]
    assert "leaving out the ever shorter arcs" in plan.route
    assert plan.objective == pytest.approx(0.2683944, abs=1e-6)


def test_bryson_denham(load):
    plan = ocp.solve(load("bryson-denham"), method="indirect")
    assert plan.objective == pytest.approx(4, rel=1e-11)
    assert kinds(plan, "u") == ["interior", "boundary", "interior"]
    assert switches(plan, "u") == pytest.approx([1 / 3, 2 / 3], abs=1e-8)
    direct = unverified(load("bryson-denham"), method="direct")
    assert direct.objective == pytest.approx(4, rel=1e-9)
    assert switches(direct, "u") == pytest.approx([1 / 3, 2 / 3], abs=2e-4)


def test_delayed_harvest_at_its_own_best_horizon(load):
    tables = load("delayed-harvest").to_dict() | {"time": {"horizon": "free", "min": 5, "max": 20}}
    plan = ocp.solve(ocp.Problem(**tables))
    assert plan.optimality == "necessary"
    assert plan.horizon == pytest.approx(12.24, abs=5e-3)
    assert plan.objective == pytest.approx(-26.1452, rel=1e-6)


def test_cart_pendulum_touches_a_speed_limit_under_full_force(load):
    plan = ocp.solve(load("cart-pendulum"))
    assert plan.verified
    assert plan.objective == pytest.approx(1.74394, abs=1e-5)
