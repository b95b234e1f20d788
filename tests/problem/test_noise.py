import json

import casadi as ca
import pytest

import ocp
from ocp.model.equations import equations_of, parameter_values
from ocp.plain.form import plain_form, timed_form
from ocp.problem.notes import NoteWarning

LEFT_OUT = "The noise on x is left out"


def fishery(noise=None, **tables):
    return ocp.Problem(
        parameters={"sigma": 0.3, "twice": "2*sigma", "gap": "sigma - 0.5"},
        states={
            "x": {"rate": "0.7*x*(1 - x/80) - 0.04*E*x", "noise": noise, "initial": 20},
            "y": {"rate": "-y", "initial": 1},
        },
        controls={"E": {"min": 0, "max": 20}},
        objective={"sense": "maximize", "running": "(0.08*x - 1)*E", "discount": 0.05},
        **{"time": {"horizon": 10}} | tables,
    )


def noise_at(problem, x, t=0.0):
    e = equations_of(problem)
    function = ca.Function("g", [e.t, e.x, e.p], [e.noise])
    return function(t, x, parameter_values(problem)).full().ravel().tolist()


def test_noise_is_saved_and_set():
    problem = fishery("sigma*x")
    assert ocp.Problem.from_dict(problem.to_dict()) == problem != fishery()
    assert noise_at(problem, [10, 1]) == [3, 0]
    assert noise_at(problem.with_values({"x.noise": 2, "y.noise": "twice*y"}), [10, 1]) == [2, 0.6]


@pytest.mark.parametrize("noise", ["0", "sigma*x", "x*twice/y", "if(x < 1, 0, sigma*sqrt(x))"])
def test_noise_of_zero_is_none(noise):
    assert fishery(noise).with_values(sigma=0).states[0].noise is None
    assert (fishery(noise).states[0].noise is None) == (noise == "0")


def test_a_relative_without_noise_does_not_hide_it_from_the_others():
    problem = fishery("gap*x")
    assert noise_at(problem.with_values(sigma=0.5), [10, 1]) == [0, 0]
    assert noise_at(problem.with_values(sigma=0.75), [10, 1]) == [2.5, 0]


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        ("sigm*x", "Did you mean sigma"),
        ("x(t - 1)", "no delayed"),
        ("x(0)", "start"),
        ("1/0", "inf"),
    ],
)
def test_bad_noise_is_placed(noise, words):
    with pytest.raises(ocp.InputError, match=f"states.x.noise.*{words}"):
        fishery(noise)


@pytest.mark.filterwarnings("ignore:The noise on")
def test_noise_changes_no_solve():
    series = {"s": {"times": [0, 1, 2], "values": [1, 3, 2]}}
    noisy = fishery("if(x < 5, s, mod(t, 1))*sigma*x", series=series)
    assert noisy.autonomous
    plan = ocp.solve(noisy)
    assert plan.objective == ocp.solve(fishery()).objective
    assert plan.problem == noisy


def test_the_timed_form_keeps_the_noise_and_the_plain_form_drops_it():
    problem = fishery("(t - 2000)*x", time={"horizon": 10, "start": 2000})
    assert noise_at(timed_form(problem), [10, 1], t=2) == [20, 0]
    assert plain_form(problem).problem.states[0].noise is None


@pytest.mark.parametrize(
    "command",
    [
        "solve --horizon 5",
        "steady",
        "check --at x=44.46 --at E=7.95",
        "simulate --control E=5",
        "equilibria --control E=5",
        "bifurcations --vary E=1:2",
        "sweep --set horizon=5 --vary sigma=0,0.1",
        "derive",
    ],
)
def test_commands_say_that_they_leave_noise_out(run, command):
    name, *options = command.split()
    assert run(name, "noisy-logistic", *options).out.count(LEFT_OUT) == 1
    data = json.loads(run(name, "noisy-logistic", *options, "--json").out)
    assert LEFT_OUT in data["left_out" if name == "derive" else "notes"][0]


def test_a_report_states_the_noise_and_that_it_is_left_out():
    problem = fishery("sigma*x")
    with pytest.warns(NoteWarning, match=LEFT_OUT):
        page = ocp.report(ocp.solve(problem)).html()
    assert LEFT_OUT in page
    assert "Wiener process" in page
    assert "s_x = sigma*x" in ocp.derive(problem).text()
    assert "noise" not in ocp.derive(problem.with_values(sigma=0)).text().lower()
