"""The second-order conditions: Legendre's, the generalised Legendre-Clebsch and Goh's."""

from dataclasses import dataclass, field

import numpy as np

from ocp.model.regime import Regime, regime_of
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.residuals import Residuals


@dataclass
class Curvature:
    """The worst violation of each condition that applies, and the controls beyond their reach."""

    violations: dict[str, float] = field(default_factory=dict)
    degenerate: set[int] = field(default_factory=set)

    def note(self, name: str, value: float) -> None:
        self.violations[name] = float(np.maximum(self.violations.get(name, 0.0), value))


def curvature(residuals: Residuals, sequence: ArcSequence) -> Curvature:
    model, found = residuals.model, Curvature()
    modes = residuals.modes(sequence)
    for mode in dict.fromkeys(sequence.modes):
        inside = (modes == mode).all(axis=-1)
        inside &= np.arange(inside.shape[1]) % 4 == 1
        if all(mode[: model.m]) or not inside.any():
            continue
        t, values = residuals.t[inside], residuals.values[inside]
        series_coefficients = residuals.series_coefficients[inside.nonzero()[0], 0]
        regime = regime_of(model, mode, t[len(t) // 2], values[len(t) // 2], residuals.scales)
        if regime.regular:
            _examine(
                regime,
                [t[:, None], values, series_coefficients, model.parameters, np.zeros(1)],
                residuals,
                found,
            )
        else:
            lost = (equation for equation in regime.equations if equation.pivot is None)
            found.degenerate |= {e.source[1] for e in lost if e.source[0] == "control"}
    return found


def _examine(regime: Regime, points: list[Array], residuals: Residuals, found: Curvature) -> None:
    differential, controls = residuals.columns.differential.stop, residuals.columns.u
    by_order: dict[int, list[int]] = {0: [], 1: [], 2: []}
    for row, equation in enumerate(regime.equations):
        column = regime.free[equation.pivot or 0]
        if equation.source[0] == "control" and column < controls.stop:
            by_order[len(equation.earlier)].append(row)
    if not any(by_order.values()):
        return
    slopes = regime.dynamics(*points)[1][:, differential:, differential + 1 :]
    if by_order[0]:
        lower = [row for row in range(len(slopes[0])) if row not in by_order[1] + by_order[2]]
        found.note("Legendre", _indefiniteness(-_reduced(regime, slopes, by_order[0], lower)))
    if by_order[2]:
        every = list(range(len(slopes[0])))
        found.note(
            "Legendre-Clebsch", _indefiniteness(_reduced(regime, slopes, by_order[2], every))
        )
    if len(by_order[1] + by_order[2]) > 1:
        found.note("Goh", _goh(regime, by_order[1] + by_order[2], slopes, points, residuals))
    found.degenerate |= {regime.equations[row].source[1] for row in by_order[1]}


def _reduced(regime: Regime, slopes: Array, rows: list[int], among: list[int]) -> Array:
    """The slopes of some equations by their own controls while the others stay satisfied."""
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
    diagonal = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)).max(axis=0)) + 1e-150
    symmetric = (matrices + matrices.transpose(0, 2, 1)) / 2 / np.outer(diagonal, diagonal)
    return float(max(0.0, -np.linalg.eigvalsh(symmetric).min()))


def _goh(
    regime: Regime, rows: list[int], slopes: Array, points: list[Array], residuals: Residuals
) -> float:
    """How strongly the rate of one switching function depends on another singular control."""
    model, scales = residuals.model, residuals.scales
    singular = [regime.equations[row].source for row in rows]
    columns = [model.columns.u.start + index for _, index in singular]
    among_free = [regime.free.index(column) for column in columns]
    invariants = regime.junction(*points)[1][:, 1 + model.m :, 2 * model.n + 1 :]
    fastest_rate, worst = residuals.fastest_rate, 0.0
    for row, source in zip(rows, singular, strict=True):
        if (source, 1) in regime.invariants:
            rate = invariants[:, regime.invariants.index((source, 1))]
        else:
            rate = slopes[:, row]
        size = fastest_rate * residuals.switching_scales[source[1]]
        worst = max(worst, np.abs(rate[:, among_free] * scales[columns]).max() / size)
    return float(worst)
