"""Sustainable yield and profit against effort."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.economics.steady_state import SteadyState
from ocp.economics.summary import SteadyStates
from ocp.economics.sustainable import sustainable_curves, sustainable_ray, sustainable_surfaces
from ocp.numerics.batch import Array
from ocp.output.figures.bifurcation import draw_branch
from ocp.output.figures.layout import legend_below
from ocp.output.figures.style import COLOURS, paper_figure, variable_label
from ocp.output.tables.steady import payoff_name
from ocp.output.tables.table import held_at
from ocp.problem.parts import Variable
from ocp.readout.sample import has_many

CELLS = 61
# Several controls are raised together to at most this many times their marked levels.
RAY_REACH = 3.0
Marks = dict[str, list[SteadyState]]
# The sizes differ so that points that coincide all stay visible.
STYLES = {
    "greatest yield": ("^", COLOURS[2], 13),
    "greatest profit": ("s", COLOURS[4], 7.5),
    "optimal": ("o", "black", 4.5),
    "bionomic": ("D", COLOURS[3], 6),
}


@np.errstate(all="ignore")
def yield_figure(found: SteadyStates) -> Figure:
    """Curves for one control and colours for two. Further controls stay at their optimum.

    With many states or controls there is one curve, on which the controls keep in proportion.
    """
    controls = found.problem.controls
    marks = {
        "greatest yield": [found.max_yield] if found.max_yield else [],
        "greatest profit": [found.max_profit] if found.max_profit else [],
        "optimal": [
            state
            for state in found.optimal
            if state.yield_ or any(state.states.values()) or state is found.optimal[0]
        ],
        "bionomic": list(found.bionomic),
    }
    best = next((state for name in ("optimal", *marks) for state in marks[name]), None)
    held = {
        part.name: best.controls[part.name] if best else float(np.clip(0, part.min, part.max))
        for part in controls[2:]
    }
    spans = [_span(control, marks) for control in controls[:2]]
    payoff = payoff_name(found.problem)
    with paper_figure(3.5) as figure:
        panels = list(figure.subplots(1, 2))
        label = variable_label(controls[0])
        if has_many(found.problem):
            legend = _ray(panels, found, spans[0], marks)
            label = label if len(controls) == 1 else "multiple of the marked controls"
        elif len(controls) == 1:
            legend = _curves(panels, found, spans[0], marks)
        else:
            legend = _surfaces(panels, found, spans, held, marks)
        for panel, name in zip(panels, ("yield", payoff), strict=True):
            panel.set(title=f"Sustainable {name}", xlabel=label)
        renamed = {"greatest profit": "least cost"} if payoff == "cost" else {}
        legend_below(figure, {renamed.get(name, name): key for name, key in legend.items()})
    return figure


def _span(control: Variable, marks: Marks) -> tuple[float, float]:
    """The control's bounds, unless they reach far beyond the marked points."""
    levels = [state.controls[control.name] for states in marks.values() for state in states]
    bounds = [abs(bound) for bound in (control.min, control.max) if np.isfinite(bound)]
    size = max(map(abs, levels), default=0) or max(bounds, default=0) or 1.0
    low = control.min if control.min > -3 * size else -1.5 * size
    high = control.max if control.max < 3 * size else 1.5 * size
    return (low, high) if low < high else (low - size, high + size)


def _curves(
    panels: list[Axes], found: SteadyStates, span: tuple[float, float], marks: Marks
) -> dict[str, Line2D]:
    legend: dict[str, Line2D] = {}
    for branch, *heights in sustainable_curves(found.problem, span):
        for panel, height in zip(panels, heights, strict=True):
            legend |= draw_branch(panel, branch, height)
    for panel, field in zip(panels, ("yield_", "profit"), strict=True):
        panel.axhline(0, color="0.6", linewidth=0.6)
        for name, states in marks.items():
            points = [(*state.controls.values(), getattr(state, field)) for state in states]
            legend |= _mark(panel, name, points)
    return legend


