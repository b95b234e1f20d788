"""Commands that write documents about a problem."""

import os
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
    saved_first,
    warn,
)
from ocp.errors import InputError
from ocp.files import json_text


def derive(
    problem: ProblemArgument,
    latex: Annotated[bool, Option("--latex", help="Print a LaTeX document.")] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Derive the Hamiltonian, costate equations, switching functions and singular controls."""
    derivation = ocp.derive(open_problem(problem, settings))
    with saved_first(out, derivation.save):
        if as_json:
            document = {"latex": derivation.latex()} if latex else {}
            print(json_text(derivation.to_dict() | document))
        else:
            print(derivation.latex() if latex else derivation._shown().text(), end="")


def report(
    problem: Annotated[
        str,
        Argument(
            metavar="PROBLEM",
            help="A problem file, a name from `ocp list`, or a folder with a saved plan.",
        ),
    ],
    horizon: HorizonOption = None,
    every: Annotated[
        str | None, Option(metavar="DT", help="The length of the periods in their table.")
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: Annotated[Path, Option("--out", metavar="DIR", help="Write report.html here.")] = Path(),
) -> None:
    """Write one HTML page with the model, its plan, the checks and the steady states."""
    made = ocp.report(_subject(problem, settings), horizon=horizon, every=every)
    lines = [f"Left out ({title}): {reason}" for title, reason in made.left_out.items()]
    with saved_first(out, made.save) as saved:
        data = {"path": str(out / "report.html") if saved else None, **made.to_dict()}
        ending = [f"Wrote {data['path']}"] if saved else data["sentences"]
        emit(data, lambda: [*data["notes"], *lines, *ending], as_json=as_json)
        if made.plan and made.plan.warning:
            warn(made.plan.warning)


def _subject(name: str, settings: list[str] | None) -> "ocp.Problem | ocp.Plan":
    """A formulation's name wins over a folder of the same name, which ./NAME reaches."""
    from ocp.problem.loading import bundled_files

    if name in bundled_files() or not os.path.isdir(name):  # noqa: PTH112 (Path's can raise)
        return open_problem(name, settings)
    if settings:
        raise InputError(f"--set cannot change the plan saved in {name}. Give its problem file.")
    return ocp.load_plan(name)
