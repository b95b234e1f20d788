"""Commands about steady states and what they earn."""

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
    emit(
        found.to_dict(),
        lambda: describe_steady_states(found),
        as_json=as_json,
        save_as=out and out / "steady.json",
    )
    if out:
        from ocp.output.figures.style import save_figure
        from ocp.output.figures.sustainable_yield import yield_figure

        save_figure(yield_figure(found), out, "yield")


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

    model = open_problem(problem, settings)
    verdict = ocp.check(model, pairs("--at", at))
    emit(
        verdict.to_dict(),
        lambda: describe_verdict(verdict, model),
        as_json=as_json,
        save_as=out and out / "check.json",
    )
    if not verdict.holds:
        raise SystemExit(1)
