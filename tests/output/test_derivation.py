import math
from functools import cache

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp.model.equations import Equations, parameter_values
from ocp.problem.expression import FLOATS

FUNCTIONS = {**FLOATS, "sign": np.sign, "step": lambda value: float(value > 0)}
derive = cache(ocp.derive)


def stock(rate="x*(1 - x) - E*x", running="(x - 0.1)*E", **tables):
    return ocp.Problem(
        **{
            "states": {"x": {"rate": rate, "initial": 0.5}},
            "controls": {"E": {"min": 0, "max": 2}},
            "objective": {"sense": "maximize", "running": running, "discount": 0.05},
            "time": {"horizon": 10},
        }
        | tables
    )


def evaluate(problem, name, values):
    """A derived formula's value. Named parts such as A and B are derived formulas too."""
    formula = derive(problem)[name]
    scope = problem.scope({**problem.inputs, **values}, FLOATS)
    parts = {part: evaluate(problem, part, values) for part in formula.names - set(scope)}
    return formula.evaluate(scope | parts, FUNCTIONS)


class Reference:
    """The same conditions by CasADi's automatic differentiation, at a random point."""

    def __init__(self, problem):
        self.e = e = Equations(problem)
        self.costates = ca.SX.sym("costates", e.x.numel())
        self.hamiltonian = e.running + ca.dot(self.costates, e.rates)
        self.costate_rates = problem.discount * self.costates - ca.gradient(self.hamiltonian, e.x)
        self.symbols = ca.vertcat(
            e.t, e.x, self.costates, e.u, e.z, e.lagged, e.series_coefficients, e.p
        )
        names = [
            "t",
            *(x.name for x in problem.states),
            *(f"lambda_{x.name}" for x in problem.states),
        ]
        names += [part.name for part in (*problem.controls, *problem.algebraics, *problem.delays)]
        draws = np.random.default_rng(1).uniform(1, 1.01, len(names))
        draws[: 1 + 2 * len(problem.states)] **= np.arange(1, 2 + 2 * len(problem.states))
        self.values = dict(zip(names, draws.tolist(), strict=True))
        for series in problem.series:
            self.values |= {
                series.name: 2 + 0.1 * draws[0],
                f"{series.name}'": 0.1,
                f"{series.name}''": 0.0,
            }
        self.point = [*draws, *[2, 0.1] * len(problem.series), *parameter_values(problem)]

    def __call__(self, expression):
        return pytest.approx(
            ca.Function("f", [self.symbols], [expression])(self.point).full().ravel(), rel=1e-9
        )

    def rate(self, expression):
        moving = ca.vertcat(self.e.t, self.e.x, self.costates)
        return ca.jtimes(expression, moving, ca.vertcat(1, self.e.rates, self.costate_rates))


KINKS = stock("abs(x - 3)*tanh(x) - min(x, 2, x^2)*E + max(sqrt(x), 0.1)^1.5", "log(x)*E*tan(t/9)")
COUPLED = stock(
    states={"x": {"rate": "x*y - E*x*y", "initial": 1}, "y": {"rate": "F*x^2 - y", "initial": 1}},
    controls={"E": {}, "F": {}},
    running="E*x + F*y^2",
)
REFUGE = stock(
    parameters={"a": 0.1, "b": 0.6, "m": 0.3},
    definitions={"F": "b*(1 - m)*x/(1 + a*(1 - m)*x)", "unused": "x^3"},
    states={
        "x": {"rate": "x*(1 - x) - F*y - E1*x", "initial": 1},
        "y": {"rate": "F*y/4 - y - E2*y", "initial": 1},
    },
    controls={"E1": {}, "E2": {}},
    running="(2*x - 1)*E1 + (3*y - 1)*E2",
)
NESTED = stock(
    definitions={
        "crowding": "x*y^2/(1 + x + y)",
        "growth": "x*exp(-crowding) + abs(y - 3)*sin(t)",
        "price": "2 + cos(t)/x",
        "catch": "E*sqrt(x)",
        "profit": "price*catch - E",
    },
    states={
        "x": {"rate": "growth - catch", "initial": 1},
        "y": {"rate": "crowding - y", "initial": 1},
    },
    running="profit",
)


