"""The equilibria of many states: each as a profile along the states, beside its roots."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.dynamics.equilibrium import Equilibria
from ocp.output.figures.heat import label_members
from ocp.output.figures.layout import legend_below
from ocp.output.figures.style import COLOURS, paper_figure
from ocp.output.tables.table import held_at
from ocp.readout.sample import SHOWN, long_sets, outside


def profile_figure(found: Equilibria) -> Figure:
    """Of the first equilibria, which have the most species present."""
    names, shown = [state.name for state in found.problem.states], found.equilibria[:SHOWN]
    sets = long_sets(names)
    groups = list(filter(None, [*sets, outside(names, sets)]))
    with paper_figure(1.9 + 1.6 * len(groups)) as figure:
        grid = figure.add_gridspec(len(groups), 2, width_ratios=(3, 2))
        panels = [figure.add_subplot(grid[row, 0]) for row in range(len(groups))]
        plane, legend = figure.add_subplot(grid[:, 1]), dict[str, Line2D]()
        for index, (each, colour) in enumerate(zip(shown, COLOURS, strict=False), 1):
            for panel, members in zip(panels, groups, strict=True):
                look = ("-" if each.stable else "--") if members in sets else "o"
                (line,) = panel.plot([each.states[name] for name in members], look, c=colour)
                legend.setdefault(f"{index}: {each.type}", line)
            plane.plot(each.eigenvalues.real, each.eigenvalues.imag, ".", c=colour, markersize=3)
        for panel, members in zip(panels, groups, strict=True):
            label_members(panel.xaxis, members, SHOWN)
            panel.set_ylabel("level")
        plane.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        plane.set(xlabel="real part of a root", ylabel="imaginary part")
        part = f" (the first {SHOWN} of {len(found.equilibria)})" * (len(found.equilibria) > SHOWN)
        figure.suptitle(f"Equilibria{held_at(found.controls | found.decisions)}{part}")
        legend_below(figure, legend)
    return figure
