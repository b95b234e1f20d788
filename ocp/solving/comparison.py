"""Every method and back end on one problem, beside the best constant effort."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from math import inf
from typing import Any

from ocp.direct.collocation import BACKENDS, Engine
from ocp.display import Displayed, Plotted
from ocp.economics.constant import best_constant_controls
from ocp.errors import OcpError
from ocp.interrupts import interruptible
from ocp.plain.form import plain_form
from ocp.plan.plan import Plan
from ocp.problem.problem import Problem
from ocp.solving.candidate import Method
from ocp.solving.entry import quiet_solve
from ocp.solving.request import needs_horizon_search, require_solvable

MESHES = (25, 50, 100, 200, 400)
# With this many states and controls, all the runs together take over a minute. A larger problem
# gets one run of each method.
MOST_VARIABLES = 50
# Each step of the search for the best constants simulates once for each control.
MOST_CONSTANTS = 20


@dataclass(frozen=True, repr=False)
class Run(Displayed):
    """`gap` is relative to the reference's objective; `switch_gap` is None if the arcs differ."""

    plan: Plan
    seconds: float
    gap: float
    switch_gap: float | None

    def to_dict(self) -> dict[str, Any]:
        gaps = {"gap": self.gap, "switch_gap": self.switch_gap}
        return {**self.plan.summary(), "seconds": self.seconds, **gaps}

    def __repr__(self) -> str:
        way = f"{self.plan.method}, {self.plan.backend}, {self.plan.solver}"
        return f"<Run {way}: objective {self.plan.objective:.10g}, gap {self.gap:.1e}>"


@dataclass(frozen=True, repr=False)
class Comparison(Plotted):
    """`skipped` gives the reason for each run that is missing, and `meshes` the plain solves."""

    reference: Plan
    runs: tuple[Run, ...]
    skipped: Mapping[str, str]
    meshes: Mapping[int, Run]
    constant: Mapping[str, Any] | None

    def to_dict(self) -> dict[str, Any]:
        summary = self.reference.summary()
        return {
            "runs": [run.to_dict() for run in self.runs],
            "skipped": dict(self.skipped),
            "steady_state": summary["steady_state"],
            "approach": summary["approach"],
            "best_constant": self.constant,
            "meshes": [
                {"intervals": count, "objective": run.plan.objective, "gap": run.gap}
                | {"switch_gap": run.switch_gap, "seconds": run.seconds}
                for count, run in self.meshes.items()
            ],
            "notes": list(self.reference.notes),
        }

    def __repr__(self) -> str:
        gap = max(abs(run.gap) for run in self.runs)
        best = f"objective {self.reference.objective:.10g}"
        return f"<Comparison of {len(self.runs)} runs: {best}, largest gap {gap:.1e}>"


@interruptible()
def compare(problem: Problem, *, horizon: float | str | None = None) -> Comparison:
    """Solve in every way that applies. The reference is the first verified plan, else the best."""
    require_solvable(problem)
    if horizon is not None:
        problem = problem.with_values({"time.horizon": horizon})
    timed, errors = [], {}
    large = len(problem.states) + len(problem.controls) > MOST_VARIABLES
    for method, engine in islice(_ways(), 2 if large else None):
        try:
            timed.append(_timed(problem, engine, method))
        except OcpError as error:
            errors[f"{method}, {engine.backend}, {engine.solver}"] = error
    if not timed:
        raise list(errors.values())[1]
    skipped = {way: str(error) for way, error in errors.items()}
    if large:
        skipped["pyomo, cyipopt and equal intervals"] = (
            f"With more than {MOST_VARIABLES} states and controls they would take minutes. `solve`"
            " runs any one of them, by its backend, solver or intervals."
        )
    elif find_spec("cyipopt") is None:
        skipped["cyipopt"] = 'It is not installed: pip install ".[cyipopt-wheels]" adds it.'
    sign = 1 if problem.sense == "maximize" else -1
    plans = [plan for plan, _ in timed]
    best = max(plans, key=lambda plan: sign * plan.objective)
    reference = next((plan for plan in plans if plan.verified), best)
    runs = tuple(_run(*pair, reference) for pair in timed)
    meshes = {} if large else {n: _run(*pair, reference) for n, pair in _plain_solves(problem)}
    if len(problem.controls) > MOST_CONSTANTS:
        skipped["the best constant effort"] = f"It is sought for at most {MOST_CONSTANTS} controls."
        return Comparison(reference, runs, skipped, meshes, None)
    return Comparison(reference, runs, skipped, meshes, _constant(problem))


def _ways() -> Iterator[tuple[str, Engine]]:
    yield "indirect", Engine()
    solvers = ["ipopt", *(["cyipopt"] if find_spec("cyipopt") else [])]
    for backend, module in BACKENDS.items():
        # Imported here, so that no run's time includes it.
        import_module(module)
        yield from (("direct", Engine(backend, solver)) for solver in solvers)


def _timed(
    problem: Problem, engine: Engine, method: str, intervals: int | None = None
) -> tuple[Plan, float]:
    began = time.perf_counter()
    return quiet_solve(problem, engine, Method(method), intervals), time.perf_counter() - began


def _plain_solves(problem: Problem) -> Iterator[tuple[int, tuple[Plan, float]]]:
    if problem.horizon == inf or needs_horizon_search(plain_form(problem).problem):
        return
    for count in MESHES:
        try:
            yield count, _timed(problem, Engine(), "direct", count)
        except OcpError:
            # A mesh can be too coarse to meet the constraints; it then has no point to show.
            continue


def _run(plan: Plan, seconds: float, reference: Plan) -> Run:
    gap = (plan.objective - reference.objective) / (abs(reference.objective) or 1.0)
    own, wanted = (
        [(name, arc) for name, arcs in one.arcs.items() for arc in arcs]
        for one in (plan, reference)
    )
    if [(name, arc.kind) for name, arc in own] != [(name, arc.kind) for name, arc in wanted]:
        return Run(plan, seconds, gap, None)
    shifts = (
        abs(one.start - other.start) for (_, one), (_, other) in zip(own, wanted, strict=True)
    )
    return Run(plan, seconds, gap, max(shifts, default=0.0))


def _constant(problem: Problem) -> dict[str, Any] | None:
    found = best_constant_controls(problem)
    return found and {"controls": found.controls, "objective": found.objective}
