"""The figure of a simulation."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ocp.dynamics.simulation import Simulation
from ocp.output.figures.courses import (
    Course,
    Group,
    draw_courses,
    grouped,
    reported_groups,
    show_small_stocks,
    stack_height,
    stacked_panels,
)
from ocp.output.figures.style import paper_figure, variable_label
from ocp.output.tables.simulation import policy_title
from ocp.problem.parts import Variable


def simulation_figure(run: Simulation) -> Figure:
    problem = run.problem
    kinds = {"state": problem.states, "algebraic": problem.algebraics, "control": problem.controls}
    shown = [(kind, group) for kind, parts in kinds.items() for group in _groups(run, parts)]
    shown += [("value", group) for group in reported_groups(run._reported, run.t)]
    with paper_figure(stack_height(len(shown))) as figure:
        panels = stacked_panels(figure, len(shown), problem, run.t[-1])
        for panel, (kind, group) in zip(panels, shown, strict=True):
            draw_courses(panel, run.t, group, kind)
            if kind == "state":
                show_small_stocks(panel, run.t, group)
            if panel.lines and panel.get_yscale() == "linear" and panel.dataLim.y0 >= 0:
                panel.update_datalim([(0, 0)])
        figure.suptitle(policy_title(run))
    return figure


def _groups(run: Simulation, parts: Sequence[Variable]) -> list[Group]:
    values = run.states | run.algebraics | run.controls
    return grouped(
        run.t, [Course(variable_label(one), values[one.name], one.unit) for one in parts]
    )
