"""The command that fits a model to data."""

from pathlib import Path
from typing import Annotated

import ocp
from ocp.cli.arguments import Option
from ocp.cli.common import (
    JsonOption,
    OutOption,
    ProblemArgument,
    SetOption,
    emit,
    open_problem,
    saved_first,
    warn,
)
from ocp.cli.progress import told_line
from ocp.files import write_file


def fit(
    problem: ProblemArgument,
    quick: Annotated[
        bool, Option(help="Give the estimates alone, without intervals or draws.")
    ] = False,
    draws: Annotated[int, Option(metavar="N", help="Make this many draws.")] = 1000,
    random_seed: Annotated[
        int, Option("--random-seed", metavar="S", help="The seed of the starts and the draws.")
    ] = 0,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Estimate parameters and stocks from catches and surveys, with their uncertainty."""
    from ocp.output.tables.fit import describe_fit

    model = open_problem(problem, settings)
    with told_line():
        found = ocp.fit(model, quick=quick, draws=draws, random_seed=random_seed)

    def write(folder: Path) -> None:
        from ocp.output.figures.style import save_figure
        from ocp.output.pages.fit import fit_page

        found._write(folder)
        save_figure(figure := found.plot(), folder, "fit")
        write_file(folder / "fit.html", fit_page(found, figure))

    with saved_first(out, write):
        emit(found.to_dict(), lambda: describe_fit(found), as_json=as_json)
        for message in found.warnings:
            warn(message)
