"""The checks on held controls, on plans that are spoiled in just that way."""

from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.direct.guess import first_guess
from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.plain.form import plain_form
from ocp.trajectory.arc_sequence import ArcSequence
from tests.support import edited, stated
from tests.verification.spoiling import failed, solved


@pytest.fixture(scope="module")
def yearly(load):
    return load("managed/yearly").with_values({"horizon": 7, "x.initial": 45})


def test_one_period_held_off_its_best_fails_only_its_integral(yearly):
    """The optimum under a tight cap for one year, judged with a loose one."""

    def capped(cap):
        changes = {"parameters__cap": cap, "constraints__path": ["E <= if(2 < t < 3, cap, 30)"]}
        return plain_form(edited(yearly, **changes)).problem

    _, trajectory, sequence = solved(capped(6))
    assert failed(Model(capped(25)), trajectory, sequence) == {"period integral"}


def test_a_bound_that_pulls_fails(yearly):
    """Under a floor of 9 the effort wants to fall, so the same plan is wrong under a cap of 9."""

    def limited(sign):
        rule = "sign*if(2 < t < 3, E - 9, -sign) <= 0"
        return plain_form(edited(yearly, parameters__sign=sign, constraints__path=[rule])).problem

    _, trajectory, sequence = solved(limited(-2))
    assert failed(Model(limited(2)), trajectory, sequence) == {"period integral"}


def test_a_control_that_changes_inside_its_period_fails(yearly):
    halves = plain_form(yearly.with_values({"E.period": 0.5})).problem
    _, trajectory, sequence = solved(halves)
    assert "re-simulation" in failed(Model(plain_form(yearly).problem), trajectory, sequence)


def test_a_saddle_among_the_periods_is_caught_and_left():
    """Holding u = 0 is stationary, and alternating values earn more."""
    problem = stated({"x": ("u", 0)}, {"u": {"min": -1, "max": 1, "period": 1}}, "0.3*u^2 - x^2", 4)
    model = Model(plain_form(problem).problem)
    rest = replace(guess := first_guess(model), values=0 * guess.values)
    with np.errstate(all="ignore"):
        found = solve_extremal(model, ArcSequence((0, 0), (), 4.0).with_breaks(model.breaks), rest)
    assert "second variation" in failed(model, *found)
    assert ocp.solve(problem).objective > 0.1
