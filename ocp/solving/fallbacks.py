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
from ocp.solving.search import ArcSearch, Candidate
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.verification.costates import beyond_reach
from ocp.verification.findings import Condition

INDIRECT = ArcSearch(
    solve_extremal, "indirect", "the maximum principle's boundary value problem", 1e-9, 12, 200
)
# The passes of refinement after which each method tries the arcs that it sees.
INDIRECT_PASSES = (0, 1, 2, 3, 5)
DIRECT_PASSES = (1, 3)
MOST_SWITCHES, MOST_STATES = 150, 150


def solve_with_fallbacks(
    model: Model, passes: Iterator[Pass], engine: Engine, method: str
) -> Candidate:
    """The first solution with exact arcs that passes its checks, else the best direct one."""
    history: list[Pass] = []
    sharp: list[Candidate] = []
    for latest in passes:
        history.append(latest)
        _require_no_impulse(history)
        sequence = detect(latest.residuals)
        obstacle = beyond_reach(latest.residuals, sequence)
        if obstacle and method == "indirect":
            raise InputError(refusal(obstacle))
        indirect = method != "direct" and not obstacle and not indirect_obstacle(model.problem)
        for found in _attempts(history, sequence, indirect, engine):
            good = found.verdict.verified or (obstacle and found.verdict.passed)
            if method in ("auto", found.method) and good and _no_worse(found, latest):
                return found
            sharp += [found] * (found.method == "direct")
    if method == "indirect":
        raise NoSolutionError(
            "The indirect method found no sequence of arcs that meets the maximum principle; the"
            " optimum may switch infinitely often. The direct method gives the best plan on a mesh."
        )
    return _best_direct(history[-1], sequence, sharp)


def _require_no_impulse(history: list[Pass]) -> None:
    """A linear control without a bound grows with every refinement if the optimum is a jump."""
    model = history[0].residuals.model
    for index, control in enumerate(model.problem.controls):
        for side, sign in (("max", 1), ("min", -1)):
            if model.system.linear[index] and np.isinf(getattr(control, side)) and len(history) > 2:
                column = model.columns.u.start + index
                peaks = [(sign * one.residuals.values[..., column]).max() for one in history[-3:]]
                if 0 < 2.5**2 * peaks[0] < 2.5 * peaks[1] < peaks[2]:
                    raise NoSolutionError(
                        f"{model.problem.origin}: the problem is unbounded in {control.name}: the"
                        " best policy moves the state at once, by an ever larger control over an"
                        f" ever shorter time. Give controls.{control.name}.{side}."
                    )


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
    route = "Radau collocation with the switch times as unknowns"
    direct = ArcSearch(partial(solve_arcs, engine=engine), "direct", route, 2 * TOLERANCE, 6, 100)
    if indirect and (level in INDIRECT_PASSES or latest.settled):
        yield from filter(None, [INDIRECT.run(model, sequence, seed)])
    if level in DIRECT_PASSES or (level == 0 and not indirect):
        found = direct.run(model, sequence, seed)
        if found is not None and indirect:
            yield from filter(None, [INDIRECT.run(model, found.sequence, found.trajectory)])
        yield from filter(None, [found])


def _no_worse(found: Candidate, latest: Pass) -> bool:
    """An extremal may be a poor one: it must match the plan that assumed no arcs."""
    shortfall = (
        latest.residuals.trajectory.objective - found.trajectory.objective
    ) / found.residuals.objective_scale
    # Only the error in the states can flatter a plan; a coarse control can only lose.
    return bool(shortfall < 10 * latest.objective_error_bound + 1e-8)


def _require_a_plan(best: Candidate) -> None:
    """What is far from following its own equations is not worth returning, even unverified."""
    for check in best.verdict.checks:
        if check.name in (Condition.OBJECTIVE, Condition.BOUNDS) and check.value > 1e-2:
            raise NoSolutionError(
                f"{best.residuals.model.problem.origin}: no plan was found. The best attempt fails"
                f" the {check.name} check by {check.value:.0e}, so it is not a solution of the"
                " equations. A shorter horizon, or a `guess` for each control, may help."
            )


def _best_direct(latest: Pass, sequence: ArcSequence, sharp: list[Candidate]) -> Candidate:
    refined = Candidate(latest.residuals, sequence, "direct", "Radau collocation on a refined mesh")
    sound = [candidate for candidate in sharp if candidate.verdict.feasible]
    best = max([*sound, refined], key=lambda candidate: candidate.trajectory.objective)
    _require_a_plan(best)
    doubts = []
    if not best.verdict.verified and not beyond_reach(latest.residuals, sequence):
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
