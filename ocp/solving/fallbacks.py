"""The order in which the methods are tried, from the cheapest to the most dependable."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.direct.arcs import TOLERANCE, solve_arcs
from ocp.direct.collocation import Engine
from ocp.direct.detection import detect
from ocp.direct.refinement import Pass
from ocp.errors import InputError, NoSolutionError
from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.candidate import Candidate, Method
from ocp.solving.search import ArcSearch
from ocp.solving.unbounded import require_no_impulse
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.costates import beyond_reach
from ocp.verification.findings import LIMIT, Condition

# The limits on effort are empirical. Each tolerance is just above its solver's noise.
INDIRECT = ArcSearch(
    solver=solve_extremal,
    method=Method.INDIRECT,
    route="the maximum principle's boundary value problem",
    tolerance=1e-9,
    most_solves=12,
    most_switches=200,
    allows_empty_phases=True,
)
# The passes of refinement after which each method tries the arcs that it sees.
INDIRECT_PASSES = (0, 1, 2, 3, 5)
DIRECT_PASSES = (1, 3)
# The matrices at the junctions are dense, and beyond these take minutes or gigabytes.
MOST_SWITCHES, MOST_STATES = 150, 150
# Objectives that agree to this share differ only by the optimiser's tolerance.
SAME_OBJECTIVE = 1e-8
# What misses its objective or its bounds by this share is no plan, even an unverified one.
NO_PLAN = 1e-2


def _direct_search(engine: Engine) -> ArcSearch:
    return ArcSearch(
        solver=partial(solve_arcs, engine=engine),
        method=Method.DIRECT,
        route="Radau collocation with the switch times as unknowns",
        tolerance=2 * TOLERANCE,
        most_solves=6,
        most_switches=100,
        allows_empty_phases=False,
    )


def solve_with_fallbacks(
    model: Model, passes: Iterator[Pass], engine: Engine, method: Method
) -> Candidate:
    """The first solution with exact arcs that is stationary, else the best direct one."""
    history: list[Pass] = []
    sharp: list[Candidate] = []
    for latest in passes:
        history.append(latest)
        require_no_impulse(history)
        sequence = detect(latest.residuals)
        obstacle = beyond_reach(latest.residuals, sequence)
        if obstacle and method is Method.INDIRECT:
            raise InputError(refusal(obstacle))
        indirect = (
            method is not Method.DIRECT and not obstacle and not indirect_obstacle(model.problem)
        )
        for found in _attempts(history, sequence, indirect, engine):
            good = found.verdict.stationary and (obstacle or not found.verdict.unchecked)
            if method in (Method.AUTO, found.method) and good and _no_worse(found, latest):
                return found
            sharp += [found] * (found.method is Method.DIRECT)
    if method is Method.INDIRECT:
        raise NoSolutionError(
            "The indirect method found no sequence of arcs that meets the maximum principle; the"
            " optimum may switch infinitely often. The direct method gives the best plan on a mesh."
        )
    return _best_direct(history[-1], sequence, sharp)


def indirect_obstacle(problem: Problem) -> str | None:
    """What rules out the indirect method before anything is solved."""
    if any(delay.value for delay in problem.delays):
        return "the model has a delay"
    if len(problem.states) > MOST_STATES:
        return f"its dense matrices are too large with more than {MOST_STATES} states"
    return None


def refusal(obstacle: str) -> str:
    return f"The indirect method does not apply, because {obstacle}. The direct method does."


def _attempts(
    history: list[Pass],
    sequence: ArcSequence,
    indirect: bool,
    engine: Engine,
) -> Iterator[Candidate]:
    level, latest = len(history) - 1, history[-1]
    model, seed = latest.residuals.model, latest.residuals.trajectory
    if model.delayed or len(sequence.switches) > MOST_SWITCHES:
        return
    if indirect and (level in INDIRECT_PASSES or latest.settled):
        yield from filter(None, [INDIRECT.run(model, sequence, seed)])
    if level in DIRECT_PASSES or (level == 0 and not indirect):
        found = _direct_search(engine).run(model, sequence, seed)
        if found is not None and indirect:
            yield from filter(None, [INDIRECT.run(model, found.sequence, found.trajectory)])
        yield from filter(None, [found])


def uphill(
    model: Model, sequence: ArcSequence, seed: Trajectory, engine: Engine, method: Method
) -> Candidate | None:
    """The best plan with these arcs, by the optimiser: Newton's method would return to a saddle."""
    found = _direct_search(engine).run(model, sequence, seed)
    if found is None or method is Method.DIRECT or indirect_obstacle(model.problem):
        return found
    exact = INDIRECT.run(model, found.sequence, found.trajectory)
    slack = LIMIT * found.residuals.objective_scale
    if exact is not None and exact.verdict.stationary and exact.objective > found.objective - slack:
        return exact
    return found if method is Method.AUTO else None


def _no_worse(found: Candidate, latest: Pass) -> bool:
    """An extremal may be a poor one: it must match the plan that assumed no arcs."""
    slack = SAME_OBJECTIVE * found.residuals.objective_scale
    return found.objective > latest.least_objective - slack


def _require_a_plan(best: Candidate) -> None:
    """What is far from following its own equations is not worth returning, even unverified."""
    for check in best.verdict.checks:
        if check.name in (Condition.OBJECTIVE, Condition.BOUNDS) and check.value > NO_PLAN:
            raise NoSolutionError(
                f"{best.residuals.model.problem.origin}: no plan was found. The best attempt fails"
                f" the {check.name} check by {check.value:.0e}, so it is not a solution of the"
                " equations. A shorter horizon, or a `guess` for each control, may help."
            )


def _best_direct(latest: Pass, sequence: ArcSequence, sharp: list[Candidate]) -> Candidate:
    refined = Candidate(
        latest.residuals, sequence, Method.DIRECT, "Radau collocation on a refined mesh"
    )
    sound = [candidate for candidate in sharp if candidate.verdict.feasible]
    best = max([*sound, refined], key=lambda candidate: candidate.trajectory.objective)
    _require_a_plan(best)
    doubts = []
    if (best.verdict.unchecked or not best.verdict.stationary) and not beyond_reach(
        latest.residuals, sequence
    ):
        model = latest.residuals.model
        switching = (
            len(sequence.switches) > 2 and model.system.linear.any() and not len(model.breaks)
        )
        doubts.append(
            "no finite sequence of arcs was found that passes every check"
            + "; the optimum may switch infinitely often" * bool(switching)
        )
    if not latest.settled:
        error = max(latest.errors.sum(), np.nan_to_num(latest.change, posinf=0))
        doubts.append(f"the objective may still be off by {min(error, 1):.0e} of its size")
    return replace(best, doubts=tuple(doubts))
