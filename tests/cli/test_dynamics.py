import pytest

import ocp

POND = ("milkfish", "--control", "e1=1", "--control", "e2=10")


def test_simulate_warns_and_writes_its_files(run, tmp_path):
    done = run(
        "simulate",
        "gordon-schaefer",
        "--control",
        "E=t",
        "--horizon",
        25,
        "--json",
        "--out",
        tmp_path,
    )
    assert (
        done.err
        == "Warning: E rises above its max, 20, at t = 20, and by as much as 5 at t = 25.\n"
    )
    assert done.json["controls"]["E"] == done.json["t"]
    rows = (tmp_path / "simulation.csv").read_text().splitlines()
    assert (rows[:2], len(rows)) == (["t,x,E", "0.0,20.0,0.0"], len(done.json["t"]) + 1)
    assert (tmp_path / "simulation.png").exists()


def test_a_simulation_that_cannot_go_on_exits_with_three(run):
    done = run("simulate", "gordon-schaefer", "--control", "E=-x")
    assert (done.status, "blows up" in done.err) == (3, True)


def test_equilibria_prints_the_working(run):
    text = run("equilibria", *POND, "--lyapunov", "--region", "y=1:5").out
    for words in (
        "stable node",
        "s^2 + 1.05744 s + 0.167623",
        "y = 1.06383",
        "1 <= y <= 5",
        "not a proof",
    ):
        assert words in text


def test_the_json_of_a_delay_has_its_matrix(run):
    first = run("equilibria", "delayed-leslie-gower", "--control", "h=1", "--json").json[
        "equilibria"
    ][0]
    assert first["delayed"] == [{"lag": 1.25, "jacobian": [[0, 0], pytest.approx([0.5, -1])]}]
    assert first["polynomial"] is None


def test_the_portrait_is_drawn_even_if_no_plan_is_found(run, tmp_path):
    done = run(
        "equilibria",
        "gordon-schaefer",
        "--control",
        "E=5",
        "--set",
        "x.final=90",
        "--out",
        tmp_path,
    )
    assert (done.status, "no optimal path" in done.err) == (0, True)
    assert (tmp_path / "phase.png").exists()


def test_bifurcations_prints_its_points_and_writes_its_files(run, tmp_path):
    done = run("bifurcations", *POND, "--vary", "k=0.5:4", "--out", tmp_path)
    points = ocp.bifurcations(ocp.load("milkfish"), {"k": (0.5, 4)}, {"e1": 1, "e2": 10}).points
    assert all(f"{point.value:.10g}" in done.out for point in points)
    assert {path.suffix for path in tmp_path.glob("bifurcations.*")} == {".json", ".png", ".pdf"}


@pytest.mark.parametrize("vary", ["k=1", "k=1:2:3", "k=:2"])
def test_a_range_has_two_ends(run, vary):
    done = run("bifurcations", *POND, "--vary", vary)
    assert (done.status, "k=FROM:TO" in done.err) == (2, True)
