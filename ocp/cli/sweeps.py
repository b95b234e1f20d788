"""`sweep`."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ocp
from ocp.cli.arguments import Option
from ocp.cli.common import (
    HorizonOption,
    JsonOption,
    OutOption,
    ProblemArgument,
    SetOption,
    emit,
    open_problem,
    pairs,
    saved_first,
    warn,
)
from ocp.cli.plans import BackendOption, MethodOption, SolverOption
from ocp.cli.progress import counted_points
from ocp.errors import InputWarning

if TYPE_CHECKING:
    from ocp.sweeps.result import Sweep

VaryOption = Annotated[
    list[str] | None,
    Option(metavar="NAME=FROM:TO:COUNT|NAME=A,B,C", help="What to vary; several make a grid."),
]
ScenariosOption = Annotated[
    Path | None, Option(metavar="FILE", help="A CSV or .xlsx file with a row for each scenario.")
]
JobsOption = Annotated[int, Option(metavar="N", help="Solve in N local processes.")]
SchedulerOption = Annotated[
    str | None, Option(metavar="ADDRESS", help="Solve on this Dask scheduler's workers.")
]


def sweep(
    problem: ProblemArgument,
    vary: VaryOption = None,
    scenarios: ScenariosOption = None,
    horizon: HorizonOption = None,
    method: MethodOption = "auto",
    backend: BackendOption = "casadi",
    solver: SolverOption = "ipopt",
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Solve for each value, grid point or scenario. With --out, it resumes where it stopped."""
    varied = pairs("--vary", vary)
    for name in varied.keys() & pairs("--set", settings).keys():
        raise ocp.InputError(f"{name} has both --set and --vary. Keep one.")
    with _stoppable(out), _warnings_at_once(), counted_points() as progress:
        result = ocp.sweep(
            open_problem(problem, settings),
            varied,
            scenarios=scenarios,
            horizon=horizon,
            method=method,
            backend=backend,
            solver=solver,
            out=out,
            table=False,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    _present(result, as_json, out)


def _present(result: "Sweep", as_json: bool, out: Path | None) -> None:
    from ocp.output.tables.sweep import describe_sweep
    from ocp.sweeps.running import FIGURE, write_table

    all_failed = all(point.status == "failed" for point in result.points)

    def write(folder: Path) -> None:
        from ocp.output.figures.style import save_figure

        write_table(result, folder)
        if not all_failed:
            save_figure(result.plot(), folder, FIGURE)

    with saved_first(out, write, figures=[FIGURE]):
        emit(result.to_dict() if as_json else None, lambda: describe_sweep(result), as_json=as_json)
    if all_failed:
        raise ocp.NoSolutionError(f"Every point failed. The first: {result.points[0].reason}")
    if not all(point.verified for point in result.points):
        warn(f"Not every point is verified: {result.tally}. Each has its reason.")


@contextmanager
def _warnings_at_once() -> Iterator[None]:
    """A note on the scenario file is shown before the long wait, and as a plain line."""
    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        yield


@contextmanager
def _stoppable(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f"The finished points are in {out}, and the same command resumes."
        lost = "With --out DIR, a sweep keeps its finished points and resumes."
        print(f"Stopped. {kept if out else lost}", file=sys.stderr)
        raise
