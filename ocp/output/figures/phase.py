"""The phase portrait."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.dynamics.equilibrium import Equilibria, Equilibrium
from ocp.dynamics.portrait import rates_at, trajectories
from ocp.dynamics.rest import RestProblem
from ocp.dynamics.stability import EquilibriumType
from ocp.numerics.batch import Array
from ocp.output.figures.layout import legend_below
from ocp.output.figures.profiles import profile_figure
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.table import held_at
from ocp.readout.sample import MANY

if TYPE_CHECKING:
    from ocp.plan.plan import Plan

Legend = dict[str, Line2D]
FILLS = {"stable": "black", "unstable": "white", "undecided": "0.6"}
OPTIMAL: dict[str, Any] = {"color": COLOURS[2], "linewidth": 2.2, "zorder": 4}


def phase_figure(found: Equilibria, plan: "Plan | None" = None) -> Figure:
    """Nullclines, equilibria and trajectories, with the optimal path of `plan` if given.

    One state is drawn as its rate against its level. Three or more are projected on pairs of
    the first three, without nullclines. Many are drawn as profiles.
    """
    states = found.problem.states
    if len(states) > MANY:
        return profile_figure(found)
    path = None if plan is None else _path(plan)
    box = _box(found, path)
    pairs = [(0, 1)] if len(states) == 2 else [(0, 1), (0, 2), (1, 2)]
    with paper_figure(4.8 if len(states) == 2 else 3.3) as figure:
        if len(states) == 1:
            legend = _phase_line(figure.subplots(), found, box, path)
        else:
            orbits, legend = trajectories(found, _starts(box)), {}
            for panel, pair in zip(
                figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True
            ):
                legend |= _plane(panel, found, box, list(pair), orbits, path)
        figure.suptitle(f"Phase portrait{held_at(found.controls | found.decisions)}")
        if plan is not None and not plan.verified:
            legend["optimal path (unverified)"] = legend.pop("optimal path")
        legend_below(figure, legend)
    return figure


def _path(plan: "Plan") -> Array:
    """The plan's states, a row a time. A lone state has its rate beside it."""
    times = np.union1d(plan.t[::4], np.linspace(plan.t[0], plan.t[-1], 1500))
    times = times[np.diff(times, prepend=-np.inf) > 1e-7 * np.ptp(times)]
    columns = [plan[state.name](times) for state in plan.problem.states]
    if len(columns) == 1:
        columns.append(np.gradient(columns[0], times))
    return np.column_stack(columns)


def _box(found: Equilibria, path: Array | None) -> Array:
    """The least and the greatest value of each state to show."""
    states = found.problem.states
    points = [list(each.states.values()) for each in found.equilibria]
    points += [[state.initial or 0 for state in states], [0] * len(states)]
    every = np.vstack([points, *([] if path is None else [path[:, : len(states)]])])
    low, high = every.min(axis=0), every.max(axis=0)
    margin = 0.3 * np.where(high > low, high - low, 3)
    rest = RestProblem(found.problem)
    # A population never crosses zero, even if the file gives it no min.
    lower = np.where(rest.can_vanish[rest.states] & (low == 0), 0, rest.lower[rest.states])
    upper = rest.upper[rest.states]
    return np.array([np.maximum(low - margin, lower), np.minimum(high + margin, upper)])


def _starts(box: Array) -> Array:
    """Points round the rim of the box."""
    angles = 2 * np.pi * (np.arange(14) + 0.3) / 14
    rim = np.cos(angles[:, None] - np.pi / 2 * np.arange(box.shape[1]) ** 1.5)
    shares = 0.5 + 0.47 * rim / np.abs(rim).max(axis=1, keepdims=True)
    return np.asarray(box[0] + shares * (box[1] - box[0]))


