"""Singular arcs of second order, and the chatter at their ends."""

import numpy as np
import pytest

import ocp
from ocp.indirect.extremal import solve_extremal
from ocp.trajectory.chatter import deepened, junctions
from tests.support import edited, kinds, stated, switches, unverified
from tests.verification.spoiling import failed, solved


def golden_stock(r, K, q, p, c, delta):
    open_access = c / (p * q * K)
    b = open_access + 1 - delta / r
    return K / 4 * (b + np.sqrt(b**2 + 8 * open_access * delta / r))


def slow_effort(most, start="free", horizon=30):
    states = {
        "x": ("0.71*x*(1 - x/80.5) - 0.04*E*x", 20, {"min": 0}),
        "E": ("v", start, {"min": 0, "max": 20}),
    }
    controls = {"v": {"min": -most, "max": most}}
    return stated(states, controls, "(0.08*x - 1)*E", horizon, discount=0.05)


def test_fuller_switches_on_its_parabola(load):
    """The switches lie on x1 = -C x2 |x2|, where 36 C^4 + 3 C^2 = 2."""
    C = np.sqrt((np.sqrt(33) - 1) / 24)
    speed, ratio = 1 / np.sqrt(1 + 2 * C), np.sqrt((1 - 2 * C) / (1 + 2 * C))
    exact = 1 + speed + speed * (1 + ratio) * np.append(0, np.cumsum(ratio ** np.arange(2)))
    plan = ocp.solve(load("fuller"), method="indirect")
    assert plan.verified
    assert switches(plan, "u")[:3] == pytest.approx(exact, abs=2e-4)
    assert plan["u"](np.linspace(plan.arcs["u"][-1].start + 1e-9, 3.5)) == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize(("most", "start"), [(2, "free"), (2, 20), (100, "free")])
def test_effort_that_changes_slowly_rests_at_the_golden_rule(most, start):
    """The singular control is exactly 0, right up to its ends."""
    plan = ocp.solve(slow_effort(most, start))
    assert (plan.verified, plan.optimality, plan.method) == (True, "necessary", "indirect")
    (arc,) = (arc for arc in plan.arcs["v"] if arc.kind == "singular")
    t = np.linspace(arc.start + 1e-9, arc.end - 1e-9)
    assert plan["x"](t) == pytest.approx(golden_stock(0.71, 80.5, 0.04, 2, 1, 0.05), rel=1e-9)
    assert plan["v"](t) == pytest.approx(0, abs=1e-6)


def test_the_plan_just_beats_one_on_a_fine_mesh():
    problem = slow_effort(2, 20)
    meshed = unverified(problem, intervals=300).objective
    assert meshed < ocp.solve(problem).objective < meshed * (1 + 1e-5)


def test_a_tax_holds_the_golden_rule_for_ever(load):
    """The tax multiplies a state, so it drops out of phi's derivatives only on the arc."""
    problem = edited(load("tax"), time__horizon="inf")
    plan = ocp.solve(problem)
    assert (plan.verified, kinds(plan, "tau")[-1]) == (True, "singular")
    stock = golden_stock(*(problem.parameters[name] for name in ("r", "K", "q", "p", "c", "delta")))
    assert plan["x"](plan.arcs["tau"][-1].start + np.array([0, 1e4])) == pytest.approx(stock, 1e-8)


def test_arcs_too_slight_to_check_are_dropped(load):
    model, seed, sequence = solved(load("fuller"))
    seed, sequence = solve_extremal(
        model, deepened(sequence, *junctions(model, sequence, seed)), seed
    )
    deeper = deepened(sequence, *junctions(model, sequence, seed))
    plan, trimmed = solve_extremal(model, deeper, seed)
    assert len(trimmed.switches) < len(deeper.switches)
    assert not failed(model, plan, trimmed)


def test_a_slow_effort_that_never_pays_stays_at_zero():
    plan = ocp.solve(edited(slow_effort(0.5), objective__running="(0.01*x - 1)*E"))
    assert (plan.verified, kinds(plan, "v")) == (True, ["boundary"])
    assert plan.objective == pytest.approx(0, abs=1e-12)


def test_a_ramp_chatters_onto_the_singular_arc_of_a_delayed_stock():
    stock = {"x": ("1 - 0.7*x(t - 1) - E*x", 0.2)}
    effort = {"E": {"min": 0, "max": 3, "max_rate": 2}}
    problem = stated(stock, effort, "(x - 0.2)*E", 5, discount=0.05)
    plan = ocp.solve(problem)
    assert plan.verified
    assert "Kelley" in [check.name for check in plan.checks]
    assert 0 < plan.objective - unverified(problem, intervals=200).objective < 1e-4
