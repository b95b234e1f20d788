"""Decisions, held controls and free starts whose first guess lies in a poor basin."""

import numpy as np
import pytest
from scipy.integrate import quad

import ocp
from ocp.direct.guess import first_guess
from ocp.model.model import Model
from ocp.plain.form import plain_form
from ocp.trajectory.free_starts import resting_starts

DAYS = 84


def epidemic(control, objective, read="u", **more):
    spread = f"0.3*(1 - {read})*S*I/1e6"
    return ocp.Problem(
        states={
            "S": {"rate": f"-{spread}", "initial": 995000, "min": 0},
            "I": {"rate": f"{spread} - 0.1*I", "initial": 5000, "min": 0},
        },
        controls={"u": {"min": 0, "max": 0.8, **control}},
        objective={"sense": "minimize", **objective},
        time={"horizon": DAYS},
        **more,
    )


def cycle(growth="0.71*x*(1 - x/80.5)", control=None, **start):
    return ocp.Problem(
        states={"x": {"rate": f"{growth} - 0.04*E*x", "initial": "free", "min": 0, **start}},
        controls={"E": {"min": 0, "max": 20, **(control or {})}},
        objective={"sense": "maximize", "running": "(0.08*x - 1)*E"},
        constraints={"final": ["x = x(0)"]},
        time={"horizon": 4},
    )


def test_a_capacity_and_its_use_are_found_together():
    plan = ocp.solve(
        ocp.Problem(
            states={"x": {"rate": "k*E - 0.1*x", "initial": 1, "min": 0}},
            controls={"E": {"min": 0, "max": 20}},
            decisions={"k": {"min": 0, "max": 3}},
            objective={"sense": "maximize", "running": "x - E^2/4", "terminal": "-12*k"},
            time={"horizon": 4},
        )
    )

    # The costate does not depend on k, and E = 2 k costate is within its bounds.
    def price(t):
        return 10 * (1 - np.exp(0.1 * (t - 4)))

    best = price(0) + 9 * quad(lambda t: price(t) ** 2, 0, 4)[0] - 36
    assert plan.verified
    assert plan.objective == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("given", [{}, {"guess": 0.01}, {"control": {"period": 1}}])
def test_a_cycle_is_not_left_at_extinction(given):
    plan, x = ocp.solve(cycle(**given)), (80.5 + 1 / 0.08) / 2
    assert plan.verified
    assert plan.objective == pytest.approx(4 * (0.08 * x - 1) * 0.71 * (1 - x / 80.5) / 0.04)


@pytest.mark.parametrize(
    ("growth", "rest"),
    [("0.8*x*(1 - x/3e9)", 1.5e9), ("0.8*x*(1 - x/0.02)", 0.01), ("x*(x - 20)*(60 - x)/750", 50)],
)
def test_a_start_rests_where_the_stock_lasts_in_any_units(growth, rest):
    model = Model(cycle(growth))
    ((_, start),) = resting_starts(model, np.zeros(model.columns.count), np.array([[10.0]]))
    assert start == pytest.approx([rest], rel=1e-9)


@pytest.mark.parametrize(
    ("control", "read", "cost"), [({"period": 7}, "u", 3.2e5), ({"history": 0}, "u(t - 3)", 3e5)]
)
def test_an_epidemic_is_held_down_where_that_is_cheaper(control, read, cost):
    """Letting it run is a local optimum, 2 to 4% dearer, which no constant control beats."""
    problem = epidemic(control, {"running": f"I + {cost}*u^2"}, read)
    plan, held = ocp.solve(problem), ocp.solve(problem.with_values({"u.guess": 0.6}))
    assert plan.verified
    assert plan.objective == pytest.approx(held.objective, rel=1e-6)
    assert plan.objective < 9e6


def test_a_peak_is_guessed_at_the_peak_of_a_guess_within_the_budget():
    problem = epidemic(
        {"period": 7},
        {"running": "0", "terminal": "P"},
        decisions={"P": {"min": 0}},
        constraints={"path": ["I <= P"], "final": ["integral(u) <= 20"]},
    )
    model = Model(plain_form(problem).problem)
    guess = dict(
        zip([x.name for x in model.problem.states], first_guess(model).values.T, strict=False)
    )
    assert guess["P"] == pytest.approx(guess["I"].max(), rel=1e-2)
    assert guess["u"].max() * DAYS < 20
    plan, bounded = ocp.solve(problem), ocp.solve(problem.with_values({"P.max": 1e6}))
    assert plan.verified
    assert plan.objective == pytest.approx(bounded.objective, rel=1e-8)
