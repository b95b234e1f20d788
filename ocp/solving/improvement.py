"""From a first solution to the best that any sign of a better one leads to.

A stationary plan that fails a check of optimality comes with a lead: the direction in which the
second variation gains, the controls at which H is higher, or the rival that beats it. Each is a
new start. Where the problem shows signs of several local optima, so are the best rivals that lose,
since a rough schedule in a better basin can lose to a polished plan in a worse one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ocp.budget import Portion
from ocp.direct.collocation import Engine
from ocp.errors import NoSolutionError
from ocp.solving.candidate import Candidate, Method
from ocp.solving.endings import other_final_states, other_horizons
from ocp.solving.fallbacks import solve_with_fallbacks, uphill
from ocp.solving.starts import CoarseSolution, distance, distinct, multistart
from ocp.solving.unbounded import tested_for_bounds
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.basins import has_thresholds
from ocp.verification.findings import Condition, Lead
from ocp.verification.maximum import peaks
from ocp.verification.rivals import rivals

# The coarse solutions that some guesses lead to, other than those already known.
Restart: TypeAlias = Callable[[list[Trajectory], Sequence[CoarseSolution]], list[CoarseSolution]]

# Limits on effort (empirical): rounds of new starts, losing rivals started from in each, and
# coarse solutions finished in each.
MOST_ROUNDS, MOST_EXPLORED, MOST_FINISHED = 5, 4, 2
# Rivals are started from only if their stocks differ by this share of their scale (empirical).
APART = 0.15
# Objectives that agree to this share are equal, and a verified plan wins the tie.
TIE = 1e-7
# A plan that breaks its constraints by some share may gain this many times that share.
PRICE_OF_BREACH = 10
# A coarse mesh seldom loses more of the objective than this share, or this many times what it
# lost on another solution (both empirical).
COARSE_LOSS, LOSS_SPREAD = 2e-3, 1.2
# A control that leaves a bound and returns to it so many times is pulsed.
PULSES = 2


def best_finite_plan(
    coarse: list[CoarseSolution], engine: Engine, method: Method, share: float = np.inf
) -> Candidate:
    return best_plan(coarse, partial(multistart, coarse[0].model, engine), engine, method, share)


def best_plan(
    coarse: list[CoarseSolution],
    restart: Restart,
    engine: Engine,
    method: Method,
    share: float = np.inf,
) -> Candidate:
    """`coarse` has the solutions so far, the best first. Better ones get a `share` of the work."""
    best, portion = finished(coarse[0], engine, method), Portion(share)
    with portion.drawn_on():
        for improved in _improvements(best, coarse, restart, engine, method):
            best = improved
    if portion.used_up:
        best = replace(best, route=f"{best.route}, after a search for others that was cut short")
    return _explained(best, method)


def _improvements(
    best: Candidate, coarse: list[CoarseSolution], restart: Restart, engine: Engine, method: Method
) -> Iterator[Candidate]:
    """The best plan so far, after each step that may have changed it."""
    waiting, known, scale = coarse[1:], list(coarse), best.residuals.objective_scale
    # Another coarse solution may be behind by what its mesh loses, as this one was.
    allowance = max(COARSE_LOSS * scale, LOSS_SPREAD * (best.objective - coarse[0].objective))
    for _ in range(MOST_ROUNDS):
        capped = tested_for_bounds(best, engine)
        model = best.residuals.model
        guesses = [one.first.residuals.trajectory.for_relative(model) for one in capped]
        guesses += _guesses(best, engine)
        # A failed plan's own basin holds a better one, which a coarse mesh cannot tell from it.
        found = restart(guesses, [] if best.verdict.all_of(Lead) else known)
        before, known = best, known + found
        for lead in before.verdict.all_of(Lead):
            other = lead.sequence and uphill(
                before.residuals.model, lead.sequence, lead.guess, engine, method
            )
            yield (best := better(best, other) if other else best)
        for one in distinct([*found, *waiting])[:MOST_FINISHED]:
            if one.objective > best.objective - allowance:
                yield (best := _challenged(best, one, engine, method))
        if best.objective - before.objective <= TIE * scale:
            break
        waiting = []
    for one in capped:
        if one.least_objective > best.objective:
            doubt = "far larger controls earn more, and the problem may be unbounded"
            yield replace(
                best.beaten(one.objective, doubt), advice="Give every control a min and a max."
            )


def finished(coarse: CoarseSolution, engine: Engine, method: Method) -> Candidate:
    """Where H has several peaks, only the relaxed problem can tell which to take, and when."""
    found = peaks(coarse.first.residuals)
    if found is not None and found.separate.any():
        from ocp.solving.chattering import through_relaxation

        return through_relaxation(coarse, engine, method)
    return solve_with_fallbacks(coarse.model, coarse.passes(), engine, method)


def better(best: Candidate, other: Candidate) -> Candidate:
    lead = (other.objective - best.objective) / best.residuals.objective_scale
    lead += other.beaten_by - best.beaten_by
    lead += PRICE_OF_BREACH * (best.verdict.breach - other.verdict.breach)
    lead += TIE * (int(other.verdict.verified) - int(best.verdict.verified))
    return other if lead > TIE / 2 else best


def _challenged(
    best: Candidate, coarse: CoarseSolution, engine: Engine, method: Method
) -> Candidate:
    try:
        return better(best, finished(coarse, engine, method))
    except NoSolutionError:
        if coarse.least_objective > best.objective + TIE * best.residuals.objective_scale:
            raise
        return best


def _guesses(best: Candidate, engine: Engine) -> list[Trajectory]:
    leads = [lead.guess for lead in best.verdict.all_of(Lead)]
    explore = may_have_several_optima(best)
    # A rival from another start seldom meets a final constraint, and may yet show a better basin.
    model = best.residuals.model
    tied = bool(len(model.free_starts) and model.system.final_count)
    if not (explore or tied) and best.verdict.verified:
        return leads
    scales = best.residuals.scales
    seen = [best.trajectory, *leads]
    guesses: list[Trajectory] = []
    for rival in rivals(best.residuals, best.sequence):
        beats = rival.lead > COARSE_LOSS and (rival.feasible or (tied and rival.restarts))
        if len(guesses) < MOST_EXPLORED and (explore or beats):
            guess = rival.guess
            if all(distance(model, guess, one, scales) > APART for one in seen):
                seen.append(guess)
                guesses.append(guess)
    if explore and model.tail is None:
        guesses += [*other_final_states(best.residuals), *other_horizons(best.residuals, engine)]
    return leads + guesses


def may_have_several_optima(best: Candidate) -> bool:
    model, plan = best.residuals.model, best.trajectory
    if best.verdict.theorem:
        return False
    if not model.problem.autonomous or best.beaten_by:
        pulsed = model.free_horizon
    else:
        # Under a clock the pulses keep its time; without one, their number is a free choice.
        levels = [[level for level, *_ in best.sequence.arcs_of(j)] for j in range(model.m)]
        pulsed = any(np.count_nonzero(np.abs(np.diff(own)) == 2) > PULSES for own in levels)
        pulsed &= not best.verdict.chatters
    return pulsed or has_thresholds(model, plan.edges[:-1], plan.values[:, 0])


def _explained(best: Candidate, method: Method) -> Candidate:
    """With the reason in words, if it is known not to be the optimum."""
    reasons = {
        Condition.MAXIMUM: "other values of the controls make the Hamiltonian greater",
        Condition.SECOND_VARIATION: "the plan is stationary, and a small change earns more",
        Condition.RIVALS: "a simpler policy earns more",
    }
    failed = [reason for condition, reason in reasons.items() if best.verdict.fails(condition)]
    if failed and not best.beaten_by and best.verdict.stationary:
        doubt = f"this is not the optimum: {failed[0]}; but no start led to a better plan"
        best = replace(best, doubts=(*best.doubts, doubt))
    if method is Method.INDIRECT and not best.verdict.verified:
        raise NoSolutionError(
            f"The indirect method found no optimum: {'; '.join(best.doubts)}."
            " The direct method gives the best plan on a mesh."
        )
    return best
