"""The best feasible plan among a search's offers, and what is said of it when the search is cut.

An offer's breach is its worst check of feasibility, or its distance from the steady state that
is to end it. Since a breach can flatter a plan, offers are ranked by

    objective - PRICE_OF_BREACH * breach * objective_scale.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.budget import Budget, Cutoff, CutShort, spending
from ocp.direct.detection import detect
from ocp.errors import NoSolutionError
from ocp.solving.candidate import Candidate, Method
from ocp.solving.improvement import PRICE_OF_BREACH, TIE
from ocp.solving.monitor import Assessed, Monitor, Offer
from ocp.solving.simulated_plans import constant_plans, followed
from ocp.trajectory.trajectory import without_empty_intervals
from ocp.verification.feasibility import check_bounds, check_constraints
from ocp.verification.findings import FEASIBILITY, LIMIT, Unchecked, Verdict
from ocp.verification.residuals import Residuals
from ocp.verification.resimulation import check_resimulation

# A plan on a coarse mesh follows its equations to about three digits. With a greater breach it is
# no plan; with a smaller one above the checks' limit it fails that check, and a doubt says so.
GREATEST_BREACH = 1e-3
# The seconds for choosing the plan, and as many again for its other checks: after Ctrl-C; and
# after a time limit, at least, or else this share of the limit.
AFTER_INTERRUPT, AFTER_TIME_LIMIT, SHARE_OF_LIMIT = 0.3, 1.5, 0.1

_ADVICE = {
    Cutoff.WORK: "Give a time limit, which takes the place of that budget, to search for longer.",
    Cutoff.TIME: "Give a longer time limit.",
    Cutoff.INTERRUPT: "Let it run for longer.",
}


def concluded(monitor: Monitor, cutoff: Cutoff) -> Candidate:
    """The incumbent, checked as usual, with a route and doubts that tell of the cut."""
    seconds = {
        Cutoff.WORK: math.inf,
        Cutoff.TIME: max(AFTER_TIME_LIMIT, SHARE_OF_LIMIT * monitor.seconds),
        Cutoff.INTERRUPT: AFTER_INTERRUPT,
    }[cutoff]
    cut, origin = f"cut short by {cutoff}", monitor.problem.origin
    best = incumbent(monitor, seconds)
    if best is None:
        raise NoSolutionError(
            f"{origin}: the search was {cut} before any feasible plan was found. That does not"
            f" show that there is none. {_ADVICE[cutoff]}"
        )
    found, verdict = best.plan, _verdict(best.plan, best.verdict, seconds)
    if monitor.method is Method.INDIRECT and not (
        found.method is Method.INDIRECT and verdict.verified
    ):
        raise NoSolutionError(
            f"{origin}: the search was {cut} before the indirect method had a verified plan."
            f" {_ADVICE[cutoff]} The method auto gives the best plan so far."
        )
    breach = _breach(found, verdict)
    for problem, _, conclude in monitor.relatives:
        if conclude and found.residuals.model.problem is problem:
            found = conclude(found.judged(verdict))
            verdict = found.verdict
    doubts = [*found.doubts, f"the search for better plans was {cut}"]
    if breach > LIMIT:
        doubts.append(f"it keeps to its equations and constraints only to within {breach:.0e}")
    route = f"{found.route}; the best so far when the search was {cut}"
    return replace(found, route=route, doubts=tuple(doubts), advice=_ADVICE[cutoff]).judged(verdict)


def incumbent(monitor: Monitor, seconds: float) -> Assessed | None:
    """The best of the offers that can be assessed in that time, the cheapest being taken first."""
    best = None
    with spending(Budget(seconds=seconds)), suppress(CutShort):
        for offer in sorted(monitor.offers, key=_cost):
            best = _better(best, offer)
        # Under a delay a simulation is too slow to make merely for comparison.
        if best is None or not best.plan.residuals.model.delayed:
            if monitor.constants is None:
                monitor.constants = list(map(Offer.of, constant_plans(monitor.problem)))
            for offer in monitor.constants:
                best = _better(best, offer)
    return best


def _cost(offer: Offer) -> int:
    return 0 if offer.verdict else len(offer.trajectory.edges)


def _better(best: Assessed | None, offer: Offer) -> Assessed | None:
    to_beat = best.score if best else -math.inf
    if offer.verdict is None and offer.trajectory.objective <= to_beat:
        return best
    if offer.assessed is None or (offer.verdict and offer.verdict.feasible):
        offer.assessed = _assessed(offer)
    return offer.assessed if offer.assessed.score > to_beat else best


def _assessed(offer: Offer) -> Assessed:
    """One that strays from its equations is also tried with its controls simulated."""
    found = offer.candidate
    if found is None:
        residuals = Residuals(offer.model, without_empty_intervals(offer.trajectory))
        route = f"Radau collocation on {len(residuals.widths)} intervals"
        found = Candidate(residuals, detect(residuals), Method.DIRECT, route)
    found = offer.convert(found) if offer.convert else found
    own = _scored(found, offer.verdict or _feasibility(found))
    if own.verdict.feasible or (simulated := followed(found)) is None:
        return own
    other = _scored(simulated, _feasibility(simulated))
    return other if other.verdict.feasible or other.score > own.score else own


def _feasibility(found: Candidate) -> Verdict:
    tests = check_resimulation, check_bounds, check_constraints
    findings = [finding for test in tests for finding in test(found.residuals, found.sequence)]
    return Verdict((*findings, Unchecked("the conditions of optimality", "there was no time")))


def _scored(found: Candidate, verdict: Verdict) -> Assessed:
    breach = _breach(found, verdict)
    bonus = TIE if verdict.verified else -PRICE_OF_BREACH * breach
    score = found.objective + bonus * found.residuals.objective_scale
    return Assessed(found, verdict, score if breach <= GREATEST_BREACH else -math.inf)


def _breach(found: Candidate, verdict: Verdict) -> float:
    breaches = [check.value for check in verdict.checks if check.name in FEASIBILITY]
    residuals, tail = found.residuals, found.residuals.model.tail
    if tail is not None and not verdict.verified:
        gaps = np.abs(residuals.values[-1, -1] - tail.values) / residuals.scales
        breaches.append(float(gaps[residuals.columns.x].max()))
    return float(np.max(breaches))


def _verdict(found: Candidate, feasibility: Verdict, seconds: float) -> Verdict:
    with spending(Budget(seconds=seconds)), suppress(CutShort):
        return found.verdict
    return feasibility
