"""The methods' plans overlaid, and how plain collocation converges towards them."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ocp.output.figures.plan import drawing_times
from ocp.output.figures.style import COLOURS, WIDTH, paper_style, time_label, variable_label
from ocp.output.tables.comparison import run_label
from ocp.solving.comparison import Comparison

MOST_PANELS = 3
# Gaps below the precision of the arithmetic are drawn at it.
FLOOR = 1e-16


def overlay_figure(comparison: Comparison) -> Figure:
    problem = comparison.reference.problem
    shown = [*problem.states[:MOST_PANELS], *problem.controls[:MOST_PANELS]]
    plans = {run_label(run.plan): run.plan for run in comparison.runs if run.plan.solver == "ipopt"}
    if comparison.meshes:
        count = sorted(comparison.meshes)[len(comparison.meshes) // 2]
        plans[f"{count} equal intervals"] = comparison.meshes[count].plan
    looks = [("-", 3.2), ("-", 1.6), (":", 1.6), ("-", 0.7)]
    colours = ["0.78", COLOURS[0], COLOURS[-1], COLOURS[1]]
    with paper_style():
        figure = Figure(figsize=(WIDTH, 0.9 + 1.5 * len(shown)))
        panels = list(figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0])
        for (label, plan), (dashes, width), colour in zip(
            plans.items(), cycle(looks), cycle(colours)
        ):
            t = drawing_times(plan)
            for panel, variable in zip(panels, shown, strict=True):
                panel.plot(t, plan[variable.name](t), ls=dashes, lw=width, c=colour, label=label)
                panel.set_ylabel(variable_label(variable))
        panels[-1].set_xlabel(time_label(problem))
        figure.suptitle(problem.title, fontsize=10, wrap=True)
        figure.legend(handles=list(panels[0].lines), loc="outside lower center", ncols=len(plans))
        figure.align_ylabels()
    return figure


def convergence_figure(comparison: Comparison) -> Figure:
    with paper_style():
        figure = Figure(figsize=(WIDTH, 3.0))
        left, right = figure.subplots(1, 2)
        _gaps(left, comparison, "gap", "relative gap in the objective")
        _gaps(right, comparison, "switch_gap", "largest gap in a switch time")
        figure.suptitle(f"Gaps from the plan by: {run_label(comparison.reference)}", fontsize=10)
        figure.legend(handles=list(left.lines), loc="outside lower center", ncols=3)
    return figure


def _gaps(panel: Axes, comparison: Comparison, field: str, label: str) -> None:
    gaps = {count: getattr(run, field) for count, run in comparison.meshes.items()}
    known = {count: max(abs(gap), FLOOR) for count, gap in gaps.items() if gap is not None}
    panel.plot(list(known), list(known.values()), "o-", c=COLOURS[1], label="equal intervals")
    others = (run for run in comparison.runs if run.plan is not comparison.reference)
    for run, colour, dashes in zip(others, cycle(COLOURS[::2]), cycle(["--", ":"])):
        if run.plan.solver == "ipopt" and getattr(run, field) is not None:
            level = max(abs(getattr(run, field)), FLOOR)
            panel.axhline(level, c=colour, ls=dashes, label=run_label(run.plan))
    if not known:
        panel.set_title("no plain mesh shows the same arcs", fontsize=8)
    heights = [height for line in panel.lines for height in np.ravel(line.get_ydata())] or [1.0]
    panel.set_ylim(min(heights) / 10, max(heights) * 10)
    panel.set(xscale="log", yscale="log", xlabel="intervals", ylabel=label)
    panel.set_xticks(list(gaps), [str(count) for count in gaps])
    panel.set_xlim(min(gaps) / 1.3, max(gaps) * 1.3)
    panel.xaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
