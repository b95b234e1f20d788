"""Statements and derivations with periods, rate limits, decisions, integrals, jumps and a start."""

import math
from pathlib import Path
from xml.etree import ElementTree

import pytest

import ocp
from ocp.output.typeset.formula import Typesetter
from ocp.output.typeset.notation import LATEX, TEXT
from ocp.output.typeset.passage import model_equations
from ocp.problem.expression import FLOATS, parse

FILES = sorted((Path(__file__).parents[1] / "problems" / "managed").glob("*.toml"))


def stock(rate="x*(1 - x) - E*x", x=(), E=(), objective=(), time=(), **tables):
    base = {
        "states": {"x": {"rate": rate, "initial": 0.5, **dict(x)}},
        "controls": {"E": {"min": 0, "max": 2, **dict(E)}},
        "objective": {"sense": "max", "running": "x*E", "discount": 0.1, **dict(objective)},
        "time": {"horizon": 10, **dict(time)},
    }
    return ocp.Problem(**base | tables)


def lines(document):
    return {line.strip() for line in document.text().splitlines()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_example_is_derived_and_shown(path):
    problem = ocp.load(path)
    derivation = ocp.derive(problem)
    assert ElementTree.fromstring(f"<div>{derivation.html()}</div>").findall(".//msubsup")
    assert "lambda_" in derivation.text()
    assert model_equations(problem).html().count("<math") <= problem._repr_html_().count("<math")


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("floor(t/5)", r"\left\lfloor\frac{t}{5}\right\rfloor"),
        ("atan(mod(t, 1))", r"\operatorname{arctan}(\operatorname{mod}(t,1))"),
        (
            "2*if(a + 1 <= t - 1 < b, x, -1)",
            r"2\,\left\{\begin{array}{@{}ll@{}}x&\text{if}a+1\let-1<b\\-1&\text{otherwise}"
            r"\end{array}\right\}",
        ),
    ],
)
def test_new_functions_are_typeset(text, latex):
    assert Typesetter(LATEX).expression(parse(text)).markup.replace(" ", "") == latex
    assert Typesetter(TEXT).expression(parse(text)).markup == text


@pytest.mark.parametrize("t", [0.3, 1.6, 2.9])
def test_new_functions_have_the_slopes_of_finite_differences(t):
    rate = (
        "if(1 < t <= 2, sinh(x)*E, if(t > 2, acos(x), E^2)) + mod(t, 1)*atan(x*E)"
        " + floor(t)*asin(x)*cosh(E)"
    )
    derivation, point = ocp.derive(stock(rate)), {"t": t, "x": 0.4, "E": 0.7, "lambda_x": 1.3}

    def slope(name, step=1e-6):
        ends = (point | {name: point[name] + change} for change in (step, -step))
        above, below = (derivation["H"].evaluate(end, FLOATS) for end in ends)
        return (above - below) / (2 * step)

    assert derivation["sigma_E"].evaluate(point, FLOATS) == pytest.approx(slope("E"))
    assert derivation["lambda_x'"].evaluate(point, FLOATS) == pytest.approx(0.13 - slope("x"))
    assert "between the times at which an if" in derivation.text()


def test_a_control_under_an_if_of_time_is_still_linear():
    assert "E enters linearly" in ocp.derive(stock("x - if(t < 1, E, 2*E*x)")).text()


@pytest.mark.parametrize(
    ("rate", "name"), [("if(g < 1, 0, E)", "x"), ("x + floor(2*E)", "E"), ("mod(t, d) + E", "d")]
)
def test_a_branch_on_the_plan_is_stated_and_not_derived(rate, name):
    derivation = ocp.derive(stock(rate, definitions={"g": "2*x"}, decisions={"d": {}}))
    assert [passage.title for passage in derivation.passages] == ["The problem", "Left out"]
    assert f"depends on {name}, which the plan can change" in derivation.left_out[0]


def test_an_integral_is_a_state_whose_costate_ends_at_its_price():
    problem = stock(
        definitions={"total": "integral(E*x^2)"},
        objective={"terminal": "-total^2"},
        constraints={"final": "integral(E) <= 3"},
    )
    derivation = ocp.derive(problem)
    assert {"integral from 0 to T of E dt <= 3", "I1' = E", "I2(0) = 0"} <= lines(derivation)
    point = {"x": 3.0, "lambda_x": 0.0, "lambda_I1": 5.0, "lambda_I2": 7.0}
    assert derivation["sigma_E"].evaluate(point, FLOATS) == 3 + 5 + 7 * 9
    assert derivation["lambda_I1'"].evaluate(point, FLOATS) == 0.5
    assert derivation["lambda_I1(T)"].evaluate({"xi_1": 2.0}, FLOATS) == -2
    assert derivation["lambda_I2(T)"].evaluate({"total": 4.0}, FLOATS) == -8


