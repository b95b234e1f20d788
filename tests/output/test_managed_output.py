"""Tables, words and figures of plans with periods, decisions, budgets and calendars."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import ocp
from ocp.output.tables.arcs import arcs_table
from ocp.output.tables.periods import describe_periods, round_period
from ocp.output.tables.plan import choice_tables, constraints_table
from ocp.output.tables.plan_words import plan_sentences
from ocp.output.tables.reported import describe_reported
from ocp.output.tables.table import moment
from ocp.plan.arcs import Arc


@pytest.fixture(scope="module")
def fleet(load):
    data = load("managed/fleet-size").to_dict()
    data["decisions"]["fleet"] |= {"label": "size", "unit": "boats"}
    data["definitions"] = {"catch": "0.04*E*x", "cpue": "catch/E", "bill": "upkeep*fleet"}
    data["time"]["start"] = 2025
    return ocp.solve(ocp.Problem(**data))


def test_a_decision_has_its_label_and_unit_and_sets_its_bound(fleet):
    decisions, arcs = choice_tables(fleet)
    assert decisions.rows == [["fleet", "size", "13.1265381", "boats"]]
    assert arcs.rows[-1][1:] == ["max", "2052.4148281", "2055", "13.1265"]
    choice, instruction, _ = plan_sentences(fleet)
    assert choice == "Choose size fleet = 13.13 boats."
    assert "until t = 2026.85; then" in instruction
    assert instruction.endswith("at its maximum of 13.1265 to the end.")


def test_definitions_are_summed_up_where_they_are_numbers(fleet):
    varying, constant = describe_reported(fleet)
    catch, cpue = varying.rows
    assert catch[1:3] == ["0", f"{0.04 * 13.1265381 * 44.4623765:.6g}"]
    assert catch[4] == f"{sum(one.totals['catch'] for one in fleet.periods(7)):.6g}"
    assert cpue[1:] == [f"{0.04 * fleet['x'](2055):.6g}", f"{0.04 * 44.4623765:.6g}", "", ""]
    assert constant.rows == [["bill", f"{0.02 * 13.1265381:.6g}"]]


def test_the_figure_has_a_calendar_and_what_varies(fleet):
    figure = fleet.plot()
    labels = [panel.get_ylabel() for panel in figure.axes]
    assert ("catch" in labels, "bill" in labels) == (True, False)
    assert figure.axes[-1].get_xlim() == pytest.approx((2025, 2055), abs=0.5)
    assert "2030" in [label.get_text() for label in figure.axes[-1].get_xticklabels()]
    assert "fleet (boats) = 13.1265" in figure.get_suptitle()


def test_a_held_control_lists_its_values(load):
    plan = ocp.solve(load("managed/stable-quota"))
    values = [row[-1] for row in arcs_table(plan).rows]
    assert values[0] == "6.8; 5.78"
    assert values[3].endswith("(16 periods; 7.946 in 10)")
    assert "once in each period of 1: at 6.8 and then 5.78" in next(plan_sentences(plan))


def test_a_ramp_has_its_direction(load):
    plan = ocp.solve(load("managed/ramp").with_values({"horizon": 2, "E.history": 20}))
    assert arcs_table(plan).rows[0][-1].startswith("20 down to ")


def test_a_long_table_of_arcs_is_abridged_without_a_gap(fleet):
    edges = np.linspace(2025, 2055, 201).tolist()
    arcs = tuple(Arc(("min", "max")[k % 2], *edges[k : k + 2]) for k in range(200))
    rows = arcs_table(replace(fleet, arcs={"E": arcs})).rows
    assert (len(rows), rows[20][1]) == (31, "... 85 min, 85 max")
    assert [row[2] for row in rows[1:]] == [row[3] for row in rows[:-1]]


def test_the_present_value_of_a_budget_is_the_objective_s_slope(load):
    def solved(budget):
        data = load("managed/budget").to_dict()
        return ocp.solve(ocp.Problem(**data | {"constraints": {"final": [budget]}}))

    less, plan, more = (solved(f"integral(E) <= {total}") for total in (149.9, 150, 150.1))
    slope = (more.objective - less.objective) / 0.2
    assert float(constraints_table(plan).rows[0][-1]) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("period", "horizon", "expected"),
    [(None, 30, 1), (None, 100, 5), (None, 0.2, 0.01), (2, 100, 2), (1 / 12, 10, 1), (3, 900, 30)],
)
def test_a_report_chooses_a_round_period(load, period, horizon, expected):
    problem = load("gordon-schaefer").with_values({"E.period": period} if period else {})
    assert round_period(problem, horizon) == pytest.approx(expected)


def test_a_wide_table_by_period_is_continued(fleet):
    data = fleet.problem.to_dict()
    data["definitions"] = {f"d{k}": f"{k}*x" for k in range(9)}
    first, second = describe_periods(replace(fleet, problem=ocp.Problem(**data)).periods(10))
    assert (len(first.header), len(second.header)) == (8, 8)
    assert first.rows[1][:2] == second.rows[1][:2] == ["2035", "2045"]


def test_a_year_costs_a_time_no_digits():
    assert [moment(t, 3, 2025) for t in (2026.8549, 2052.41, math.inf)] == [
        "2026.85",
        "2052.4",
        "inf",
    ]


def test_a_sweep_keeps_decisions_and_resumes_from_points_without_them(fleet, load, tmp_path):
    sweep = ocp.sweep(fleet.problem, {"upkeep": [0.02, 0.04]}, out=tmp_path / "new")
    assert sweep.decisions("fleet")[0] == pytest.approx(fleet.decisions["fleet"])
    assert sweep.switches("E")[0, 0] == pytest.approx(2026.85491685)
    with (tmp_path / "new/sweep.csv").open() as file:
        saved = [float(row["decision fleet"]) for row in csv.DictReader(file)]
    assert saved == sweep.to_pandas()["decision fleet"].tolist()
    assert "size fleet (boats)" in [panel.get_title() for panel in sweep.plot().axes]

    request = (load("gordon-schaefer"), {"r": [0.7]})
    ocp.sweep(*request, out=tmp_path)
    identity, batch = (tmp_path / "sweep.jsonl").read_text().splitlines()
    old = {"0": json.loads(batch)["0"] | {"objective": 1.5}}
    del old["0"]["decisions"]
    (tmp_path / "sweep.jsonl").write_text(f"{identity}\n{json.dumps(old)}")
    assert ocp.sweep(*request, out=tmp_path).objectives().tolist() == [1.5]
