"""The figure of a simulation."""

import numpy as np
from matplotlib.figure import Figure

from ocp.dynamics.simulation import Simulation
from ocp.output.figures.style import WIDTH, paper_style, time_label, variable_label
from ocp.output.tables.dynamics import policy_title

MOST_IN_LEGEND = 8


def simulation_figure(run: Simulation) -> Figure:
    problem, values = run.problem, run.states | run.algebraics | run.controls
    groups = {"state": problem.states, "algebraic": problem.algebraics, "control": problem.controls}
    shown = {name: parts for name, parts in groups.items() if parts}
    with paper_style():
        figure = Figure(figsize=(WIDTH, 1.8 + 1.2 * len(shown)))
        heights = [2] + [1] * (len(shown) - 1)
        panels = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=heights)[
            :, 0
        ]
        for panel, (name, parts) in zip(panels, shown.items(), strict=True):
            lines = [panel.plot(run.t, values[part.name])[0] for part in parts]
            labels = [variable_label(part) for part in parts]
            panel.set_ylabel(labels[0] if len(parts) == 1 else name)
            if 1 < len(parts) <= MOST_IN_LEGEND:
                panel.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
            if min(np.min(values[part.name]) for part in parts) >= 0:
                panel.update_datalim([(0, 0)])
        panels[-1].set(xlabel=time_label(problem), xlim=(0, run.t[-1]))
        panels[0].set_title(policy_title(run), wrap=True)
        figure.align_ylabels()
    return figure
