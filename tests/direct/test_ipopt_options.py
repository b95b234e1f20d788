from itertools import product
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.direct.ipopt_options import read_options
from tests.support import fishery, unverified

each_solver = pytest.mark.parametrize("solver", ["ipopt", "cyipopt"])


@each_solver
@pytest.mark.parametrize(
    ("name", "given", "read"),
    [
        ("tol", 1, 1.0),
        ("tol", np.float64(1e-6), 1e-6),
        ("max_iter", 1.0, 1),
        ("max_iter", "1e3", 1000),
        ("max_iter", np.int64(7), 7),
        ("resto.max_iter", 5.0, 5),
        ("mu_strategy", "adaptive", "adaptive"),
        ("output_file", 12, "12"),
        ("output_file", "007", "007"),
    ],
)
def test_a_value_takes_the_option_s_type(solver, name, given, read, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for typed in (given, str(given)):
        value = read_options({name: typed}, solver)[name]
        assert (value, type(value)) == (read, type(read))
    assert capfd.readouterr() == ("", "")


@each_solver
@pytest.mark.parametrize(
    ("name", "given", "says"),
    [
        ("max_iter", 1.5, "whole number"),
        ("max_iter", 2**40, "whole number"),
        ("max_iter", True, "finite number"),
        ("max_iter", -1, "0 <= "),
        ("tol", float("nan"), "finite number"),
        ("tol", 0, "0 < "),
        ("print_user_options", True, "yes"),
        ("mu_strategy", 1, "adaptive"),
        ("linear_solver", "custom", "cannot use"),
        ("output_file", "missing/folder/log", "cannot use"),
        ("maxiter", 5, "no such option"),
    ],
)
def test_a_bad_option_is_refused_by_name_and_without_noise(solver, name, given, says, capfd):
    with pytest.raises(ocp.InputError, match=f"(?s)^IPOPT option {name}={given}: .*{says}"):
        ocp.solve(fishery(), solver=solver, ipopt={name: given})
    assert capfd.readouterr() == ("", "")


@each_solver
def test_the_command_passes_options_on_whatever_their_spelling(run, solver):
    words = ["solve", "gordon-schaefer", "--solver", solver, "--ipopt", "dual_inf_tol=1"]
    assert run(*words, "--ipopt", "max_iter=1e3", "--json").json["verified"]
    assert "used up its iterations" in run(*words, "--ipopt", "max_iter=1.0").err


@pytest.fixture
def stray(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text('# mine\nmax_iter 1  # few\n\noutput_file "my data.txt"\n')
    Path("my data.txt").write_text("precious")
    return Path("my data.txt")


@pytest.mark.parametrize(
    ("backend", "solver"), [*product(["casadi", "pyomo"], ["ipopt", "cyipopt"])]
)
def test_an_option_file_in_the_working_folder_is_not_read(stray, backend, solver, capfd):
    ways = {"backend": backend, "solver": solver}
    plan = unverified(fishery(), intervals=8, ipopt={"tol": 1e-9}, **ways)
    model = ocp.to_pyomo(fishery(), 8)
    assert ocp.solve_pyomo(model, solver=solver) == pytest.approx(plan.objective)
    assert ocp.sweep(fishery(), {"r": [0.6]}, **ways).points[0].verified
    assert (stray.read_text(), capfd.readouterr().out) == ("precious", "")


@each_solver
def test_an_option_file_is_read_when_asked_for_and_yields_to_other_options(stray, solver):
    asked = {"option_file_name": "ipopt.opt"}
    with pytest.raises(ocp.InputError, match="tol=-1"):
        ocp.solve(fishery(), solver=solver, ipopt=asked | {"tol": -1})
    assert stray.read_text() == "precious"
    with pytest.raises(ocp.NoSolutionError, match="used up its iterations"):
        ocp.solve(fishery(), solver=solver, ipopt=asked)
    assert ocp.solve(fishery(), solver=solver, ipopt=asked | {"max_iter": 300}).verified


def test_a_missing_or_damaged_option_file_is_refused(tmp_path):
    asked = {"option_file_name": tmp_path / "mine.opt"}
    with pytest.raises(ocp.InputError, match=r"mine\.opt.*cannot be read"):
        read_options(asked, "ipopt")
    (tmp_path / "mine.opt").write_text("tol 1e-6\nmax_iter = 5\n")
    with pytest.raises(ocp.InputError, match=r"mine\.opt: line 2"):
        read_options(asked, "ipopt")
