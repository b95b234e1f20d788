import sys

import pytest

import ocp
from tests.support import POSITIVE, fishery, stated


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"states__x__final": 90}, r"states\.x\.final = 90 by 9\.5\b"),
        ({"constraints__final": ["x >= 5*x(0)"]}, r'"x >= 5\*x\(0\)" by 19\.5\b'),
        ({"constraints__path": ["x >= 20 + 5*t"]}, r'"x >= 20 \+ 5\*t" by 89\.5 at t = 30'),
        ({"states__x__max": 30, "controls__E__max": 1}, r"states\.x\.max = 30 by 45\.9"),
    ],
)
def test_an_infeasible_problem_names_the_constraint_and_the_miss(changes, says, backend):
    with pytest.raises(ocp.NoSolutionError, match=f"infeasible.*{says}"):
        ocp.solve(fishery(**changes), backend=backend)


def test_an_unbounded_problem_names_the_variable():
    with pytest.raises(ocp.NoSolutionError, match=r"unbounded: u grows.*controls\.u\.max"):
        ocp.solve(stated({"x": ("u", 1)}, {"u": POSITIVE}, "x", 5))


def test_an_impulse_asks_for_a_bound():
    with pytest.raises(ocp.NoSolutionError, match=r"unbounded in E.*controls\.E\.max"):
        ocp.solve(fishery(controls__E__max=None))


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"objective__running": "log(x - 30)*E"}, r"objective\.running.*x = 20.*log\(-10\)"),
        ({"objective__running": "sqrt(-c)*E"}, r"objective\.running.*sqrt\(-1\)"),
        ({"states__x__rate": "x/(x - 20) - E"}, r"states\.x\.rate.*divides by zero"),
        ({"definitions__g": "sqrt(10 - x)", "objective__running": "g*E"}, r"definitions\.g"),
    ],
)
def test_what_is_not_a_number_is_named(changes, says, backend):
    with pytest.raises(ocp.InputError, match=says):
        ocp.solve(fishery(**changes), backend=backend)


def test_running_out_of_iterations_is_said_in_words():
    with pytest.raises(ocp.NoSolutionError, match="used up its iterations"):
        ocp.solve(fishery(), ipopt={"max_iter": 2})


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"method": "shooting"}, "auto, direct, indirect"),
        ({"backend": "gekko"}, "casadi, pyomo"),
        ({"intervals": 100_001}, "100,000"),
        ({"intervals": 2.5}, "whole number"),
        ({"intervals": 10, "method": "indirect"}, "direct method"),
        ({"intervals": 10, "horizon": "inf"}, "finite horizon"),
        ({"horizon": -1}, "horizon"),
        ({"ipopt": {"maxiter": 5}}, "maxiter"),
        ({"ipopt": {"maxiter": 5}, "solver": "cyipopt"}, "maxiter"),
    ],
)
def test_bad_options(options, says):
    with pytest.raises(ocp.InputError, match=says):
        ocp.solve(fishery(), **options)


def test_a_plain_model_has_nothing_to_optimise():
    with pytest.raises(ocp.InputError, match="nothing to optimise"):
        ocp.solve(ocp.Problem(states={"x": {"rate": "-x", "initial": 1}}, time={"horizon": 1}))


def test_a_missing_extra_gets_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(ocp.InputError, match=r"pip install.*cyipopt-wheels"):
        ocp.solve(fishery(), solver="cyipopt")


def test_a_rival_that_cannot_be_simulated_prints_nothing(capfd):
    """With no effort the catch is 0, and its logarithm is no number."""
    problem = fishery(
        algebraics={"h": {"equation": "h = q*E*x"}},
        states__x__rate="r*x*(1 - x/K) - h",
        objective__running="log(h) - 0.05*E",
    )
    assert ocp.solve(problem).verified
    assert capfd.readouterr() == ("", "")


def test_a_series_too_long_to_follow_is_refused_at_once():
    times = [k / 1000 for k in range(30_001)]
    problem = ocp.Problem(
        states={"x": {"rate": "-u", "initial": 1}},
        controls={"u": {}},
        series={"p": {"times": times, "values": [1 + time % 2 for time in times]}},
        objective={"sense": "maximize", "running": "p*u - u^2"},
        time={"horizon": 30},
    )
    with pytest.raises(ocp.InputError, match=r"series.p has 29,999 rows .* Average"):
        ocp.solve(problem)
    assert ocp.solve(problem, horizon=0.01).verified
