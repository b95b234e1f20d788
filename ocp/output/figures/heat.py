"""A long set of curves as one heat map, with a row for each."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ocp.numerics.batch import Array
from ocp.output.figures.style import CONSTANT
from ocp.problem.messages import shorten
from ocp.readout.sample import evenly

# About one to a pixel of the saved figure.
COLUMNS = 900
# Rows whose sizes differ by more than this factor get logarithmic colours, down to this share of
# the greatest value, below which it may be only the solver's error.
LOG_SPREAD, LOG_FLOOR = 100, 1e-6
# Values have both signs if each reaches this share of the greatest.
BOTH_SIGNS = 0.02
# A longer name at a tick would squeeze the panel.
LONGEST_NAME = 16


def draw_heat_map(panel: Axes, t: Array, names: Sequence[str], rows: Sequence[Array]) -> None:
    """The first of `names` is at the bottom, and the key to the colours stands beside the panel."""
    times = t[0] + (t[-1] - t[0]) * (np.arange(COLUMNS) + 0.5) / COLUMNS
    cells = np.ma.masked_invalid([np.interp(times, t, row) for row in rows])
    norm, colours = _scale(cells.filled(0))
    limits = panel.get_xlim()
    image = panel.imshow(
        cells.clip(norm.vmin or 0) if isinstance(norm, LogNorm) else cells,
        norm=norm,
        cmap=colours,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(t[0], t[-1], -0.5, len(rows) - 0.5),
    )
    panel.set_xlim(limits)
    label_members(panel.yaxis, names, 3)
    key = panel.figure.colorbar(image, cax=panel.inset_axes((1.015, 0, 0.02, 1)))
    key.locator = LogLocator(numticks=4) if isinstance(norm, LogNorm) else MaxNLocator(4)
    key.formatter = StrMethodFormatter("{x:g}")
    key.ax.yaxis.set_minor_locator(NullLocator())


def label_members(axis: Axis, names: Sequence[str], count: int) -> None:
    """Name a few of the places 0, 1, ... along an axis."""
    places = evenly(range(len(names)), count)
    axis.set_ticks(
        places, [shorten(names[place], LONGEST_NAME) for place in places], parse_math=False
    )


def _scale(cells: Array) -> tuple[Normalize, str]:
    low, high, sizes = cells.min(), cells.max(), np.abs(cells).max(axis=1)
    top = sizes.max()
    if min(-low, high) > BOTH_SIGNS * top:
        return CenteredNorm(), "RdBu"
    if low >= -LOG_FLOOR * top and top > LOG_SPREAD * sizes[sizes > 0].min(initial=top):
        return LogNorm(max(low, LOG_FLOOR * top), top), "viridis"
    if high - low <= CONSTANT * top:
        low, high = low - 0.05 * (top or 1), high + 0.05 * (top or 1)
    return Normalize(low, high), "viridis"
