"""A control's arcs as shading, with a ribbon in which the shortest can be seen."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from ocp.plan.arcs import Arc

SHADES = {
    "min": "#d9d9d9",
    "max": "#f9cfae",
    "singular": "#e3f1fa",
    "interior": "#e0f3ea",
    "boundary": "#eed5e5",
    "idle": "#ffffff",
}
# An arc with less than this share of the time is mostly hidden by the jumps at its ends.
SHORT = 0.015
# Its share of the ribbon, enough for its colour to be told.
WIDENED = 0.025
# In heights of the panel: the top of the panel, and the ribbon's lower and upper edge.
RIBBON = (1.0, 1.09, 1.18)


def shade_arcs(panel: Axes, arcs: Sequence[Arc], end: float) -> bool:
    """Shade the arcs up to time `end`, and tell whether a ribbon was needed.

    The ribbon stands above the panel. It gives each arc at least a visible width, and tapers
    down to the arc's true times.
    """
    shown = [arc for arc in arcs if arc.start < end]
    times = np.array([*(arc.start for arc in shown), end])
    for arc, stop in zip(shown, times[1:], strict=True):
        panel.axvspan(arc.start, stop, fc=SHADES[arc.kind], lw=0, zorder=0)
    lengths, span = np.diff(times), end - times[0]
    # Too many arcs leave no room to widen any.
    if not (lengths < SHORT * span).any() or len(shown) * SHORT > 1:
        return False
    widths = np.maximum(lengths, WIDENED * span)
    edges = times[0] + span * np.cumsum([0, *widths]) / widths.sum()
    for index, arc in enumerate(shown):
        left, right = ([times[side], edges[side], edges[side]] for side in (index, index + 1))
        corners = np.column_stack([[*left, *right[::-1]], [*RIBBON, *RIBBON[::-1]]])
        piece = Polygon(corners, fc=SHADES[arc.kind], ec="0.45", lw=0.3, clip_on=False)
        piece.set_transform(panel.get_xaxis_transform())
        panel.add_artist(piece)
    return True
