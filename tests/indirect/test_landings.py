"""Arcs on state constraints of third and fourth order, which the optimum joins through touches."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

import ocp
from ocp.trajectory.landing import PATTERNS
from tests.support import kinds, stated, switches

POWERS = [Polynomial.basis(k) for k in range(13)]


def chain(start, running, horizon, control=None, **first):
    """x >= 0, whose derivative of the order len(start) is the control."""
    names = [*"xvaj"[: len(start)], "u"]
    states = {name: (rate, at) for name, rate, at in zip(names, names[1:], start, strict=False)}
    states["x"] += ({"min": 0, **first},)
    return stated(states, {"u": control or {}}, running, horizon, "minimize")


def similarity(ratio, order):
    """The conditions on a cycle of length 1, from the coefficients of t^2 to t^(2 order)."""
    top = 2 * order
    return np.array(
        [
            [p.deriv(k)(1) - ratio ** (top - k) * p.deriv(k)(0) for p in POWERS[2 : top + 1]]
            for k in range(top - 1)
        ]
    )


def cycle(order):
    """The ratio, and x on that cycle where its derivative of twice the order is 1."""
    near = PATTERNS[order].ratio
    ratio = brentq(lambda r: np.linalg.det(similarity(r, order)), near - 0.02, near + 0.02)
    rows = similarity(ratio, order)
    x = Polynomial([0, 0, *np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0], 1])
    return ratio, x / x.deriv(2 * order)(0)


@pytest.mark.parametrize("order", PATTERNS)
def test_the_patterns_are_the_self_similar_ones(order):
    ratio, x = cycle(order)
    mass = x.deriv(2 * order - 1)(1) - ratio * x.deriv(2 * order - 1)(0)
    assert PATTERNS[order][:2] == pytest.approx((ratio, 1 - mass), abs=5e-5)


@pytest.mark.parametrize("order", [3, 4])
def test_robbins_problem_from_a_start_on_its_self_similar_solution(order):
    """Each cycle costs ratio^(2 order + 1) of the one before."""
    ratio, x = cycle(order)
    x = -x if x(0.5) < 0 else x
    cost = (x + x.deriv(order) ** 2 / 2).integ()
    exact = cost(1) / (1 - ratio ** (2 * order + 1)) - cost(0.3)
    plan = ocp.solve(chain([x.deriv(k)(0.3) for k in range(order)], "x + u^2/2", 4))
    assert (plan.verified, kinds(plan, "u")) == (True, ["interior", "boundary"])
    assert "ever closer touches" in plan.route
    assert plan.objective == pytest.approx(exact, rel=1e-7)
    assert switches(plan, "u")[0] == pytest.approx(1 / (1 - ratio) - 0.3, abs=0.03)
    t = np.linspace(0, 0.7, 30)
    assert plan["x"](t) == pytest.approx(x(t + 0.3), abs=1e-6 * x(0.3))


def test_a_special_start_meets_the_constraint_at_once():
    """x = (2 - t)^6/240, and the entry at t = 2 has no mass."""
    x = Polynomial([2, -1]) ** 6 / 240
    plan = ocp.solve(chain([x.deriv(k)(0) for k in range(3)], "3*x + u^2/2", 10))
    assert plan.verified
    assert "touches" not in plan.route
    assert plan.objective == pytest.approx(quad(3 * x + x.deriv(3) ** 2 / 2, 0, 2)[0], rel=1e-10)
    assert switches(plan, "u") == pytest.approx([2], abs=1e-6)


def test_a_plan_that_starts_on_the_constraint_leaves_it_as_others_enter():
    leaving = ocp.solve(chain([0, 0, 0], "3*x + u^2/2", 10, final=1))
    end = [leaving[name](10.0) * sign for name, sign in zip("xva", (1, -1, 1), strict=True)]
    entering = ocp.solve(chain(end, "3*x + u^2/2", 10))
    assert (leaving.verified, kinds(leaving, "u")) == (True, ["boundary", "interior"])
    assert leaving.objective == pytest.approx(entering.objective, rel=1e-8)


def test_a_bounded_linear_control_bounces_onto_the_constraint():
    """From a touch with x'' = 1, each bounce costs ratio^4 of the one before."""

    def bounce(lengths):
        x, cost = POWERS[2] / 2, 0.0
        for length, jump in zip(lengths, (-1, 2, -2), strict=True):
            x += jump * POWERS[3] / 6
            x, cost = x(Polynomial([length, 1])), cost + x.integ()(length)
        return x, cost

    def misses(unknowns):
        *lengths, ratio, root = unknowns
        x, end = bounce(lengths)[0], sum(lengths)
        phi = Polynomial.fromroots([*np.cumsum(lengths[:2]), root])
        similar = [phi.deriv(k)(end) - ratio ** (3 - k) * phi.deriv(k)(0) for k in (0, 1)]
        return [x(0), x.deriv()(0), x.deriv(2)(0) - ratio, *similar]

    *lengths, ratio, _ = fsolve(misses, [2, 1.7, 0.5, 0.17, 4.4], xtol=1e-13)
    x = POWERS[2] / 2 - POWERS[3] / 6
    exact = bounce(lengths)[1] / (1 - ratio**4) - x.integ()(1)
    plan = ocp.solve(chain([x.deriv(k)(1) for k in range(3)], "x", 8, {"min": -1, "max": 1}))
    assert (plan.verified, kinds(plan, "u")[-1]) == (True, "boundary")
    assert plan.objective == pytest.approx(exact, rel=1e-9)


def hospital(running, horizon):
    states = {
        "s": ("-(1 - u)*0.6*s*i", 0.99, {"min": 0}),
        "e": ("(1 - u)*0.6*s*i - 0.3*e", 1e-3),
        "i": ("0.3*e - 0.25*i", 1e-3),
        "h": ("0.0125*i - 0.12*h", 0, {"max": 0.002}),
    }
    return stated(states, {"u": {"min": 0, "max": 0.8}}, running, horizon, "minimize")


def nursery(running):
    states = {
        "A": ("0.6*S - 0.2*A - E*A", 6),
        "L": ("3*A/(1 + A/4) - 1.5*L", 4.8),
        "J": ("L - 1.2*J", 4, {"min": 3.55}),
        "S": ("0.8*J - 0.9*S", 3.5),
    }
    return stated(states, {"E": {"min": 0, "max": 2}}, running, 20, discount=0.05)


@pytest.mark.parametrize(
    "problem",
    [hospital("u^2", 150), nursery("E*A - 0.5*E - 0.5*E^2"), nursery("E*A - 0.5*E")],
    ids=["hospital", "nursery", "nursery with a singular effort"],
)
def test_a_plain_mesh_agrees(problem):
    plan = ocp.solve(problem)
    assert plan.verified
    assert "boundary" in kinds(plan, problem.controls[0].name)
    with pytest.warns(ocp.UnverifiedWarning):
        plain = ocp.solve(problem, intervals=300)
    assert plan.objective == pytest.approx(plain.objective, rel=1e-4)
    assert (plan.objective - plain.objective) * (1 if problem.sense == "maximize" else -1) > 0


def test_a_plan_that_never_leaves_a_floor():
    """Its control and costate are exactly 0, which leaves no size to resolve them against."""
    problem = stated({"x": ("u", 1, {"min": 1})}, {"u": {}}, "x + u^2", 5, "minimize")
    plan = ocp.solve(problem)
    assert (plan.verified, plan.objective) == (True, pytest.approx(5, rel=1e-12))
