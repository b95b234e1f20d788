"""The search for equilibria: inside the bounds, on them, and with species extinct."""

import numpy as np

from ocp.dynamics.rest import RestProblem
from ocp.numerics.batch import Array
from ocp.numerics.multistart import log_uniform_points, sample_faces, solve_on_faces
from ocp.numerics.nonlinear import SquareSystem, TrialPoints

# The relative residual allowed in the equations that a face dropped (empirical).
FACE_RESIDUAL = 1e-11


def random_starts(rest: RestProblem, typical: Array, count: int, seed: int = 0) -> Array:
    """Points about the typical sizes, in which the controls scatter as one group."""
    return log_uniform_points(
        typical, rest.lower, rest.upper, group=rest.is_control, count=count, seed=seed
    )


def edge_values(rest: RestProblem) -> list[list[float]]:
    """Where each variable can rest at an edge: its finite bounds, and 0 if it can be extinct."""
    return [
        sorted(
            {bound for bound in (lower, upper, 0 if can_vanish else np.inf) if np.isfinite(bound)}
        )
        for lower, upper, can_vanish in zip(rest.lower, rest.upper, rest.can_vanish, strict=True)
    ]


def find_equilibria(system: SquareSystem, rest: RestProblem, starts: Array) -> TrialPoints:
    """Equilibria from `starts`, at the edges too. What follows the algebraic variables is given.

    In the result, the variables that are held are those and the ones that cannot leave an edge.
    """
    count = rest.controls.start
    pins = starts.copy()
    pins[:, :count] = np.random.default_rng(2).permutation(
        sample_faces(edge_values(rest)[:count], len(starts))[0]
    )
    points = solve_on_faces(system, starts, pins).points
    residuals, sizes, _ = system.evaluate(points)
    points = points[(np.abs(residuals) <= FACE_RESIDUAL * sizes).all(axis=1)]
    reading = system.evaluate(points).slopes.reading()
    held = (points == 0) | (points == system.lower) | (points == system.upper)
    held[:, count:] = False
    while (pushed := held & reading(~held)).any():
        held &= ~pushed
    held |= system.factored & (points == 0)
    held[:, count:] = True
    return TrialPoints(points, held, held)
