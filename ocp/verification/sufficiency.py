"""The theorems that make an extremal the global optimum, where their premises can be shown.

Mangasarian (1966): L is concave in the states and controls together, and so are the ends' terms.
Arrow (Arrow and Kurz, 1970): its maximum over the controls is concave in the states. That is
shown here where L is a function of the states plus one of the controls.

The premises must hold wherever a rival could go, so they are bounded over the variables' whole
ranges by interval arithmetic. Where the bounds are too loose, no theorem is claimed.
"""

from collections.abc import Iterator
from functools import partial

import casadi as ca
import numpy as np

from ocp.model.ends import priced_ends
from ocp.model.equations import column
from ocp.model.model import Model
from ocp.model.variation import path_slopes, sparse_path_slopes
from ocp.numerics.batch import Array, Indices, Symbolic
from ocp.numerics.guards import MANY_STATES
from ocp.numerics.intervals import CORNERS, Interval, Tape, exactly
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import LIMIT, Finding, Theorem
from ocp.verification.rapid_approach import is_most_rapid_approach
from ocp.verification.residuals import Residuals

# A range is cut off this many times its variable's scale from 0, and that close to a finite end.
# A bound that is still infinite then shows a pole inside the range.
REACH = 1e30
# A price below this share of its scale counts as 0, whatever sign rounding gave it.
NO_PRICE = 1e-8
# An eigenvalue below this share of the diagonal counts as 0.
ROUNDING = 1e-12


