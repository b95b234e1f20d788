"""The bifurcation diagram."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.dynamics.bifurcation import Bifurcations, Branch
from ocp.numerics.batch import Array
from ocp.output.figures.layout import legend_below
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.table import held_at
from ocp.readout.sample import sample

MOST_PANELS = 4
LINES: dict[str, dict[str, Any]] = {
    "stable": {"color": COLOURS[0], "linewidth": 1.8, "zorder": 3},
    "unstable": {"color": COLOURS[1], "linestyle": (0, (4, 2)), "linewidth": 1.1},
}
MARKERS = {"fold": "o", "transcritical": "s", "pitchfork": "^", "hopf": "D", "jump": "X"}


def bifurcation_figure(found: Bifurcations) -> Figure:
    """A panel for each of the first states, or for a sample of many."""
    names = sample([one.name for one in found.problem.states], MOST_PANELS - 1)[:MOST_PANELS]
    states = [one for one in found.problem.states if one.name in names]
    with paper_figure(1.7 + 1.6 * len(states)) as figure:
        panels = figure.subplots(len(states), sharex=True, squeeze=False)[:, 0]
        legend: dict[str, Line2D] = {}
        for panel, state in zip(panels, states, strict=True):
            for branch in found.branches:
                legend |= draw_branch(panel, branch, branch.states[state.name])
            for point in found.points:
                (legend[point.kind.replace("hopf", "Hopf")],) = panel.plot(
                    point.value,
                    point.states[state.name],
                    MARKERS[point.kind],
                    color="black",
                    markerfacecolor="white",
                    markersize=5.5,
                    zorder=4,
                    clip_on=False,
                )
            panel.set_ylabel(variable_label(state))
            _leave_out_infinity(panel, found, state.name)
        panels[-1].set(xlabel=found.parameter, xlim=found.span)
        figure.suptitle(f"Equilibria against {found.parameter}{held_at(found.controls)}")
        legend_below(figure, legend)
        figure.align_ylabels()
    return figure


def draw_branch(panel: Axes, branch: Branch, heights: Array) -> dict[str, Line2D]:
    """Draw `heights` along a branch, solid where it is stable; return a line of each kind."""
    stable = np.array(branch.stable[:-1]) | np.array(branch.stable[1:])
    cuts = [0, *(np.flatnonzero(np.diff(stable)) + 1), len(stable)]
    drawn = {}
    for start, stop in pairwise(cuts):
        if stop > start:
            kind, piece = "stable" if stable[start] else "unstable", slice(start, stop + 1)
            (drawn[kind],) = panel.plot(branch.values[piece], heights[piece], **LINES[kind])
    return drawn


def _leave_out_infinity(panel: Axes, found: Bifurcations, name: str) -> None:
    """Keep a branch that shoots off within a sliver of the range from flattening the others."""
    lasting = [point.states[name] for point in found.points]
    grid = np.linspace(*found.span, 41)[1:-1]
    for branch in found.branches:
        passes = np.diff(np.searchsorted(grid, branch.values)) != 0
        lasting += branch.states[name][1:][passes].tolist()
    size = 3 * np.abs(lasting).max(initial=0)
    low, high = panel.dataLim.intervaly
    if size and max(-low, high) > 3 * size:
        panel.set_ylim(max(low, -size) - 0.03 * size, min(high, size) + 0.03 * size)
