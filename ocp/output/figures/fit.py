"""The figure of a fit: data and residuals, the stocks, a Kobe plot, and the profiles."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ocp.fitting.curves import FittedCurve
from ocp.fitting.profiles import LEVEL
from ocp.fitting.result import Estimate, Fit
from ocp.output.figures.style import COLOURS, paper_figure, time_label, variable_label
from ocp.output.tables.table import moment

# More series, stocks or profiles than these are left to the tables.
MOST_SERIES, MOST_STOCKS, MOST_PROFILES = 4, 4, 12
# Profiles are drawn up to this deviance, and at most this factor from the estimate.
TOP, REACH = 10.0, 1e3
# A profile that spans more than this factor has a logarithmic axis.
WIDE = 30.0
# The ends of a Kobe track that lasts longer than this are named by whole times, such as years.
WHOLE_TIMES = 5
# The Kobe plot's colours by (stock above its level, fishing above its level).
_QUARTERS = {(1, 0): "#009E73", (0, 1): "#D55E00", (0, 0): "#F0E442", (1, 1): "#E69F00"}


def fit_figure(found: Fit) -> Figure:
    series, states = list(found.residuals)[:MOST_SERIES], found.problem.states[:MOST_STOCKS]
    quantities = [*found.estimates.items(), *found.reported.items()]
    profiles = [each for each in quantities if each[1].profile][:MOST_PROFILES]
    upper = len(series) + math.ceil((len(states) + bool(found._kobe)) / 2)
    lower = math.ceil(len(profiles) / 4)
    with paper_figure(0.5 + 1.9 * upper + 1.5 * lower) as figure:
        parts = figure.add_gridspec(
            1 + bool(lower), height_ratios=[1.9 * upper, 1.5 * lower][: 1 + bool(lower)]
        )
        cells = iter(parts[0].subgridspec(upper, 2))
        for name in series:
            _data(found, name, figure.add_subplot(next(cells)), figure.add_subplot(next(cells)))
        for state in states:
            _curve(found, panel := figure.add_subplot(next(cells)), found._states[state.name])
            panel.set_ylabel(variable_label(state))
        if found._kobe:
            _kobe(found, figure.add_subplot(next(cells)))
        if lower:
            row = parts[1].subgridspec(lower, math.ceil(len(profiles) / lower))
            for k, (name, estimate) in enumerate(profiles):
                _profile(panel := figure.add_subplot(row[k]), name, estimate)
                panel.set_ylabel("" if k % row.ncols else "deviance")
        figure.suptitle(found.problem.title or "The fit")
    return figure


def _curve(found: Fit, panel: Axes, curve: FittedCurve) -> None:
    low, high = curve.band
    panel.fill_between(curve.band_t, low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
    panel.plot(curve.t, curve.values, color=COLOURS[0])
    panel.update_datalim([(curve.t[0], 0)])
    panel.set_xlabel(time_label(found.problem))


def _data(found: Fit, name: str, left: Axes, right: Axes) -> None:
    tests = found.residuals[name]
    _curve(found, left, found._observed[name])
    left.plot(tests.t, tests.observed, "o", color="black", markersize=2.5)
    left.set_ylabel(name)
    right.axhline(0, color="0.5", linewidth=0.8)
    right.vlines(tests.t, 0, tests.residuals, color="0.5", linewidth=0.8)
    right.plot(tests.t, tests.residuals, "o", color="black", markersize=2.5)
    right.set(xlabel=time_label(found.problem), ylabel="residual", xlim=left.get_xlim())


def _kobe(found: Fit, panel: Axes) -> None:
    t, stock, fishing = (found._kobe[key] for key in ("t", "stock", "fishing"))
    right, top = (1.15 * max(*values, 1.5) for values in (stock, fishing))
    for (ample, heavy), colour in _QUARTERS.items():
        x, y = (0, 1, right)[ample:][:2], (0, 1, top)[heavy:][:2]
        panel.fill_between(x, y[0], y[1], color=colour, alpha=0.25, linewidth=0)
    panel.plot(stock, fishing, ".-", color="black", linewidth=0.8, markersize=3)
    for end, marker, face in ((0, "s", "white"), (-1, "o", COLOURS[0])):
        label = moment(math.floor(t[end]) if t[-1] - t[0] > WHOLE_TIMES else t[end], 4, t[0])
        panel.plot(stock[end], fishing[end], marker, color=face, mec="black", label=label)
    panel.legend(loc="upper right", handletextpad=0)
    panel.set(xlim=(0, right), ylim=(0, top), xlabel="stock, B / B(MSY)", ylabel="F / F(MSY)")


def _profile(panel: Axes, name: str, estimate: Estimate) -> None:
    """The deviance's signed root is nearly straight, so the curve is drawn through that."""
    values, deviances = np.array(estimate.profile).T
    roots = np.sign(values - estimate.value) * np.sqrt(deviances)
    places = np.linspace(0, len(values) - 1, 10 * len(values))
    x, y = (np.interp(places, range(len(values)), each) for each in (values, roots))
    inside = np.abs(x[np.abs(y) <= LEVEL + 1e-3])
    # An estimate that has run far away is judged from the end that the data do set.
    ends = zip((estimate.low, estimate.high), estimate.limited or (), strict=False)
    anchor = next((abs(end) for end, limited in ends if limited and end), abs(estimate.value))
    shown = (y**2 <= TOP) & (np.abs(x) <= REACH * (anchor or inside.max()))
    panel.plot(x[shown], y[shown] ** 2, color=COLOURS[0])
    panel.axhline(LEVEL**2, color="0.35", linestyle=":", linewidth=1)
    panel.set(xlabel=name, ylim=(0, TOP))
    if shown.any() and x[shown].min() > 0 and x[shown].max() > WIDE * anchor:
        panel.set_xscale("log")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.ticklabel_format(axis="x", scilimits=(-3, 4))
