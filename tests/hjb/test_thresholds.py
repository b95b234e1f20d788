"""The stocks at which a rule for one state changes its kind."""

import pytest

import ocp
from tests.support import POSITIVE, edited, fishery, stated

FOR_EVER = {"time__horizon": "inf"}


def golden_rule():
    """Clark's formula for the Gordon-Schaefer stock, with the break-even stock c/(pq) = 12.5."""
    b = 12.5 / 80.5 + 1 - 0.05 / 0.71
    return 80.5 / 4 * (b + (b**2 + 8 * 12.5 / 80.5 * 0.05 / 0.71) ** 0.5)


@pytest.mark.parametrize("changes", [{}, {"states__x__min": None}], ids=["floor", "none declared"])
def test_the_one_switch_of_a_fishery_is_the_golden_rule(changes):
    rule = ocp.policy(fishery(**FOR_EVER, **changes))
    (switch,) = rule.thresholds
    assert (switch.kind, switch.below, switch.above) == ("switch", {"E": 0}, {"E": 20})
    assert switch.states["x"] == pytest.approx(golden_rule(), rel=1e-9)
    assert rule(x=[44.46, 44.47])["E"].tolist() == [0, 20]
    assert rule(**switch.states)["E"] == pytest.approx(0.71 * (1 - golden_rule() / 80.5) / 0.04)
    assert rule.region["x"][0] == 0


def test_a_mine_is_worked_until_it_just_breaks_even():
    mine = fishery(**FOR_EVER, states__x__rate="-q*E*x", states__x__initial=70)
    (switch,) = ocp.policy(mine, tolerance=1e-3).thresholds
    assert switch.states["x"] == pytest.approx(12.5, rel=1e-5)


def test_a_yearly_rule_starts_to_fish_where_a_plan_first_does():
    problem = fishery(**FOR_EVER, controls__E__period=1, objective__discount=0.3)
    place = ocp.policy(problem).thresholds[0].states["x"]
    below, above = (
        ocp.solve(edited(problem, states__x__initial=share * place))["E"](0.5)
        for share in (0.998, 1.002)
    )
    assert abs(below) < 1e-6
    assert above > 1e-2


def test_a_skiba_point_above_extinction_is_placed_to_a_millionth():
    """The path down ends in an empty stock, from which nothing may be taken."""
    states = {"x": ("x^2/(1 + x^2) - 0.1*x - c", 0.5, POSITIVE)}
    rule = ocp.policy(stated(states, {"c": POSITIVE}, "2*sqrt(c)", "inf", discount=0.3))
    (skiba,) = rule.thresholds
    assert skiba.error < 1e-6 * skiba.states["x"]
    assert rule(x=0)["c"] < 1e-20


def test_stocks_that_cannot_yield_a_least_catch_are_left_out():
    problem = fishery(**FOR_EVER, states__x__initial=30, constraints__path=["q*E*x >= 8"])
    with pytest.warns(ocp.UnverifiedWarning, match="keeps to q.E.x >= 8 only for x from about 1"):
        rule = ocp.policy(problem)
    least = 80.5 / 2 * (1 - (1 - 4 * 8 / (0.71 * 80.5)) ** 0.5)
    assert least <= rule.region["x"][0] < 1.1 * least
    assert [one.states["x"] for one in rule.thresholds] == [pytest.approx(golden_rule())]
