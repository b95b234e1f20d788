import csv

import numpy as np
import pytest

import ocp
from ocp.output.figures.style import figure_bytes


def test_scenarios_with_a_failed_point(run, tmp_path):
    scenarios, out = tmp_path / "s.csv", tmp_path / "out"
    scenarios.write_text("label;DELTA;E_max\n=1+1;0,006;1\ncrossed;0,1;-1\n")
    result = run("sweep", "leslie-gower", "--scenarios", scenarios, "--out", out, "--json")
    good, bad = result.json["points"]
    assert result.status == 0
    assert "2 of 2 points done" in result.err
    assert "1 verified, 1 failed" in result.err
    assert (good["label"], good["values"]) == ("=1+1", {"delta": 0.006, "E_max": 1})
    assert good["objective"] == pytest.approx(6.4461088998141, rel=1e-9)
    assert (bad["status"], bad["verified"], bad["objective"]) == ("failed", False, None)
    assert "bounds cross" in bad["reason"]
    first, second = csv.DictReader((out / "sweep.csv").read_text().splitlines())
    assert first["label"] == "'=1+1"
    assert float(first["E switch 2"]) == pytest.approx(97.7542820793, abs=1e-7)
    assert float(first["steady E"]) == pytest.approx(0.3890771872366, rel=1e-9)
    assert (second["objective"], second["reason"]) == ("", bad["reason"])
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_options_of_solve_are_passed_on(run):
    options = ["--horizon", 20, "--method", "direct", "--backend", "pyomo", "--json"]
    (point,) = run("sweep", "gordon-schaefer", "--vary", "r=0.6", *options).json["points"]
    plan = run("solve", "gordon-schaefer", "--set", "r=0.6", *options).json
    assert (point["horizon"], point["method"], point["backend"]) == (20, "direct", "pyomo")
    assert (point["objective"], point["arcs"]) == (plan["objective"], plan["arcs"])


def test_the_table_on_the_screen(run):
    result = run("sweep", "gordon-schaefer", "--vary", "x.initial=20,-1")
    assert "284.186479" in result.out
    assert "min to 1.8549, singular to 28.436, max" in result.out
    assert "-1 is below min" in result.out


def test_no_solution_at_any_point(run):
    result = run("sweep", "gordon-schaefer", "--vary", "E_max=-1,-2")
    assert result.status == 3
    assert "Every point failed" in result.err


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("--vary detla=0.1,0.2", "Did you mean delta?"),
        ("--vary r=0.5 --set r=1", "both --set and --vary"),
        ("--vary horizon=10,20 --horizon 5", "both given and varied"),
        ("--vary r=0.5 --method best", "Choose from"),
        ("--vary r=0.5 --solver best", "Choose from"),
        ("--vary r=0.5 --jobs 0", "whole number"),
        ("--vary r=0.5 --jobs 2 --scheduler unused", "Keep one"),
        ("--scenarios missing.csv", "cannot be read"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, tmp_path, words, says):
    result = run("sweep", "gordon-schaefer", *words.split(), "--out", tmp_path / "out")
    assert (result.status, result.out) == (2, "")
    assert says in result.err
    assert not (tmp_path / "out").exists()


def test_one_name_is_drawn_as_curves(load):
    sweep = ocp.sweep(load("gordon-schaefer"), {"x.initial": [80, 20]})
    value, *_, first_switch, _ = sweep.plot().axes
    assert value.lines[0].get_xdata().tolist() == [20, 80]
    assert value.lines[0].get_ydata().tolist() == sweep.objectives()[::-1].tolist()
    kinds = [text.get_text() for text in first_switch.get_legend().get_texts()]
    assert kinds == ["max to singular", "min to singular"]


def test_two_names_are_drawn_as_heat_maps(load):
    sweep = ocp.sweep(load("gordon-schaefer"), {"r": [0.7, 0.6], "E_max": [-1, 20]})
    panel = sweep.plot().axes[0]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("r", "E_max")
    expected = [[np.nan, np.nan], sweep.objectives()[[3, 1]]]
    np.testing.assert_array_equal(panel.images[0].get_array().filled(np.nan), expected)


def test_labels_stay_text_in_the_figure(load, tmp_path):
    (tmp_path / "s.csv").write_text("label,r\n$\\bad{$ _x,0.7\n")
    figure = ocp.sweep(load("gordon-schaefer"), scenarios=tmp_path / "s.csv").plot()
    assert b"$\\bad{$ _x" in figure_bytes(figure, "svg")


def test_remarks_get_one_plain_line(run, tmp_path):
    (tmp_path / "s.csv").write_text('r,why\n0.7,"as now, roughly"\n')
    result = run("sweep", "gordon-schaefer", "--scenarios", tmp_path / "s.csv", "--json")
    assert result.json["points"][0]["values"] == {"r": 0.7}
    assert result.err.startswith(f'Warning: {tmp_path / "s.csv"}: column 2, "why"')
