"""`sweep`: check the request, solve what is not yet on disk, and gather the points."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path

from ocp.direct.collocation import Engine
from ocp.errors import InputError, require_choice
from ocp.folders import replace_result
from ocp.problem.problem import Problem
from ocp.readout.frames import write_columns
from ocp.solving.entry import METHODS
from ocp.solving.request import require_solvable
from ocp.sweeps.axes import Values
from ocp.sweeps.chains import Job
from ocp.sweeps.design import Design, make_design
from ocp.sweeps.dispatch import Dispatch
from ocp.sweeps.journal import Journal
from ocp.sweeps.point import Point
from ocp.sweeps.result import TABLE_FILE, Sweep
from ocp.sweeps.workers import choose_workers

FIGURE = "sweep"


def sweep(
    problem: Problem,
    vary: Mapping[str, Values] | None = None,
    *,
    scenarios: str | PathLike[str] | None = None,
    horizon: float | str | None = None,
    method: str = "auto",
    backend: str = "casadi",
    solver: str = "ipopt",
    out: str | PathLike[str] | None = None,
    table: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """A plan for every combination of the values in `vary` and each row of the file `scenarios`.

    `vary` maps names to numbers, or to text such as "0:0.2:21". A point that cannot be solved
    has the status "failed" and a reason. With `out`, finished points go to that folder as they
    come, and the same call resumes. They are solved here, in `jobs` processes, on the Dask
    `scheduler` at an address, or on an `executor`. `progress` gets the count done and the total.
    At the end sweep.csv is written to `out`, unless `table` is false.
    """
    require_solvable(problem)
    require_choice("method", method, METHODS)
    workers = choose_workers(jobs, scheduler, executor)
    design = make_design(problem, vary, scenarios)
    job = Job(_with_horizon(problem, horizon, design), Engine.chosen(backend, solver), method)
    journal = None if out is None else Journal(Path(out), job, design)
    with workers as pool:
        points = _solve_all(job, design, journal, pool, progress)
    result = Sweep(job.problem, design.names, points)
    if out is not None and table:
        replace_result(Path(out), partial(write_table, result), figures=[FIGURE])
    return result


def write_table(result: Sweep, folder: Path) -> None:
    write_columns(folder / TABLE_FILE, result.columns())


def _with_horizon(problem: Problem, horizon: float | str | None, design: Design) -> Problem:
    if horizon is None:
        return problem
    if {"horizon", "time.horizon"}.difference(problem.parameters).intersection(design.names):
        raise InputError("The horizon is both given and varied. Keep one.")
    return problem.with_values({"time.horizon": horizon})


def _solve_all(
    job: Job,
    design: Design,
    journal: Journal | None,
    pool: Executor | None,
    progress: Callable[[int, int], None] | None,
) -> tuple[Point, ...]:
    held = journal.resume() if journal else {}
    # A failure may have had a passing cause, such as a solver that was not installed.
    done = {index: point for index, point in held.items() if point.status != "failed"}

    def record(points: dict[int, Point]) -> None:
        if journal and points:
            journal.add(points)
        done.update(points)
        if progress:
            progress(len(done), len(design))

    record({})
    chains = [[index for index in chain if index not in held] for chain in design.chains()]
    chains += [[index] for index in held if index not in done]
    dispatch = Dispatch(job, design, chains, record)
    if pool is None:
        dispatch.run_here()
    else:
        dispatch.run_on(pool)
    return tuple(done[index] for index in range(len(design)))
