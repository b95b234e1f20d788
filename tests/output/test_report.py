import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import ocp
from ocp.output.pages import report_sections

ODD = "<script>alert(1)</script> R&D $a_1$ \\frac{ {{ 7*7 }} \"'"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(html)
        self.text = " ".join(self.texts)
        self.tags = {tag for tag, _ in self.elements}
        self.images = [values["src"] for tag, values in self.elements if tag == "img"]

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def stock(rate="x*(1 - x) - E*x", state=(), control=(), **tables):
    return ocp.Problem(
        states={"x": {"rate": rate, "initial": 0.2, "min": 0, **dict(state)}},
        controls={"E": {"min": 0, "max": 1, **dict(control)}},
        objective={"sense": "maximize", "running": "(x - 0.1)*E", "discount": 0.05},
        **{"time": {"horizon": 8}} | tables,
    )


@pytest.fixture(scope="module")
def full():
    odd = {"label": ODD, "unit": ODD}
    time = {"horizon": 8, "unit": ODD}
    return ocp.report(stock(state=odd, control=odd, title=ODD, source=ODD, time=time))


@pytest.fixture(scope="module")
def plan():
    return ocp.solve(stock())


def test_the_page_has_every_part(full):
    parts = ["Summary", "Model", "Plan", "Periods", "Checks", "Methods", "Steady states"]
    assert re.findall("<h2>(.*)</h2>", full.html()) == [
        *parts,
        "Equilibria",
        "Necessary conditions",
    ]
    assert not full.left_out
    page = Page(full.html())
    assert "math" in page.tags
    assert "The plan is verified" in page.text
    assert "Caution" not in page.text
    assert f"{full.plan.arcs['E'][0].end:.9g}" in page.texts
    assert {check.name for check in full.plan.checks} <= set(page.texts)
    assert {"indirect", "direct, pyomo, ipopt", "Equilibria at E = 0"} <= set(page.texts)


def test_the_page_needs_nothing_else(full):
    page = Page(full.html())
    assert not page.tags & {"script", "link", "iframe", "a"}
    assert not re.search(r"https?:|url\(|@import", full.html())
    assert len(page.images) == 5
    for address in page.images:
        kind, _, encoded = address.partition(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(encoded)).tag.endswith("svg")


def test_titles_labels_and_units_stay_text(full):
    for html in (full.html(), full._repr_html_(), full.plan._repr_html_()):
        page = Page(html)
        assert "script" not in page.tags
        assert ODD in page.texts
        assert f"Keep {ODD} E at its minimum of 0 {ODD} until" in page.text


def test_a_notebook_gets_fragments_with_scoped_styles(full):
    for html in (full._repr_html_(), full.plan._repr_html_()):
        page = Page(html)
        assert not page.tags & {"html", "body"}
        assert {"table", "img"} <= page.tags
        assert page.elements[0][1]["class"].split()[0] == "ocp"
        (style,) = re.findall("<style>(.*?)</style>", html, re.DOTALL)
        rules = re.findall(r"([^{}]+)\{", style.replace("@media print {", ""))
        assert {each.split()[0] for rule in rules for each in rule.split(",")} == {".ocp"}


def test_an_unverified_plan_is_marked_with_the_reason(run, tmp_path):
    with pytest.warns(ocp.UnverifiedWarning):
        coarse = ocp.solve(stock(), intervals=5)
    coarse.save(tmp_path)
    result = run("report", tmp_path, "--out", tmp_path)
    assert (result.status, result.err) == (0, f"Warning: {coarse.warning}\n")
    assert "Left out (Methods)" in result.out
    for html in ((tmp_path / "report.html").read_text("utf-8"), coarse._repr_html_()):
        text = Page(html).text
        assert text.index(coarse.warning) < text.index("Keep E")
        assert "is verified" not in text


def test_a_time_dependent_model_has_no_points_of_rest():
    made = ocp.report(ocp.solve(stock("x*(1 + 0.1*sin(t) - x) - E*x")))
    assert "Plan" in made.sections
    for part in ("Steady states", "Equilibria"):
        assert part not in made.sections
        assert "depends on t" in made.left_out[part]
        assert made.left_out[part] in Page(made.html()).text


def test_an_infeasible_problem_keeps_the_rest():
    made = ocp.report(stock(state={"final": 2}))
    assert made.plan is None
    assert "No plan was found" in Page(made.html()).text
    assert list(made.left_out) == ["Plan, checks and methods"]
    assert {"Model", "Steady states", "Equilibria"} <= set(made.sections)


def test_a_figure_that_fails_leaves_its_tables(plan, monkeypatch):
    def fail(_):
        raise ocp.NoSolutionError("No branch was found.")

    monkeypatch.setattr(report_sections, "yield_figure", fail)
    made = ocp.report(plan)
    assert made.left_out["Part of Steady states"] == "No branch was found."
    assert "greatest profit" in Page(made.html()).texts


def test_the_command_on_a_plain_model(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fixed-profit").mkdir()
    result = run("report", "fixed-profit", "--set", "m=0.125", "--horizon", 7, "--json")
    assert (result.json["path"], result.json["plan"]) == ("report.html", None)
    assert result.json["sections"] == ["Model", "Equilibria", "Simulation"]
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert {"m = 0.125", "at t = 7"} <= set(page.texts)
    assert "needs both a control and an objective" in page.text


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--set", "x.initial=1"], "--set cannot change"), (["--horizon", 3], "horizon is settled")],
)
def test_a_saved_plan_cannot_be_changed(run, plan, tmp_path, words, message):
    plan.save(tmp_path)
    result = run("report", tmp_path, *words, "--out", tmp_path)
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "report.html").exists()


def test_a_name_is_not_a_problem():
    with pytest.raises(ocp.InputError, match=r"ocp\.load"):
        ocp.report("leslie-gower")


def test_a_long_cell_breaks_only_after_its_commas(full):
    texts = Page(full.html()).texts
    assert f"min to {full.plan.arcs['E'][0].end:.9g}," in texts
    assert "direct, casadi, ipopt" in texts