def test_a_decision_s_condition_holds_at_a_known_optimum():
    """J = ∫(x - d²)dt - 3d for x' = d, x(0) = d and T = 2 is d - 2d², greatest at d = 1/4."""
    problem = stock(
        "d",
        x={"initial": "d"},
        controls={},
        decisions={"d": {}},
        objective={"running": "x - d^2", "terminal": "-3*d", "discount": 0},
        time={"horizon": 2},
    )
    derivation = ocp.derive(problem)
    assert "integral from 0 to T of dH/dd dt + dPhi/dd = 0" in lines(derivation)
    # The costate is 2 - t, which is 1 on average, and its start fixes the multiplier.
    assert derivation["lambda_x(0)"].evaluate({"xi_1": 2.0}, FLOATS) == 2
    along = derivation["∂H/∂d"].evaluate({"lambda_x": 1.0, "d": 0.25}, FLOATS)
    assert 2 * along + derivation["∂Phi/∂d"].evaluate({"xi_1": 2.0}, FLOATS) == 0


def test_a_decision_that_bounds_a_control_earns_its_multiplier(load):
    found = lines(ocp.derive(load("managed/fleet-size")))
    assert {"L = H - mu_1*(E - fleet)", "dL/dfleet = mu_1 - upkeep", "0 <= fleet <= 40"} <= found
    assert "decision" in load("managed/fleet-size")._repr_html_()


def test_a_period_has_an_integral_for_its_condition(load):
    derivation = ocp.derive(load("managed/yearly"))
    assert {
        "Delta_E = 1",
        "S_E = integral from t_a to t_b of exp(-0.05*t)*sigma_E dt",
        "E = 20   if S_E > 0",
    } <= lines(derivation)
    assert "always maximize" not in derivation.text()
    assert "Singular" not in derivation.text()


@pytest.mark.parametrize(
    ("keys", "stated"),
    [
        (
            {},
            {
                "abs(E') <= 3",
                "psi_E' = 0.1*psi_E + omega_E - sigma_E",
                "E' = -3   if psi_E < 0",
                "E = 2   if omega_E > 0",
                "psi_E(0) = 0",
            },
        ),
        (
            {"period": 2, "history": 1},
            {
                "abs(E(t) - E(t - Delta_E)) <= 3*Delta_E",
                "E(t) = 1",
                "E(t) - E(t - Delta_E) = 3*Delta_E   if psi_E(t) > 0",
            },
        ),
    ],
)
def test_a_rate_limit_is_stated_with_its_conditions(keys, stated):
    derivation = ocp.derive(stock(E={"max_rate": 3, **keys}))
    assert stated | {"psi_E(T) = 0"} <= lines(derivation)
    assert ("psi_E(0)" in derivation.text()) == ("history" not in keys)
    assert not derivation.left_out
    assert "if sigma_E" not in derivation.text()


def test_a_decision_in_a_rate_limit_is_said_to_be_left_out():
    derivation = ocp.derive(stock(E={"max_rate": "d"}, decisions={"d": {}}))
    assert any("condition on d is left out" in reason for reason in derivation.left_out)


def test_discounting_and_x_0_follow_the_start():
    problem = stock(
        x={"initial": "free"},
        objective={"terminal": "-x(0)"},
        time={"start": "2025-07-01", "unit": "year"},
    )
    derivation = ocp.derive(problem)
    assert {
        "J = integral from t_0 to T of exp(-0.1*(t - t_0))*x*E dt + exp(-0.1*(T - t_0))*(-x(t_0))",
        "The start t_0 is 2025.5 (2025-07-01). The end T is 2035.5.",
    } <= lines(derivation)
    found = derivation["lambda_x(t_0)"].evaluate({"t_0": 2025.5, "T": 2035.5}, FLOATS)
    assert found == pytest.approx(math.exp(-1))


def test_a_state_may_have_a_function_s_name():
    states = {"floor": {"rate": "E", "initial": 1}}
    problem = stock(
        states=states, objective={"running": "-E"}, constraints={"final": "floor >= floor(0)"}
    )
    assert "floor >= floor(0)" in lines(ocp.derive(problem))
    assert "lfloor" not in ocp.derive(problem).latex()
