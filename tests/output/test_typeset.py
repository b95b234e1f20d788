import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ocp
from ocp.output.typeset.formula import Typesetter
from ocp.output.typeset.notation import LATEX, MATHML, TEXT
from ocp.output.typeset.passage import model_equations
from ocp.problem.expression import FLOATS, parse


def typeset(text, notation, names=()):
    return Typesetter(notation, names).expression(parse(text)).markup


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r1*x*(1 - x/K)", r"r_{1}\,x\,\Bigl(1-\frac{x}{K}\Bigr)"),
        ("a - (b - c)", "a-(b-c)"),
        ("(-x)^2 + -x^2", "(-x)^{2}+(-x^{2})"),
        ("(a/b)^c", r"\Bigl(\frac{a}{b}\Bigr)^{c}"),
        ("2*3^x", r"2\cdot3^{x}"),
        ("1.5e-9", r"1.5\cdot10^{-9}"),
        ("delta*δ*E_max", r"\delta\,\delta\,E_{\textrm{max}}"),
        ("fish_per_unit", r"\textit{fish\_per\_unit}"),
        ("sqrt(abs(x(t - tau)))", r"\sqrt{\left|x(t-\tau)\right|}"),
    ],
)
def test_latex(text, expected):
    assert typeset(text, LATEX).replace(" ", "") == expected


def test_different_names_never_look_alike():
    names = ["r1", "r_1", "delta", "δ"]
    assert len({typeset(name, LATEX, names) for name in names}) == 4


def bracketed(inner):
    pairs = st.tuples(inner, st.sampled_from("+-*/^"), inner)
    return (
        pairs.map("({0[0]}){0[1]}({0[2]})".format)
        | inner.map("-({})".format)
        | inner.map("max({}, 1)".format)
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.recursive(st.sampled_from(["x", "y2", "2", "1e-7", "pi"]), bracketed, max_leaves=8))
def test_text_keeps_the_value_and_mathml_is_well_formed(text):
    values = {"x": 1.3, "y2": 0.7}
    expected = pytest.approx(parse(text).evaluate(values, FLOATS), rel=1e-6, nan_ok=True)
    assert parse(typeset(text, TEXT)).evaluate(values, FLOATS) == expected
    assert len(ElementTree.fromstring(f"<math>{typeset(text, MATHML)}</math>")) > 0


def test_a_model_is_stated_whole(load):
    lines = [line.strip() for line in model_equations(load("goddard")).text().splitlines()]
    assert {"J = r(T)", "m' = -b*Tmax*u", "0 <= v <= 0.1", "m(T) = 0.6", "r(0) = 1"} <= set(lines)


def test_a_model_without_an_objective_typesets(load):
    passage = model_equations(load("fixed-profit"))
    assert "Maximize" not in passage.text()
    assert ElementTree.fromstring(f"<div>{passage.html()}</div>").findall(".//mfrac")


def test_long_lines_break_and_titles_stay_text():
    problem = ocp.Problem(
        title=r"<script>$5 & \input{x}_%",
        states={
            "x": {"rate": "x*(" + " + ".join(f"x/{i}" for i in range(2, 90)) + ")", "initial": 1}
        },
        objective={"sense": "max", "running": "x"},
        time={"horizon": 1},
    )
    derivation = ocp.derive(problem)
    latex = derivation.latex()
    assert r"\$5 \& \textbackslash{}input\{x\}\_\%" in latex
    assert max(line.count(r"\frac") for line in latex.splitlines()) < 20
    for line in re.findall(r"^&.*", latex, re.MULTILINE):
        assert line.count("{") == line.count("}")
    assert (
        ElementTree.fromstring(f"<div>{derivation.html()}</div>").find("h2").text == problem.title
    )


def test_short_relations_stand_abreast_on_a_page_only(load):
    passage = model_equations(load("leslie-gower"))
    *_, start = ElementTree.fromstring(f"<div>{passage.html()}</div>").findall("div")
    assert [each.tag for each in start] == ["math", "math"]
    assert len(re.findall(r"^& [xy]\(0\)", passage.latex(), re.MULTILINE)) == 2


def test_a_derivative_stands_after_a_quotient_and_each_control_has_a_paragraph(load):
    derivation = ocp.derive(load("milkfish"))
    assert r"\frac{1}{\textit{season}}\,\frac{\partial m}{\partial x}" in derivation.latex()
    for name in ("e1", "e2"):
        assert f"\n{name} enters linearly" in derivation.text()
