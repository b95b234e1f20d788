import itertools
import math

import numpy as np
import pytest

import ocp
from ocp.errors import InputWarning
from ocp.sweeps.design import LONGEST_CHAIN, make_design


@pytest.fixture(scope="module")
def problem(load):
    return load("gordon-schaefer")


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("0.1,0.5, 2", [0.1, 0.5, 2]),
        ("80,20", [80, 20]),
        ("1, 2, 5, 10", [1, 2, 5, 10]),
        ("1.0,5,2,7", [1, 5, 2, 7]),
        ("−1,1e-3,inf", [-1, 0.001, math.inf]),
        ("0:1:11", [tenths / 10 for tenths in range(11)]),
        ("K:0:3", [80.5, 40.25, 0]),
        (np.arange(3), [0, 1, 2]),
        ((0.5, "K/2"), [0.5, 40.25]),
    ],
)
def test_lists_and_ranges(problem, given, values):
    assert make_design(problem, {"r": given}, None).values[:, 0].tolist() == values


@pytest.mark.parametrize(
    "given", ["0,05", "0,05,0,1", "0,1,0,2", "1,5,2,7", "1,2, 3,4", "0,1;0,2", "0,1 0,2", "0,1:1:5"]
)
def test_a_decimal_comma_is_not_misread(problem, given):
    with pytest.raises(ocp.InputError, match=r"vary r: .*decimal point"):
        make_design(problem, {"r": given}, None)


@pytest.mark.parametrize(
    ("vary", "says"),
    [
        ({"r": "0:1"}, "FROM:TO:COUNT"),
        ({"r": "0:1:0.1"}, "not the step"),
        ({"r": "1:1:5"}, "different"),
        ({"r": "0:inf:5"}, "finite"),
        ({"r": "1,,2"}, "empty"),
        ({"r": []}, "no values"),
        ({"r": 0.5}, "list"),
        ({"r": [math.nan]}, "not a number"),
        ({"detla": [1]}, "Did you mean delta"),
        ({"x.label": [1]}, "not text"),
        ({"x.initial": [1], "states.x.initial": [2]}, "same thing"),
        ({}, "nothing to sweep"),
        ({"r": "0:1:1000001"}, "1,000,000"),
        ({"r": "0:1:1e999"}, "1,000,000"),
        ({"r": itertools.count()}, "1,000,000"),
        ({"r": "0:1:1001", "K": "1:2:1000"}, "1,000,000"),
    ],
)
def test_bad_requests_are_refused(problem, vary, says):
    with pytest.raises(ocp.InputError, match=says):
        make_design(problem, vary, None)


def test_chains_are_lines_of_neighbours_whatever_the_order(problem):
    def chains(vary):
        design = make_design(problem, vary, None)
        return [[design.point(index) for index in chain] for chain in design.chains()]

    rates = np.linspace(0.1, 1, 70)
    found = chains({"r": rates, "K": [50, 60, 70]})
    assert found == chains({"K": [70, 50, 60], "r": np.random.default_rng(1).permutation(rates)})
    assert len({(point["r"], point["K"]) for chain in found for point in chain}) == 210
    assert sum(map(len, found)) == 210
    for chain in found:
        assert 1 < len(chain) <= LONGEST_CHAIN
        assert len({point["K"] for point in chain}) == 1
        assert np.diff([point["r"] for point in chain]) == pytest.approx(rates[1] - rates[0])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("label,delta,K\n007,0.05,80\ndry year,0.1,60.5\n", "utf-8"),
        ("My plans\r\nScenario;DELTA;k\r\n007;0,05;80\r\n;;\r\ndry year;0,1;60,5\r\n", "utf-8-sig"),
        ("Delta\tK\tName\n0.05\t80\t007\n0.1\t60.5\tdry year\n", "utf-16"),
    ],
)
def test_scenarios_as_people_save_them(problem, tmp_path, text, encoding):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    design = make_design(problem, {"r": [1, 2]}, tmp_path / "s.csv")
    assert design.names == ("delta", "K", "r")
    assert design.labels == ("007", "007", "dry year", "dry year")
    assert design.values.tolist() == [[0.05, 80, 1], [0.05, 80, 2], [0.1, 60.5, 1], [0.1, 60.5, 2]]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("detla,K\n0.1,80\n", "line 1.*Did you mean delta"),
        ("delta,K\n0.1,\n", "line 2, column K.*gap"),
        ("label\nfirst\n", "only labels"),
        ("label,name,K\na,b,80\n", "hold labels"),
        ("r,K\n0.5,80\n", "r is varied twice"),
    ],
)
def test_bad_scenarios_are_refused(problem, tmp_path, text, says):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ocp.InputError, match=says):
        make_design(problem, {"r": [1]}, tmp_path / "s.csv")


@pytest.mark.parametrize(
    "remarks",
    [
        ("as now", "dry, warm", "K halved"),
        ("", "2019 survey", ""),
        ("base", "2019", "see above"),
        ("", "n/a", ""),
        ("=A1", "low", "high"),
    ],
)
def test_a_column_of_words_is_passed_over_with_a_note(problem, tmp_path, remarks):
    rows = [f"0,{index};{remark};80" for index, remark in enumerate(remarks, start=1)]
    (tmp_path / "s.csv").write_text("\n".join(["delta;Remarks;K", *rows]))
    with pytest.warns(InputWarning, match='column 2, "Remarks", .*passed over'):
        design = make_design(problem, None, tmp_path / "s.csv")
    assert design.names == ("delta", "K")
    assert design.values.tolist() == [[0.1, 80], [0.2, 80], [0.3, 80]]


@pytest.mark.parametrize(
    "cells",
    [
        ("0,1", "1e-2", "−3"),
        ("5%", "$7", "inf"),
        ("r/4", "2*delta", "K"),
        ("0.1", "O.2", "0.3"),
        ("", "0.2", "NA"),
        ("0.1", "unsure", ""),
    ],
)
def test_an_unknown_column_of_values_may_be_a_misspelt_name(problem, tmp_path, cells):
    (tmp_path / "s.csv").write_text("\n".join(["K;detla", *(f"80;{cell}" for cell in cells)]))
    with pytest.raises(ocp.InputError, match=r"line 1: column 2.*Did you mean delta"):
        make_design(problem, None, tmp_path / "s.csv")
