"""No small change of a plan with delays may gain, to second order.

Every change tested is admissible, so a failure is real. The start and the horizon are not moved,
and a plan with an active path constraint is not tested. Those plans never count as strict.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.delayed_accessory import DelayedAccessory
from ocp.verification.findings import Condition, Finding, Lead, Strict, measured
from ocp.verification.residuals import Residuals
from ocp.verification.second_variation import STEP

# A loss above this share of the form's terms is clear of the errors in the plan and its mesh.
CLEAR_LOSS = 1e-7
# A limit on memory: the nodes times their variables times the inputs.
MOST_ENTRIES = 2e7


def check_delayed_variation(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    model = residuals.model
    touches = any(switch.touches for switch in sequence.switches)
    if touches or np.array(sequence.modes)[:, model.m :].any():
        return
    problem = DelayedAccessory(residuals, sequence)
    if problem.values.size * problem.count > MOST_ENTRIES:
        return
    gain = -np.inf
    if problem.count:
        gain, direction = _best_change(problem, _held(model, sequence))
        yield (check := measured(Condition.SECOND_VARIATION, gain))
        if not check.passed and np.isfinite(gain):
            yield from (Lead(_moved(problem, way * direction)) for way in (1, -1))
    whole = problem.resolved and not model.free_horizon and np.isfinite(model.initial).all()
    if whole and gain < -CLEAR_LOSS:
        yield Strict(Condition.SECOND_VARIATION)


def _held(model: Model, sequence: ArcSequence) -> list[int]:
    """An infinite plan must still reach its steady state, where free controls can see to that."""
    if model.tail is None:
        return sorted(sequence.held)
    return [] if all(sequence.modes[-1][: model.m]) else [*range(model.n)]


def _best_change(problem: DelayedAccessory, held: list[int]) -> tuple[float, Array]:
    """The form's largest eigenvalue against its terms, among changes that keep the ends."""
    matrix, sizes, restrictions = problem.form()
    if not np.isfinite(matrix).all():
        return np.inf, sizes
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    rows = restrictions[held] * units
    rows = rows[rows.any(axis=1)]
    basis = np.diag(units)
    if len(rows):
        basis = basis @ null_space(rows / np.abs(rows).max(axis=1, keepdims=True))
    if not basis.size:
        return -np.inf, units
    gains, directions = np.linalg.eigh(basis.T @ matrix @ basis)
    return float(gains[-1]), basis @ directions[:, -1]


def _moved(problem: DelayedAccessory, direction: Array) -> Trajectory:
    """The plan after a step along the direction, as a guess for the optimiser."""
    primal, plan = problem.model.columns.primal, problem.plan
    changes = (problem.changes @ direction)[..., : len(primal)]
    knots = plan.edges[[0, *problem.switches, -1]]
    shifts = np.pad(direction[len(problem.cells) :], 1)
    relative = np.abs(changes / problem.residuals.scales[primal]).max()
    length = STEP / max(relative, (np.abs(np.diff(shifts)) / np.diff(knots)).max())
    values = problem.values.copy()
    values[..., primal] += length * changes
    return replace(plan, values=values).warped(knots, knots + length * shifts)
