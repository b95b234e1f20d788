"""A worker's task: follow a chain of neighbours, each from the plan before it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ocp.direct.collocation import Engine
from ocp.errors import OcpError, memory_shortage
from ocp.plan.plan import Plan
from ocp.problem.problem import Problem
from ocp.solving.candidate import Method
from ocp.solving.entry import quiet_solve
from ocp.solving.seeding import Seed
from ocp.sweeps.point import SCALARS, Point

# Two verified plans whose objectives differ by more than this share are different optima.
SAME_OPTIMUM = 1e-7
# A seed is extrapolated from this many of the latest plans, by a cubic.
EXTRAPOLATED = 4


class Request(NamedTuple):
    values: dict[str, float]
    label: str | None


@dataclass(frozen=True)
class Job:
    """What all the points of a sweep have in common."""

    problem: Problem
    engine: Engine
    method: str

    def solve(self, request: Request, seed: Seed | None = None) -> tuple[Point, Plan | None]:
        try:
            problem = self.problem.with_values(request.values)
            plan = quiet_solve(problem, self.engine, Method(self.method), seed=seed)
        except Exception as error:
            # Even a fault in a library costs one row, and not the whole sweep.
            cause = memory_shortage(error) or error
            kind = "" if isinstance(cause, OcpError) else f"{type(cause).__name__}: "
            reason = f"{kind}{cause}".removeprefix(f"{self.problem.origin}: ")
            return Point(*request, "failed", reason), None
        status = "verified" if plan.verified else "unverified"
        kept = {key: getattr(plan, key) for key in (*SCALARS, "arcs", "steady_state", "decisions")}
        return Point(*request, status, plan.warning, **kept), plan


def advance(job: Job, chain: Sequence[Request]) -> list[Point]:
    """The first points of the chain, at least one. The rest of it is a chain of its own.

    A run of seeded plans can stay with a local optimum after another has overtaken it. So a point
    with any sign of several optima is solved afresh. And even with none, the run starts with a
    fresh solve, and counts only as far as another fresh solve agrees with it.
    """
    job = replace(job, problem=_resident(job.problem, job.problem.origin))
    point, plan = job.solve(chain[0])
    run, beyond = [point], []
    recent: list[tuple[Point, Plan]] = []
    for request in chain[1:]:
        if plan is None or not point.verified:
            break
        recent = [(point, plan), *recent[: EXTRAPOLATED - 1]]
        point, plan = job.solve(request, _seed(recent, request)._replace(shortcut=True))
        if plan is None or not plan._seeded:
            beyond.append(point)
            break
        run.append(point)
    confirmed = _confirmed(job, run)
    return run + beyond if confirmed == len(run) else run[:confirmed]


def _seed(recent: Sequence[tuple[Point, Plan]], request: Request) -> Seed:
    """Lagrange's extrapolation from the latest plans, where one value moves by modest steps."""
    (latest, plan), *older = recent
    moving = [name for name, value in request.values.items() if value != latest.values[name]]
    if len(moving) != 1:
        return Seed(plan)
    target, known = request.values[moving[0]], [point.values[moving[0]] for point, _ in recent]
    if len(set(known)) < len(known):
        return Seed(plan)
    weights = [math.prod((target - b) / (a - b) for b in known if b != a) for a in known[1:]]
    before = [(earlier, weight) for (_, earlier), weight in zip(older, weights, strict=True)]
    return Seed(plan, before if sum(map(abs, weights)) <= 2**EXTRAPOLATED else ())


@lru_cache(maxsize=1)
def _resident(problem: Problem, origin: str) -> Problem:
    """This process's first copy of the problem, which holds the compiled functions.

    Equal problems may differ in their `origin`, which messages name, so that is a part of the key.
    """
    return problem


def _confirmed(job: Job, run: Sequence[Point]) -> int:
    """How many points of the run hold: all if the last does, else as many as bisection finds."""
    holds, fails, trial = 0, len(run), len(run) - 1
    while trial > holds:
        if _agrees_afresh(job, run[trial]):
            holds = trial
        else:
            fails = trial
        trial = (holds + fails) // 2
    return holds + 1


def _agrees_afresh(job: Job, seeded: Point) -> bool:
    fresh, _ = job.solve(Request(dict(seeded.values), seeded.label))
    return (
        fresh.verified
        and math.isclose(fresh.objective, seeded.objective, rel_tol=SAME_OPTIMUM)
        and all(fresh.kinds(control) == seeded.kinds(control) for control in seeded.arcs)
    )
