"""Laying out the grid on a coarse level: wide enough that its edge does not matter, and with its
nodes drawn to the rule's paths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.budget import current_budget
from ocp.errors import NoSolutionError
from ocp.hjb.bellman import solve_on
from ocp.hjb.focus import focused
from ocp.hjb.layout import Layout
from ocp.hjb.paths import Path, follow
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Mask
from ocp.progress import tell

# The level on which the grid is laid out, by the number of states.
PILOT_LEVEL = (3, 3, 2)
# Each widening doubles the box, so these take it out by a factor of 4000.
MOST_WIDENINGS = 12
# The share of the tolerance that is allowed to the grid's edge.
EDGE_SHARE = 0.05
# The change from one widening counts this many times, for all those that could follow.
EDGE_MARGIN = 2.0
# At the sides of the region the edge may move the value by ten times the tolerance, so that the
# rule is right there too. That calls for at most so many widenings, since paths may run away.
SIDE_WEIGHT, SIDE_WIDENINGS = EDGE_SHARE / 10, 5
# After this work, about 3 s, the sides are no longer tested one by one, but all widened together.
CAREFUL_WORK = 1.5e6
# The gain from halving the step is 3/4 of the loss by holding, which the error's estimate counts
# 4.5 times. The step is halved at most so often.
HOLDING_WEIGHT, MOST_HALVINGS = 6.0, 5
# Where each level is laid out anew, the grid's error falls about this much more than that loss. A
# finite horizon then has at least so many steps at level 1 (both empirical).
FOCUSING_GAIN, FEWEST_STEPS = 2.0, 12
# The values around the start are those this share of the region's width away.
NEARBY = 0.1
# Under noise the region takes in all but this share of the paths' time on each side.
RARE = 0.005


class Pilot(NamedTuple):
    """`edge_effect` is None where the stocks outgrow every grid. Each level then measures it."""

    scheme: GridScheme
    layout: Layout
    solution: GridSolution
    path: Path
    edge_effect: float | None


def laid_out(scheme: GridScheme, layout: Layout, tolerance: float, *, own_region: bool) -> Pilot:
    scheme = scheme.at_level(PILOT_LEVEL[scheme.flow.n - 1])
    solution, thrift = None, current_budget().spent + CAREFUL_WORK
    for widenings in range(MOST_WIDENINGS):
        tell("laying out the grid")
        solution = solve_on(layout.grid(scheme.cells), scheme, tolerance, solution)
        path = follow(scheme, solution)
        layout = _following(layout, scheme, path, own_region)
        layout = replace(layout, emptied=_empties(scheme, solution))
        scheme = replace(scheme, nearby=_size_nearby(scheme, solution))
        size = scheme.size_of(solution.at(scheme.flow.start)[0])
        careful = current_budget().spent < thrift
        edge = _EdgeTest(
            scheme, layout, solution, tolerance, careful and widenings < SIDE_WIDENINGS
        )
        effect = edge.effect(layout.open_sides)
        if effect <= EDGE_SHARE * tolerance * size:
            pilot = Pilot(scheme, layout, solution, path, EDGE_MARGIN * effect)
            return _balanced(pilot, tolerance)
        layout = layout.widened(edge.sides_that_matter() if careful else layout.open_sides)
    assert solution
    return Pilot(scheme, layout, solution, path, None)


def _empties(scheme: GridScheme, solution: GridSolution) -> bool:
    flow, lowest = scheme.flow, solution.table.grid.nodes[1:2]
    if flow.n > 1 or flow.noisy or not scheme.endless:
        return False
    return bool(flow.rates(0, lowest, solution.table.at(0, lowest))[0, 0] < 0)


def _size_nearby(scheme: GridScheme, solution: GridSolution) -> float:
    flow = scheme.flow
    steps = NEARBY * np.diag(flow.sizes[: flow.n])
    return float(np.abs(solution.at(flow.start + np.vstack([steps, -steps]))).max())


def beyond_the_edge(
    scheme: GridScheme, layout: Layout, solution: GridSolution, tolerance: float
) -> float:
    """The sum of the changes from widening for ever, as a geometric series from the next two."""
    values, sides = [solution.at(scheme.flow.start)[0]], layout.open_sides
    for _ in range(2):
        grid, layout = layout.extended(solution.table.grid, sides), layout.widened(sides)
        solution = solve_on(grid, scheme, tolerance, solution)
        values.append(solution.at(scheme.flow.start)[0])
    first, second = np.abs(np.diff(values))
    if second >= first > EDGE_SHARE * tolerance * scheme.size_of(values[0]):
        raise NoSolutionError(
            "The value goes on changing as the grid is widened, so no rule was found. It may be"
            " unbounded, which `solve` can tell. If not, give the states a min and a max."
        )
    return float(EDGE_MARGIN * (first / (1 - second / first) if second < first else first + second))


def _balanced(pilot: Pilot, tolerance: float) -> Pilot:
    """The step is halved while that earns more than the grid's own error, as where a short burst of
    effort matters. Under noise the grid's error cannot be told apart, and a period is given."""
    scheme = pilot.scheme
    if scheme.flow.noisy or scheme.period:
        return pilot
    if scheme.focused:
        pilot = pilot._replace(layout=focused(pilot.layout, pilot.solution, pilot.path, scheme))
    grid, gain = pilot.layout.grid(scheme.cells), 0.0

    def solved(scheme: GridScheme) -> Pilot:
        solution = solve_on(grid, scheme, tolerance, pilot.solution)
        return pilot._replace(scheme=scheme, solution=solution, path=follow(scheme, solution))

    pilot = solved(pilot.scheme)
    for _ in range(MOST_HALVINGS):
        finer = solved(replace(pilot.scheme, rate=2 * pilot.scheme.rate))
        earned, before = finer.path.earned, pilot.path.earned
        gap = abs(finer.solution.at(scheme.flow.start)[0] - earned)
        allowed = tolerance * scheme.size_of(before)
        if scheme.focused:
            # A gain that falls faster than the step's square is luck.
            gain = max(earned - before, gain / 4)
            enough = pilot.scheme.choices >= FEWEST_STEPS * scheme.level
            if enough and gain <= max(allowed, gap / (FOCUSING_GAIN * HOLDING_WEIGHT)):
                break
            pilot = finer
        elif HOLDING_WEIGHT * (earned - before) <= gap + allowed:
            break
        else:
            layout = _following(pilot.layout, finer.scheme, finer.path, own_region=True)
            pilot = finer._replace(layout=layout)
    return pilot


