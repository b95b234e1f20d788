"""The examples that are built by a loop, against what SciPy makes of their equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp
from examples.ages import ages
from examples.ring import ring


def test_the_ring_earns_what_its_effort_does_in_a_separate_simulation():
    plan, r = ocp.solve(ring(26).with_values(horizon=8)), np.linspace(0.5, 0.9, 27)[1:]

    def rates(t, y):
        x, effort = y[:-1], plan["E"](t)
        change = r * x * (1 - x / 80) - 0.04 * effort * x
        change += 0.1 * (np.roll(x, 1) - 2 * x + np.roll(x, -1))
        return np.append(change, np.exp(-0.05 * t) * (0.08 * x.mean() - 1) * effort)

    run = solve_ivp(rates, (0, 8), [*[60] * 26, 0], rtol=1e-10, atol=1e-10)
    assert plan.verified
    assert [arc.kind for arc in plan.arcs["E"]] == ["max", "singular", "max"]
    assert run.y[-1, -1] == pytest.approx(plan.objective, rel=1e-7)


def test_an_age_class_is_priced_at_what_more_of_it_would_earn():
    problem = ages(6).with_values(horizon=5)
    plan, start = ocp.solve(problem), problem.states[2].initial
    more, less = (ocp.solve(problem.with_values({"N3.initial": start + d})) for d in (1e-3, -1e-3))
    assert plan.verified
    slope = (more.objective - less.objective) / 2e-3
    assert plan.costate("N3")(0.0) == pytest.approx(slope, rel=1e-5)


def test_an_endless_plan_for_many_ages_and_one_effort_is_a_local_optimum():
    """No effort can bring a change in all twenty classes back to exactly 0."""
    tables = ages(20).to_dict()
    tables["objective"]["running"] = "catch - 0.5*F"
    problem = ocp.Problem(**tables)
    plan = ocp.solve(problem, horizon="inf")
    assert (plan.verified, plan.optimality) == (True, "local")
    assert plan.arcs["F"][-1].kind == "singular"
