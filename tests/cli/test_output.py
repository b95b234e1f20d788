"""Files come before printing, replace an earlier run's together, and outlast a closed pipe."""

import os
import subprocess
import sys

import pytest

import ocp
from ocp.cli import COMMANDS
from ocp.output.figures import style
from tests.support import fishery

FISHERY = "gordon-schaefer"
WORDS = {
    "list": [],
    "new": ["mine.toml"],
    "fit": ["hake", "--quick"],
    "solve": [FISHERY],
    "show": ["tests/plan/format-1"],
    "compare": [FISHERY, "--horizon", "inf"],
    "policy": [FISHERY, "--tolerance", "1e-3"],
    "steady": [FISHERY],
    "check": [FISHERY, "--at", "x=10", "--at", "E=1"],
    "simulate": [FISHERY, "--control", "E=5"],
    "equilibria": [FISHERY, "--control", "E=5"],
    "bifurcations": [FISHERY, "--vary", "E=1:20"],
    "sweep": [FISHERY, "--vary", "r=0.6"],
    "derive": [FISHERY],
    "report": [FISHERY, "--horizon", "inf"],
}


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def plan():
    return ocp.solve(fishery())


@pytest.fixture
def earlier(plan, tmp_path):
    """A folder as `ocp solve --out` leaves it."""
    plan.save(tmp_path)
    style.save_figure(plan.plot(), tmp_path, "plan")
    return tmp_path


@pytest.mark.parametrize("name", COMMANDS)
def test_every_file_is_there_before_the_first_word(run, tmp_path, monkeypatch, name):
    seen = []
    monkeypatch.setattr(sys.stdout, "write", lambda _: seen.append(contents(tmp_path)))
    assert run(name, *WORDS[name], "--out", tmp_path).status == (name == "check")
    assert seen[0]
    assert seen[0] == contents(tmp_path)


@pytest.mark.parametrize(
    ("words", "status", "files"),
    [
        (["solve", FISHERY, "--log", "--intervals", "5"], 0, 4),
        (["check", *WORDS["check"]], 1, 1),
        (["sweep", FISHERY, "--vary", "E_max=-1"], 3, 2),
        (["solve", "missing.toml"], 2, 0),
        (["solve", "--help"], 0, 0),
    ],
)
def test_closed_pipes_change_neither_the_files_nor_the_status(tmp_path, words, status, files):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "ocp", *words, "--out", tmp_path]
    with os.fdopen(writer, "w") as closed:
        assert subprocess.run(words, stdout=closed, stderr=closed).returncode == status
    assert len(contents(tmp_path)) == files


def test_a_closed_pipe_is_not_remarked_on():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed:
        words = [sys.executable, "-m", "ocp", "list"]
        done = subprocess.run(words, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("name", ["list", "show", "check", "simulate"])
def test_a_folder_that_cannot_be_written_does_not_lose_the_result(run, tmp_path, name):
    (tmp_path / "file").touch()
    result = run(name, *WORDS[name], "--json", "--out", tmp_path / "file" / "out")
    assert (result.status, result.json) == (2, run(name, *WORDS[name], "--json").json)
    assert f"Cannot write {tmp_path / 'file' / 'out'}:" in result.err


def test_a_sweep_is_printed_although_its_table_cannot_be_written(run, tmp_path):
    ocp.sweep(ocp.load(FISHERY), {"r": [0.6]}, out=tmp_path, table=False)
    (tmp_path / "sweep.csv").mkdir()
    result = run("sweep", *WORDS["sweep"], "--json", "--out", tmp_path)
    assert (result.status, result.json["points"][0]["verified"]) == (2, True)
    assert "sweep.csv: it is a folder" in result.err


def test_what_is_replaced_is_said_and_the_rest_is_kept(run, earlier):
    (earlier / "notes.txt").write_text("mine")
    assert run("check", *WORDS["check"], "--out", earlier).err == ""
    before = contents(earlier)
    said = run("show", *WORDS["show"], "--out", earlier).err
    changed = sorted(name for name, now in contents(earlier).items() if now != before[name])
    assert changed == ["plan.csv", "plan.json", "plan.pdf", "plan.png"]
    assert said == f"Replaced in {earlier}: {', '.join(changed)}\n"
    assert contents(earlier).keys() == before.keys()


def test_a_figure_that_this_run_lacks_is_removed(run, plan, earlier):
    style.save_figure(plan.plot(), earlier, "convergence")
    said = run("compare", *WORDS["compare"], "--out", earlier).err
    assert "convergence.pdf, convergence.png" in said
    assert {name.split(".")[0] for name in contents(earlier)} == {"plan", "comparison", "overlay"}


def test_a_sweep_from_python_drops_the_figure_and_keeps_the_points(plan, tmp_path):
    style.save_figure(plan.plot(), tmp_path, "sweep")
    ocp.sweep(fishery(), {"r": [0.6]}, out=tmp_path)
    assert contents(tmp_path).keys() == {"sweep.csv", "sweep.jsonl"}


def test_saving_from_python_removes_the_figure_of_another_plan_only(run, earlier):
    before = contents(earlier)
    ocp.load_plan(earlier).save(earlier)
    assert run("show", earlier, "--out", earlier).status == 0
    assert contents(earlier) == before
    ocp.load_plan(*WORDS["show"]).save(earlier)
    assert contents(earlier).keys() == {"plan.json", "plan.csv"}


def test_a_user_s_own_figure_of_the_same_name_is_kept(plan, tmp_path):
    figure = plan.plot()
    for kind in ("png", "pdf"):
        figure.savefig(tmp_path / f"plan.{kind}")
    before = contents(tmp_path)
    plan.save(tmp_path)
    assert before.items() < contents(tmp_path).items()


def test_a_failed_run_leaves_the_earlier_one_whole(run, earlier, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    before = contents(earlier)
    assert run("solve", FISHERY, "--set", "k=1", "--out", earlier).status == 2
    monkeypatch.setattr(style, "save_figure", full_disk)
    result = run("show", *WORDS["show"], "--out", earlier)
    assert (result.status, contents(earlier)) == (2, before)
    assert "No space left" in result.err
    assert "29.24744" in result.out


def test_a_label_is_neither_markup_nor_an_order_to_the_terminal(run, tmp_path):
    label = "[bold]a[/b] [/] :fish: \\[x]"
    (tmp_path / "s.csv").write_text(f"label,r\n{label}\x1b[2J,0.6\n")
    printed = run("sweep", FISHERY, "--scenarios", tmp_path / "s.csv").out
    assert label in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    "error",
    [
        MemoryError("Unable to allocate 7.45 GiB"),
        RuntimeError("Error in Function::factory: std::bad_alloc"),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
    ],
)
def test_running_out_of_memory_is_a_message(run, monkeypatch, error):
    def exhausted(*_):
        raise error

    monkeypatch.setattr("ocp.economics.summary.optimal_steady_states", exhausted)
    done = run("steady", FISHERY)
    assert done.status == 3
    assert done.err.startswith("Error: There was not enough memory.")
