"""A control that is held from both sides at once, as in a closed season or by a fleet of 0.

Its restrictions g_k, whose slopes by the control are s_k, then have no unique multipliers. Only the
pressure p = sum mu_k s_k is determined. The least multipliers give all of it to one restriction, on
the side that it presses, and that one alone counts as active.

Where p changes sign the other side takes over. The control need not jump there, so H is continuous
whatever the time of the switch. What places it is that the multiplier passes through 0.
"""

import numpy as np

from ocp.model.contact import contact
from ocp.model.equations import series_coefficients_at
from ocp.model.model import Model
from ocp.model.system import System
from ocp.numerics.batch import Array
from ocp.trajectory.trajectory import Trajectory

# The relative step of a forward difference, of which only the sign is used.
DIFFERENCE_STEP = 1e-6


def own_limits(system: System, control: int, order: int) -> list[int]:
    """The inequalities of this order that no other control bears on."""
    return [
        index
        for index, limit in enumerate(system.limits)
        if (limit.controls, limit.order, limit.equality) == ((control,), order, False)
    ]


def rivals_of(system: System, limit: int) -> list[int]:
    """The limit, and any others of its order on its one control. One at most is active."""
    own = system.limits[limit]
    found = own_limits(system, own.controls[0], own.order) if own.order < 2 else []
    return found if limit in found else [limit]


def control_slopes(model: Model, plan: Trajectory, limit: int, t: Array) -> Array:
    """At each time, the slope by each of a limit's controls: of g at order 0, and else of dg/dt.

    The algebraic variables follow: with residuals r(u, z) = 0, r_z dz = -r_u du.
    """
    columns, own = model.columns, model.system.limits[limit]
    moved, count = np.r_[columns.u.start + np.array(own.controls), columns.z], len(own.controls)
    sizes = DIFFERENCE_STEP * model.scales(plan.values)[moved]
    steps = np.zeros((len(moved) + 1, columns.count))
    steps[1 + np.arange(len(moved)), moved] = sizes
    times, rows = np.repeat(t[:, None], len(steps), axis=1), plan.at(t)[:, None] + steps
    terms = model.terms(times, rows, series_coefficients_at(model.problem, times))
    levels = terms.excess[..., [limit]]
    if own.order:
        levels = contact(model, limit, times, rows).speed[..., 0]
    rises, misses = (np.nan_to_num(part[:, 1:] - part[:, :1]) for part in (levels, terms.residuals))
    following = misses[:, :count] @ np.linalg.pinv(misses[:, count:]) @ rises[:, count:]
    return np.asarray((rises[:, :count] - following)[..., 0] / sizes[:count])


def side_of(model: Model, plan: Trajectory, limit: int, time: float) -> int:
    """1 if a limit holds its one control from above, and -1 if from below."""
    return int(np.sign(control_slopes(model, plan, limit, np.array([time]))[0, 0]))


def pressure(model: Model, plan: Trajectory, control: int, order: int, t: Array) -> Array:
    """p, from the states and costates alone: on a mesh the multipliers of a pinch are noise.

    Let phi be the switching function with no multipliers. Limits of order 0 must cancel phi, so
    p = phi. Those of order 1 must keep it at 0, so p = -dphi/dt.
    """
    rows, series = plan.at(t), series_coefficients_at(model.problem, t)
    rows[:, model.columns.multipliers] = 0
    terms = model.terms(t, rows, series)
    if not order:
        return terms.switching[:, control]
    step = DIFFERENCE_STEP / plan.fastest_rate(model)
    rows[:, model.columns.differential] += step * np.hstack([terms.rates, terms.costate_rates])
    later = model.terms(t + step, rows, series)
    return np.asarray((terms.switching - later.switching)[:, control] / step)
