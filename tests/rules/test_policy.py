"""The Policy: calling it, its files, its figure and its command."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.errors import InputWarning
from tests.support import POSITIVE, stated

SAVED = Path(__file__).parent / "format-1"


@pytest.fixture(scope="module")
def line():
    return ocp.policy(ocp.load("gordon-schaefer"), horizon="inf")


@pytest.fixture(scope="module")
def plane():
    return ocp.policy(ocp.load("leslie-gower"), horizon=10, tolerance=1e-2)


def test_a_rule_takes_numbers_or_arrays(plane):
    table = plane(5, x=[[2.0], [6.0]], y=[1.0, 2.0, 3.0])["E"]
    assert table.shape == (2, 3)
    assert plane(5, x=6, y=2) == {"E": table[1, 1]}


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ({"x": 1}, "reads x, y, and was given x"),
        ({"x": 1, "y": "many"}, "as numbers"),
        ({"x": 1, "y": np.nan}, "finite number"),
        ({"x": 1, "y": 1, "t": 11}, "from 0 to 10"),
    ],
)
def test_a_bad_call_names_the_fix(plane, states, words):
    with pytest.raises(ocp.InputError, match=words):
        plane(**states)


def test_a_stock_beyond_the_grid_is_warned_of(line):
    with pytest.warns(InputWarning, match="at the edge"):
        assert line(x=1e6) == {"E": 20}


@pytest.mark.parametrize("name", ["line", "plane"])
def test_a_saved_rule_is_the_same_rule(request, name, tmp_path):
    rule = request.getfixturevalue(name)
    rule.save(tmp_path)
    again = ocp.load_policy(tmp_path)
    states = {state: np.linspace(*ends, 50) for state, ends in rule.region.items()}
    assert again.to_dict() == rule.to_dict()
    assert np.array_equal(again(3, **states)["E"], rule(3, **states)["E"])
    assert np.array_equal(again.value_at(**states), rule.value_at(**states))


def test_a_rule_of_format_1_opens():
    rule = ocp.load_policy(SAVED)
    assert rule.value == pytest.approx(377.9955, abs=rule.error)
    assert rule(x=[30, 60])["E"].tolist() == [0, 20]
    assert rule.thresholds[0].states["x"] == pytest.approx(45.553, abs=0.05)
    assert rule.value_at(x=20) == pytest.approx(rule.value, rel=1e-4)


@pytest.mark.parametrize(
    ("file", "spoil", "words"),
    [
        ("policy.json", lambda text: text[:99], "cut short"),
        ("policy.json", lambda text: text.replace(b'"format": 1', b'"format": 2'), "Upgrade"),
        ("policy.json", lambda text: text.replace(b'"region"', b'"area"'), "lacks 'region'"),
        ("policy.npz", lambda text: text[:-1], "damaged, or is another rule's"),
    ],
)
def test_a_damaged_rule_is_refused(tmp_path, file, spoil, words):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_bytes(spoil((tmp_path / file).read_bytes()))
    with pytest.raises(ocp.InputError, match=words):
        ocp.load_policy(tmp_path)


def test_one_stock_is_drawn_as_effort_and_catch(line):
    effort, catch, _ = line.plot().axes
    x, caught = catch.lines[0].get_data()
    assert caught == pytest.approx(0.04 * x * effort.lines[0].get_ydata())


def test_two_stocks_are_drawn_with_their_switching_curve(plane):
    assert "switching curve" in [text.get_text() for text in plane.plot().legends[0].texts]


def test_the_command_prints_the_rule_and_writes_it(run, tmp_path, line):
    result = run("policy", "gordon-schaefer", "--horizon", "inf", "--out", tmp_path)
    assert result.status == 0
    assert "x = 44.46237654" in result.out
    assert json.loads((tmp_path / "policy.json").read_text())["value"] == line.value
    assert (tmp_path / "policy.csv").read_text().startswith("x,E,value function\n")
    assert (tmp_path / "policy.png").exists()


def test_a_rule_given_for_a_plan_is_named_as_one():
    with pytest.raises(ocp.InputError, match=r"holds a rule, and not a plan.*--policy"):
        ocp.load_plan(SAVED)


def test_stocks_from_which_a_floor_cannot_be_kept_have_no_value(tmp_path):
    """Without prey, the predators starve whatever is done."""
    states = {
        "x": ("x*(1 - x) - E*x", 0.6, POSITIVE),
        "y": ("y*(x - y)", 0.5, {"min": 0.4}),
    }
    problem = stated(states, {"E": {"min": 0, "max": 1}}, "E*x", "inf", discount=0.2)
    with pytest.warns(ocp.UnverifiedWarning, match="of the region, no rule keeps to y >= min"):
        ocp.policy(problem, tolerance=1e-2).save(tmp_path)
    rule = ocp.load_policy(tmp_path)
    assert np.isnan(rule.value_at(x=0.05, y=0.42))
    assert rule.value_at(x=0.6, y=0.5) == pytest.approx(rule.value, rel=2e-2)
