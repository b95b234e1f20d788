"""`solve`, `show` and `compare`."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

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
    warn,
)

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
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Find the optimal plan, name its arcs and check it."""
    options = {name: _typed(value) for name, value in pairs("--ipopt", ipopt).items()}
    with warnings.catch_warnings(), _output_to_errors() if log or options else nullcontext():
        warnings.simplefilter("ignore", ocp.UnverifiedWarning)
        plan = ocp.solve(
            open_problem(problem, settings),
            horizon=horizon,
            method=method,
            backend=backend,
            solver=solver,
            intervals=intervals,
            seed=ocp.load_plan(seed) if seed else None,
            ipopt=options,
            log=log,
        )
    _present(plan, as_json, out)


def _typed(value: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    return value


@contextmanager
def _output_to_errors() -> Iterator[None]:
    """IPOPT writes to the process's standard output, which is kept for results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def show(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where solve --out saved a plan.")],
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Print a saved plan again."""
    _present(ocp.load_plan(folder), as_json, out)


def _present(plan: "ocp.Plan", as_json: bool, out: Path | None) -> None:
    from ocp.output.tables.plan import describe_plan

    # The result is printed first, so that a folder that cannot be written does not lose it.
    emit(plan.to_dict() if as_json else None, lambda: describe_plan(plan), as_json=as_json)
    if plan.warning:
        warn(plan.warning)
    if out is not None:
        from ocp.output.figures.style import save_figure

        plan.save(out)
        save_figure(plan.plot(), out, "plan")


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
    target = out / "comparison.json" if out else None
    emit(found.to_dict(), lambda: describe_comparison(found), as_json=as_json, save_as=target)
    if found.reference.warning:
        warn(found.reference.warning)
    if out is not None:
        from ocp.output.figures.comparison import convergence_figure, overlay_figure
        from ocp.output.figures.style import save_figure

        save_figure(overlay_figure(found), out, "overlay")
        if found.meshes:
            save_figure(convergence_figure(found), out, "convergence")
