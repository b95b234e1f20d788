"""The fan chart of many runs: quantiles through time, and the risks."""

from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ocp.output.figures.courses import STEADY, stack_height, stacked_panels, unit_below
from ocp.output.figures.layout import legend_beside
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.table import number
from ocp.output.tables.trials import trials_title
from ocp.trials.result import Trials

# More would not fit a page. The states come first, and leave room for these many others.
MOST_FANS, FEWEST_OTHERS = 6, 2
# With more states, the legend has no room for a second risk of each.
MOST_DOUBLED = 3


def fan_figure(found: Trials) -> Figure:
    problem = found.problem
    labels = {one.name: variable_label(one) for one in (*problem.states, *problem.controls)}
    states, others = (
        list(found.means)[: len(problem.states)],
        list(found.means)[len(problem.states) :],
    )
    states = states[: MOST_FANS - min(len(others), FEWEST_OTHERS)]
    names, risky = [*states, *others][:MOST_FANS], [name for name in states if name in found.risk]
    count = len(names) + bool(risky)
    with paper_figure(stack_height(count)) as figure:
        panels = stacked_panels(figure, count, problem, found.t[-1])
        for panel, name in zip(panels, names, strict=False):
            _fan(panel, found, name, legend=name == names[0])
            panel.set_ylabel(unit_below(labels.get(name, name)))
        if risky:
            _risks(panels[-1], found, risky)
        part = f" (the first {len(states)} states)" * (len(states) < len(problem.states))
        figure.suptitle(trials_title(found) + part)
    return figure


def _fan(panel: Axes, found: Trials, name: str, *, legend: bool) -> None:
    t, q, blue = found.t, found.quantiles[name], COLOURS[0]
    drawn = {
        "5% to 95%": panel.fill_between(t, q[0.05], q[0.95], color=blue, alpha=0.15, lw=0),
        "25% to 75%": panel.fill_between(t, q[0.25], q[0.75], color=blue, alpha=0.3, lw=0),
        "median": panel.plot(t, q[0.5], c=blue)[0],
        "mean": panel.plot(t, found.means[name], c="black", lw=0.9)[0],
    }
    if found.random_seed is not None and name in found.problem._tables["states"]:
        drawn["one run"] = panel.plot(t, found._examples[name], c="0.45", lw=0.5, zorder=1.5)[0]
    if name in found.risk:
        drawn["level of risk"] = panel.axhline(found.risk[name].level, color=COLOURS[1], **STEADY)
    if panel.dataLim.y0 >= 0:
        panel.update_datalim([(t[0], 0)])
        panel.autoscale(axis="y")
    if legend:
        legend_beside(panel, drawn)


def _risks(panel: Axes, found: Trials, names: list[str]) -> None:
    lines = {}
    for name, colour in zip(names, cycle(COLOURS[1:])):
        risk = found.risk[name]
        below = f"{name} < {number(risk.level, 4)}"
        (lines[f"{below} so far"],) = panel.plot(found.t, risk.so_far, c=colour)
        if len(names) <= MOST_DOUBLED:
            (lines[f"{below} now"],) = panel.plot(found.t, risk.now, c=colour, **STEADY)
    panel.set_ylabel("risk")
    panel.set_ylim(top=max(panel.get_ylim()[1], 0.01))
    panel.set_ylim(bottom=-0.03 * panel.get_ylim()[1])
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    legend_beside(panel, lines)
