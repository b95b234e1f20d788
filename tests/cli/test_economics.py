import json
import subprocess
import sys

CLAIM = ("check", "leslie-gower", "--at", "x=2.25", "--at", "y=4.6411", "--at", "E=0.6513")


def test_steady_prints_its_tables_and_writes_its_files(run, tmp_path):
    done = run("steady", "leslie-gower", "--out", tmp_path)
    assert done.status == 0
    for words in ("optimal 1", "0.389077", "bionomic 1", "greatest yield", "E singular"):
        assert words in done.out
    assert "Extinct: y in optimal 2; x in optimal 3; x, y in optimal 4." in done.out
    assert {path.name for path in tmp_path.iterdir()} == {"steady.json", "yield.png", "yield.pdf"}
    assert (
        json.loads((tmp_path / "steady.json").read_text())
        == run("steady", "leslie-gower", "--json").json
    )


def test_without_a_discount_the_json_stays_strict(run):
    found = run("steady", "gordon-schaefer", "--set", "delta=0", "--json").json
    assert found["optimal"][0]["present_value"] == "inf"


def test_check_exits_with_one_and_names_the_equation(run, tmp_path):
    done = run(*CLAIM, "--out", tmp_path)
    assert (done.status, "The predator equation fails" in done.out) == (1, True)
    assert json.loads((tmp_path / "check.json").read_text())["holds"] is False
    assert run("check", "gordon-schaefer", "--at", "x=44.46", "--at", "E=7.95").status == 0
    stricter = run("check", "gordon-schaefer", "--at", "x=44.460", "--at", "E=7.95")
    assert stricter.out.startswith("x = 44.460, E = 7.95 is not")


def test_a_plain_model_is_sent_to_equilibria(run):
    done = run("steady", "fixed-profit")
    assert (done.status, "equilibria" in done.err) == (2, True)


def test_steady_states_need_no_heavy_import():
    code = "import sys, ocp; ocp.steady(ocp.load('leslie'));"
    code += "print({'scipy', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
