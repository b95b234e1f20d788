"""The order in which the methods are tried, from the cheapest to the most dependable."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.budget import Portion, current_budget
from ocp.direct.arcs import TOLERANCE, solve_arcs, without_checkpoints
from ocp.direct.collocation import Engine
from ocp.direct.contacts import TIGHT
from ocp.direct.detection import detect
from ocp.direct.refinement import Pass
from ocp.direct.timing import best_timing, is_pulsed
from ocp.errors import InputError, NoSolutionError
from ocp.indirect.checkpoints import solve_with_checkpoints
from ocp.indirect.extremal import solve_extremal
from ocp.model.model import Model
from ocp.problem.problem import Problem
from ocp.solving.arrival import trusted, until_arrival
from ocp.solving.candidate import Candidate, Method
from ocp.solving.search import ArcSearch
from ocp.solving.unbounded import require_no_impulse
from ocp.trajectory.arc_sequence import ArcSequence
from ocp.trajectory.junctions import regimes_of
from ocp.trajectory.landing import landings, of_high_order
from ocp.trajectory.trajectory import Trajectory
from ocp.verification.costates import meets_higher_order
from ocp.verification.findings import LIMIT, Condition
from ocp.verification.residuals import Residuals


def _solve_extremal(
    model: Model, sequence: ArcSequence, seed: Trajectory
) -> tuple[Trajectory, ArcSequence] | None:
    if model.watched and not model.delayed:
        return solve_with_checkpoints(model, sequence, seed)
    if is_pulsed(model, sequence) and (climbed := best_timing(model, sequence, seed)):
        seed, sequence = climbed
        if np.diff(sequence.knots).min() <= sequence.shortest:
            return climbed
    if model.delayed:
        from ocp.indirect.delayed import solve_delayed

        return solve_delayed(model, sequence, seed)
    return solve_extremal(model, sequence, seed)


# The limits on effort are empirical. Each tolerance is just above its solver's noise.
INDIRECT = ArcSearch(
    solver=_solve_extremal,
    method=Method.INDIRECT,
    route="the maximum principle's boundary value problem",
    tolerance=1e-9,
    most_solves=12,
    most_switches=200,
    allows_empty_phases=True,
)
# With some breaks, mending one fault at a time can fail, and with many it seldom ends (measured).
SOME_BREAKS, MANY_BREAKS = 10, 100
# The passes of refinement after which each method tries the arcs that it sees.
INDIRECT_PASSES = (0, 1, 2, 3, 5)
DIRECT_PASSES = (1, 3)
# The share of the work that may go on arcs before the last of those passes, and on the solves that
# fail in one search among them (both empirical).
EARLY_SHARE, EARLY_WASTE = 0.4, 0.04
# Objectives that agree to this share differ only by the optimiser's tolerance.
SAME_OBJECTIVE = 1e-8
# What misses its objective or its bounds by this share is no plan, even an unverified one.
NO_PLAN = 1e-2
CHATTERS = (
    ", leaving out the ever shorter arcs by which the exact optimum joins a singular arc of second"
    " order"
)
LANDS = (
    ", leaving out the ever closer touches by which the exact optimum joins a state constraint of"
    " third or higher order"
)


def direct_search(engine: Engine) -> ArcSearch:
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
    """The first solution with exact arcs that is stationary, else the best direct one.

    Arcs read from a coarse mesh are often right, and then save the finer ones. But wrong arcs are
    costly to refute, so they get only a share of the work before the mesh has its turn.
    """
    readings, early = _Readings(passes, engine, method), Portion(EARLY_SHARE)
    while not early.used_up and readings.refine():
        # A second pass is one program, and refuting a poor start from the first takes several.
        first = method is Method.DIRECT and len(readings.history) == 1 and readings.ahead()
        with early.drawn_on():
            if found := readings.solved() or (first.solved() if first else None):
                return found
    if early.used_up:
        while readings.refine() and len(readings.history) <= INDIRECT_PASSES[-1]:
            pass
        if found := readings.solved(last_chance=True):
            return found
        while readings.refine():
            pass
    if method is Method.INDIRECT:
        raise NoSolutionError(
            "The indirect method found no sequence of arcs that meets the maximum principle; the"
            " optimum may switch infinitely often. The direct method gives the best plan on a mesh."
        )
    sought = readings.indirect or not model.delayed
    return _best_direct(readings.history[-1], readings.sequence, readings.sharp, sought)


class _Readings:
    """The passes so far, the arcs read from the latest, and the `sharp` plans that failed."""

    def __init__(self, passes: Iterator[Pass], engine: Engine, method: Method) -> None:
        self._passes, self._engine, self._method = map(trusted, passes), engine, method
        self.history: list[Pass] = []
        self.sharp: list[Candidate] = []

    def refine(self) -> bool:
        """Whether there was another pass."""
        if (latest := next(self._passes, None)) is None:
            return False
        self.history.append(latest)
        require_no_impulse(self.history)
        self.sequence = detect(latest.residuals)
        self._obstacle = latest.residuals.model.delay_obstacle
        if self._obstacle and self._method is Method.INDIRECT:
            raise InputError(refusal(self._obstacle))
        self.indirect = self._method is not Method.DIRECT and not (
            self._obstacle or indirect_obstacle(latest.residuals.model.problem)
        )
        return True

    def ahead(self) -> "_Readings | None":
        """Go on a pass, and return the readings as they were; None if there is no other."""
        before = copy(self)
        before.history = self.history.copy()
        return before if self.refine() else None

    def solved(self, *, last_chance: bool = False) -> Candidate | None:
        for found in self._attempts(last_chance):
            if self._accepts(found):
                lands = any(switch.lands for switch in found.sequence.switches)
                route = found.route + CHATTERS * found.verdict.chatters + LANDS * lands
                return replace(found, route=route)
            self.sharp += [found] * (found.method is Method.DIRECT)
        return None

    def _accepts(self, found: Candidate) -> bool:
        verdict = found.verdict
        good = verdict.stationary and bool(self._obstacle or not verdict.unchecked)
        if self._method is Method.DIRECT and meets_higher_order(found.residuals, found.sequence):
            # The program's multipliers smear a jump of the costates, on any mesh.
            good = verdict.feasible and not verdict.fails(
                Condition.SWITCHING_SIGN, Condition.SWITCHING_ZERO
            )
        wanted = self._method in (Method.AUTO, found.method)
        return wanted and good and no_worse(found, self.history[-1])

    def _attempts(self, last_chance: bool) -> Iterator[Candidate]:
        level, latest = len(self.history) - 1, self.history[-1]
        model, seed = latest.residuals.model, latest.residuals.trajectory
        if level == _settling_pass(model) and not last_chance:
            yield from self._settled(latest.residuals)
        blurred = self.indirect and not last_chance and _blurs_touches(latest)
        waste = np.inf if last_chance else EARLY_WASTE * current_budget().usual
        clear = level in INDIRECT_PASSES and (not blurred or is_pulsed(model, self.sequence))
        if self.indirect and (last_chance or clear or latest.settled):
            yield from filter(None, [INDIRECT.run(model, self.sequence, seed, waste)])
        due = last_chance or level in DIRECT_PASSES or (level == 0 and not self.indirect)
        # A delay ties each interval to others, which a mesh that stretches would not keep.
        rigid = not without_checkpoints(model, self.sequence).movable(model.free_horizon).any()
        rigid &= bool(model.renewals) or not self.indirect
        if due and self.indirect and not last_chance and level < DIRECT_PASSES[-1]:
            # On an arc of second order the optimiser is slow, and a finer mesh the better guide.
            due = not any(one.second_order for one in regimes_of(model, self.sequence, seed))
        if due and self.indirect and not last_chance:
            due = not (blurred or landings(model, self.sequence, seed))
        if due and (rigid or not model.delayed):
            found = direct_search(self._engine).run(model, self.sequence, seed, waste)
            if found is not None and self.indirect:
                yield from filter(None, [INDIRECT.run(model, found.sequence, found.trajectory)])
            yield from filter(None, [found and until_arrival(found)])

    def _settled(self, residuals: Residuals) -> Iterator[Candidate]:
        from ocp.solving.settling import polished, settled

        model, direct = residuals.model, direct_search(self._engine)
        rounds = settled(residuals, self.sequence, self._engine, indirect=self.indirect)
        for found, sequence, smeared in rounds:
            if self.indirect and not smeared and (exact := polished(found, sequence)):
                yield Candidate(*exact, INDIRECT.method, INDIRECT.route)
            if model.system.linear.any():
                yield Candidate(found, sequence, Method.DIRECT, direct.route)
            yield from filter(None, [direct.run(model, sequence, found.trajectory)])


def _settling_pass(model: Model) -> int | None:
    """The pass after which all the arcs are mended at once, if any."""
    if model.delayed or model.renewals or len(model.breaks) < SOME_BREAKS:
        return None
    return 0 if len(model.breaks) >= MANY_BREAKS else DIRECT_PASSES[-1]


def _blurs_touches(latest: Pass) -> bool:
    """Whether a limit of high order is exceeded by more than the gaps between its touches."""
    residuals = latest.residuals
    limits = range(len(residuals.model.system.limits))
    high = [limit for limit in limits if of_high_order(residuals.model, limit)]
    return not latest.settled and bool(residuals.excess[..., high].max(initial=0) > TIGHT)


def indirect_obstacle(problem: Problem) -> str | None:
    """What rules out the indirect method before anything is solved."""
    return Model(problem).delay_obstacle if any(one.value for one in problem.delays) else None


def refusal(obstacle: str) -> str:
    return f"The indirect method does not apply, because {obstacle}. The direct method does."


def uphill(
    model: Model, sequence: ArcSequence, seed: Trajectory, engine: Engine, method: Method
) -> Candidate | None:
    """The best plan with these arcs, by the optimiser: Newton's method would return to a saddle."""
    found = direct_search(engine).run(model, sequence, seed)
    if found is None or method is Method.DIRECT or indirect_obstacle(model.problem):
        return found
    exact = INDIRECT.run(model, found.sequence, found.trajectory)
    slack = LIMIT * found.residuals.objective_scale
    if exact is not None and exact.verdict.stationary and exact.objective > found.objective - slack:
        return exact
    return found if method is Method.AUTO else None


def no_worse(found: Candidate, latest: Pass) -> bool:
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


def _best_direct(
    latest: Pass, sequence: ArcSequence, sharp: list[Candidate], sought: bool
) -> Candidate:
    """`sought` says whether exact arcs were looked for."""
    refined = Candidate(
        latest.residuals, sequence, Method.DIRECT, "Radau collocation on a refined mesh"
    )
    sound = [candidate for candidate in sharp if candidate.verdict.feasible]
    best = max([*sound, refined], key=lambda candidate: candidate.trajectory.objective)
    _require_a_plan(best)
    doubts = []
    flawed = best.verdict.unchecked or not best.verdict.stationary
    if flawed and not sought:
        doubts.append("under a delay the direct method is only as exact as its mesh")
    elif flawed and not latest.residuals.model.delay_obstacle:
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
