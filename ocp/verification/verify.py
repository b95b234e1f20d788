"""The necessary conditions that every plan of every method is held to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ocp.model.model import peak
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.legendre import curvature
from ocp.verification.residuals import Residuals
from ocp.verification.resimulation import resimulate

LIMIT = 1e-6


@dataclass(frozen=True, slots=True)
class Check:
    """A scale-free measure of how far a condition is from holding."""

    name: str
    value: float
    limit: float = LIMIT

    @property
    def passed(self) -> bool:
        return self.value <= self.limit


@dataclass(frozen=True)
class Verdict:
    """`unchecked` names each condition that applies and could not be tested, with the reason."""

    checks: tuple[Check, ...]
    unchecked: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def verified(self) -> bool:
        return self.passed and not self.unchecked


Finding = Check | str


def verify(residuals: Residuals, sequence: ArcSequence) -> Verdict:
    rerun = resimulate(residuals)
    error = abs(rerun.objective - residuals.trajectory.objective) / residuals.objective_scale
    findings: list[Finding] = [_check("re-simulation", rerun.gaps), _check("objective", error)]
    for condition in CONDITIONS:
        findings += condition(residuals, sequence)
    checks = tuple(finding for finding in findings if isinstance(finding, Check))
    return Verdict(checks, tuple(f for f in findings if isinstance(f, str)))


def _check(name: str, *violations: Array | float) -> Check:
    worst = np.max([np.max(violation, initial=0.0) for violation in violations])
    return Check(name, np.inf if np.isnan(worst) else float(worst) + 0.0)


def _feasibility(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    model, columns, terms = residuals.model, residuals.columns, residuals.terms
    bounded = np.r_[columns.x, columns.z]
    values, scales = residuals.values[..., bounded], residuals.scales[bounded]
    outside = np.maximum(model.bounds[0] - values, values - model.bounds[1]) / scales
    given = np.isfinite(model.initial)
    start = np.abs(values[0, 0, : model.n] - model.initial)[given] / scales[: model.n][given]
    yield _check("bounds", -residuals.room, outside, start)
    system = model.system
    if model.problem.path or system.final_count or system.algebraic_count:
        final = residuals.end_slack[0][: system.final_count]
        yield _check(
            "constraints",
            residuals.excess,
            -residuals.excess[..., [limit.equality for limit in system.limits]],
            final,
            -final[[end.equality for end in system.ends[: system.final_count]]],
            np.abs(terms.residuals) / peak(terms.residual_size),
        )


def _costates(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    model, terms = residuals.model, residuals.terms
    reason = beyond_reach(residuals, sequence)
    if reason:
        yield f"the costate equation, because {reason}"
        return
    stationarity = np.abs(terms.stationarity) / peak(terms.stationarity_size)
    yield _check("costate equation", residuals.costate_defects, stationarity)
    if model.system.limits:
        signed = [not limit.equality for limit in model.system.limits]
        multipliers = residuals.multipliers[..., signed]
        slack = np.abs(residuals.excess[..., signed])
        yield _check("constraint multipliers", -multipliers, np.abs(multipliers) * slack)


def beyond_reach(residuals: Residuals, sequence: ArcSequence) -> str | None:
    """Why the costate equation and its junction conditions are not available here, if so."""
    model = residuals.model
    if model.delayed:
        return "the model has a delay"
    used = np.array(sequence.modes)[:, model.m :].max(axis=0) > 0
    used |= (residuals.multipliers > 1e-3).any(axis=(0, 1)) & (residuals.excess > -1e-5).any((0, 1))
    for limit, active in zip(model.system.limits, used, strict=True):
        if active and limit.order > 1:
            return f"the state constraint {limit.name} is active and not of first order"
    return None


def _transversality(residuals: Residuals, _: ArcSequence) -> Iterator[Finding]:
    model, scales = residuals.model, residuals.scales
    if model.tail is not None:
        both = model.columns.differential
        distance = np.abs(residuals.values[-1, -1] - model.tail.values)[both] / scales[both]
        start = residuals.values[0, 0, model.columns.costates]
        free = np.isnan(model.initial) & (residuals.excess[0, 0].max(initial=-1) < -LIMIT)
        yield _check("transversality", distance, np.abs(start / scales[model.n : both.stop])[free])
        return
    ends, costates = residuals.ends, scales[model.columns.costates]
    excess, multipliers = residuals.end_slack
    signed = [not end.equality for end in model.system.ends]
    yield _check(
        "transversality",
        np.abs(ends.final) / costates,
        (np.abs(ends.start) / costates)[np.isnan(model.initial)],
        np.abs(ends.horizon) / residuals.hamiltonian_scale * model.free_horizon,
        -multipliers[signed],
        np.abs(multipliers * excess)[signed],
    )


def _switching(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    on_bound, off_bound = residuals.switching_faults(sequence)
    levels = np.array(sequence.modes)[:, : residuals.model.m]
    if levels.any():
        yield _check("switching sign", on_bound)
    if not levels.all():
        yield _check("switching zero", off_bound)


def _second_order(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    model = residuals.model
    if model.delayed:
        if not np.array(sequence.modes)[:, : model.m].all():
            yield "the Legendre and Legendre-Clebsch conditions, because the model has a delay"
        return
    found = curvature(residuals, sequence)
    for name, value in found.violations.items():
        yield _check(name, value)
    for index in sorted(found.degenerate):
        name = model.problem.controls[index].name
        yield (
            f"the Legendre-Clebsch condition, because the arc of {name} is not singular of first"
            " order (beside an arc of higher order the optimum switches infinitely often)"
        )


def _pulses(residuals: Residuals, sequence: ArcSequence) -> Iterator[Finding]:
    """Under increasing returns every number of pulses meets the other conditions."""
    model = residuals.model
    jumps = (np.abs(np.diff(np.array(sequence.modes)[:, : model.m], axis=0)) == 2).sum(axis=0)
    for control, count, linear in zip(
        model.problem.controls, jumps, model.system.linear, strict=True
    ):
        if count > 3 and not linear:
            yield (
                f"whether faster pulses of {control.name} earn more, as they may without end"
                " where a nonlinear control jumps from bound to bound"
            )


CONDITIONS: tuple[Callable[[Residuals, ArcSequence], Iterator[Finding]], ...] = (
    _feasibility,
    _costates,
    _transversality,
    _switching,
    _second_order,
    _pulses,
)
