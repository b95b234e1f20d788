"""The plan keeps its bounds, its given start and its constraints."""

from collections.abc import Iterator

import numpy as np

from ocp.model.terms import peak
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Condition, Finding, measured
from ocp.verification.residuals import Residuals


def check_bounds(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    """min <= x, z, u <= max, and x(0) as given."""
    model, columns = residuals.model, residuals.columns
    bounded = np.r_[columns.x, columns.z]
    values, scales = residuals.values[..., bounded], residuals.scales[bounded]
    outside = np.maximum(model.bounds[0] - values, values - model.bounds[1]) / scales
    given = np.isfinite(model.initial)
    start = (
        np.abs(values[0, 0, : model.n] - model.initial)[given] / residuals.local.states[0, given]
    )
    yield measured(Condition.BOUNDS, -residuals.room, outside, start)


def check_constraints(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    """g <= 0 or g = 0 along the path and at the end, and the algebraic equations."""
    model, system, terms = residuals.model, residuals.model.system, residuals.terms
    if not (model.problem.path or system.final_count or system.algebraic_count):
        return
    final = residuals.end_slack[0][: system.final_count]
    yield measured(
        Condition.CONSTRAINTS,
        residuals.excess,
        -residuals.excess[..., system.equalities],
        final,
        -final[[end.equality for end in system.ends[: system.final_count]]],
        np.abs(terms.residuals) / peak(terms.residual_size),
    )
