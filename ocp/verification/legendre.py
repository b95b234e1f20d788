"""The pointwise conditions of second order, on the arcs where controls are between their bounds.

    Legendre            L_uu <= 0                 for controls that enter nonlinearly,
    Legendre-Clebsch    d(phi'')/du >= 0          on singular arcs (Kelley, Kopp and Moyer, 1967),
    Goh                 d(phi_i')/du_j = 0        where several are singular together (Goh, 1966).

The first two are for matrices, taken along the directions that keep the active constraints.
See `kelley` for singular arcs of higher order.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ocp.model.regime import Kind, Mode, Regime
from ocp.model.regimes import regime_of
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.delays import goh_across_delays, regime_obstacle
from ocp.verification.findings import Condition, Finding, Unchecked, measured
from ocp.verification.kelley import MOST_DERIVATIVES, VANISHES, kelley
from ocp.verification.residuals import Residuals

# These matrices are costly and vary slowly, so every fourth sample is tested.
STRIDE = 4
# Keeps the square of a diagonal of 0 from underflowing.
LEAST_DIAGONAL = 1e-150


def check_legendre(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    model = residuals.model
    violations: dict[Condition, list[float]] = {}
    degenerate: set[int] = set()
    for regime, points in _free_regimes(residuals, sequence):
        if model.delayed and (reason := regime_obstacle(model, regime)):
            yield Unchecked("the Legendre and Legendre-Clebsch conditions", reason)
            return
        slopes = cache(partial(_slopes, points=points))
        higher = _of_higher_order(regime, slopes, residuals)
        found = list(_goh(regime, points, residuals)) if regime.regular else []
        found += goh_across_delays(regime, points, residuals, sequence) if model.delayed else []
        for control in higher:
            frozen = _holding(regime, {control}, points, residuals)
            one = (
                kelley(frozen, control, points, residuals)
                if frozen.regular and (not model.delayed or control in regime.second_order)
                else None
            )
            found += [one] if one else []
            degenerate |= set() if one else {control}
        rest = _holding(regime, higher, points, residuals)
        found += _violations(rest, slopes) if rest.regular else []
        for condition, value in found:
            violations.setdefault(condition, []).append(value)
    yield from (measured(condition, *values) for condition, values in violations.items())
    for index in sorted(degenerate):
        name = model.problem.controls[index].name
        reason = f"{name} is missing from {MOST_DERIVATIVES} derivatives of its switching function"
        yield Unchecked("Kelley's condition", reason)


def of_higher_order(residuals: Residuals, sequence: ArcSequence) -> dict[Mode, set[int]]:
    """The modes with a singular control that the second derivative of phi does not show."""
    regimes = _free_regimes(residuals, sequence)
    found = {
        one.mode: _of_higher_order(one, partial(_slopes, points=points), residuals)
        for one, points in regimes
    }
    return {mode: controls for mode, controls in found.items() if controls}


def _holding(
    regime: Regime, controls: set[int], points: list[Array], residuals: Residuals
) -> Regime:
    """The regime with some controls no longer unknowns, but held at their values."""
    mode = tuple(1 if entry in controls else level for entry, level in enumerate(regime.mode))
    t, values = (part[len(part) // 2] for part in points[:2])
    return regime_of(residuals.model, mode, float(t[0]), values, residuals.scales)


def _free_regimes(
    residuals: Residuals, sequence: ArcSequence
) -> Iterator[tuple[Regime, list[Array]]]:
    """Each mode that leaves a control free, with its samples as the regime's arguments."""
    model, modes = residuals.model, residuals.modes(sequence)
    for mode in dict.fromkeys(sequence.modes):
        inside = (modes == mode).all(axis=-1) & (np.arange(modes.shape[1]) % STRIDE == 1)
        if all(mode[: model.m]) or not inside.any():
            continue
        t, values = residuals.t[inside], residuals.led_values[inside]
        series = np.broadcast_to(residuals.signals, (*inside.shape, residuals.signals.shape[-1]))[
            inside
        ]
        regime = regime_of(model, mode, t[len(t) // 2], values[len(t) // 2], residuals.scales)
        yield regime, [t[:, None], values, series, model.parameters, np.zeros(1)]


def _rows_by_order(regime: Regime) -> list[list[int]]:
    """The equations that determine controls, by their count of derivatives: 0, odd or even."""
    rows: list[list[int]] = [[], [], []]
    for row, equation in enumerate(regime.equations):
        column = regime.free[equation.pivot or 0]
        if equation.source[0] is Kind.CONTROL and column < regime.system.columns.u.stop:
            count = len(equation.earlier)
            rows[count and 2 - count % 2].append(row)
    return rows


def _slopes(regime: Regime, points: list[Array]) -> Array:
    """Of the regime's equations, by its free variables."""
    return regime.slopes(*points)[..., regime.system.columns.differential.stop + 1 :]


def _of_higher_order(
    regime: Regime, slopes_of: Callable[[Regime], Array], residuals: Residuals
) -> set[int]:
    """The singular controls that may not appear in the second derivative of phi, or not first."""
    if not regime.regular:
        lost = (equation for equation in regime.equations if equation.pivot is None)
        return {equation.source[1] for equation in lost if equation.source[0] is Kind.CONTROL}
    _, odd, singular = _rows_by_order(regime)
    found = {regime.equations[row].source[1] for row in odd}.union(regime.second_order)
    if singular:
        slopes = slopes_of(regime)
        sizes = residuals.fastest_rate**2 * residuals.local.switching.max(axis=0)
        for row in singular:
            (_, control), pivot = regime.equations[row].source, regime.equations[row].pivot or 0
            moved = np.abs(slopes[:, row, pivot]).max() * residuals.scales[regime.free[pivot]]
            found |= {control} if moved < VANISHES * sizes[control] else set()
    return found


def _violations(
    regime: Regime, slopes_of: Callable[[Regime], Array]
) -> Iterator[tuple[Condition, float]]:
    interior, odd, singular = _rows_by_order(regime)
    if not (interior or odd or singular):
        return
    slopes = slopes_of(regime)
    every = list(range(len(regime.equations)))
    if interior:
        lower = [row for row in every if row not in odd + singular]
        yield Condition.LEGENDRE, _indefiniteness(-_reduced(regime, slopes, interior, lower))
    if singular:
        yield Condition.LEGENDRE_CLEBSCH, _indefiniteness(_reduced(regime, slopes, singular, every))


def _reduced(regime: Regime, slopes: Array, rows: list[int], among: list[int]) -> Array:
    """The slopes of some equations by their own controls while the others stay satisfied:

    the Schur complement A - B D^-1 C of the others' block D.
    """
    others = [row for row in among if row not in rows]
    own, rest = ([regime.equations[row].pivot or 0 for row in group] for group in (rows, others))
    try:
        response = np.linalg.solve(slopes[:, others][..., rest], slopes[:, others][..., own])
    except np.linalg.LinAlgError:
        return np.full((1, len(rows), len(rows)), np.nan)
    return np.asarray(slopes[:, rows][..., own] - slopes[:, rows][..., rest] @ response)


def _indefiniteness(matrices: Array) -> float:
    """0 if all are positive semidefinite; else the lowest eigenvalue against the diagonal."""
    if not np.isfinite(matrices).all():
        return np.inf
    diagonal = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)).max(axis=0)) + LEAST_DIAGONAL
    symmetric = (matrices + matrices.transpose(0, 2, 1)) / 2 / np.outer(diagonal, diagonal)
    return float(max(0.0, -np.linalg.eigvalsh(symmetric).min()))


def _goh(
    regime: Regime, points: list[Array], residuals: Residuals
) -> Iterator[tuple[Condition, float]]:
    """How strongly the rate of one switching function depends on another singular control."""
    _, odd, even = _rows_by_order(regime)
    if len(rows := odd + even) < 2:
        return
    model, scales = residuals.model, residuals.scales
    slopes = _slopes(regime, points)
    singular = [regime.equations[row].source for row in rows]
    columns = [model.columns.u.start + index for _, index in singular]
    among_free = [regime.free.index(column) for column in columns]
    invariants = regime.junction(*points)[1][:, 1 + model.m :, 2 * model.n + 1 :]
    interval = np.searchsorted(residuals.trajectory.edges[1:-1], points[0][:, 0], side="right")
    sizes, worst = residuals.fastest_rate * residuals.local.switching[interval], 0.0
    for row, source in zip(rows, singular, strict=True):
        if (source, 1) in regime.invariants:
            rate = invariants[:, regime.invariants.index((source, 1))]
        else:
            rate = slopes[:, row]
        moved = np.abs(rate[:, among_free] * scales[columns]).max(axis=1)
        worst = max(worst, (moved / sizes[:, source[1]]).max())
    yield Condition.GOH, float(worst)
