"""From the last levels to the rule that is handed over, with its thresholds."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.economics.steady_state import SteadyState
from ocp.hjb.marks import Mark
from ocp.hjb.refinement import MARGIN, GridLevel, extrapolated
from ocp.hjb.scheme import GridScheme
from ocp.hjb.thresholds import Marker
from ocp.numerics.batch import Array
from ocp.numerics.grids import Grid
from ocp.rules.table import RuleTable
from ocp.rules.threshold import Threshold

# Refinement goes on until each threshold is known to this share of itself.
TOLERANCES = {"skiba": 1e-6, "switch": 1e-3}


class Finished(NamedTuple):
    """`values` are at the nodes of the last level's grid."""

    table: RuleTable
    values: Array
    thresholds: tuple[Threshold, ...]

    @property
    def unsettled(self) -> list[Threshold]:
        return [
            one
            for one in self.thresholds
            if not one.error <= TOLERANCES[one.kind] * abs(min(one.states.values()))
        ]


def finished(
    levels: list[GridLevel],
    steady: Sequence[SteadyState] | None,
    known: dict[int, Marker],
    region: Array,
) -> Finished:
    """With None for the steady states, no thresholds are sought. `known` keeps each level's."""
    before, last = levels[-2:]
    scheme, table, values = last.scheme, last.solution.table, last.solution.value
    if scheme.flow.noisy:
        coarse = before.solution.at(table.grid.nodes)
        values = extrapolated(values, coarse, scheme, before.scheme)
    thresholds: tuple[Threshold, ...] = ()
    if steady is not None and scheme.endless and scheme.flow.n == 1:
        for level in (one for one in levels if one.scheme.level not in known):
            known[level.scheme.level] = Marker(level.scheme, level.solution, steady, region)
        markers = [known[level.scheme.level] for level in levels]
        marks = [each.marks for each in markers]
        thresholds, line = tuple(_thresholds(levels, marks)), markers[-1].line
        for mark, one in zip(marks[-1], thresholds, strict=True):
            if mark.jumps and (place := min(one.states.values())) != mark.x:
                line = line.with_jump(mark.low, mark.high, place)
        table = RuleTable(Grid((line.x,)), table.times, line.u[None])
    return Finished(table, values, thresholds)


def _thresholds(levels: list[GridLevel], marks: list[list[Mark]]) -> Iterator[Threshold]:
    """Each is followed through the levels, if they all have the same kinds in the same order."""
    problem = levels[-1].scheme.flow.problem
    alike = len({tuple((one.kind, one.jumps) for one in each) for each in marks}) == 1
    for k, mark in enumerate(marks[-1]):
        place, error = _limit(levels, [each[k] for each in marks]) if alike else (mark.x, math.inf)
        below, above = (
            {u.name: float(value) for u, value in zip(problem.controls, side, strict=True)}
            for side in (mark.below, mark.above)
        )
        yield Threshold(
            mark.kind, {problem.states[0].name: float(place)}, below, above, float(error)
        )


def _limit(levels: list[GridLevel], marks: list[Mark]) -> tuple[float, float]:
    """A threshold's place and its error. Under noise the error of each level falls as 1/k."""
    places, doubt = [mark.x for mark in marks], marks[-1].doubt
    # Extrapolation would magnify the scatter of a place that is known only to a cell.
    if levels[-1].scheme.flow.noisy and not doubt:
        places = [
            float(extrapolated(places[k], places[before], levels[k].scheme, levels[before].scheme))
            for k, before in ((1, 0), (2, 1), (2, 0))
        ]
        # With an error of c/(k k') left, these three differ by less than the last one's error.
        return places[-1], 2 * MARGIN * float(np.ptp(places))
    return places[-1], MARGIN * float(np.ptp(places)) + doubt


def within_limits(scheme: GridScheme, table: RuleTable) -> RuleTable:
    """A limit on the controls was kept in the mean of a step. The rule keeps it at each node."""
    flow = scheme.flow
    if scheme.period or not ca.depends_on(flow.limits.excess, flow.equations.u):
        return table
    ends = np.r_[table.times[1:], scheme.steps[-1][-1]]
    before, kept = np.full((2, *table.controls[0].shape), np.nan)
    for controls, middle in zip(table.controls, (table.times + ends) / 2, strict=True):
        new = (controls != before).any(axis=1) | (not flow.autonomous)
        before[:] = controls
        if new.any():
            now = scheme.stage(np.full(2, middle))
            kept[new] = now.admissible(table.grid.nodes[new], before[new])[0]
        controls[:] = kept
    return table