def _phase_line(panel: Axes, found: Equilibria, box: Array, path: Array | None) -> Legend:
    state = found.problem.states[0]
    levels = np.linspace(box[0, 0], box[1, 0], 401)
    rates = rates_at(found, levels[:, None])[:, 0]
    panel.axhline(0, color="0.6", linewidth=0.6)
    legend = {f"d{state.name}/dt": panel.plot(levels, rates)[0]}
    for level, rate in zip(levels[12::25], rates[12::25], strict=True):
        if abs(rate) > 0:
            panel.plot(level, 0, ">" if rate > 0 else "<", color="0.55", markersize=4)
    if path is not None:
        frame = panel.dataLim.get_points().copy()
        legend["optimal path"] = _arrowed(panel, path, frame, **OPTIMAL)
    for each in found.equilibria:
        legend |= _mark(panel, each, each.states[state.name], 0)
    panel.set(xlabel=variable_label(state), ylabel=f"d{state.name}/dt")
    return legend


def _plane(
    panel: Axes,
    found: Equilibria,
    box: Array,
    pair: list[int],
    orbits: list[Array],
    path: Array | None,
) -> Legend:
    states, box = found.problem.states, box[:, pair]
    legend = _nullclines(panel, found, box) if len(states) == 2 else {}
    for orbit in orbits:
        legend["trajectories"] = _arrowed(panel, orbit[:, pair], box, color="0.6", linewidth=0.7)
    if path is not None:
        legend["optimal path"] = _arrowed(panel, path[:, pair], box, **OPTIMAL)
    for each in reversed(found.equilibria):
        legend |= _mark(panel, each, *(each.states[states[index].name] for index in pair))
    shown = box + 0.02 * np.outer([-1, 1], box[1] - box[0])
    panel.set(xlim=shown[:, 0], ylim=shown[:, 1])
    panel.set(xlabel=variable_label(states[pair[0]]), ylabel=variable_label(states[pair[1]]))
    return legend


def _nullclines(panel: Axes, found: Equilibria, box: Array) -> Legend:
    # Just inside the box, because a rate that is zero all along an edge has no sign there.
    x, y = np.meshgrid(*(box[0] + np.linspace(1e-6, 1, 160)[:, None] * (box[1] - box[0])).T)
    rates, legend = rates_at(found, np.stack([x, y], axis=-1)), {}
    for index, state in enumerate(found.problem.states):
        rate, colour = np.ma.masked_invalid(rates[..., index]), COLOURS[index]
        if (rate > 0).any() and (rate < 0).any():
            panel.contour(x, y, rate, [0], colors=colour, linewidths=1.3, zorder=3)
        edge = np.linspace(box[0], box[1], 160)
        edge[:, index] = box[0, index]
        edge[rates_at(found, edge)[:, index] != 0] = np.nan
        panel.plot(*edge.T, color=colour, linewidth=1.3)
        legend[f"d{state.name}/dt = 0"] = Line2D([], [], color=colour)
    return legend


def _arrowed(panel: Axes, points: Array, box: Array, **style: Any) -> Line2D:
    """A curve with an arrowhead a little way along it."""
    travelled = np.cumsum(np.linalg.norm(np.diff(points, axis=0) / (box[1] - box[0]), axis=1))
    if travelled[-1] > 0.05:
        at = min(0.15, travelled[-1] / 2) + np.array([0, 0.005])
        tail, tip = np.transpose([np.interp(at, travelled, part) for part in points[1:].T])
        head = {
            "arrowstyle": "-|>",
            "color": style["color"],
            "mutation_scale": 7 + 3 * style["linewidth"],
        }
        panel.annotate("", tip, tail, arrowprops=head, zorder=style.get("zorder", 2))
    return panel.plot(*points.T, **style)[0]


def _mark(panel: Axes, equilibrium: Equilibrium, x: float, y: float) -> Legend:
    undecided = EquilibriumType(equilibrium.type) in (
        EquilibriumType.NON_HYPERBOLIC,
        EquilibriumType.NOT_DIFFERENTIABLE,
    )
    kind = "stable" if equilibrium.stable else "undecided" if undecided else "unstable"
    (mark,) = panel.plot(
        x, y, "o", color="black", markerfacecolor=FILLS[kind], zorder=5, clip_on=False
    )
    return {f"{kind} equilibrium": mark}
