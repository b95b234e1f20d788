"""Figures measured as drawn: their words, their legends, small stocks and short arcs."""

import io
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

import ocp
from ocp.output.figures.arcs import SHADES
from ocp.output.figures.bifurcation import bifurcation_figure
from ocp.output.figures.comparison import convergence_figure, overlay_figure
from ocp.output.figures.phase import phase_figure
from ocp.output.figures.plan import plan_figure
from ocp.output.figures.simulation import simulation_figure
from ocp.output.figures.style import figure_bytes, paper_figure
from ocp.output.figures.sustainable_yield import yield_figure
from tests.models import model, patches
from tests.support import fishery

# Older Matplotlib uses names that pyparsing has deprecated, with a kind of UserWarning.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")

PRICE = "Price $500 (+10%) vs $450"
LONG = "of the northern stock as the survey of the outer banks counts it"
KINDS = ["plan", "overlay", "convergence", "simulation", "phase", "bifurcation", "yield"]
KINDS += ["sweep", "heat map", "scenarios"]


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    """Every kind of figure, of a fishery whose words are long and look like formulas."""
    stock = {"rate": "0.71*x*(1 - x/80) - 0.04*E*x", "initial": "x0", "min": 0}
    problem = ocp.Problem(
        title=f"{PRICE} {LONG} \\bad{{ 魚\t\x01 {LONG} {LONG}",
        parameters={"x0": 20, "c": 1},
        states={"x": stock | {"label": f"_$a^$ {LONG}", "unit": "$_$"}},
        controls={"E": {"min": 0, "max": 20, "label": f"$%$ 魚 {LONG}"}},
        objective={"sense": "maximize", "running": "(0.08*x - c)*E", "discount": 0.05},
        time={"horizon": 30, "unit": "$^$"},
    )
    table = tmp_path_factory.mktemp("figures") / "scenarios.csv"
    table.write_text("label,x0\n" + "".join(f"_${x} % $ {LONG},{x}\n" for x in (20, 30, 70)))
    comparison = ocp.compare(problem)
    grid = {"c": np.linspace(1.001e-5, 1.006e-5, 6), "x0": [20, 70]}
    return {
        "plan": comparison.reference.plot(),
        "overlay": overlay_figure(comparison),
        "convergence": convergence_figure(comparison),
        "simulation": simulation_figure(ocp.simulate(problem, {"E": 19})),
        "phase": phase_figure(ocp.equilibria(problem, {"E": 5}), comparison.reference),
        "bifurcation": bifurcation_figure(ocp.bifurcations(problem, {"E": (0, 20)})),
        "yield": yield_figure(ocp.steady(problem)),
        "sweep": ocp.sweep(problem, {"x0": [10, 20, 60, 80]}).plot(),
        "heat map": ocp.sweep(problem, grid).plot(),
        "scenarios": ocp.sweep(problem, scenarios=table).plot(),
    }


def drawn(figure):
    """The words that reach the page, each with its outline, and those that were read as math."""
    outlines, formulas = [], []

    class Recorder(RendererAgg):
        def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
            width, height, descent = self.get_text_width_height_descent(s, prop, ismath)
            corners = np.array([0, width, width + 1j * height, 1j * height]) - 1j * descent
            points = complex(x, self.height - y) + corners * np.exp(1j * np.radians(angle))
            outlines.append((s, np.column_stack([points.real, points.imag])))
            formulas.extend([s] if ismath else [])

    figure.draw(Recorder(*figure.bbox.size, figure.dpi))
    return [(words, outline) for words, outline in outlines if words.strip()], formulas


def apart(first, second):
    """Two rectangles are apart if their shadows along some side are."""
    sides = np.vstack([np.diff(first[:3], axis=0), np.diff(second[:3], axis=0)]).T
    one, other = first @ sides, second @ sides
    return ((one.max(0) < other.min(0)) | (other.max(0) < one.min(0))).any()


def assert_clear(figure):
    outlines, _ = drawn(figure)
    assert outlines
    for words, outline in outlines:
        assert all(figure.bbox.contains(*corner) for corner in outline), words
    for (one, first), (other, second) in combinations(outlines, 2):
        assert apart(first, second), (one, other)
    legends = [*figure.legends, *filter(None, (panel.get_legend() for panel in figure.axes))]
    for box in (legend.get_window_extent() for legend in legends):
        for line in (line for panel in figure.axes for line in panel.lines):
            points = line.get_transform().transform(line.get_xydata())
            assert not box.count_contains(points)
        assert not any(box.fully_overlaps(panel.bbox.padded(-1)) for panel in figure.axes)


