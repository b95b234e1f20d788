"""A saved rule in `simulate`, and the command's output."""

import json

import pytest

import ocp

NOISY = ocp.load("noisy-logistic")


@pytest.fixture(scope="module")
def rule():
    return ocp.policy(NOISY, tolerance=1e-3)


def test_a_rule_earns_its_value(rule):
    found = ocp.simulate(NOISY, policy=rule, runs=1000)
    assert abs(found.objective - 377.995521) < 3.5 * found.objective_error < 7


def test_one_path_slides_as_under_the_typed_rule(rule):
    threshold = rule.thresholds[0].states["x"]
    typed = ocp.simulate(NOISY, {"E": f"if(x > {threshold}, 20, 0)"}, 10)
    run = ocp.simulate(NOISY, policy=rule, horizon=10)
    assert run.objective == pytest.approx(typed.objective, rel=1e-5)
    for name in "xE":
        assert run[name]([0.5, 1.9, 2.1, 10]) == pytest.approx(
            typed[name]([0.5, 1.9, 2.1, 10]), 2e-3
        )
    assert run.periods(5)[0].totals["E"] == pytest.approx(typed.periods(5)[0].totals["E"], 1e-3)
    assert "left out" in run.notes[0]
    assert "slide" in run.notes[2]


def test_runs_that_leave_the_region_are_counted(rule):
    changed = NOISY.with_values({"x.initial": 2 * rule.region["x"][1]}, horizon=1)
    found = ocp.simulate(changed, policy=rule, runs=10)
    assert found.outside == 1
    assert "leave the region" in found.notes[-1]


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ("leslie-gower", {}, "The rule's states are x"),
        ("noisy-logistic", {"controls": {"E": 1}}, "not both"),
        ("noisy-logistic", {"plan": "folder"}, "not both"),
        ("noisy-logistic", {"runs": 0}, "whole number of 1 or more"),
        ("noisy-logistic", {"runs": 10**9}, "do not fit in memory"),
        ("noisy-logistic", {"runs": 5, "random_seed": -1}, "whole number of 0 or more"),
        ("noisy-logistic", {"runs": 5, "below": {"E": 1}}, "not a state"),
        ("noisy-logistic", {"runs": 5, "below": {"x": "x/2"}}, "below x"),
        ("noisy-logistic", {"below": {"x": 1}}, "Add --runs"),
        ("fixed-profit", {"runs": 5}, r"algebraic variables \(E\)"),
    ],
)
def test_refusals(rule, problem, options, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.simulate(ocp.load(problem), policy=rule, **options)


def test_the_command_prints_and_saves(run, rule, tmp_path):
    rule.save(tmp_path)
    words = (
        "simulate",
        "noisy-logistic",
        "--policy",
        str(tmp_path),
        "--horizon",
        "5",
        "--runs",
        "200",
    )
    printed = run(*words, "--below", "x=18", "--out", str(tmp_path)).out
    data = json.loads(run(*words, "--below", "x=18", "--json").out)
    assert data == json.loads((tmp_path / "runs.json").read_text())
    assert f"{data['objective']:.7g} ± {data['objective_error']:.2g}" in printed
    assert f"{data['risk']['x']['probability']:.2%}" in printed
    assert data["quantiles"]["states"]["x"]["0.5"][0] == 20
    assert len((tmp_path / "outcomes.csv").read_text().splitlines()) == 201
    assert (tmp_path / "runs.csv").read_text().startswith("t,x mean,x 5%")
    assert (tmp_path / "runs.png").exists()


def test_runs_without_noise_are_all_the_same():
    found = ocp.simulate(NOISY.with_values(sigma=0), {"E": 5}, 5, runs=7)
    assert found.objectives == pytest.approx([ocp.simulate(NOISY, {"E": 5}, 5).objective] * 7)
    assert found.objective_error == 0
    assert "No state has noise" in found._repr_html_()