def _following(layout: Layout, scheme: GridScheme, path: Path, own_region: bool) -> Layout:
    visits, weights = path.visits(scheme.flow.problem.discount, endless=scheme.endless)
    region = layout.region
    if not own_region:
        usual = np.quantile(
            visits, [RARE, 1 - RARE], axis=0, weights=weights, method="inverted_cdf"
        )
        region = np.array([np.minimum(region[0], usual[0]), np.maximum(region[1], usual[1])])
    return replace(layout, region=region.clip(*layout.box), visits=visits, weights=weights)


class _EdgeTest(NamedTuple):
    """It reads the value at the start and, if told to, straight out `at_sides` of the region."""

    scheme: GridScheme
    layout: Layout
    solution: GridSolution
    tolerance: float
    at_sides: bool

    def effect(self, sides: Mask) -> float:
        """How far the value moves when the same grid goes on beyond these sides."""
        if not sides.any():
            return 0.0
        scheme, solution, start = self.scheme, self.solution, self.scheme.flow.start
        grid = self.layout.extended(solution.table.grid, sides)
        wider = solve_on(grid, scheme, self.tolerance, solution)
        outermost = np.where(np.eye(scheme.flow.n), self.layout.region[:, None], start)
        x = np.vstack([start, outermost[self.layout.open_sides & self.at_sides]])
        sizes = np.maximum(np.abs(solution.at(x)) / scheme.size_of(solution.at(start)[0]), 1)
        changes = np.abs(wider.at(x) - solution.at(x)) / sizes
        return float(max(changes[0], SIDE_WEIGHT * changes.max()))

    def sides_that_matter(self) -> Mask:
        sides = self.layout.open_sides
        if sides.sum() == 1:
            return sides
        effects = np.zeros(sides.shape)
        for side in zip(*np.nonzero(sides), strict=True):
            alone = np.zeros_like(sides)
            alone[side] = True
            effects[side] = self.effect(alone)
        return np.asarray(sides & (effects >= EDGE_SHARE * effects.max()))
