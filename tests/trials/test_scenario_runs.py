"""Runs over scenarios, against one simulation of each."""

import numpy as np
import pytest

import ocp
from ocp.output.tables.trials import describe_trials

FISHERY = ocp.load("gordon-schaefer").with_values({"x.initial": "K/4"}, horizon=10)
MANAGED = ocp.Problem(
    parameters={"r": 0.7, "half": "r/2"},
    definitions={"catch": "0.04*E*x*if(mod(t, 1) < 0.3, 0, 1)"},
    series={"price": {"times": [2020, 2022.25, 2030], "values": [2, 3, 1], "between": "step"}},
    states={
        "x": {
            "rate": "r*x*(1 - x(t - 0.7)/80) - catch",
            "initial": "40*half + fleet",
            "history": "20 + t - 2020",
            "min": 0,
        }
    },
    controls={"E": {"min": 0, "max": "fleet", "period": 1, "history": 4}},
    decisions={"fleet": {"min": 0}},
    objective={
        "sense": "maximize",
        "running": "price*catch - E(t - 1)",
        "terminal": "x - x(0) - fleet + integral(catch)/(t - 2000)",
        "discount": 0.05,
    },
    time={"horizon": 3, "start": 2020},
)


@pytest.fixture
def table(tmp_path):
    def write(text):
        (path := tmp_path / "draws.csv").write_text(text)
        return path

    return write


def rows_of(text):
    names, *rows = (line.split(",") for line in text.splitlines())
    return [dict(zip(names, map(float, row), strict=True)) for row in rows]


@pytest.mark.parametrize(
    ("problem", "controls", "text"),
    [
        (FISHERY, {"E": "r/(2*q)"}, "r,K\n0.5,60\n1,100\n0.7,80"),
        (
            FISHERY.with_values(horizon=5),
            {"E": "if(x > 40, 15, 0)"},
            "x.initial,discount\n10,0\n70,0.1",
        ),
        (FISHERY.with_values(horizon=3), {"E": "max(0, min(15, 200*(x - 40)))"}, "r\n0.5\n0.7"),
        (FISHERY.with_values(horizon="inf"), {"E": 5}, "delta,r\n0.1,0.5\n0.2,0.7"),
        (MANAGED, {"E": "min(1.15*E(t - 1), x/4)", "fleet": 9}, "r\n0.6\n0.8"),
        (MANAGED, {"E": "x/4"}, "fleet,price,half\n10,2,0.3\n30,1,0.5"),
    ],
)
def test_each_row_earns_what_it_does_alone(table, problem, controls, text):
    found = ocp.simulate(problem, controls, scenarios=table(text))
    alone = [ocp.simulate(problem.with_values(row), controls) for row in rows_of(text)]
    values = [run.objective for run in alone]
    assert found.objectives == pytest.approx(values, rel=3e-6)
    assert found.objective_error == pytest.approx(np.std(values, ddof=1) / len(values) ** 0.5, 1e-3)
    assert found.means["x"] == pytest.approx(np.mean([run["x"](found.t) for run in alone], 0), 1e-4)
    assert bool(found.breaches) == any(run.breaches for run in alone)
    assert found.random_seed is None


def test_risks_are_tabled_at_round_times_and_large_amounts_are_written_out(table):
    problem = FISHERY.with_values({"time.start": 2026}, horizon=25, K=9e6)
    found = ocp.simulate(problem, {"E": 8}, scenarios=table("r\n0.6\n0.7\n"))
    risks = next(one for one in describe_trials(found) if "Risk" in str(one.title))
    assert risks.header[2:6] == [f"by t = {year}" for year in (2028, 2031, 2036, 2051)]
    assert risks.rows[0][1].startswith("1,125,000 ")


def test_a_plan_is_applied_to_each_row(table):
    plan = ocp.solve(FISHERY)
    found = ocp.simulate(FISHERY, plan=plan, scenarios=table("r\n0.71\n0.5"), below={"x": "K/3"})
    poorer = ocp.simulate(FISHERY.with_values(r=0.5), plan=plan)
    assert found.objectives == pytest.approx([plan.objective, poorer.objective], rel=1e-6)
    assert (found.risk["x"].level, found.risk["x"].now[0]) == (80.5 / 3, 1)


def test_a_constant_catch_earns_only_while_there_is_a_stock(table):
    problem = ocp.Problem(
        parameters={"h": 1},
        states={"x": {"rate": "-h", "initial": 10, "min": 0}},
        objective={"sense": "maximize", "running": "h"},
        time={"horizon": 7},
    )
    found = ocp.simulate(problem, scenarios=table("h\n1\n3"))
    assert found.objectives == pytest.approx([7, 10], rel=1e-4)
    assert found.emptied == {"x": 0.5}


def test_runs_are_shared_between_the_rows(table):
    problem = FISHERY.with_values({"x.noise": "0.1*x"})
    file = table("label,x.noise\ncalm,0\nrough,4")
    found = ocp.simulate(problem, {"E": 5}, scenarios=file, runs=99)
    calm, rough = found.objectives.reshape(50, 2).T
    assert calm == pytest.approx(ocp.simulate(problem, {"E": 5}).objective, rel=1e-3)
    assert rough.std() > 1
    assert found.to_pandas(by_run=True)["label"][:3].tolist() == ["calm", "rough", "calm"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r,KK\n1,2", "draws.csv: line 1.*Did you mean K"),
        ("r,K\n1,2\n1,", "draws.csv: line 3, column K: there is a gap"),
        ("x.initial\n5\n-5", "draws.csv, line 3.*below min"),
        ("K\n5\n\n-5", "draws.csv, line 4.*K/4 = -1.25 is below min"),
        ("delta\n0.1\n-0.1", "draws.csv, line 3.*negative"),
        ("label,K\na,50\nb,60\nTotal,110", "draws.csv, line 4.*looks like a sum"),
        ("horizon\n5\n6", "draws.csv: horizon cannot differ"),
        ("c\n1\n2", "draws.csv: c sets the period of E"),
    ],
)
def test_a_bad_table_is_placed(table, text, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.simulate(FISHERY.with_values({"E.period": "c"}), {"E": 5}, scenarios=table(text))


def test_a_row_that_fails_is_named(table):
    problem = FISHERY.with_values({"objective.running": "log(x - c)"})
    with pytest.raises(ocp.NoSolutionError, match=r"draws.csv, line 3 cannot pass t = 0.*payoff"):
        ocp.simulate(problem, {"E": 5}, scenarios=table("c\n1\n30"))
