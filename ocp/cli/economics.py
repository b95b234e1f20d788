"""Commands about steady states and what they earn."""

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
    pairs,
    saved_first,
    write_json,
)


def steady(
    problem: ProblemArgument,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Find the optimal steady states, the bionomic equilibria and the greatest profit and yield."""
    from ocp.output.tables.steady import describe_steady_states

    found = ocp.steady(open_problem(problem, settings))

    def write(folder: Path) -> None:
        from ocp.output.figures.style import save_figure
        from ocp.output.figures.sustainable_yield import yield_figure

        write_json(folder / "steady.json", found.to_dict())
        save_figure(yield_figure(found), folder, "yield")

    with saved_first(out, write):
        emit(found.to_dict(), lambda: describe_steady_states(found), as_json=as_json)


def check(
    problem: ProblemArgument,
    at: Annotated[
        list[str] | None,
        Option("--at", metavar="NAME=VALUE", help="The claimed value of a state or control."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Say whether a point is an optimal steady state, to the digits given. If not, exit with 1."""
    from ocp.output.tables.steady import describe_verdict

    model, claim = open_problem(problem, settings), pairs("--at", at)
    verdict = ocp.check(model, claim)
    with saved_first(out, lambda folder: write_json(folder / "check.json", verdict.to_dict())):
        emit(verdict.to_dict(), lambda: describe_verdict(verdict, claim), as_json=as_json)
    if not verdict.holds:
        raise SystemExit(1)
