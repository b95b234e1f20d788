"""The methods' plans overlaid, and how plain collocation converges towards them."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ocp.output.figures.courses import (
    MOST_PANELS,
    Course,
    show_small_stocks,
    stack_height,
    stacked_panels,
    unit_below,
)
from ocp.output.figures.layout import legend_below
from ocp.output.figures.plan import drawing_times
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.comparison import run_label
from ocp.problem.parts import Variable
from ocp.readout.sample import sample
from ocp.solving.comparison import Comparison

# Gaps below the precision of the arithmetic are drawn at it.
FLOOR = 1e-16


def overlay_figure(comparison: Comparison) -> Figure:
    problem = comparison.reference.problem
    states = _shown(problem.states)
    shown = [*states, *_shown(problem.controls)]
    plans = {run_label(run.plan): run.plan for run in comparison.runs if run.plan.solver == "ipopt"}
    if comparison.meshes:
        count = sorted(comparison.meshes)[len(comparison.meshes) // 2]
        plans[f"{count} equal intervals"] = comparison.meshes[count].plan
    looks = [("-", 3.2), ("-", 1.6), (":", 1.6), ("-", 0.7)]
    colours = ["0.78", COLOURS[0], COLOURS[-1], COLOURS[1]]
    with paper_figure(stack_height(len(shown))) as figure:
        panels = stacked_panels(figure, len(shown), problem, comparison.reference.t[-1])
        for plan, (dashes, width), colour in zip(plans.values(), cycle(looks), cycle(colours)):
            t = drawing_times(plan)
            for panel, variable in zip(panels, shown, strict=True):
                panel.plot(t, plan[variable.name](t), ls=dashes, lw=width, c=colour)
                panel.set_ylabel(unit_below(variable_label(variable)))
        t = drawing_times(comparison.reference)
        for panel, state in zip(panels, states, strict=False):
            show_small_stocks(panel, t, [Course(state.name, comparison.reference[state.name](t))])
        figure.suptitle(problem.title)
        legend_below(figure, dict(zip(plans, panels[0].lines, strict=True)))
    return figure


def _shown(variables: Sequence[Variable]) -> list[Variable]:
    names = sample([one.name for one in variables], MOST_PANELS)[:MOST_PANELS]
    return [one for one in variables if one.name in names]


def convergence_figure(comparison: Comparison) -> Figure:
    with paper_figure(3.0) as figure:
        left, right = figure.subplots(1, 2)
        _gaps(left, comparison, "gap", "relative gap in the objective")
        _gaps(right, comparison, "switch_gap", "largest gap in a switch time")
        figure.suptitle(f"Gaps from the plan by: {run_label(comparison.reference)}")
        legend_below(figure, {str(line.get_label()): line for line in left.lines})
    return figure


def _gaps(panel: Axes, comparison: Comparison, field: str, label: str) -> None:
    gaps = {count: getattr(run, field) for count, run in comparison.meshes.items()}
    known = {count: max(abs(gap), FLOOR) for count, gap in gaps.items() if gap is not None}
    panel.plot(list(known), list(known.values()), "o-", c=COLOURS[1], label="equal intervals")
    others = (run for run in comparison.runs if run.plan is not comparison.reference)
    drawn = (run for run in others if run.plan.solver == "ipopt")
    for run, colour, dashes in zip(drawn, cycle(COLOURS[::2]), cycle(["--", ":"])):
        if getattr(run, field) is not None:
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
    if not any(np.size(line.get_ydata()) for line in panel.lines):
        panel.set_yticks([])