@pytest.mark.parametrize(
    "name",
    [
        "leslie-gower",
        "two-predators",
        "milkfish",
        "seasonal-price",
        "price-table",
        "jacobson",
        KINKS,
        COUPLED,
        REFUGE,
        NESTED,
    ],
    ids=str,
)
def test_formulas_agree_with_automatic_differentiation(load, name):
    problem = load(name) if isinstance(name, str) else name
    reference = Reference(problem)

    def derived(pattern, parts):
        return [evaluate(problem, pattern.format(part.name), reference.values) for part in parts]

    switching = ca.gradient(reference.hamiltonian, reference.e.u)
    assert derived("H", problem.states[:1]) == reference(reference.hamiltonian)
    assert derived("lambda_{}'", problem.states) == reference(reference.costate_rates)
    assert derived("sigma_{}", problem.controls) == reference(switching)
    assert derived("sigma_{}'", problem.controls) == reference(reference.rate(switching))
    assert derived("sigma_{}''", problem.controls) == reference(
        reference.rate(reference.rate(switching))
    )
    assert ("Goh" in derive(problem).text()) == (problem is COUPLED)
    assert not derive(problem).left_out


@pytest.mark.parametrize("name", ["leslie-gower", "seasonal-price", "two-predators", "jacobson"])
def test_formulas_agree_with_the_solver_on_a_singular_arc(load, name):
    problem = load(name)
    plan = ocp.solve(problem)
    time, step = 0.4 * problem.horizon, 1e-4
    values = {
        part.name: float(plan[part.name](time)) for part in (*problem.states, *problem.controls)
    }
    values |= {f"lambda_{x.name}": float(plan.costate(x.name)(time)) for x in problem.states} | {
        "t": time
    }
    for control in problem.controls:
        assert [arc.kind for arc in plan.arcs[control.name] if arc.start < time < arc.end] == [
            "singular"
        ]
        assert evaluate(problem, control.name, values) == pytest.approx(
            values[control.name], rel=1e-6
        )
    for state in problem.states:
        costate = plan.costate(state.name)
        slope = (costate(time + step) - costate(time - step)) / (2 * step)
        assert evaluate(problem, f"lambda_{state.name}'", values) == pytest.approx(slope, abs=1e-6)
    curvature = evaluate(problem, "B" if len(problem.controls) == 1 else "B11", values)
    assert f"{'>=' if curvature > 0 else '<='} 0" in derive(problem).passages[-1].text()


def test_definitions_keep_their_names_and_each_derivative_is_listed_once():
    derivation = derive(REFUGE)
    assert "∂F/∂x" in derivation["lambda_x'"].names
    assert "F" in derivation["lambda_y'"].names
    _, *worked, listed = derivation.passages
    read = {name for p in worked for each in p.relations for name in each.sides[-1].names}
    assert not read & {"a", "b", "m"}
    assert [line.strip() for line in listed.text().splitlines()[1:] if line] == [
        "dF/dx = b*(1 - m)/(1 + a*x*(1 - m))^2",
        "d2F/dx2 = -2*a*b*(1 - m)^2/(1 + a*x*(1 - m))^3",
    ]


def test_a_mixed_derivative_has_one_name():
    derivation = derive(NESTED)
    assert "d2crowding/dxdy =" in derivation.text()
    assert "dydx" not in derivation.text()
    assert r"}{\partial x\,\partial y}" in derivation.latex()
    assert derivation["sigma_E"].names == {"lambda_x", "∂profit/∂E", "∂catch/∂E"}


def test_a_definition_may_read_a_series(load):
    tables = load("price-table").to_dict()
    (series,), (state,) = tables["series"], tables["states"]
    tables["definitions"] = {"worth": f"{series}^2*{state}*(1 + t)"}
    tables["objective"]["running"] = "(worth - 1)*E"
    problem = ocp.Problem(**tables)
    reference = Reference(problem)
    rate = reference.rate(reference.rate(ca.gradient(reference.hamiltonian, reference.e.u)))
    assert [evaluate(problem, "sigma_E''", reference.values)] == reference(rate)


