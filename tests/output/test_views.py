import pickle
import re
import subprocess
import sys
from html import escape
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import ocp
from ocp.display import Displayed, Plotted
from ocp.output.pages.fragment import MOST_LINES
from ocp.output.views import VIEWS
from ocp.solving.comparison import Comparison, Run

ODD = r"Price $500 (+10%) vs $450 <b>& a_b^c {x} \input{y} % [bold] =1+1 {{ 7*7 }}"


def stock(**tables):
    named = {"label": ODD, "unit": ODD}
    return ocp.Problem(
        **{
            "title": ODD,
            "parameters": {"r": 1},
            "states": {"x": {"rate": "r*x*(1 - x) - E*x", "initial": 0.2, "min": 0, **named}},
            "controls": {"E": {"min": 0, "max": 2, **named}},
            "objective": {"sense": "maximize", "running": "(x - 0.1)*E", "discount": 0.05},
            "time": {"horizon": 8, "unit": ODD},
        }
        | tables
    )


SURVEY = {"times": [1, 2, 3, 4], "values": [0.6, 0.75, 0.7, 0.8], "model": "x", "error": "normal"}
PAST = {"observations": {"seen": SURVEY}, "fit": {"estimate": ["r"], "set": {"E": 0.2}}}


@pytest.fixture(scope="module")
def results():
    problem = stock()
    plan, steady = ocp.solve(problem), ocp.steady(problem)
    found = ocp.equilibria(problem, {"E": 0.25}, lyapunov=True)
    varied = ocp.bifurcations(problem, {"E": (0, 2)})
    sweep, listed = ocp.sweep(problem, {"r": [1, 1.1]}), ocp.list_formulations()
    run = Run(plan, 0.5, 0.0, 0.0)
    made = [
        *(problem, listed, listed[0], plan, Comparison(plan, (run,), {}, {}, None), run),
        *(sweep, sweep.points[0], steady, steady.optimal[0]),
        ocp.check(problem, {"x": "0.3", "E": "0.7"}),
        ocp.simulate(problem, {"E": 3}),
        ocp.simulate(problem.with_values({"x.noise": "0.1*x"}), {"E": 0.5}, runs=5),
        plan.periods(2),
        ocp.fit(ocp.Problem(**problem.to_dict(), **PAST), draws=20),
        *(rule := ocp.policy(problem, horizon="inf", tolerance=1e-3), rule.thresholds[0]),
        *(found, found.equilibria[0], found.equilibria[0].lyapunov),
        *(varied, varied.branches[0], varied.points[0], ocp.derive(problem)),
    ]
    return {type(each).__name__: each for each in made}


def tree(html):
    return ElementTree.fromstring(re.sub(r"(<img [^>]*)>", r"\1/>", html))


NAMES = [*(kind.__name__ for kind in VIEWS), "Derivation"]


def test_every_displayed_class_has_a_view():
    # By name, because a dataclass with slots leaves its first draft among the subclasses.
    displayed = {kind.__name__ for base in (Displayed, Plotted) for kind in base.__subclasses__()}
    assert displayed - {"Plotted"} == {kind.__name__ for kind in VIEWS}
    assert {kind for kind in VIEWS if VIEWS[kind].figure} == set(Plotted.__subclasses__())


@pytest.mark.parametrize("name", NAMES)
def test_a_repr_is_one_short_line(results, name):
    text = repr(results[name]).replace(repr(ODD), "")
    assert re.fullmatch(rf"<{name}\b.{{5,200}}>", text)
    assert not re.search(r"\w=|array\(|np\.", text)


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_gets_one_element_in_which_text_stays_text(results, name):
    root = tree(results[name]._repr_html_())
    assert root.get("class").split() == ["ocp", "tex2jax_ignore", "mathjax_ignore"]
    assert root.find(".//b") is None
    if hasattr(results[name], "problem") or name in ("Problem", "Derivation"):
        assert [each.tag for each in root if each.text == ODD] == ["h2"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Problem", "r = 1"),
        ("Formulations", "leslie-gower"),
        ("Comparison", "indirect"),
        ("Sweep", "1.1"),
        ("Point", "verified"),
        ("SteadyStates", "bionomic"),
        ("SteadyState", "singular"),
        ("ClaimVerdict", "The nearest optimal steady state"),
        ("Simulation", "Caution."),
        ("Equilibria", "x = 0.75"),
        ("Equilibrium", "-0.75"),
        ("Bifurcations", "transcritical"),
        ("Branch", "stable"),
        ("SpecialPoint", "transcritical"),
        ("Derivation", "Costate equations"),
    ],
)
def test_a_display_has_the_result_s_substance(results, name, expected):
    assert expected in tree(results[name]._repr_html_()).itertext()


@pytest.mark.parametrize("name", [kind.__name__ for kind, view in VIEWS.items() if view.figure])
def test_plot_gives_a_figure_that_a_notebook_can_show(results, name):
    figure = results[name].plot()
    assert isinstance(figure, Figure)
    assert any(axes.lines for axes in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_large_problem_is_cut_short():
    states = {f"x{i}": {"rate": f"-E*x{i}", "initial": 1} for i in range(200)}
    root = tree(stock(states=states, objective={"sense": "max", "running": "E"})._repr_html_())
    assert len(root.findall(".//tbody/tr")) == 6
    assert len(root.findall(".//math")) <= MOST_LINES
    assert any("Only a sample" in text for text in root.itertext())


def test_a_long_table_is_cut_short():
    run = ocp.simulate(stock(), {"E": 0})
    root = tree(run.periods(run.horizon / 100)._repr_html_())
    assert len(root.findall(".//tbody/tr")) == MOST_LINES
    assert f"These are the first {MOST_LINES} of 100 rows." in root.itertext()


def test_a_derivation_prints_whole_and_keeps_its_title_as_text():
    derivation = ocp.derive(stock(title=ODD + " a--b"))
    assert str(derivation) == derivation.text()
    assert f'mathjax_ignore">{escape(ODD)}' in derivation.html()
    assert (
        r"\section*{Price \$500 (+10\%) vs \$450 \ensuremath{<}b\ensuremath{>}\& "
        r"a\_b\textasciicircum{}c \{x\} \textbackslash{}input\{y\} \% [bold] =1+1 "
        r"\{\{ 7*7 \}\} a-{}-b}"
    ) in derivation.latex()


def test_the_formulations_are_still_a_list(results):
    listed = results["Formulations"]
    assert isinstance(listed, list)
    assert pickle.loads(pickle.dumps(listed)) == list(listed)


def test_a_repr_loads_nothing_for_a_display():
    script = "import ocp, sys; repr(ocp.steady(ocp.load('gordon-schaefer'))); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "ocp.display" in loaded
    assert not {"ocp.output", "matplotlib", "jinja2"} & set(loaded)