def check_sufficiency(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    model = residuals.model
    if model.free_horizon or not _masses_are_on_affine_limits(residuals):
        return
    if model.delayed:
        if _is_concave_with_delays(residuals) and _ends_are_concave(residuals):
            yield Theorem.MANGASARIAN
    elif is_most_rapid_approach(residuals, sequence):
        yield Theorem.MOST_RAPID_APPROACH
    elif (theorem := _concavity(residuals)) and _ends_are_concave(residuals):
        yield theorem


def _masses_are_on_affine_limits(residuals: Residuals) -> bool:
    """The Hessian of L says nothing of a constraint whose multiplier is a point mass."""
    system, priced = residuals.model.system, (residuals.masses > LIMIT).any(axis=0)
    slopes = (
        ca.gradient(system.excess[limit], system.x) for limit in np.flatnonzero(priced).tolist()
    )
    return not any(ca.depends_on(slope, system.x) for slope in slopes)


def _concavity(residuals: Residuals) -> Theorem | None:
    model, system, n = residuals.model, residuals.model.system, residuals.model.n
    t, values = residuals.t[:, 1], residuals.values[:, 1]
    # Most models fail on the plan itself, which is far cheaper to see.
    sampled = partial(_sampled, model, t, values, residuals.series_coefficients[:, 0])
    joint = all(_is_concave(exactly(some)) for some in sampled())
    in_states = (_is_concave(exactly(some[:, :n, :n])) for some in sampled())
    moved = column([system.u, system.z])
    if not joint and not (_is_separable(residuals) and all(in_states)):
        return None
    bounds = _hessian_bounds(
        residuals, column([system.x, moved]), _box(residuals, model.columns.primal)
    )
    if bounds is None:
        return None
    if _is_concave(bounds):
        return Theorem.MANGASARIAN
    bounds = Interval(bounds.lower[..., :n, :n], bounds.upper[..., :n, :n])
    # The maximum over the controls is found by a search, which covers only a finite box.
    searched = np.isfinite(model.control_bounds).all() and _is_separable(residuals)
    return Theorem.ARROW if searched and _is_concave(bounds) else None


def _sampled(model: Model, t: Array, values: Array, series: Array) -> Iterator[Array]:
    """The Hessian of L at some points; for many states, at one point at a time."""
    if model.n <= MANY_STATES:
        yield path_slopes(model, t, values, series)[1]
        return
    for point in zip(t, values, series, strict=True):
        yield sparse_path_slopes(model, *map(np.asarray, point))[1].blocks(1)


def _is_concave_with_delays(residuals: Residuals) -> bool:
    """In the delayed states too, which take the values of their states and of their history."""
    model, system = residuals.model, residuals.model.system
    lower, upper = _box(residuals, np.append(model.columns.primal, system.equations.lagged_columns))
    lagged = slice(-len(model.lags), None)
    lower[lagged] = np.minimum(lower[lagged], residuals.lagged.min(axis=(0, 1)))
    upper[lagged] = np.maximum(upper[lagged], residuals.lagged.max(axis=(0, 1)))
    primal = column([system.x, system.u, system.z, system.lagged])
    bounds = _hessian_bounds(residuals, primal, Interval(lower, upper))
    return bounds is not None and _is_concave(bounds)


def _hessian_bounds(residuals: Residuals, primal: Symbolic, box: Interval) -> Interval | None:
    """Of L by these variables over their box, on each interval at the plan's own prices."""
    model, system = residuals.model, residuals.model.system
    prices = column([system.costates, system.prices, system.multipliers])
    inputs = [primal, prices, system.t, system.series_coefficients, system.parameters]
    tape = system.compiled("concavity", lambda: _hessian_tape(inputs, system.lagrangian))
    if tape is None:
        return None
    columns = model.columns
    priced = np.r_[columns.costates, columns.prices, columns.multipliers]
    samples = residuals.values[..., priced]
    samples = np.where(np.abs(samples) < NO_PRICE * residuals.scales[priced], 0, samples)
    given = [
        box,
        Interval(samples.min(axis=1), samples.max(axis=1)),
        Interval(residuals.t[:, :1], residuals.t[:, -1:]),
        exactly(residuals.series_coefficients[:, 0]),
        exactly(model.parameters),
    ]
    return Interval(*(_square(bound) for bound in tape.enclose(given)))


def _is_separable(residuals: Residuals) -> bool:
    """Whether the best controls, and those allowed, are the same at every state."""
    system = residuals.model.system
    if system.algebraic_count or any(limit.order == 0 for limit in system.limits):
        return False
    return system.compiled("separable", lambda: not ca.depends_on(system.switching, system.x))


def _hessian_tape(inputs: list[Symbolic], function: Symbolic) -> Tape | None:
    """By the first input. None if a corner in it bends the function where no Hessian shows."""
    if Tape(inputs, function).reads(*CORNERS) & 1:
        return None
    return Tape(inputs, ca.hessian(function, inputs[0])[0])


def _square(entries: Array) -> Array:
    size = round(np.sqrt(entries.shape[-1]))
    return entries.reshape(-1, size, size)


def _box(residuals: Residuals, chosen: Indices) -> Interval:
    model, scales = residuals.model, residuals.scales[chosen]
    bounds = np.zeros((2, model.columns.count))
    bounds[:, np.r_[model.columns.x, model.columns.z]] = model.bounds
    bounds[:, model.columns.u] = model.control_bounds
    lower, upper = bounds[:, chosen].clip(-REACH * scales, REACH * scales)
    return Interval(lower + scales / REACH, upper - scales / REACH)


def _is_concave(hessian: Interval) -> bool:
    """Each matrix within the bounds is at most one matrix: the middle off the diagonal, and on it
    the upper bound plus the row's radii (Gershgorin). That one must have no positive eigenvalue."""
    lower, upper = hessian
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        return False
    own = np.eye(lower.shape[-1], dtype=bool)
    radii = np.where(own, 0, upper - lower).sum(axis=-1, keepdims=True) / 2
    highest = np.where(own, upper + radii, (lower + upper) / 2)
    sizes = np.sqrt(np.abs(np.einsum("kii->ki", highest)))
    if ((sizes == 0) & highest.any(axis=-1)).any():
        return False
    sizes = np.where(sizes > 0, sizes, 1)
    return bool(np.linalg.eigvalsh(highest / sizes[:, None] / sizes[..., None]).max() < ROUNDING)


def _ends_are_concave(residuals: Residuals) -> bool:
    """At infinity, lim exp(-discount t) lambda . (x - x*) >= 0 must hold for every rival x."""
    model, system, columns = residuals.model, residuals.model.system, residuals.columns
    if model.tail is not None:
        lap = residuals.values[residuals.t > residuals.trajectory.horizon - model.tail.period]
        prices = (np.vstack([model.tail.values, lap]) / residuals.scales)[:, columns.costates]
        bound = np.where(prices > 0, *model.bounds[:, : model.n])
        fades = np.isfinite(bound) & (model.discount > 0)
        return bool((fades | (np.abs(prices) < LIMIT)).all())

    def build() -> Tape | None:
        multipliers, at_end, at_start = priced_ends(system)
        if ca.depends_on(system.end_excess, system.z):
            return None
        inputs = [column([system.start, system.x]), multipliers, system.t]
        inputs += [system.series_coefficients, system.parameters]
        return _hessian_tape(inputs, ca.exp(-system.discount * system.t) * at_end + at_start)

    if (tape := system.compiled("end concavity", build)) is None:
        return False
    states, fixed = _box(residuals, np.r_[columns.x]), np.isfinite(model.initial)
    ends = Interval(*(np.append(np.where(fixed, model.initial, end), end) for end in states))
    given = [residuals.trajectory.end_multipliers, residuals.t[-1, -1:]]
    given += [residuals.series_coefficients[-1, 0], model.parameters]
    moved = np.append(~fixed, np.ones(model.n, dtype=bool))
    bounds = tape.enclose([ends, *map(exactly, given)])
    return _is_concave(Interval(*(_square(one)[:, moved][..., moved] for one in bounds)))