def test_a_name_hides_no_cancellation():
    """x*dF/dx - F is 0, so neither control is in the first derivative of the other's slope."""
    problem = stock(
        "x*(1 - x) - E*F - G*x",
        "E*F + G*x",
        parameters={"q": 0.4, "k": 7.5},
        definitions={"F": "q*k*x"},
        controls={"E": {}, "G": {}},
    )
    assert not derive(problem)["sigma_E'"].names & {"E", "G"}


def test_a_name_hides_neither_how_a_control_enters_nor_its_root():
    definitions = {"weight": "c*x", "cost": "weight*E^2"}
    problem = stock(running="x*E - cost", parameters={"c": 0}, definitions=definitions)
    assert "So the singular control is" in derive(problem).text()
    root = evaluate(problem.with_values(c=2), "E", {"x": 0.7, "lambda_x": 0.4})
    assert root == pytest.approx((1 - 0.4) / 4)


def test_a_definition_in_the_terminal_value_is_taken_at_the_end():
    problem = stock(definitions={"S": "x^3"}).with_values({"objective.terminal": "2*S"})
    assert derive(problem)["lambda_x(T)"].names == {"∂S/∂x"}
    assert evaluate(problem, "lambda_x(T)", {"x": 3.0}) == 54
    assert "take their values at T" in derive(problem).text()


def test_one_stock_gives_the_golden_rule(load):
    problem = load("gordon-schaefer")
    r, capacity, q, p, c, delta = (
        problem.parameters[name] for name in ("r", "K", "q", "p", "c", "delta")
    )
    cost = c / (p * q * capacity)
    lead = cost + 1 - delta / r
    best = capacity / 4 * (lead + math.sqrt(lead**2 + 8 * cost * delta / r))
    assert evaluate(problem, "0.0", {"x": best}) == pytest.approx(0, abs=1e-14)
    assert evaluate(problem, "lambda_x", {"x": best}) == pytest.approx(p - c / (q * best))


def test_the_bang_rule_follows_the_sense(load):
    assert "E = E_max   if sigma_E > 0" in derive(load("gordon-schaefer")).text()
    assert "u = 1   if sigma_u < 0" in derive(load("fuller")).text()


def test_a_second_order_singular_arc_is_found(load):
    assert evaluate(load("fuller"), "sigma_u''''", {"u": 0.3}) == 0.6


@pytest.mark.parametrize("running", ["log(E)", "E - E^2*x", "2*sqrt(E)", "-E^3/x"])
def test_a_nonlinear_control_is_solved_for(running):
    problem, values = (
        stock(running=running),
        {"x": 0.7, "lambda_x": -0.4 if "^3" in running else 0.4},
    )
    values["E"] = evaluate(problem, "E", values)
    assert evaluate(problem, "sigma_E", values) == pytest.approx(0, abs=1e-14)
    assert evaluate(problem, "∂²H/∂E²", values) < 0


def test_a_parameter_of_zero_can_make_a_control_linear():
    problem = stock(running="x*E - c*E^2", parameters={"c": 0})
    assert "E enters linearly" in derive(problem).text()
    assert "E enters nonlinearly" in derive(problem.with_values(c=1)).text()


def test_a_delay_adds_a_discounted_advanced_term(load):
    problem = load("delayed-leslie-gower")
    reference = Reference(problem)
    effects = [evaluate(problem, name, reference.values) for name in ("D_1", "D_2")]
    assert effects == reference(ca.gradient(reference.hamiltonian, reference.e.lagged))
    values = reference.values | {"D_1(t + tau)": 3.0, "D_2(t + tau)": 5.0}
    later = math.exp(-problem.discount * problem.delays[0].value) * ca.DM([5, 3])
    found = [evaluate(problem, f"lambda_{name}'", values) for name in "xy"]
    assert found == reference(reference.costate_rates - later)
    assert "delays" in derive(problem).left_out[0]


