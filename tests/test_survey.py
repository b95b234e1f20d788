"""The survey's rival is a true lower bound, and close enough to expose a poor plan."""

from dataclasses import replace

import pytest

import ocp
from benchmarks import survey
from benchmarks.families import FAMILIES, draw
from benchmarks.rival import rival_value
from tests.support import unverified


def test_every_family_states_a_problem_that_its_seed_fixes():
    for name in FAMILIES:
        assert ocp.Problem(**draw(name, 0)) == ocp.Problem(**draw(name, 0))
        assert draw(name, 0)["parameters"] != draw(name, 1)["parameters"]


@pytest.mark.parametrize("name", ["quota_and_floor", "late_crowding"])
def test_the_rival_comes_close_from_below(name):
    tables = draw(name, 0)
    optimum = unverified(ocp.Problem(**tables)).objective
    assert 0.97 * optimum < rival_value(tables, 0) < optimum


def test_a_verified_plan_that_earns_too_little_counts_as_beaten(monkeypatch):
    plan = ocp.solve(ocp.Problem(**draw("skewed_growth", 0)))
    monkeypatch.setattr(ocp, "solve", lambda _: replace(plan, objective=0.99 * plan.objective))
    assert survey.trial("skewed_growth", 0).outcome is survey.Outcome.BEATEN
