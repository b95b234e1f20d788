"""Whether a solution on a mesh has leapt over a pole of the rates.

Collocation reads the rates only at its points, so a state with no floor can pass between two of
them from c > 0 to c < -1 under a term c/(1 + c). No true path does, and beyond the pole the
equations may pay far more than they can before it.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.numerics.intervals import Interval, Tape, exactly
from ocp.trajectory.trajectory import Trajectory

# A divisor that takes each sign by this share of its size has done more than wiggle about 0.
BOTH_SIGNS = 1e-2
# After so many halvings the rates at a pole are a billion times those around it. Where they have
# grown by less than the second number, the zero of the divisor cancels, as in sin(x)/x.
HALVINGS, GROWTH = 30, 1e4
# These words follow "The optimiser gave up because".
LEAPT = "a state with no `min` leapt over a value at which a rate divides by zero"


def leaps_a_pole(model: Model, plan: Trajectory) -> bool:
    system = model.system
    if model.delayed or np.isfinite(model.bounds[0, : model.n]).all():
        return False
    point = ca.vertcat(system.t, system.values, system.series_coefficients)
    tape = system.compiled("rates' tape", lambda: Tape([point, system.parameters], system.rates))
    series = model.series_coefficients(plan.edges) + 0 * plan.times[..., None]
    points = np.concatenate([plan.times[..., None], plan.values, series], axis=-1)
    with np.errstate(all="ignore"):
        for index, divisor in enumerate(_divisors(tape, model, points)):
            if min(divisor.max(), -divisor.min()) > BOTH_SIGNS * np.abs(divisor).max():
                for k, i in np.argwhere(divisor[:, :-1] * divisor[:, 1:] < 0)[:1]:
                    if _is_pole(tape, model, index, points[k, i : i + 2]):
                        return True
    return False


def _inputs(model: Model, points: Array) -> list[Interval]:
    return [exactly(points), exactly(model.parameters)]


def _divisors(tape: Tape, model: Model, points: Array) -> Iterator[Array]:
    for operation in tape.operations(_inputs(model, points)):
        if operation.code in (ca.OP_DIV, ca.OP_INV):
            yield operation.arguments[-1].lower


def _is_pole(tape: Tape, model: Model, index: int, ends: Array) -> bool:
    """Whether the rates grow without limit as that divisor's zero between two points is neared."""
    near = ends.copy()
    for _ in range(HALVINGS):
        three = np.vstack([near, near.mean(axis=0)])
        first, _last, middle = [*_divisors(tape, model, three)][index]
        near[int(first * middle <= 0)] = three[2]
    around, beside = (np.abs(tape.enclose(_inputs(model, one)).lower) for one in (ends, near))
    return bool((beside.min(axis=0) > GROWTH * around.max(axis=0)).any())