def heights(figure, values):
    """How far up its panel, as a share, each point of the curve with these values is drawn."""
    drawn(figure)
    lines = (line for panel in figure.axes for line in panel.lines)
    (line,) = (line for line in lines if np.array_equal(line.get_ydata(), values))
    return (line.get_transform() - line.axes.transAxes).transform(line.get_xydata())[:, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_no_label_is_clipped_or_collides_and_no_legend_covers_a_curve(figures, kind):
    assert_clear(figures[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_words_stay_text_under_the_users_own_settings(figures, kind):
    with matplotlib.rc_context({"text.usetex": True, "text.parse_math": True}):
        assert drawn(figures[kind])[1] == []


def test_the_user_can_save_a_figure_without_warnings(figures):
    with matplotlib.rc_context({"text.usetex": True}):
        figures["overlay"].savefig(file := io.BytesIO(), format="pdf", bbox_inches="tight")
    assert file.getvalue().startswith(b"%PDF")


def test_a_title_is_drawn_as_typed_in_a_valid_file(figures):
    svg = figure_bytes(figures["plan"], "svg")
    assert PRICE.encode() in svg
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    assert figures["plan"]._repr_png_().startswith(b"\x89PNG")


def test_a_name_with_a_leading_underscore_stays_in_the_legend():
    states = {x: {"rate": f"1 - {x}", "initial": 2, "label": "_$^$"} for x in "xy"}
    run = ocp.simulate(ocp.Problem(states=states, time={"horizon": 1}))
    assert {"_$^$ x", "_$^$ y"} <= {words for words, _ in drawn(simulation_figure(run))[0]}


def test_the_ticks_of_a_log_axis_that_the_user_sets_are_typeset():
    figure = simulation_figure(ocp.simulate(model({"x": "-0.4*x"}, initial=5)))
    figure.axes[0].set(yscale="log", ylim=(0.01, 100))
    with matplotlib.rc_context({"text.parse_math": False}):
        outlines, formulas = drawn(figure)
    assert len(formulas) >= 3
    assert formulas == [words for words, _ in outlines if "$" in words]


def test_a_letter_that_the_font_lacks_comes_from_another():
    letter = "\N{SCRIPT SMALL G}"
    with paper_figure(2) as figure:
        figure.subplots().set_title(letter)
    (title,) = (text for text in figure.findobj(Text) if text.get_text() == letter)
    fonts = [
        get_font(findfont(FontProperties(family=[family]))) for family in title.get_fontfamily()
    ]
    assert [bool(font.get_char_index(ord(letter))) for font in fonts] == [False, True]


def test_many_long_names_keep_clear():
    states = {f"x{i}": {"rate": f"-x{i}/9", "initial": 2 + i, "label": LONG} for i in range(7)}
    states |= {"y": {"rate": "0", "initial": 1e4}, "z": {"rate": "0", "initial": 1e-4}}
    assert_clear(simulation_figure(ocp.simulate(ocp.Problem(states=states, time={"horizon": 1}))))


def test_a_plan_with_many_controls_keeps_clear():
    assert_clear(ocp.solve(patches(4, shared=False)).plot())


@pytest.mark.parametrize("others", [1, 5])
def test_a_small_stock_is_seen_beside_large_ones(others):
    rates = {"x": "0.02 - x"} | {f"y{i}": f"{1e4 * (i + 1)} - y{i}" for i in range(others)}
    run = ocp.simulate(model(rates, initial=0.01))
    assert np.ptp(heights(simulation_figure(run), run.states["x"])) > 0.3


@pytest.mark.parametrize("rate", [1, 3])
def test_a_stock_is_seen_as_it_falls_by_orders_of_magnitude(rate):
    run = ocp.simulate(model({"x": f"-{rate}*x", "y": "2 - y"}))
    shares = heights(simulation_figure(run), run.states["x"])
    hundredth, ten_thousandth = np.interp(np.log([1e2, 1e4]) / rate, run.t, shares)
    assert hundredth - ten_thousandth > 0.2
    assert 0 < shares.min() < shares.max() < 1


def test_a_constant_is_not_drawn_as_its_rounding_errors():
    with paper_figure(2) as figure:
        figure.subplots().plot(values := 5 + 1e-11 * np.sin(np.arange(9)))
    assert np.ptp(heights(figure, values)) < 1e-6


def test_every_short_arc_has_a_visible_width_and_points_to_its_times(load):
    plan = ocp.solve(load("leslie-gower-printed"))
    figure, arcs = plan.plot(), plan.arcs["E"]
    assert min(arc.end - arc.start for arc in arcs) < 0.005 * plan.t[-1]
    assert_clear(figure)
    ribbon = [piece for piece in figure.axes[1].patches if not piece.get_clip_on()]
    for arc, piece in zip(arcs, ribbon, strict=True):
        corners = piece.get_xy()
        assert set(corners[corners[:, 1] == 1, 0]) == {arc.start, arc.end}
        top = piece.get_transform().transform(corners[corners[:, 1] == corners[:, 1].max()])
        assert np.ptp(top[:, 0]) > 0.08 * figure.dpi
        assert piece.get_facecolor() == to_rgba(SHADES[arc.kind])


def test_a_switching_function_that_is_zero_throughout_is_drawn_flat():
    plan = ocp.solve(fishery(objective__running="p*q*E*x - 0.1*E^2", controls__E={}))
    panel = plan_figure(plan).axes[-1]
    assert "switching" in panel.get_ylabel()
    assert np.ptp(panel.lines[0].get_ydata()) < 1e-4 * np.ptp(panel.get_ylim())