@pytest.mark.parametrize(("sense", "sign"), [("maximize", -1), ("minimize", 1)])
def test_constraints_and_algebraic_equations_get_multipliers(sense, sign):
    problem = stock(
        "x - z",
        algebraics={"z": {"equation": "z + z^3 = E*x"}},
        constraints={"path": ["E*x^2 <= 1"]},
    ).with_values({"objective.sense": sense})
    reference = Reference(problem)
    e, values = reference.e, reference.values | {"mu_1": 2.0, "nu_z": 3.0}
    full = reference.hamiltonian + sign * (2 * e.path + 3 * e.residuals)
    found = [evaluate(problem, name, values) for name in ("lambda_x'", "sigma_E", "∂L/∂z")]
    slopes = ca.gradient(full, ca.vertcat(e.x, e.u, e.z))
    assert found == reference(ca.vertcat(0.05 * reference.costates - slopes[0], slopes[1:]))
    assert "E enters nonlinearly" in derive(problem).text()


def test_transversality_with_everything_free():
    problem = stock(constraints={"final": ["x >= 2*x(0)"]}).with_values(
        {
            "x.initial": "free",
            "objective.terminal": "t*x^2",
            "horizon": "free",
            "time.min": 1,
            "time.max": 9,
        }
    )
    values = {"T": 4.0, "x(T)": 3.0, "x(0)": 1.5, "xi_1": 0.7}
    assert evaluate(problem, "lambda_x(T)", values) == pytest.approx(24.7)
    assert evaluate(problem, "lambda_x(0)", values) == pytest.approx(1.4 * math.exp(-0.2))
    assert evaluate(problem, "H(T)", values) == pytest.approx(0.05 * 36 - 9)


def test_new_symbols_avoid_the_user_s_names():
    derivation = derive(stock("lambda*H*x - E", parameters={"lambda": 2, "H": 3}))
    assert derivation["psi_x'"].names >= {"lambda", "H", "psi_x"}
    assert "psi_x" in derivation["ℋ"].names


def test_a_huge_power_of_a_definition_is_not_worked_out_in_digits():
    problem = stock("1 - F^1e12 - E*x", definitions={"F": "2*x"})
    assert "F" in derive(problem)["lambda_x'"].names


DOUBLING = {"d0": "x"} | {f"d{i + 1}": f"d{i}*d{i} + d{i}" for i in range(80)}


@pytest.mark.parametrize(
    "rate", ["d80", "sin(" * 200 + "x" + ")" * 200, "x*9^9^9^9", "x/0"], ids=lambda text: text[:9]
)
def test_what_cannot_be_written_out_stays_a_partial_derivative(rate):
    derivation = derive(stock(f"{rate} - E", definitions=DOUBLING))
    assert derivation["lambda_x'"].names == {"lambda_x", "∂H/∂x"}
    assert "too large" in derivation.left_out[0]
    assert derivation.left_out[0] in derivation.latex()


def test_the_command_prints_and_saves_each_form(run, tmp_path):
    text = run("derive", "gordon-schaefer", "--set", "E.max=7", "--out", tmp_path).out
    assert "E = 7   if" in text
    assert text == (tmp_path / "derivation.txt").read_text("utf-8")
    assert r"\dot{\lambda }_{x}" in run("derive", "gordon-schaefer", "--latex").out
    sections = run("derive", "gordon-schaefer", "--json").json["sections"]
    assert sections[1]["equations"][0]["text"].startswith("H = (p*q*x - c)*E + lambda_x*(")


def test_a_model_without_an_objective_is_refused(run):
    result = run("derive", "fixed-profit")
    assert (result.status, "[objective]" in result.err) == (2, True)


def test_derivatives_that_fix_nothing_and_factors_of_zero_are_not_shown():
    problem = stock(
        states={
            "x": {"rate": "x*(1 - x) - E*x", "initial": 0.5},
            "k": {"rate": "I - 0.15*k", "initial": 0},
        },
        controls={"E": {"min": 0}, "I": {"min": 0, "max": 10}},
        running="(x - 0.1)*E - 5*I",
    )
    text = derive(problem).text()
    for wanted in ("sigma_I' =", "B11 =", "do not fix it"):
        assert wanted in text
    for unwanted in ("sigma_I''", "B12"):
        assert unwanted not in text
