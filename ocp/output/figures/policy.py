"""The figure of a rule: a harvest control rule for one stock, and maps for two or three."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid
from ocp.output.figures.layout import legend_below
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.table import assignments, moment
from ocp.problem.parts import Control
from ocp.rules.catch import catch_rate
from ocp.rules.policy import Policy

# Samples along a curve, and along each side of a map.
CURVE_POINTS, MAP_POINTS = 1200, 201
# A finite rule is drawn at these shares of its horizon: it changes most near the end.
MOMENTS = (0.0, 0.9, 0.98)
# A control switches, and does not vary smoothly, if it is on a bound in this share of a map.
BANG_BANG = 0.8
_STYLES = ("-", (0, (3, 3)), "-.")
_LINES = {"switch": ("switch", ":"), "skiba": ("Skiba point", "--")}


def policy_figure(rule: Policy) -> Figure:
    problem = rule.problem
    if len(problem.states) == 1:
        return _curves(rule)
    panels = len(problem.controls) + 1
    rows = math.ceil(panels / 2)
    with paper_figure(0.6 + 2.6 * rows) as figure:
        _maps(rule, figure, [figure.add_subplot(rows, 2, k + 1) for k in range(panels)])
    return figure


def _title(rule: Policy, detail: str = "") -> str:
    held = f", set once in each period of {rule.period:g}" if rule.period else ""
    under = " under noise" if rule.problem._noisy else ""
    return "\n".join(filter(None, [rule.problem.title, f"The best rule{under}{held}{detail}"]))


def _curves(rule: Policy) -> Figure:
    problem, ((name, ends),) = rule.problem, rule.region.items()
    # A stock of 0 is left out: any control is as good as another there.
    x = np.linspace(*ends, CURVE_POINTS + 1)[int(ends[0] == 0) :]
    endless = problem.longest == math.inf
    times = problem.start + np.array([0.0] if endless else MOMENTS) * (endless or problem.longest)
    controls = [rule.controls_at(t, x[:, None]) for t in times]
    curves = {
        variable_label(one): [u[:, j] for u in controls] for j, one in enumerate(problem.controls)
    }
    catches = [catch_rate(problem, t, x[:, None], u) for t, u in zip(times, controls, strict=True)]
    # A control that adds to the stock takes no catch, and one that is the catch is drawn already.
    if np.nanmax(catches) > 0 and not any(np.allclose(catches, own) for own in curves.values()):
        taken = "net catch" if np.nanmin(catches) < 0 else "catch"
        curves[f"{taken} per {problem.time_unit}" if problem.time_unit else taken] = catches
    curves["value" if endless else "value at the start"] = [rule.value_at(**{name: x})]
    with paper_figure(1.0 + 1.45 * len(curves)) as figure:
        legend: dict[str, Artist] = {}
        for panel, (label, own) in zip(
            figure.subplots(len(curves), sharex=True), curves.items(), strict=True
        ):
            for t, values, colour, style in zip(times, own, COLOURS, _STYLES, strict=False):
                (line,) = panel.plot(x, values, color=colour, linestyle=style)
                legend |= {} if endless else {f"t = {moment(t, 4, problem.start)}": line}
            legend |= _thresholds(rule, panel)
            panel.set(ylabel=label, xlim=ends)
        panel.set_xlabel(variable_label(problem.states[0]))
        if ends[0] <= (start := problem.states[0].initial or 0.0) <= ends[1]:
            (legend["start"],) = panel.plot(start, rule.value, "o", color="black", markersize=4)
        figure.suptitle(_title(rule))
        legend_below(figure, legend)
    return figure


def _thresholds(rule: Policy, panel: Axes) -> dict[str, Artist]:
    drawn: dict[str, Artist] = {}
    for kind, (words, style) in _LINES.items():
        places = [x for one in rule.thresholds if one.kind == kind for x in one.states.values()]
        for x in places:
            label = f"{words} at {', '.join(f'{each:.4g}' for each in places)}"
            drawn[label] = panel.axvline(x, color="0.35", linestyle=style, linewidth=1)
    return drawn


def _maps(rule: Policy, figure: Figure, panels: list[Axes]) -> None:
    """Over the first two states, with a third at its start."""
    problem = rule.problem
    first, second, *others = problem.states
    ranges = [rule.region[state.name] for state in (first, second)]
    plane = Grid(tuple(np.linspace(low, high, MAP_POINTS)[int(low == 0) :] for low, high in ranges))
    held = {state.name: state.initial or 0.0 for state in others}
    states: dict[str, Any] = {
        first.name: plane.axes[0],
        second.name: plane.axes[1][:, None],
        **held,
    }
    legend: dict[str, Artist] = {}
    for panel, control in zip(panels, problem.controls, strict=False):
        u = rule(None, **states)[control.name]
        limits = (
            (control.min, control.max) if control.max - control.min < math.inf else (None, None)
        )
        _shade(figure, panel, plane, u, "YlOrBr", limits)
        legend |= _switching_curve(panel, plane, u, control)
        panel.set_title(variable_label(control))
    _shade(figure, panels[-1], plane, rule.value_at(**states), "viridis", (None, None))
    panels[-1].set_title("value")
    for panel in panels:
        (legend["start"],) = panel.plot(
            first.initial or 0, second.initial or 0, "o", color="white", markeredgecolor="black"
        )
        panel.set(
            xlabel=variable_label(first),
            ylabel=variable_label(second),
            xlim=ranges[0],
            ylim=ranges[1],
        )
    detail = "" if problem.longest == math.inf else ", at the start"
    figure.suptitle(_title(rule, detail + f", where {assignments(held)}" * bool(held)))
    legend_below(figure, legend)


def _shade(
    figure: Figure,
    panel: Axes,
    plane: Grid,
    values: Array,
    colours: str,
    limits: tuple[float | None, float | None],
) -> None:
    mesh = panel.pcolormesh(
        *plane.axes, values, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True
    )
    figure.colorbar(mesh, ax=panel)


def _switching_curve(panel: Axes, plane: Grid, u: Array, control: Control) -> dict[str, Artist]:
    middle = (control.min + control.max) / 2
    on_bound = np.isclose(u, control.min) | np.isclose(u, control.max)
    if on_bound.mean() < BANG_BANG or not u.min() < middle < u.max():
        return {}
    panel.contour(*plane.axes, u, levels=[middle], colors="black", linewidths=1.2)
    return {"switching curve": Line2D([], [], color="black", linewidth=1.2)}
