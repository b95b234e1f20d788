import json
import subprocess
import sys

import pytest

from tests.support import LESLIE_GOWER


def command(*words):
    words = [sys.executable, *words]
    return subprocess.run(words, capture_output=True, text=True, check=True)


def test_solve_writes_its_files_and_show_repeats_it(run, tmp_path):
    solved = run("solve", "leslie-gower", "--out", tmp_path)
    assert all(word in solved.out for word in ("6.4461088998", "singular", "E = 0.389077"))
    assert {file.name for file in tmp_path.iterdir()} == {
        f"plan.{kind}" for kind in ("json", "csv", "png", "pdf")
    }
    assert run("show", tmp_path).out == solved.out
    again = run("solve", "leslie-gower", "--set", "delta=0.01", "--seed", tmp_path, "--json")
    assert "earlier plan" in again.json["route"]


def test_an_unverified_plan_is_returned_with_a_warning(run):
    result = run("solve", "leslie-gower", "--intervals", 20, "--json")
    assert (result.status, result.json["verified"]) == (0, False)
    assert "unverified" in result.err


def test_an_infinite_time_is_strict_json(run):
    plan = run("solve", "gordon-schaefer", "--horizon", "inf", "--json").json
    assert plan["horizon"] == plan["arcs"]["E"][-1]["end"] == "inf"


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["--set", "x.final=90"], 3),
        (["--set", "k=1"], 2),
        (["--intervals", "many"], 2),
        (["--nope"], 2),
    ],
)
def test_exit_statuses(run, words, status):
    result = run("solve", "gordon-schaefer", *words)
    assert (result.status, result.out) == (status, "")
    assert result.err


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])
def test_the_log_does_not_spoil_the_json(solver):
    options = ["--json", "--log", "--solver", solver, "--ipopt", "print_user_options=yes"]
    result = command("-m", "ocp", "solve", "gordon-schaefer", *options)
    assert json.loads(result.stdout)["verified"]
    assert "print_user_options = yes" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")
def test_solving_is_light():
    script = (
        "import sys; from ocp.cli import main\n"
        "try: main(['solve', 'leslie-gower'])\n"
        "finally: print(*sys.modules, open('/proc/self/status').read(), file=sys.stderr)"
    )
    words = command("-c", script).stderr.split()
    assert not {"matplotlib", "sympy", "pyomo", "scipy"} & set(words)
    assert int(words[words.index("VmHWM:") + 1]) < 300_000


def test_compare_sets_everything_side_by_side(run, tmp_path):
    result = run("compare", "leslie-gower", "--out", tmp_path)
    data = json.loads((tmp_path / "comparison.json").read_text())
    ways = {(one["method"], one["backend"], one["solver"]) for one in data["runs"]}
    assert len(ways) == 5
    assert [one["objective"] for one in data["runs"]] == pytest.approx(
        [LESLIE_GOWER] * 5, rel=1e-10
    )
    gaps = [abs(mesh["gap"]) for mesh in data["meshes"]]
    assert gaps == sorted(gaps, reverse=True)
    assert data["best_constant"]["objective"] < LESLIE_GOWER
    assert "steady-state formula" in result.out
    assert (tmp_path / "overlay.png").exists()
    assert (tmp_path / "convergence.png").exists()


def test_compare_says_why_a_method_was_left_out(run, tmp_path):
    """The start is free, and is its own history."""
    (tmp_path / "p.toml").write_text(
        'states.x = { rate = "u - x(t - 1)", initial = "free" }\n'
        "controls.u = {}\n"
        'objective = { sense = "minimize", running = "(x - 1)^2 + u^2" }\n'
        "time.horizon = 2\n"
    )
    result = run("compare", str(tmp_path / "p.toml"), "--json")
    assert "delay" in result.json["skipped"]["indirect, casadi, ipopt"]
