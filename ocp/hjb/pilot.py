"""Laying out the grid on a coarse level: wide enough that its edge does not matter, and with its
nodes drawn to the rule's paths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.errors import NoSolutionError
from ocp.hjb.bellman import solve_on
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
# The gain from halving the step is 3/4 of the loss by holding, which the error's estimate counts
# 4.5 times. The step is halved at most so often.
HOLDING_WEIGHT, MOST_HALVINGS = 6.0, 5
# The values around the start are those this share of the region's width away.
NEARBY = 0.1
# Under noise the region takes in all but this share of the paths' time on each side.
RARE = 0.005


class Pilot(NamedTuple):
    """`edge_effect` is None where the stocks outgrow every grid. Each level then measures it."""

    scheme: GridScheme
    layout: Layout
    solution: GridSolution
    edge_effect: float | None


def laid_out(scheme: GridScheme, layout: Layout, tolerance: float, *, own_region: bool) -> Pilot:
    scheme = scheme.at_level(PILOT_LEVEL[scheme.flow.n - 1])
    solution = None
    for _ in range(MOST_WIDENINGS):
        tell("laying out the grid")
        solution = solve_on(layout.grid(scheme.cells), scheme, tolerance, solution)
        layout = _following(layout, scheme, follow(scheme, solution), own_region)
        scheme = replace(scheme, nearby=_size_nearby(scheme, solution))
        size = scheme.size_of(solution.at(scheme.flow.start)[0])
        effect = _edge_effect(scheme, layout, solution, layout.open_sides, tolerance)
        if effect <= EDGE_SHARE * tolerance * size:
            return _balanced(Pilot(scheme, layout, solution, EDGE_MARGIN * effect), tolerance)
        layout = layout.widened(_sides_that_matter(scheme, layout, solution, tolerance))
    assert solution
    return Pilot(scheme, layout, solution, None)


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
    grid = pilot.layout.grid(scheme.cells)
    earned = follow(scheme, solve_on(grid, scheme, tolerance, pilot.solution)).earned
    for _ in range(MOST_HALVINGS):
        scheme = replace(scheme, rate=2 * scheme.rate)
        solution = solve_on(grid, scheme, tolerance, pilot.solution)
        path = follow(scheme, solution)
        gap = abs(solution.at(scheme.flow.start)[0] - path.earned)
        if HOLDING_WEIGHT * (path.earned - earned) <= gap + tolerance * scheme.size_of(earned):
            break
        layout = _following(pilot.layout, scheme, path, own_region=True)
        pilot, earned = Pilot(scheme, layout, solution, pilot.edge_effect), path.earned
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


def _edge_effect(
    scheme: GridScheme, layout: Layout, solution: GridSolution, sides: Mask, tolerance: float
) -> float:
    """How far the value at the start moves when the same grid goes on beyond these sides."""
    if not sides.any():
        return 0.0
    wider = solve_on(layout.extended(solution.table.grid, sides), scheme, tolerance, solution)
    return abs(float((wider.at(scheme.flow.start) - solution.at(scheme.flow.start))[0]))


def _sides_that_matter(
    scheme: GridScheme, layout: Layout, solution: GridSolution, tolerance: float
) -> Mask:
    sides = layout.open_sides
    if sides.sum() == 1:
        return sides
    effects = np.zeros(sides.shape)
    for side in zip(*np.nonzero(sides), strict=True):
        alone = np.zeros_like(sides)
        alone[side] = True
        effects[side] = _edge_effect(scheme, layout, solution, alone, tolerance)
    return np.asarray(sides & (effects >= EDGE_SHARE * effects.max()))
