"""An infinite plan with no steady end: the early part of a finite one whose tail is negligible.

The finite plan is finished and checked whole, like any other, and then for what it leaves out.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from ocp.budget import offer
from ocp.direct.collocation import Collocated, CollocationError, Engine
from ocp.direct.detection import detect
from ocp.direct.refinement import Pass
from ocp.errors import NoSolutionError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.cycles import closed_cycle, first_period, pulse_times, repeating
from ocp.solving.detrending import Detrended
from ocp.solving.horizons import KEPT, long_enough
from ocp.solving.improvement import best_finite_plan
from ocp.solving.monitor import stand_in
from ocp.solving.starts import (
    CoarseSolution,
    first_solutions,
)
from ocp.solving.trends import Trend
from ocp.verification.findings import Check, Condition, Finding, Theorem, Unchecked, Verdict
from ocp.verification.residuals import Residuals
from ocp.verification.tail import check_limit, check_tail, rivals_cannot_borrow

# With more pulses than this before the tail, a cycle is sought in a plan with this many instead.
# Both are limits on effort (empirical).
MOST_PULSES, CYCLES = 30, 10
# A cycle is of no use until it is closed, so the search for better ones must leave work for that.
# It gets this share (empirical).
SEARCH_SHARE = 0.15


@dataclass(frozen=True)
class Truncated(Candidate):
    """The kept part, as written. Its `findings` are those on the whole finite plan."""

    findings: tuple[Finding, ...] = ()

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self.findings)


def solve_truncated(
    problem: Problem, engine: Engine, method: Method, known: list[CoarseSolution]
) -> Candidate:
    """`known` may have coarse solutions over some finite horizon, to begin with."""
    form, (best, *others) = long_enough(problem, engine, known)
    engine = form.suited(engine)
    stand_in(form.model.problem, partial(_kept, form, method=method))
    offer(Collocated(form.model, best.first.residuals.trajectory))
    may_cycle = problem.autonomous and not (form.balanced or form.model.delayed)
    # The first mesh can be too coarse to show any pulse.
    if may_cycle and method is not Method.INDIRECT and (finer := next(best.later, None)):
        best = best._replace(later=chain([finer], best.later))
        period = first_period(pulse_times(detect(finer.residuals), form.model.m))
        crowded = MOST_PULSES * period < form.model.horizon and problem.discount > 0
        if crowded and (cycling := _cycling(form.written, period, finer, engine, method)):
            return cycling
    return _kept(form, best_finite_plan([best, *others], engine, method), method)


def _cycling(
    written: Model, period: float, rough: Pass, engine: Engine, method: Method
) -> Truncated | None:
    """None unless a cycle closes, and does as well as the `rough` long plan."""
    form = Detrended(written, Trend.none(written), float(f"{CYCLES * period:.3g}"))
    try:
        found = best_finite_plan(first_solutions(form.model, engine), engine, method, SEARCH_SHARE)
    except (CollocationError, NoSolutionError):
        return None
    if (cycle := closed_cycle(found.residuals, found.sequence)) is None:
        return None
    plan = repeating(found.residuals, cycle)
    if plan.objective < rough.least_objective:
        return None
    reason = f"it comes from a finite plan, and closes to within {cycle.gap:.0e} of its swing"
    return Truncated(
        Residuals(Model(written.problem, plan.horizon), form.as_written(plan)),
        form.written_arcs(found.sequence, plan.horizon),
        found.method,
        f"{found.route}, over a horizon of {form.model.horizon:g}, with its cycle from"
        f" t = {cycle.start:.6g} to {cycle.end:.6g} then repeated for ever",
        found.doubts,
        "Treat it as an approximation: a slightly longer or shorter cycle may earn a little more.",
        findings=(*found.verdict.checks, *found.verdict.unchecked, Unchecked("the cycle", reason)),
    )


def _kept(form: Detrended, found: Candidate, method: Method) -> Truncated:
    whole, horizon = found.trajectory, found.trajectory.horizon
    end = float(f"{KEPT * horizon:.3g}")
    plan = form.as_written(whole.cut(np.union1d(whole.edges, end)).until(end))
    tail, limit = check_tail(found.residuals), _limit(form, found.residuals)
    doubts = [
        f"about {tail.value:.0e} of the value lies beyond t = {horizon:g}, and is left out"
    ] * (not tail.passed)
    doubts += [f"the stocks' present value has not died away by t = {horizon:g}"] * (
        not limit.passed
    )
    if doubts and method is Method.INDIRECT:
        raise NoSolutionError(
            f"The indirect method found no optimum: {'; '.join(doubts)}. The direct method gives"
            " the best plan on a mesh."
        )
    advice = "Treat it as the start of the best plan for that horizon." * bool(doubts)
    return Truncated(
        Residuals(Model(form.written.problem, plan.horizon), plan),
        form.written_arcs(found.sequence, plan.horizon),
        found.method,
        f"{found.route}, over a horizon of {horizon:g}"
        + ", with the exponential trends taken out" * bool(form.trend.fastest),
        (*found.doubts, *doubts),
        found.advice or advice,
        findings=_findings(found, tail, limit),
    )


def _limit(form: Detrended, residuals: Residuals) -> Check:
    rows, written = form.written_rows(residuals.t, residuals.values), form.written
    rows[..., written.columns.costates] *= np.exp(-written.discount * residuals.t)[..., None]
    return check_limit(residuals, rows)


def _findings(found: Candidate, tail: Check, limit: Check) -> tuple[Finding, ...]:
    """Those on the finite plan, with transversality held at infinity too."""
    findings: list[Finding] = []
    for one in found.verdict.findings:
        if isinstance(one, Check) and one.name == Condition.TRANSVERSALITY:
            findings += [max(one, limit, key=lambda check: check.value), tail]
        elif not isinstance(one, Theorem) or rivals_cannot_borrow(found.residuals):
            findings.append(one)
    return tuple(findings)
