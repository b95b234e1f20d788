"""What every figure shares: its look, literal labels and atomic saving."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ocp.files import write_file
from ocp.problem.parts import Variable
from ocp.problem.problem import Problem

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
WIDTH = 6.8


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw inside this. Mathtext is off, so that `$` and `_` in a label stay text."""
    with matplotlib.rc_context(), np.errstate(all="ignore"):
        matplotlib.rcParams.update(
            {
                "text.parse_math": False,
                "text.usetex": False,
                "font.size": 9,
                "axes.titlesize": 10,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.formatter.useoffset": False,
                "axes.prop_cycle": cycler(color=COLOURS),
                "legend.frameon": False,
                "legend.fontsize": 8,
                "lines.linewidth": 1.4,
                "figure.constrained_layout.use": True,
                "svg.hashsalt": "ocp",
                "pdf.fonttype": 42,
            }
        )
        yield


def variable_label(variable: Variable) -> str:
    named = f"{variable.label} {variable.name}".strip()
    return f"{named} ({variable.unit})" if variable.unit else named


def time_label(problem: Problem) -> str:
    return f"time ({problem.time_unit})" if problem.time_unit else "time"


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as "png", "pdf" or "svg", the same bytes on every run."""
    undated = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}[kind]
    buffer = io.BytesIO()
    with paper_style():
        figure.savefig(buffer, format=kind, dpi=160, metadata=undated)
    return buffer.getvalue()


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write NAME.png for the screen and NAME.pdf for a paper."""
    for kind in ("png", "pdf"):
        write_file(folder / f"{name}.{kind}", figure_bytes(figure, kind))
