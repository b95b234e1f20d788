"""The objective's derivative by each parameter, from the plan's own prices.

By the envelope theorem it is the derivative of the Lagrangian, with the plan and its prices held. A
parameter may stand anywhere: in a bound, a delay, the horizon or the time of a jump. So the problem
is stated again with the parameter a little higher and lower, and the Lagrangians are differenced.
Nothing is solved.
"""

from contextlib import suppress

import numpy as np

from ocp.errors import InputError
from ocp.plain.form import PlainForm, plain_form
from ocp.plan.unsharing import as_drafted
from ocp.solving.candidate import Candidate
from ocp.solving.lagrangian import NOISE, SAME_SLOPE, Lagrangian
from ocp.verification.residuals import Residuals

# The relative step. A central difference then has errors of 1e-12 by truncation, and 1e-10 by
# rounding.
STEP = 1e-6
# The steps of each difference formula, with their weights: central, or else from one side.
FORMULAS = ({1: 0.5, -1: -0.5}, {1: 2.0, 2: -0.5}, {-1: -2.0, -2: 0.5})
# A plan that goes on for ever must be known until its last tenth earns less than this share.
LEFT_OUT = 1e-5


def sensitivities(form: PlainForm, found: Candidate) -> dict[str, float | None]:
    """None where there is no derivative, as when a jump would pass another."""
    residuals, sequence = found.whole() if found.whole else (found.residuals, found.sequence)
    lagrangian = Lagrangian(form, as_drafted(form, residuals, sequence)[0])
    known = _is_known_far_enough(residuals)
    return {
        name: _derivative(lagrangian, name) if known else None for name in form.written.parameters
    }


def _is_known_far_enough(residuals: Residuals) -> bool:
    model = residuals.model
    if model.problem.longest < np.inf:
        return True
    if model.tail is not None:
        return model.discount > 0
    earned = residuals.integral(residuals.discounts * np.abs(residuals.terms.running))[:, 0]
    late = residuals.t[:, -1] > 0.9 * residuals.trajectory.horizon
    return bool(earned[late].sum() < LEFT_OUT * residuals.objective_scale)


def _derivative(lagrangian: Lagrangian, name: str) -> float | None:
    problem = lagrangian.form.written
    value = problem.parameters[name]
    step = STEP * (abs(value) or 1.0)
    for formula in FORMULAS:
        # A step out of what the problem allows, such as to a negative discount, is refused.
        with suppress(InputError):
            forms = [plain_form(problem.with_values({name: value + k * step})) for k in formula]
            rises = np.array([*map(lagrangian.of, forms)]) - lagrangian.value
            # The slopes towards the two steps agree, unless there is a jump or a kink.
            slopes = rises / [*formula] / step
            noise = NOISE * lagrangian.residuals.objective_scale / step
            if not np.ptp(slopes) <= SAME_SLOPE * np.abs(slopes).max() + noise:
                return None
            return lagrangian.model.system.sign * float(rises @ [*formula.values()]) / step + 0.0
    return None
