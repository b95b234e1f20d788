import pytest

import ocp
from ocp.problem.notes import notes_on
from tests.support import fishery

PROFIT = "(p*q*x - c)*E"


@pytest.mark.parametrize(
    "running",
    [
        f"exp(-delta*t)*{PROFIT}",
        f"exp(-0.02*t)*{PROFIT}",
        f"{PROFIT}/exp(delta*t)",
        f"{PROFIT}/(1 + delta)^t",
        f"0.95^t*{PROFIT}*(2 + sin(t))",
        f"weight*{PROFIT}",
        "exp(-delta*t)*p*q*x*E - exp(-delta*t)*c*E",
    ],
)
def test_a_payoff_that_is_discounted_twice_gets_a_note(running):
    problem = fishery(objective__running=running, definitions__weight="exp(-delta*t)")
    assert "discounted twice" in notes_on(problem)[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"objective__running": f"exp(-delta*t)*{PROFIT}", "objective__discount": 0},
        {"objective__running": "(p*q*x - c*exp(-0.02*t))*E"},
        {"objective__running": f"exp(0.02*t)*{PROFIT}"},
        {"objective__running": f"exp(-x/K)*{PROFIT}*(1 + t)^2"},
        {"objective__running": f"{PROFIT}*(2 + sin(t))", "definitions__unused": "exp(-delta*t)"},
    ],
)
def test_a_trend_or_a_single_discount_gets_none(changes):
    assert notes_on(fishery(**changes)) == ()


def test_the_note_comes_with_the_plan():
    with pytest.warns(UserWarning, match="discounted twice"):
        plan = ocp.solve(fishery(objective__running=f"exp(-delta*t)*{PROFIT}"))
    assert "exp(-0.05*t)" in plan.to_dict()["notes"][0]


@pytest.mark.parametrize("command", [["solve"], ["simulate", "--control", "E=5"], ["derive"]])
def test_every_command_gives_the_note_once(run, tmp_path, command):
    path = ocp.new(tmp_path / "twice.toml", "gordon-schaefer")
    path.write_text(path.read_text("utf-8").replace(PROFIT, f"exp(-delta*t)*{PROFIT}"), "utf-8")
    result = run(command[0], path, *command[1:])
    assert (result.status, result.err.count("discounted twice")) == (0, 1)
