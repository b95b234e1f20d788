"""Drawing each level's nodes to where interpolation costs the value at the start most.

A step that ends in a cell of widths h errs by about the sum over the axes of h² |∂²V/∂x²| / 12, and
the value at the start has the discounted sum of these along the rule's path. One level's path and
curvature so say where the next level needs its nodes (a dual-weighted residual).
"""

from dataclasses import replace

import numpy as np

from ocp.hjb.layout import Layout
from ocp.hjb.paths import Path
from ocp.hjb.scheme import GridScheme, GridSolution
from ocp.numerics.batch import Array

# The paths of earlier levels keep this share of their weight, since the next may return to them.
REMEMBERED = 0.15


def focused(layout: Layout, solution: GridSolution, path: Path, scheme: GridScheme) -> Layout:
    """The layout for the `scheme`, from an earlier level's `solution` and its `path`."""
    visits, weights = path.visits(scheme.flow.problem.discount, endless=scheme.endless)
    curvatures = _curvatures(solution, path)
    if layout.curvatures is not None and layout.visits is not None and layout.weights is not None:
        visits, weights = np.r_[visits, layout.visits], np.r_[weights, REMEMBERED * layout.weights]
        curvatures = np.r_[curvatures, layout.curvatures]
    return replace(
        layout, visits=visits, weights=weights, curvatures=curvatures, sharpness=scheme.sharpness
    )


def _curvatures(solution: GridSolution, path: Path) -> Array:
    """|∂²V/∂x²| on each axis at each point of the path. It is the greater of those at the kept
    times on either side, since V may be flat at one, as at the horizon, and not just before."""
    grid, x = solution.table.grid, path.x[:, 0]
    times, values = zip((0.0, solution.value), *reversed(solution.later), strict=True)
    places = np.interp(path.times, times, range(len(times)))
    found = np.zeros(x.shape)
    # An edge has no second difference, so a path along it reads that of the nodes beside it.
    inner = x.clip(*np.array([axis[[1, -2]] for axis in grid.axes]).T)
    for k, value in enumerate(values):
        bends = np.column_stack([np.abs(second @ value) for second in grid.second_differences])
        near = np.abs(places - k) <= 1
        found[near] = np.maximum(found[near], grid.interpolate(bends, inner[near]))
    return found
