"""Commands about where a model rests under constant controls."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    warn,
    write_json,
)
from ocp.errors import InputError, OcpError
from ocp.readout.sample import MANY

if TYPE_CHECKING:
    from ocp.plan.plan import Plan

ControlOption = Annotated[
    list[str] | None,
    Option("--control", metavar="NAME=VALUE", help="Hold a control or a decision at this value."),
]


def equilibria(
    problem: ProblemArgument,
    control: ControlOption = None,
    lyapunov: Annotated[
        bool, Option("--lyapunov", help="Look for a Volterra function that decreases.")
    ] = False,
    region: Annotated[
        list[str] | None,
        Option(metavar="STATE=FROM:TO", help="Test the Volterra function over this range."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Find the equilibria at constant controls, and their stability."""
    from ocp.output.tables.equilibria import describe_equilibria

    model, levels = open_problem(problem, settings), pairs("--control", control)
    found = ocp.equilibria(model, levels, lyapunov=lyapunov, region=_ranges("--region", region))
    plan, warning = _optimal_path(found.problem) if out else (None, None)

    def write(folder: Path) -> None:
        from ocp.output.figures.phase import phase_figure
        from ocp.output.figures.style import save_figure

        write_json(folder / "equilibria.json", found.to_dict())
        save_figure(phase_figure(found, plan), folder, "phase")

    with saved_first(out, write):
        emit(found.to_dict(), lambda: describe_equilibria(found), as_json=as_json)
        if warning:
            warn(warning)


def bifurcations(
    problem: ProblemArgument,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=FROM:TO", help="The parameter, control or decision to vary."),
    ] = None,
    control: ControlOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Follow the equilibria as one value varies, and locate folds, crossings and Hopf points."""
    from ocp.output.tables.bifurcations import describe_bifurcations

    model = open_problem(problem, settings)
    found = ocp.bifurcations(model, _ranges("--vary", vary), pairs("--control", control))

    def write(folder: Path) -> None:
        from ocp.output.figures.bifurcation import bifurcation_figure
        from ocp.output.figures.style import save_figure

        write_json(folder / "bifurcations.json", found.to_dict())
        save_figure(bifurcation_figure(found), folder, "bifurcations")

    with saved_first(out, write):
        emit(found.to_dict(), lambda: describe_bifurcations(found), as_json=as_json)
        for message in found.warnings:
            warn(message)


def _ranges(option: str, given: list[str] | None) -> dict[str, tuple[float | str, float | str]]:
    ranges: dict[str, tuple[float | str, float | str]] = {}
    for name, text in pairs(option, given).items():
        ends = text.split(":")
        if len(ends) != 2 or not all(ends):
            raise InputError(f"{option} {name}={text}: write it as {option} {name}=FROM:TO.")
        ranges[name] = ends[0], ends[1]
    return ranges


def _optimal_path(problem: "ocp.Problem") -> tuple["Plan | None", str | None]:
    """The plan for the phase portrait, and a warning about it. Many states get none."""
    if not problem.has_objective or not problem.controls or len(problem.states) > MANY:
        return None, None
    try:
        plan = ocp.solve(problem)
    except OcpError as error:
        return None, f"The phase portrait has no optimal path. {error}"
    return plan, plan.warning
