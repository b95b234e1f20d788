"""What dynamic programming cannot do is refused, with the cause and the alternative."""

import pytest

import ocp
from tests.support import POSITIVE, fishery, stated

FOR_EVER = {"time__horizon": "inf"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"states__{y}": {"rate": "-x", "initial": 1} for y in "uvw"}, "4 states.*solve"),
        ({"states__x__rate": "x(t - 1) - E*x", "states__x__history": 1}, "delay.*solve"),
        ({"controls__E__max_rate": 1}, "max_rate.*Declare E as a state"),
        ({"controls__E__max": None}, "E is linear and unbounded.*max"),
        ({"states__x__final": 40}, "x.final.*objective.terminal"),
        ({"decisions__k": {"min": 0, "max": 1}}, "decision k.*--set k="),
        ({"objective__terminal": "-integral(E)"}, r"integral\(E\).*state"),
        (FOR_EVER | {"objective__running": "sin(t)*E*x"}, "change with time.*--horizon"),
        ({"states__x__noise": "3", "states__x__min": 5}, "noise in x.*across the limit"),
        ({"objective__running": "if(x > 30, 1, 0)*E"}, "depends on x.*smooth step"),
    ],
)
def test_a_problem_out_of_reach(changes, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.policy(fishery(**changes))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"region": {"y": (0, 1)}}, "region y.*no such state"),
        ({"region": {"x": "9:3"}}, "lower end first"),
        ({"region": {"x": "9"}}, "two ends"),
        ({"region": {"x": (-9, -3)}}, "must stay from 0"),
        ({"region": "x=0:1"}, "ranges by name"),
        ({"tolerance": 0}, "tolerance: expected"),
    ],
)
def test_a_bad_option(options, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.policy(fishery(), **options)


def test_a_tolerance_past_the_memory_says_what_can_be_reached():
    with pytest.raises(ocp.InputError, match=r"1\.2 GB.*would reach about"):
        ocp.policy(ocp.load("leslie-gower"), horizon="inf", tolerance=1e-9)


def test_a_start_that_breaks_a_limit_has_no_rule():
    with pytest.raises(ocp.NoSolutionError, match="keeps to x >= 30"):
        ocp.policy(fishery(**FOR_EVER, constraints__path=["x >= 30"]))


def test_growth_faster_than_the_discount_has_no_rule():
    states, effort = {"x": ("0.052*x - E*x", 1, POSITIVE)}, {"E": {"min": 0, "max": 1}}
    with pytest.raises(ocp.NoSolutionError, match="may be unbounded"):
        ocp.policy(stated(states, effort, "E*x", "inf", discount=0.05))
