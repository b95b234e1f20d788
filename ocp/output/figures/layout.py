"""Legends that stand outside the panels, and labels that keep clear of one another."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator

from ocp.output.figures.lettering import POINTS_PER_INCH, make_literal, wrap

Entries = Mapping[str, Artist]
# Inches for one name in a legend: wider names beside the panels would squeeze them.
NAME_WIDTH = 1.5
# Inches left free at the two sides of a title or legend that spans the figure.
MARGINS = 0.2
# Points between two tick numbers, below which they read as one.
TICK_GAP = 4


def legend_below(figure: Figure, entries: Entries, title: str | None = None) -> None:
    """In as few rows as the figure's width allows."""
    room = (figure.get_figwidth() - MARGINS) * figure.dpi
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = _legend(figure, entries, loc="outside lower center", ncols=columns, title=title)
        if columns == 1 or legend.get_window_extent().width <= room:
            return
        legend.remove()


def legend_beside(panel: Axes, entries: Entries) -> None:
    _legend(panel, entries, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.25)


def legend_above(panel: Axes, entries: Entries) -> None:
    """Between the panel and its title."""
    legend = _legend(panel, entries, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    height = legend.get_window_extent().height * POINTS_PER_INCH / panel.figure.dpi
    panel.set_title(panel.get_title(), fontsize=panel.title.get_fontsize(), pad=height + TICK_GAP)


def _legend(owner: Figure | Axes, entries: Entries, **placement: Any) -> Legend:
    """The names go in afterwards, since Matplotlib can drop one that begins with an underscore."""
    legend = owner.legend(list(entries.values()), [" "] * len(entries), **placement)
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(name)
    make_literal(legend)
    for text in legend.get_texts():
        wrap(text, NAME_WIDTH)
    return legend


def fit_labels(figure: Figure) -> None:
    """Wrap each label to the side that it names, and thin out tick numbers that touch.

    The figure is left laid out.
    """
    for title in figure.texts:
        _wrap_title(figure, title)
    _make_room_for_legends(figure)
    ConstrainedLayoutEngine().execute(figure)
    before = _labels(figure)
    for panel in figure.axes:
        width, height = panel.bbox.width / figure.dpi, panel.bbox.height / figure.dpi
        wrap(panel.title, width)
        wrap(panel.xaxis.label, width)
        wrap(panel.yaxis.label, height)
        _thin_ticks(panel)
    if _labels(figure) != before:
        ConstrainedLayoutEngine().execute(figure)


def _labels(figure: Figure) -> list[tuple[str, str, str, int]]:
    return [
        (one.get_title(), one.get_xlabel(), one.get_ylabel(), len(one.get_xticks()))
        for one in figure.axes
    ]


def _wrap_title(figure: Figure, title: Text) -> None:
    """The figure grows by the added lines, so that the panels keep their size."""
    before = title.get_window_extent().height
    wrap(title, figure.get_figwidth() - MARGINS)
    added = title.get_window_extent().height - before
    figure.set_figheight(figure.get_figheight() + added / figure.dpi)


def _make_room_for_legends(figure: Figure) -> None:
    """Heighten the figure until no legend is taller than its panel."""
    ratios = [
        legend.get_window_extent().height / panel.bbox.height
        for panel in figure.axes
        if (legend := panel.get_legend())
    ]
    figure.set_figheight(figure.get_figheight() * max([1, *ratios]))


def _thin_ticks(panel: Axes) -> None:
    locator = panel.xaxis.get_major_locator()
    if isinstance(locator, AutoLocator | FixedLocator):
        for bins in range(len(locator()) - 1, 1, -1):
            if not _ticks_touch(panel):
                return
            locator.set_params(nbins=bins)


def _ticks_touch(panel: Axes) -> bool:
    level = (label for label in panel.get_xticklabels() if not label.get_rotation())
    boxes = [label.get_window_extent() for label in level if label.get_text()]
    gap = TICK_GAP * panel.figure.dpi / POINTS_PER_INCH
    return any(right.x0 - left.x1 < gap for left, right in pairwise(boxes))
