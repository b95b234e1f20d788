"""Costate jumps, singular arcs of second order, idle controls and plans of many arcs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ocp
from ocp.direct.timing import best_timing
from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.solving.readings import with_pulses_continued
from ocp.trajectory.arc_sequence import ArcSequence, Switch
from tests.support import edited, fishery, kinds, stated, switches
from tests.verification.spoiling import at_rest, failed, solved


@pytest.mark.parametrize("cap", [0.18, 0.22])
def test_a_constraint_of_second_order_that_is_only_touched(load, cap):
    """Bryson and Ho's closed form, for a cap between 1/6 and 1/4."""
    plan = ocp.solve(edited(load("bryson-denham"), states__x1__max=cap))
    assert (plan.verified, kinds(plan, "u")) == (True, ["interior"])
    assert plan.objective == pytest.approx(2 + 6 * (1 - 4 * cap) ** 2, rel=1e-10)
    assert plan["x1"](0.5) == pytest.approx(cap, abs=1e-10)


def test_a_touch_that_pulls_fails(load):
    """The free optimum rises only to 1/4, so it takes a negative mass to reach 0.3."""
    _, seed, touching = solved(edited(load("bryson-denham"), states__x1__max=0.22))
    model = Model(edited(load("bryson-denham"), states__x1__max=0.3))
    assert failed(model, *solve_extremal(model, touching, seed)) == {"constraint multipliers"}


def test_a_cap_on_infections_is_held_until_herd_immunity(load):
    """S + I - ln(S) / 2 is constant until the cap; on it S' = -1/40, and v = 1 - 1 / (2 S)."""
    plan = ocp.solve(load("infection-cap"))
    entry = brentq(lambda s: s + 0.1 - np.log(s / 0.99) / 2 - 1, 0.5, 0.99)
    assert (plan.verified, kinds(plan, "v")) == (True, ["min", "boundary", "min"])
    assert plan.objective == pytest.approx(40 * (entry - 0.5 - np.log(2 * entry) / 2), rel=1e-8)


@pytest.mark.parametrize(("sense", "faults"), [("minimize", set()), ("maximize", {"Kelley"})])
def test_kelley_tells_a_minimum_from_a_maximum(sense, faults):
    states, controls = {"x": ("y", 0), "y": ("u", 0)}, {"u": {"min": -1, "max": 1}}
    model = Model(stated(states, controls, "x^2", 1, sense))
    assert failed(model, at_rest(model), ArcSequence((0,), (), 1.0)) == faults


def test_a_tax_steers_effort_to_the_golden_rule(load):
    problem = load("tax")
    r, K, q, p, c, delta = (problem.parameters[name] for name in ("r", "K", "q", "p", "c", "delta"))
    open_access = c / (p * q * K)
    b = open_access + 1 - delta / r
    stock = K / 4 * (b + np.sqrt(b**2 + 8 * open_access * delta / r))
    plan = ocp.solve(problem)
    singular = next(arc for arc in plan.arcs["tau"] if arc.kind == "singular")
    assert plan.verified
    assert plan["x"]((singular.start + singular.end) / 2) == pytest.approx(stock, rel=1e-3)


def test_a_control_that_does_nothing_is_idle():
    plan = ocp.solve(fishery(controls__w={"min": 2, "max": 3}))
    assert (plan.verified, kinds(plan, "w"), plan["w"](1.0)) == (True, ["idle"], 2)
    assert plan.objective == pytest.approx(ocp.solve(fishery()).objective, rel=1e-10)


def test_hundreds_of_switches():
    plan = ocp.solve(stated({"x": ("u", 0)}, {"u": {"min": 0, "max": 1}}, "u*cos(pi*t)", 260))
    assert plan.verified
    assert switches(plan, "u") == pytest.approx(np.arange(0.5, 260), abs=1e-8)
    assert plan.objective == pytest.approx(260 / np.pi, rel=1e-10)


def bang_bang(times, levels, horizon):
    return ArcSequence(
        (levels[0],),
        tuple(Switch(t, {0: k}) for t, k in zip(times, levels[1:], strict=True)),
        horizon,
    )


def test_shooting_finds_the_resonant_switch_times():
    """x(T) is the integral of sin(T - t) u, so u has the sign of sin(T - t)."""
    states, horizon = {"x": ("y", 0), "y": ("u - x", 0)}, 7 * np.pi
    model = Model(stated(states, {"u": {"min": -1, "max": 1}}, 0, horizon, terminal="x"))
    exact = np.pi * np.arange(1, 7)
    start = bang_bang(
        exact + np.random.default_rng(0).uniform(-1, 1, 6), [1, -1] * 3 + [1], horizon
    )
    plan, sequence = best_timing(model, start, at_rest(model))
    assert sequence.knots[1:-1] == pytest.approx(exact, abs=0.02)
    assert plan.objective == pytest.approx(14, rel=1e-2)
    assert plan.at(np.pi / 2)[model.columns.costates] == pytest.approx([0, 1], abs=0.03)


@pytest.mark.parametrize(("third", "pulses"), [(8.0, 7), (13.0, 3)])
def test_only_a_regular_rhythm_is_carried_through_a_blur(third, pulses):
    times = [1, 4, 5, third, third + 1, 16]
    blurred = bang_bang(times, [1, -1, 1, -1, 1, -1, 0], 28.0)
    read = with_pulses_continued(Model(fishery(time__horizon=28)), blurred)
    assert sum(level > 0 for level, *_ in read.arcs_of(0)) == pulses


def test_a_train_of_pulses_earns_what_a_separate_simulation_gives(load):
    problem = edited(load("age-pulses"), time__horizon=24)
    plan, v = ocp.solve(problem), problem.parameters
    assert (plan.verified, plan.optimality) == (True, "local")
    assert kinds(plan).count("max") >= 4
    spawning = [0.001277, 0.03333, 0.1616, 0.3137, 0.4457, 0.559]
    weights = [0.01054, 0.05952, 0.1439, 0.2482, 0.3578, 0.4628]

    def rates(t, y, effort):
        n, ssb = y[:6], y[:6] @ spawning
        entering = np.r_[v["a"] * ssb / (1 + v["b"] * ssb), n[:5]]
        leaving = (np.r_[np.ones(5), 0] + v["M"] + v["q"] * effort) * n
        profit = (v["p"] * v["q"] * n @ weights - v["c"]) * effort
        return np.r_[entering - leaving, np.exp(-v["delta"] * t) * profit]

    y = np.r_[[state.initial for state in problem.states], 0]
    for arc in plan.arcs["E"]:
        effort = 8.364 * (arc.kind == "max")
        y = solve_ivp(rates, (arc.start, arc.end), y, "DOP853", args=(effort,), rtol=1e-11).y[:, -1]
    assert plan.objective == pytest.approx(y[-1], rel=1e-7)
