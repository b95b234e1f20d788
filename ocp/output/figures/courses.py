"""Curves through time: which share a panel, and on what scale, so that each can be seen."""

from collections.abc import Mapping, Sequence
from itertools import chain, cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from ocp.numerics.batch import Array
from ocp.output.figures.heat import draw_heat_map
from ocp.output.figures.layout import legend_beside
from ocp.output.figures.style import COLOURS, time_label
from ocp.problem.problem import Problem
from ocp.readout.reported import Reported
from ocp.readout.sample import long_sets, outside

STEADY: Mapping[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 0.9}
# Panels for one kind of curve; more would not fit a page.
MOST_PANELS = 3
# Stocks further apart than this factor cannot be read on one axis.
SPREAD = 8
# Below this share of a panel's height, a curve is within a line's width of zero.
NEAR_ZERO = 0.01
# A stock near zero for this share of the time is worth a logarithmic axis.
LONG = 0.1
# Below this share of its greatest value, a curve may be only the solver's error.
RESOLUTION = 1e-6
# Room at each end of the time axis, so that a jump there stands clear of the frame.
TIME_MARGIN = 0.01


class Course(NamedTuple):
    """`level` is a steady value to mark."""

    name: str
    values: Array
    unit: str = ""
    level: float | None = None

    @property
    def size(self) -> float:
        return float(np.abs(self.values[np.isfinite(self.values)]).max(initial=0))


Group = Sequence[Course]


class LongSet(list[Course]):
    """Too many courses for lines. They share a heat map."""


def long_sets_apart(courses: Group) -> tuple[list[Group], Group]:
    """The long sets, and the other courses."""
    named = {one.name: one for one in courses}
    sets = long_sets(named)
    others = [named[name] for name in outside(named, sets)] if sets else courses
    return [LongSet(map(named.__getitem__, members)) for members in sets], others


def grouped(t: Array, courses: Group, spread: float = SPREAD) -> list[Group]:
    """A panel for each long set, and then those of the other courses."""
    sets, others = long_sets_apart(courses)
    return sets + _by_size(t, others, spread)


def _by_size(t: Array, courses: Group, spread: float) -> list[Group]:
    """Courses share a panel if they have one unit, one kind of scale and a like size.

    If that takes too many panels, they are parted only at the widest gaps in size.
    """
    ranked = sorted(range(len(courses)), key=lambda index: -courses[index].size)
    kinds = [(one.unit, _lingers_near_zero(t, one.values, one.size)) for one in courses]
    groups: list[list[int]] = []
    for index in ranked:
        for group in groups:
            alike = courses[group[0]].size <= spread * courses[index].size
            if alike and kinds[group[0]] == kinds[index]:
                group.append(index)
                break
        else:
            groups.append([index])
    if len(groups) > MOST_PANELS:
        sizes = np.log([max(courses[index].size, np.finfo(float).tiny) for index in ranked])
        cuts = np.sort(np.argsort(np.diff(sizes))[: MOST_PANELS - 1]) + 1
        groups = [part.tolist() for part in np.split(np.array(ranked), cuts)]
    return [[courses[index] for index in group] for group in sorted(map(sorted, groups))]


def separated(t: Array, courses: Group) -> list[Group]:
    """A panel each, if they are few."""
    return [[one] for one in courses] if len(courses) <= MOST_PANELS else grouped(t, courses)


def reported_groups(reported: Reported, t: Array) -> list[Group]:
    """The definitions and series that vary, in long sets or as far as there are colours."""
    sets = long_sets(reported.varying)
    names = [*chain(*sets), *outside(reported.varying, sets)[: len(COLOURS)]]
    values = reported.values(names, t)
    return separated(t, list(map(Course, names, np.where(np.isfinite(values), values, np.nan))))


def stack_height(count: int) -> float:
    """Inches for a title, a legend and `count` panels, which flatten to fit a page."""
    return 1.2 + count * float(np.clip(8.2 / count, 1.1, 1.5))


def stacked_panels(figure: Figure, count: int, problem: Problem, end: float) -> list[Axes]:
    panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    margin = TIME_MARGIN * (end - problem.start)
    panels[-1].set(xlabel=time_label(problem), xlim=(problem.start - margin, end + margin))
    if problem.start:
        # No steps of 2.5, which would put half a year on a calendar.
        panels[-1].locator_params("x", steps=[1, 2, 5, 10])
    figure.align_ylabels()
    return panels


def draw_courses(panel: Axes, t: Array, group: Group, kind: str, lone: str = "{}") -> None:
    """The axis is named `kind`, or by the template `lone` if it has one curve."""
    if isinstance(group, LongSet):
        draw_heat_map(panel, t, [one.name for one in group], [one.values for one in group])
        panel.set_ylabel(kind)
        return
    few, lines = len(group) <= len(COLOURS), {}
    # Each line is thinner than the one under it, so that two that coincide both show.
    widths = np.linspace(2.0, 1.0, len(group)) if len(group) > 1 else [1.4]
    for course, width, colour in zip(group, widths, cycle(COLOURS)):
        (lines[course.name],) = panel.plot(t, course.values, c=colour, lw=width if few else 0.7)
        if few and course.level is not None:
            panel.axhline(course.level, color=colour, **STEADY)
    panel.set_ylabel(kind if len(group) > 1 else lone.format(unit_below(group[0].name)))
    if few and len(group) > 1:
        legend_beside(panel, lines)


def unit_below(label: str) -> str:
    """A stacked panel is seldom high enough for a name and its unit on one line."""
    return "\n(".join(label.rsplit(" (", 1))


def show_small_stocks(panel: Axes, t: Array, group: Group) -> None:
    """Make the axis logarithmic if a stock would otherwise lie along zero."""
    if isinstance(group, LongSet):
        return
    top = max(one.size for one in group)
    floor = RESOLUTION * min(one.size or top for one in group)
    least = min(one.values.min() for one in group)
    if not (least >= -floor and any(_lingers_near_zero(t, one.values, top) for one in group)):
        return
    if least > floor and panel.dataLim.y0 > floor:
        panel.set_yscale("log")
    else:
        # Linear below the floor, so that zero has a place.
        floor = 10 ** np.ceil(np.log10(floor))
        panel.set_yscale("symlog", linthresh=floor)
        panel.set_ylim(-floor / 2, 2 * panel.dataLim.y1)
    panel.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.yaxis.set_minor_locator(NullLocator())
    panel.set_ylabel(f"{panel.get_ylabel()}\nlog scale")


def _lingers_near_zero(t: Array, values: Array, top: float) -> bool:
    """Whether a curve that begins positive is long above zero, yet too near it to be seen."""
    floor = RESOLUTION * values[0]
    faint = (values > floor) & (values < NEAR_ZERO * top)
    positive = values[0] > 0 and values.min() >= -RESOLUTION * top
    return bool(positive and np.diff(t)[faint[1:]].sum() > LONG * (t[-1] - t[0]))
