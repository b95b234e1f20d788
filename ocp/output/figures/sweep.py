"""The figure of a sweep: curves for one name, heat maps for two, and dots for scenarios."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ocp.numerics.batch import Array
from ocp.output.figures.layout import legend_above, legend_below
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.table import assignments, number, objective_name
from ocp.problem.messages import shorten
from ocp.readout.sample import sample
from ocp.sweeps.result import Sweep

MOST_DECISION_PANELS = 4
MOST_STEADY_PANELS = 5
# Of a long set, the first, the middle and the last.
SET_PANELS = 3
MOST_SWITCH_PANELS = 6
MOST_MARKED = 40
MOST_TICKS = 6
FLAGS: dict[str, dict[str, Any]] = {
    "unverified": {"marker": "o", "color": COLOURS[4], "markerfacecolor": "none", "ls": "none"},
    "failed": {"marker": "x", "color": "black", "ls": "none"},
}


class Quantity(NamedTuple):
    """A curve joins only neighbours of the same `kind`, which for a switch is its two arcs."""

    title: str
    values: Array
    kinds: Sequence[str] = ()


def sweep_figure(sweep: Sweep) -> Figure:
    quantities = _quantities(sweep)
    levels = {name: np.unique(sweep.values(name)) for name in sweep.names}
    varying = [name for name in sweep.names if len(levels[name]) > 1] or [sweep.names[0]]
    on_grid = math.prod(map(len, levels.values())) == len(sweep.points) and not sweep.labelled
    columns = min(len(quantities), 2)
    rows = math.ceil(len(quantities) / columns)
    # Scenarios need room for their slanted names.
    with paper_figure(0.8 + rows * (2.1 if on_grid else 2.7)) as figure:
        for index, quantity in enumerate(quantities, start=1):
            panel = figure.add_subplot(rows, columns, index)
            panel.set_title(quantity.title, fontsize=9)
            if on_grid and len(varying) == 2:
                _heat_map(panel, sweep, varying, quantity)
            elif on_grid and len(varying) == 1:
                _curve(panel, sweep, varying[0], quantity)
            else:
                _dots(panel, sweep, quantity)
        figure.suptitle(f"{sweep.problem.title}\n{sweep.tally}".strip())
        flagged = [status for status in FLAGS if _having(sweep, status)]
        legend_below(figure, {status: Line2D([], [], **FLAGS[status]) for status in flagged})
    return figure


def _quantities(sweep: Sweep) -> list[Quantity]:
    problem = sweep.problem
    parts = (problem.controls, problem.states)
    shown = {name for part in parts for name in sample([one.name for one in part], SET_PANELS)}
    variables = [one for part in parts for one in part if one.name in shown]
    steady = [
        Quantity(f"steady {variable_label(variable)}", sweep.steady(variable.name))
        for variable in variables[:MOST_STEADY_PANELS]
    ]
    chosen = [
        Quantity(variable_label(decision), sweep.decisions(decision.name))
        for decision in problem.decisions[:MOST_DECISION_PANELS]
    ]
    return [
        Quantity(objective_name(problem), sweep.objectives()),
        *(quantity for quantity in (*chosen, *steady) if np.isfinite(quantity.values).any()),
        *islice(_switches(sweep), MOST_SWITCH_PANELS),
    ]


def _switches(sweep: Sweep) -> Iterator[Quantity]:
    unit = f" ({sweep.problem.time_unit})" if sweep.problem.time_unit else ""
    for control in (control.name for control in sweep.problem.controls):
        for index, times in enumerate(sweep.switches(control).T):
            pairs = (point.kinds(control)[index : index + 2] for point in sweep.points)
            kinds = [" to ".join(pair) if len(pair) == 2 else "" for pair in pairs]
            named = set(kinds) - {""}
            only = f"\n{named.pop()}" if len(named) == 1 else ""
            yield Quantity(f"time of switch {index + 1} of {control}{unit}{only}", times, kinds)


def _having(sweep: Sweep, status: str) -> list[int]:
    return [index for index, point in enumerate(sweep.points) if point.status == status]


def _curve(panel: Axes, sweep: Sweep, name: str, quantity: Quantity) -> None:
    x = sweep.values(name)
    if not np.isfinite(x).all():
        x = _ranks(panel, "x", x)
    _draw(panel, sweep, x, quantity, joined=True)
    panel.set_xlabel(name)


def _dots(panel: Axes, sweep: Sweep, quantity: Quantity) -> None:
    x = np.arange(1.0, len(sweep.points) + 1)
    _draw(panel, sweep, x, quantity, joined=False)
    labels = [shorten(point.label or assignments(point.values, 3), 20) for point in sweep.points]
    if len(set(labels)) == len(x) <= 2 * MOST_TICKS:
        panel.set_xticks(x, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=7)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(MOST_TICKS, integer=True))
        panel.set_xlabel("point, in the order of sweep.csv")


def _draw(panel: Axes, sweep: Sweep, x: Array, quantity: Quantity, *, joined: bool) -> None:
    order, values = np.argsort(x), _levelled(quantity.values)
    kinds = np.array(quantity.kinds or ["all"] * len(x))
    for kind in sorted(set(kinds) - {""}):
        y = np.where(kinds == kind, values, np.nan)[order]
        size = 3.5 if len(x) <= MOST_MARKED else 1.2
        panel.plot(x[order], y, "o-" if joined else "o", markersize=size, label=kind)
    if len(panel.lines) > 1:
        legend_above(panel, {str(line.get_label()): line for line in panel.lines})
    unverified, failed = _having(sweep, "unverified"), _having(sweep, "failed")
    panel.plot(x[unverified], values[unverified], **FLAGS["unverified"])
    if failed:
        on_axis = panel.get_xaxis_transform()
        panel.plot(x[failed], 0 * x[failed], transform=on_axis, clip_on=False, **FLAGS["failed"])
    panel.update_datalim(np.column_stack([x, x]), updatey=False)


def _levelled(values: Array) -> Array:
    """A constant is drawn as one, and not as its rounding errors magnified."""
    known = values[np.isfinite(values)]
    flat = known.size and np.ptp(known) <= 1e-8 * np.abs(known).max()
    return values * 0 + known[0] if flat else values


def _heat_map(panel: Axes, sweep: Sweep, names: Sequence[str], quantity: Quantity) -> None:
    x, y = _ranks(panel, "x", sweep.values(names[0])), _ranks(panel, "y", sweep.values(names[1]))
    cells = np.full((int(y.max()) + 1, int(x.max()) + 1), np.nan)
    cells[y.astype(int), x.astype(int)] = _levelled(quantity.values)
    image = panel.imshow(cells, origin="lower", aspect="auto", interpolation="nearest")
    panel.figure.colorbar(image, ax=panel)
    for status, style in FLAGS.items():
        panel.plot(x[_having(sweep, status)], y[_having(sweep, status)], markersize=4, **style)
    panel.set(xlabel=names[0], ylabel=names[1])


def _ranks(panel: Axes, axis: str, values: Array) -> Array:
    """Places at equal steps, which suit uneven and infinite values, with the values as ticks."""
    levels, ranks = np.unique(values, return_inverse=True)
    ticks = np.arange(0, len(levels), math.ceil(len(levels) / MOST_TICKS))
    labels = [number(level, 4) for level in levels[ticks]]
    (panel.xaxis if axis == "x" else panel.yaxis).set_ticks(ticks, labels, fontsize=8)
    return ranks.astype(float)