def _ray(
    panels: list[Axes], found: SteadyStates, span: tuple[float, float], marks: Marks
) -> dict[str, Line2D]:
    problem, legend = found.problem, dict[str, Line2D]()
    caught = [(name, one) for name in ("optimal", *marks) for one in marks[name] if one.yield_]
    if not caught:
        panels[0].figure.suptitle("No steady state with a catch was found")
        return legend
    (name, through), direction = caught[0], np.ones(1)
    if several := len(problem.controls) > 1:
        direction, marks = np.array([*through.controls.values()]), {name: [through]}
        pairs = zip(problem.controls, direction.tolist(), strict=True)
        span = 0, min([RAY_REACH, *((u.max if by > 0 else u.min) / by for u, by in pairs if by)])
    levels, *heights = sustainable_ray(problem, through, direction, span)
    for panel, height, field in zip(panels, heights, ("yield_", "profit"), strict=True):
        (legend["equilibria, stable or not"],) = panel.plot(levels, height, color="0.45")
        panel.axhline(0, color="0.6", linewidth=0.6)
        for name, states in marks.items():
            places = [1.0 if several else next(iter(one.controls.values())) for one in states]
            points = [(x, getattr(one, field)) for x, one in zip(places, states, strict=True)]
            legend |= _mark(panel, name, points)
    return legend


def _surfaces(
    panels: list[Axes],
    found: SteadyStates,
    spans: list[tuple[float, float]],
    held: dict[str, float],
    marks: Marks,
) -> dict[str, Line2D]:
    x, y = np.meshgrid(*(np.linspace(*span, CELLS) for span in spans))
    surfaces = sustainable_surfaces(found.problem, _levels(x, y, held))
    hollow = _off_surface(found, held, marks)
    legend: dict[str, Line2D] = {}
    for panel, surface in zip(panels, surfaces, strict=True):
        if np.isfinite(surface).any():
            # Contours would interpolate across the jump from one branch to another.
            cells = panel.pcolormesh(x, y, surface, cmap="Blues", rasterized=True)
            panel.figure.colorbar(cells, ax=panel)
        panel.set(xlim=spans[0], ylim=spans[1])
        # A marker on a bound reaches past the frame, where the tick numbers would be.
        panel.tick_params(length=max(size for *_, size in STYLES.values()) / 2)
        for name, states in marks.items():
            # The filled markers come last, so that the legend shows one if there is one.
            for filled in (False, True):
                chosen = [state for state in states if (state not in hollow) == filled]
                points = [tuple(state.controls.values())[:2] for state in chosen]
                legend |= _mark(panel, name, points, filled=filled)
    caption = _caption(held, blank=not np.isfinite(surfaces).all(), hollow=bool(hollow))
    panels[0].figure.suptitle(caption, fontsize=8)
    panels[0].set_ylabel(variable_label(found.problem.controls[1]))
    return legend


def _levels(x: Array, y: Array, held: dict[str, float]) -> Array:
    return np.stack([x, y, *(np.full(x.shape, level) for level in held.values())], axis=-1)


def _off_surface(found: SteadyStates, held: dict[str, float], marks: Marks) -> list[SteadyState]:
    """The marked points whose yield or profit is not what the colours show at their place."""
    states = [state for each in marks.values() for state in each]
    if not states:
        return []
    x, y = np.array([list(state.controls.values())[:2] for state in states]).T
    shown = np.column_stack(sustainable_surfaces(found.problem, _levels(x, y, held)))
    own = np.array([(state.yield_, state.profit) for state in states])
    same = (np.abs(shown - own) <= 1e-6 * np.abs(own).max(axis=0) + 1e-12).all(axis=1)
    return [state for state, agrees in zip(states, same, strict=True) if not agrees]


def _caption(held: dict[str, float], *, blank: bool, hollow: bool) -> str:
    others = held_at(dict(list(held.items())[:4])) + ", ..." * (len(held) > 4)
    lines = ["Colours: the stable equilibrium with the greatest yield" + "; blank if none" * blank]
    lines += ["Hollow markers: another equilibrium at those controls, often unstable"] * hollow
    return "\n".join(lines + [f"Drawn{others}"] * bool(held))


def _mark(
    panel: Axes, name: str, points: Sequence[tuple[float, ...]], *, filled: bool = True
) -> dict[str, Line2D]:
    if not points:
        return {}
    marker, colour, size = STYLES[name]
    x, y = zip(*points, strict=True)
    (line,) = panel.plot(x, y, marker, color=colour, markersize=size, zorder=5, clip_on=False)
    if filled:
        line.set(markeredgecolor="white", markeredgewidth=0.5)
    else:
        line.set(markerfacecolor="white", markeredgewidth=1.2)
    return {name: line}
