"""The command for rules."""

from pathlib import Path
from typing import Annotated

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
from ocp.cli.progress import told_line


def policy(
    problem: ProblemArgument,
    horizon: HorizonOption = None,
    region: Annotated[
        list[str] | None, Option(metavar="NAME=A:B", help="Cover this range of a state.")
    ] = None,
    tolerance: Annotated[
        float | None, Option(metavar="SHARE", help="Refine until the relative error is this.")
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Find the best rule for every stock, under noise too, by dynamic programming."""
    from ocp.output.tables.policy import describe_policy

    model, ranges = open_problem(problem, settings), pairs("--region", region)
    with told_line():
        rule = ocp.policy(model, horizon=horizon, region=ranges, tolerance=tolerance)

    def write(folder: Path) -> None:
        from ocp.output.figures.style import save_figure

        rule._write(folder)
        save_figure(rule.plot(), folder, "policy")

    with saved_first(out, write):
        emit(rule.to_dict(), lambda: describe_policy(rule), as_json=as_json)
        for doubt in rule.doubts:
            warn(doubt)
