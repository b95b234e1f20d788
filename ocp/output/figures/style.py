"""What every figure shares: its look, literal labels and atomic saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.transforms import Bbox

from ocp.files import write_file
from ocp.output.figures.layout import fit_labels
from ocp.output.figures.lettering import make_literal
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
WIDTH = 6.8
# A relative change below this is within the solvers' tolerance.
CONSTANT = 1e-7
LOOK: Any = {
    "font.size": 9,
    "figure.titlesize": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "lines.linewidth": 1.4,
}


@contextmanager
def _own_lettering() -> Iterator[None]:
    """No TeX, and mathtext for tick numbers. A glyph that no font has is a box, not a warning."""
    settings: Any = {"text.usetex": False, "text.parse_math": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        yield


class PaperFigure(Figure):
    """A figure whose lettering holds under any settings, whoever draws it and whenever."""

    def draw(self, renderer: RendererBase) -> None:
        with _own_lettering():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Bbox:
        with _own_lettering():
            return super().get_tightbbox(*args, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even if pyplot was never imported."""
        return figure_bytes(self, "png", dpi=self.dpi)


@contextmanager
def paper_figure(height: float) -> Iterator[Figure]:
    """Draw every figure inside this. On leaving, its texts are made literal and fitted."""
    with matplotlib.rc_context(LOOK), _own_lettering():
        figure = PaperFigure(figsize=(WIDTH, height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        for panel in figure.axes:
            _level_constant(panel)
        make_literal(figure)
        fit_labels(figure)


def _level_constant(panel: Axes) -> None:
    """A constant is drawn as one, and not as its rounding errors magnified."""
    low, high = panel.get_ylim()
    if panel.lines and abs(high - low) <= CONSTANT * abs(high):
        panel.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))


def variable_label(variable: Variable) -> str:
    named = f"{variable.label} {variable.name}".strip()
    return f"{named} ({variable.unit})" if variable.unit else named


def time_label(problem: Problem) -> str:
    return f"time ({problem.time_unit})" if problem.time_unit else "time"


def figure_bytes(figure: Figure, kind: str, dpi: float = 160) -> bytes:
    """The figure as "png", "pdf" or "svg", the same bytes on every run."""
    undated = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}[kind]
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "ocp", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()


def keep_layout(figure: Figure) -> None:
    """For a figure fresh from `paper_figure`, which each saving would lay out again."""
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        figure.set_layout_engine(None)


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write a fresh figure as NAME.png for the screen and NAME.pdf for a paper."""
    keep_layout(figure)
    for kind in ("png", "pdf"):
        write_file(folder / f"{name}.{kind}", figure_bytes(figure, kind))
