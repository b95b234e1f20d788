"""An infinite plan with no steady end: the early part of a finite one whose tail is negligible.

The finite plan is finished and checked whole, like any other, and then for what it leaves out.
"""

from contextlib import suppress
from functools import partial
from itertools import chain, tee

import numpy as np

from ocp.budget import Portion, offer
from ocp.direct.collocation import Collocated, Engine
from ocp.errors import NoSolutionError
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.cycles import CycleSearch
from ocp.solving.detrending import Detrended
from ocp.solving.horizons import KEPT, HorizonSolutions, long_enough
from ocp.solving.improvement import best_finite_plan, better, finished
from ocp.solving.monitor import stand_in
from ocp.solving.starts import (
    CoarseSolution,
)
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.findings import Check, Condition, Finding, Theorem, Verdict
from ocp.verification.residuals import Residuals
from ocp.verification.tail import check_limit, check_tail, rivals_cannot_borrow

# The share of the work that may go on a short plan to fall back on (empirical).
RESERVE_SHARE = 0.3


def solve_truncated(
    problem: Problem, engine: Engine, method: Method, known: list[CoarseSolution]
) -> Candidate:
    """`known` may have coarse solutions over some finite horizon, to begin with."""
    form, (best, *others) = long_enough(problem, engine, known, partial(_reserve, engine, method))
    engine = form.suited(engine)
    stand_in(form.model.problem, partial(_kept, form, method=method))
    offer(Collocated(form.model, best.first.residuals.trajectory))
    search, (seen, later) = CycleSearch(problem, engine, method), tee(best.later)
    cycle = search.run(chain([best.first], seen)) if _may_cycle(form) else None
    if cycle and (cycle.verdict.verified or search.crowded):
        return cycle
    coarse = [best._replace(later=later), *others]
    found = _kept(form, best_finite_plan(coarse, engine, method), method)
    return better(found, cycle) if cycle else found


def _reserve(engine: Engine, method: Method, short: HorizonSolutions) -> None:
    """Under a delay a long plan can take all the work, so a short one is finished first."""
    if short.form.model.delayed and method is not Method.INDIRECT:
        stand_in(short.form.model.problem, partial(_kept, short.form, method=method))
        with Portion(RESERVE_SHARE).drawn_on(), suppress(NoSolutionError):
            finished(short.coarse[0], engine, method)


def _may_cycle(form: Detrended) -> bool:
    """Without a discount, laps that earn anything have no finite sum."""
    model = form.written
    steady = model.problem.autonomous and not form.trend.fastest
    return steady and model.discount > 0 and not model.delayed


def _kept(form: Detrended, found: Candidate, method: Method) -> Candidate:
    """The kept part, as written. Its verdict is that on the whole finite plan."""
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
    return Candidate(
        Residuals(Model(form.written.problem, plan.horizon), plan),
        form.written_arcs(found.sequence, plan.horizon),
        found.method,
        f"{found.route}, over a horizon of {horizon:g}"
        + ", with the exponential trends taken out" * bool(form.trend.fastest),
        (*found.doubts, *doubts),
        found.advice or advice,
        whole=partial(_whole, form, found),
    ).judged(Verdict(_findings(found, tail, limit)))


def _whole(form: Detrended, found: Candidate) -> tuple[Residuals, ArcSequence]:
    plan = form.as_written(found.trajectory)
    residuals = Residuals(Model(form.written.problem, plan.horizon), plan)
    return residuals, form.written_arcs(found.sequence, plan.horizon)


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
