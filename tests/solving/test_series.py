import numpy as np
import pytest

import ocp
from ocp.solving import settling
from tests.support import Schaefer, edited, fishery, kinds, switches, unverified


@pytest.mark.parametrize("method", ["indirect", "direct"])
def test_each_kink_in_the_price_is_straddled_by_a_short_arc(load, method):
    plan = ocp.solve(load("price-table"), method=method)
    inner = [arc for arc in plan.arcs["E"][1:-1] if arc.kind != "singular"]
    assert plan.objective == pytest.approx(300.990437, rel=1e-8)
    assert [(arc.start + arc.end) / 2 for arc in inner] == pytest.approx([4, 8, 12, 16], abs=1e-2)
    assert np.isin([4, 8, 12, 16], plan.t).all()


def test_the_stock_is_saved_up_for_a_jump_in_price():
    steps = {"times": [0, 10, 30], "values": [2, 2.6, 2.6], "between": "step"}
    plan = ocp.solve(fishery(series={"price": steps}, objective__running="(price*q*x - c)*E"))
    assert kinds(plan) == ["min", "singular", "min", "max", "singular", "max"]
    assert switches(plan)[2] == 10
    assert plan["x"](20) == pytest.approx(Schaefer(fishery(parameters__p=2.6)).stock, rel=1e-9)


def test_a_free_horizon_ends_where_the_hamiltonian_is_zero(load):
    problem = edited(
        load("price-table"),
        time={"horizon": "free", "min": 0.5, "max": 9},
        states__x__initial=80,
        objective__running="(price*q*x - c)*E - 30",
    )
    plan = ocp.solve(problem)
    price = 2 + 0.025 * plan.horizon
    assert (price * 0.04 * plan["x"](plan.horizon) - 1) * 20 == pytest.approx(30, rel=1e-8)


def test_thirty_seasons_repeat_their_arcs():
    plan = ocp.solve(fishery(states__x__rate="r*(1 + 0.8*sin(2*pi*t))*x*(1 - x/K) - q*E*x"))
    closures = [arc.start for arc in plan.arcs["E"] if arc.kind == "min" and 5 < arc.start < 25]
    assert np.diff(closures) == pytest.approx(np.ones(19), abs=1e-7)


def test_equal_intervals_do_not_move_a_jump():
    steps = {"times": [0, 1.234, 3], "values": [2, 9, 9], "between": "step"}
    problem = fishery(
        series={"price": steps},
        objective__running="(price*q*x - c)*E",
        controls__E={"min": 5, "max": 5},
        time__horizon=3,
    )
    run = ocp.simulate(problem, {"E": 5})
    assert unverified(problem, intervals=30).objective == pytest.approx(run.objective, rel=1e-8)


def _noisy(rows, between, **changes):
    times = np.linspace(0, 10, rows)
    values = 2 + 0.3 * np.sin(times) + 0.1 * np.random.default_rng(0).normal(size=rows)
    price = {"times": times.tolist(), "values": values.tolist(), "between": between}
    changes = {"objective__running": "(price*q*x - c)*E", "time__horizon": 10, **changes}
    return fishery(series={"price": price}, **changes), times, values


@pytest.mark.parametrize("between", ["step", "linear"])
def test_a_monthly_price_is_followed_by_the_sign_of_the_switching_function(between):
    problem, times, values = _noisy(121, between)
    plan = ocp.solve(problem)
    assert plan.verified
    assert len(plan.arcs["E"]) > 25
    arcs = [arc for arc in plan.arcs["E"] if arc.kind != "singular"]
    t = np.array([0.7 * arc.start + 0.3 * arc.end for arc in arcs])
    steps = values[times.searchsorted(t) - 1]
    price = steps if between == "step" else np.interp(t, times, values)
    phi = (price - plan.costate("x")(t)) * 0.04 * plan["x"](t) - 1
    assert (phi * [1 if arc.kind == "max" else -1 for arc in arcs]).min() > -1e-6
    assert plan.objective > unverified(problem, intervals=480).objective


def test_a_quadratic_cost_meets_its_bounds_in_many_rows():
    running = "(price*q*x - c)*E - 0.01*E^2"
    problem, times, values = _noisy(121, "linear", objective__running=running)
    plan, t = ocp.solve(problem), np.linspace(0, 10, 2000)
    gain = (np.interp(t, times, values) - plan.costate("x")(t)) * 0.04 * plan["x"](t) - 1
    assert plan.verified
    assert len(plan.arcs["E"]) > 25
    assert plan["E"](t) == pytest.approx(np.clip(gain / 0.02, 0, 20), abs=1e-5)


def test_cubics_on_fine_rows_give_the_same_plan(monkeypatch):
    problem, *_ = _noisy(1001, "step", time__horizon=1.1, states__x__initial=60)
    degrees, collocate = [], settling.collocate

    def noted(model, mesh, *others):
        degrees.append(mesh.degree)
        return collocate(model, mesh, *others)

    monkeypatch.setattr(settling, "collocate", noted)
    cubic = ocp.solve(problem)
    monkeypatch.setattr(settling, "FINE_ROWS", 0)
    quintic = ocp.solve(problem)
    assert (degrees[0], degrees[-1]) == (3, 5)
    assert cubic.verified
    assert cubic.objective == pytest.approx(quintic.objective, rel=1e-9)
