"""The figure of a plan."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ocp.numerics.batch import Array
from ocp.output.figures.style import COLOURS, WIDTH, paper_style, time_label, variable_label
from ocp.output.tables.table import number
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan
from ocp.problem.parts import Variable

SHADES = {
    "min": "#d9d9d9",
    "max": "#f9cfae",
    "singular": "#e3f1fa",
    "interior": "#e0f3ea",
    "boundary": "#eed5e5",
}
STEADY: Mapping[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.9}
MOST_PANELS = 3
# States further apart than this factor cannot be read on one axis.
SPREAD = 8


def plan_figure(plan: Plan) -> Figure:
    problem, steady, t = plan.problem, plan.steady_state, drawing_times(plan)
    levels = {**steady.states, **steady.controls} if steady else {}
    sizes = [np.abs(plan[state.name](t)).max() for state in problem.states]
    apart = max(sizes) > SPREAD * min(sizes) or len({state.unit for state in problem.states}) > 1
    states, controls = _grouped(problem.states, apart), _grouped(problem.controls, True)
    count = len(states) + len(controls) + 1 + bool(controls) + bool(plan.constraints)
    with paper_style():
        figure = Figure(figsize=(WIDTH, 0.9 + min(1.5 * count, 8.5)))
        panels = iter(figure.subplots(count, sharex=True))
        for group in states:
            _variables(next(panels), t, plan, group, "state", levels)
        for group in controls:
            _variables(panel := next(panels), t, plan, group, "control", levels)
            for arc in plan.arcs[group[0].name] if len(group) == 1 else ():
                panel.axvspan(arc.start, min(arc.end, t[-1]), fc=SHADES[arc.kind], lw=0, zorder=0)
        prices = {state.name: plan.costate(state.name) for state in problem.states}
        _lines(panel := next(panels), t, prices, "shadow price", steady.costates if steady else {})
        if controls:
            switching = {one.name: plan.switching(one.name) for one in problem.controls}
            _lines(panel := next(panels), t, switching, "switching function", {})
            panel.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        if plan.constraints:
            multipliers = {name: plan.multiplier(name) for name in plan.constraints}
            _lines(panel := next(panels), t, multipliers, "constraint's price", {})
        panel.set(xlabel=time_label(problem), xlim=(0, t[-1]))
        _frame(figure, plan)
        figure.align_ylabels()
    return figure


def drawing_times(plan: Plan) -> Array:
    return np.union1d(plan.t, np.linspace(0, plan.t[-1], 600))


def _grouped(variables: Sequence[Variable], apart: bool) -> list[Sequence[Variable]]:
    return [[one] for one in variables] if apart and len(variables) <= MOST_PANELS else [variables]


def _variables(
    panel: Axes,
    t: Array,
    plan: Plan,
    variables: Sequence[Variable],
    kind: str,
    levels: Mapping[str, float],
) -> None:
    curves = {variable_label(one): plan[one.name] for one in variables}
    steady = {variable_label(one): levels[one.name] for one in variables if levels}
    _lines(panel, t, curves, kind, steady, named=len(variables) > 1)
    if len(variables) == 1:
        panel.set_ylabel(variable_label(variables[0]).replace(" (", "\n("))


def _lines(
    panel: Axes,
    t: Array,
    curves: Mapping[str, Curve],
    label: str,
    levels: Mapping[str, float],
    named: bool = True,
) -> None:
    few, lines = len(curves) <= len(COLOURS), []
    for (name, curve), colour in zip(curves.items(), cycle(COLOURS)):
        lines += panel.plot(t, curve(t), color=colour, linewidth=1.4 if few else 0.7)
        if few and levels:
            panel.axhline(levels[name], color=colour, **STEADY)
    if few and named:
        panel.legend(lines, list(curves), loc="center left", bbox_to_anchor=(1, 0.5))
    panel.set_ylabel(label)


def _frame(figure: Figure, plan: Plan) -> None:
    verdict = "verified" if plan.verified else "unverified"
    worth = "present value" if plan.problem.discount else "objective"
    caption = f"{worth} {number(plan.objective)}, {plan.method} method, {verdict}"
    figure.suptitle(f"{plan.problem.title}\n{caption}".strip(), fontsize=10, wrap=True)
    kinds = {arc.kind for arcs in plan.arcs.values() for arc in arcs}
    shaded = len(plan.arcs) <= MOST_PANELS
    keys: list[Patch | Line2D] = [
        Patch(color=shade, label=f"{kind} arc")
        for kind, shade in SHADES.items()
        if kind in kinds and shaded
    ]
    if plan.steady_state:
        keys.append(Line2D([], [], color="0.3", label="optimal steady state", **STEADY))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
