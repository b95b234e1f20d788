"""`solve`, `show` and `compare`."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import ocp
from ocp.cli.arguments import Argument, Option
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
    write_json,
)
from ocp.cli.periods import EveryOption, PeriodsOutput, require_period
from ocp.cli.progress import progress_line
from ocp.cli.streams import hushed_errors
from ocp.errors import OcpError
from ocp.files import standard_output_to
from ocp.interrupts import answering
from ocp.output.tables.table import Table

if TYPE_CHECKING:
    from ocp.solving.monitor import Monitor

STANDARD_ERROR = 2

MethodOption = Annotated[str, Option(metavar="auto|direct|indirect", help="How to solve.")]
BackendOption = Annotated[str, Option(metavar="casadi|pyomo", help="The transcription.")]
SolverOption = Annotated[str, Option(metavar="ipopt|cyipopt", help="The binding of IPOPT.")]
IntervalsOption = Annotated[
    int | None, Option(metavar="N", help="One plain solve on N equal intervals.")
]
SeedOption = Annotated[
    Path | None, Option(metavar="DIR", help="Start from the plan saved in this folder.")
]
IpoptOption = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="An option for IPOPT.")]
LogOption = Annotated[bool, Option("--log", help="Show IPOPT's log on standard error.")]
SensitivityOption = Annotated[
    bool, Option("--sensitivity", help="Add the objective's derivative by each parameter.")
]
GlobalOption = Annotated[
    bool, Option("--global", help="Search for better optima too, and list those found.")
]
TimeLimitOption = Annotated[
    float | None,
    Option("--time-limit", metavar="SECONDS", help="Stop then, with the best plan so far."),
]


def solve(
    problem: ProblemArgument,
    horizon: HorizonOption = None,
    method: MethodOption = "auto",
    backend: BackendOption = "casadi",
    solver: SolverOption = "ipopt",
    intervals: IntervalsOption = None,
    seed: SeedOption = None,
    ipopt: IpoptOption = None,
    log: LogOption = False,
    time_limit: TimeLimitOption = None,
    every: EveryOption = None,
    sensitivity: SensitivityOption = False,
    global_search: GlobalOption = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Find the optimal plan, name its arcs and check it."""
    from ocp.solving.monitor import Watch, watching

    options = pairs("--ipopt", ipopt)
    # IPOPT writes to the process's standard output, which is kept for results.
    diverted = standard_output_to(STANDARD_ERROR) if log or options else nullcontext()
    watch = Watch(live=sys.stderr.isatty() and not log and "print_level" not in options)
    try:
        with diverted, hushed_errors(), watching(watch), progress_line(watch):
            model = open_problem(problem, settings)
            require_period(model, every, horizon)
            plan = ocp.solve(
                model,
                horizon=horizon,
                method=method,
                backend=backend,
                solver=solver,
                intervals=intervals,
                seed=ocp.load_plan(seed) if seed else None,
                ipopt=options,
                log=log,
                time_limit=time_limit,
                sensitivity=sensitivity,
                global_search=global_search,
            )
    except KeyboardInterrupt:
        if watch.monitor is not None:
            with answering():
                _present_so_far(watch.monitor, as_json, out)
        raise
    _present(plan, as_json, out, every)


def _present_so_far(monitor: "Monitor", as_json: bool, out: Path | None) -> None:
    """Without the figure, which takes longer than anyone waits after Ctrl-C."""
    from ocp.budget import Cutoff
    from ocp.solving.entry import plan_so_far

    try:
        _present(plan_so_far(monitor, Cutoff.INTERRUPT), as_json, out, drawn=False)
    except OcpError as error:
        print(f"Error: {error}", file=sys.stderr)


def show(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where solve --out saved a plan.")],
    every: EveryOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Print a saved plan again."""
    _present(ocp.load_plan(folder), as_json, out, every)


def _present(
    plan: "ocp.Plan",
    as_json: bool,
    out: Path | None,
    every: str | None = None,
    *,
    drawn: bool = True,
) -> None:
    from ocp.plan.storage import PERIODS_FILE

    periods = PeriodsOutput(plan, every)

    def write(folder: Path) -> None:
        plan.save(folder)
        periods.write(folder / PERIODS_FILE)
        if drawn:
            from ocp.output.figures.style import save_figure

            save_figure(plan.plot(), folder, "plan")

    def describe() -> Iterator[str | Table]:
        from ocp.output.tables.plan import describe_plan

        yield from describe_plan(plan, by_period=bool(every))
        yield from periods.describe()

    with saved_first(out, write, figures=["plan", PERIODS_FILE]):
        emit(plan.to_dict() | periods.to_dict() if as_json else None, describe, as_json=as_json)
        if plan.warning:
            warn(plan.warning)
        elif plan.doubts:
            warn(f"The plan passes every check, but {'; '.join(plan.doubts)}.")
    periods.finish(as_json=as_json)


def compare(
    problem: ProblemArgument,
    horizon: HorizonOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Solve by every method and back end, and set the results side by side."""
    from ocp.output.tables.comparison import describe_comparison

    found = ocp.compare(open_problem(problem, settings), horizon=horizon)

    def write(folder: Path) -> None:
        from ocp.output.figures.comparison import convergence_figure, overlay_figure
        from ocp.output.figures.style import save_figure

        write_json(folder / "comparison.json", found.to_dict())
        save_figure(overlay_figure(found), folder, "overlay")
        if found.meshes:
            save_figure(convergence_figure(found), folder, "convergence")

    with saved_first(out, write, figures=["convergence"]):
        emit(found.to_dict(), lambda: describe_comparison(found), as_json=as_json)
        if found.reference.warning:
            warn(found.reference.warning)
