"""Sensitivities from the prices, against differences of plans that are solved again."""

import math

import pytest

import ocp
from ocp.output.tables.plan import describe_plan

YEARLY = {"period": 1}


def fishery(parameters, x=(), E=(), horizon=6, running="(p*x - 1)*E", **tables):
    return ocp.Problem(
        **{
            "parameters": {"p": 0.08, **parameters},
            "states": {
                "x": {"rate": "0.71*x*(1 - x/80.5) - 0.04*E*x", "initial": 30, "min": 0, **dict(x)}
            },
            "controls": {"E": {"min": 0, "max": 20, **dict(E)}},
            "objective": {"sense": "maximize", "running": running, "discount": 0.05},
            "time": {"horizon": horizon},
        }
        | tables
    )


LAGGED = {"rate": "0.71*x*(1 - x(t - tau)/80.5) - 0.04*E*x", "initial": "x0"}
CASES = {
    "start, bounds and horizon": fishery(
        {"x0": 30, "lo": 1, "hi": 20, "T": 6}, {"initial": "x0"}, {"min": "lo", "max": "hi"}, "T"
    ),
    "a derived parameter": fishery({"a": 0.5, "c": "2*a"}, running="(p*x - c)*E"),
    "a floor and its end": fishery({"floor": 28}, {"min": "floor"}),
    "a final value": fishery({"left": 40}, {"final": "left"}),
    "a budget": fishery({"B": 30}, constraints={"final": ["integral(E) <= B"]}),
    "a jump in time": fishery({"when": 3}, running="(if(t < when, p, 0.1)*x - 1)*E"),
    "a closed season": fishery(
        {"shut": 0.25}, horizon=3, constraints={"path": ["E <= if(mod(t, 1) < shut, 0, 20)"]}
    ),
    "quotas": fishery(
        {"step": 2, "last": 8, "hi": 11, "P": 1.1},
        E={"period": "P", "max_rate": "step", "history": "last", "max": "hi"},
    ),
    "a cap within the year": fishery(
        {"cap": 13}, E=YEARLY, constraints={"path": ["0.04*E*x <= cap"]}
    ),
    "a fleet": fishery(
        {"k": 0.3},
        E={"max": "F"},
        running="(p*x - 1)*E - k*F",
        decisions={"F": {"min": 0, "max": 40}},
    ),
    "a delay": fishery({"tau": 0.7, "x0": 30}, LAGGED, running="(p*x - 1)*E - 0.1*E^2"),
    "a delayed control": fishery(
        {"tau": 0.7},
        {"rate": "0.71*x*(1 - x/80.5) - 0.04*E(t - tau)*x"},
        {"history": 2},
        horizon=3,
        running="p*x*E(t - tau) - E - 0.05*E^2",
    ),
    "for ever": fishery(
        {"d": 0.05, "hi": 6},
        E={"max": "hi"},
        horizon="inf",
        objective={"sense": "minimize", "running": "(1 - p*x)*E", "discount": "d"},
    ),
    "for ever, with a jump": fishery({}, horizon="inf", running="(if(t < 3, 0.1, p)*x - 1)*E"),
    "a free horizon": fishery(
        {"rent": 16},
        {"initial": 70},
        running="(p*x - 1)*E - rent",
        time={"horizon": "free", "min": 0.5, "max": 9},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_the_slope_of_the_optimum(name):
    problem = CASES[name]
    plan = ocp.solve(problem, sensitivity=True)
    for parameter, value in problem.parameters.items():
        if parameter != "p" or len(problem.parameters) == 1:
            changed = (
                problem.with_values({parameter: value * share}) for share in (1.0001, 0.9999)
            )
            up, down = (ocp.solve(one, seed=plan).objective for one in changed)
            assert plan.sensitivity[parameter] == pytest.approx(
                (up - down) / 2e-4 / value, rel=2e-5
            )


def test_a_closed_form():
    """Minimising the integral of x^2 + u^2 with x' = u costs x0^2 tanh(T)."""
    problem = ocp.Problem(
        parameters={"x0": 2, "T": 1.5, "drift": 0, "unused": 3},
        states={"x": {"rate": "u + drift", "initial": "x0"}},
        controls={"u": {}},
        objective={"sense": "minimize", "running": "x^2 + u^2"},
        time={"horizon": "T"},
    )
    exact = {"x0": 4 * math.tanh(1.5), "T": 4 / math.cosh(1.5) ** 2, "unused": 0}
    exact["drift"] = 4 * (1 - 1 / math.cosh(1.5))
    assert ocp.solve(problem, sensitivity=True).sensitivity == pytest.approx(exact, rel=1e-7)


def test_a_kink_has_no_derivative():
    """A longer horizon adds a period, and a shorter one only cuts the last."""
    plan = ocp.solve(fishery({"T": 4}, E=YEARLY, horizon="T"), sensitivity=True)
    assert plan.sensitivity["T"] is None
    assert plan.sensitivity["p"] > 0
    assert "one jump or bound past another" in " ".join(map(str, describe_plan(plan)))


@pytest.mark.parametrize(
    "problem",
    [
        fishery({"a": 1}, running="(p*x - if(a >= 1, 0.5, 1))*E"),
        fishery({"a": 20}, E=YEARLY, constraints={"path": ["E <= if(t < 3.5, 4, a)"]}),
        fishery({"a": 20}, constraints={"path": ["E <= if(t < 3.5, 4, a)"]}),
    ],
)
def test_nor_has_a_switch_or_a_cap_that_equals_a_bound(problem):
    assert ocp.solve(problem, sensitivity=True).sensitivity["a"] is None


def test_the_command_prints_and_saves_it(run, tmp_path):
    assert "elasticity" in run("solve", "gordon-schaefer", "--sensitivity").out
    assert "sensitivity" not in run("solve", "gordon-schaefer", "--json").json
    ocp.solve(ocp.load("gordon-schaefer"), sensitivity=True).save(tmp_path)
    found = run("show", tmp_path, "--json").json["sensitivity"]
    assert found["r"] == pytest.approx(438.318473, rel=1e-7)
