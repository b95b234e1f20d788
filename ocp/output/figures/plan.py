"""The figure of a plan."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ocp.numerics.batch import Array
from ocp.output.figures.arcs import SHADES, shade_arcs
from ocp.output.figures.courses import (
    STEADY,
    Course,
    Group,
    draw_courses,
    grouped,
    long_sets_apart,
    reported_groups,
    separated,
    show_small_stocks,
    stack_height,
    stacked_panels,
)
from ocp.output.figures.layout import legend_below
from ocp.output.figures.style import paper_figure, variable_label
from ocp.output.tables.table import amount, objective_name
from ocp.plan.curve import Curve
from ocp.plan.plan import Plan
from ocp.problem.parts import Variable

# Prices are read mostly for their sign, so they share an axis until one is all but flat on it.
PRICE_SPREAD = 50
# A price below this share of the greatest may be only error, and gets no panel of its own.
NEGLIGIBLE = 1e-5
# More decisions than these do not fit in the title.
MOST_DECISIONS = 4


def plan_figure(plan: Plan) -> Figure:
    problem, t = plan.problem, np.union1d(drawing_times(plan), plan._reported.values.breaks)
    states = grouped(t, _courses(plan, t, problem.states))
    controls = separated(t, _courses(plan, t, problem.controls))
    reported, prices = reported_groups(plan._reported, t), _prices(plan, t)
    count = len(states) + len(controls) + len(reported) + len(prices)
    with paper_figure(stack_height(count)) as figure:
        panels = iter(stacked_panels(figure, count, problem, t[-1]))
        for group in states:
            draw_courses(panel := next(panels), t, group, "state")
            show_small_stocks(panel, t, group)
        _controls(figure, [(next(panels), group) for group in controls], plan, t)
        for group in reported:
            draw_courses(next(panels), t, group, "value")
        for kind, group in prices:
            draw_courses(panel := next(panels), t, group, kind, f"{kind}\nof {{}}")
            if kind == "switching function" and not panel.images:
                panel.axhline(0, color="0.6", linewidth=0.6, zorder=0)
                if max(one.size for one in group) < NEGLIGIBLE * (scale := _switching_scale(plan)):
                    panel.set_ylim(-scale, scale)
        figure.suptitle(_title(plan))
    return figure


def drawing_times(plan: Plan) -> Array:
    return np.union1d(plan.t, np.linspace(plan.t[0], plan.t[-1], 600))


def _courses(plan: Plan, t: Array, variables: Sequence[Variable]) -> Group:
    steady = plan.steady_state
    levels = {**steady.states, **steady.controls} if steady else {}
    return [
        Course(variable_label(one), plan[one.name](t), one.unit, levels.get(one.name))
        for one in variables
    ]


def _prices(plan: Plan, t: Array) -> list[tuple[str, Group]]:
    levels = plan.steady_state.costates if plan.steady_state else {}
    states = [state.name for state in plan.problem.states]
    kinds = {
        "shadow price": [Course(x, plan.costate(x)(t), level=levels.get(x)) for x in states],
        "switching function": [Course(u, plan.switching(u)(t)) for u in plan.arcs],
        "constraint's price": [Course(g, plan.multiplier(g)(t)) for g in plan.constraints],
    }
    scales = {"switching function": _switching_scale(plan)}
    return [
        (kind, group)
        for kind, each in kinds.items()
        for group in _price_groups(t, each, scales.get(kind, 0.0))
    ]


def _switching_scale(plan: Plan) -> float:
    """The worth of a unit of the largest control for a unit of time, by the stocks' own worth.

    A switching function that is 0 throughout is drawn against this, and not against its noise.
    """

    def size(curve: Curve) -> float:
        return Course("", curve(plan.t)).size

    stocks = [size(plan[x.name]) * size(plan.costate(x.name)) for x in plan.problem.states]
    largest = max((size(plan[u]) for u in plan.arcs), default=0.0) or 1.0
    return float(max(abs(plan.objective), *stocks) / (plan.t[-1] - plan.t[0]) / largest)


def _price_groups(t: Array, prices: Group, scale: float) -> list[Group]:
    least = NEGLIGIBLE * max([scale, *(one.size for one in prices)])
    sets, prices = long_sets_apart(prices)
    groups = grouped(t, [one for one in prices if one.size >= least], PRICE_SPREAD)
    if (negligible := [one for one in prices if one.size < least]) and (groups or not sets):
        groups[:1] = [[*(groups[0] if groups else []), *negligible]]
    return sets + groups


def _controls(figure: Figure, panels: Sequence[tuple[Axes, Group]], plan: Plan, t: Array) -> None:
    """Draw the controls, with the arcs of each that has its own panel, and the key to them."""
    arcs = {variable_label(one): plan.arcs[one.name] for one in plan.problem.controls}
    kinds, widened = set[str](), False
    for panel, group in panels:
        draw_courses(panel, t, group, "control")
        if len(group) == 1:
            widened |= shade_arcs(panel, arcs[group[0].name], t[-1])
            kinds |= {arc.kind for arc in arcs[group[0].name]}
    keys: dict[str, Artist] = {
        f"{kind} arc": Patch(color=shade) for kind, shade in SHADES.items() if kind in kinds
    }
    if plan.steady_state and any(panel.lines for panel in figure.axes):
        keys["optimal steady state"] = Line2D([], [], color="0.3", **STEADY)
    legend_below(figure, keys, "The ribbon above a control widens its short arcs." * widened)


def _title(plan: Plan) -> str:
    verdict = "verified" if plan.verified else "unverified"
    worth = objective_name(plan.problem)
    caption = f"{worth} {amount(plan.objective)}, {plan.method} method, {verdict}"
    if chosen := plan.problem.decisions:
        named = (f"{variable_label(u)} = {amount(plan.decisions[u.name])}" for u in chosen)
        caption += "\n" + ", ".join(islice(named, MOST_DECISIONS))
        caption += ", ..." * (len(chosen) > MOST_DECISIONS)
    caption += "\nthe start of a plan that goes on for ever" * (plan.known_until < plan.end)
    return f"{plan.problem.title}\n{caption}".strip()
