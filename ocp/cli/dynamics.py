"""Commands about how a model behaves under given controls."""

import warnings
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
    write_json,
)
from ocp.cli.periods import EveryOption, PeriodsOutput, require_period
from ocp.errors import InputError, OcpError
from ocp.output.tables.many import breach_sentences
from ocp.readout.sample import MANY

if TYPE_CHECKING:
    from ocp.dynamics.simulation import Simulation
    from ocp.plan.plan import Plan
    from ocp.trials.result import Trials

# Not periods.csv, which may be a plan's in the same folder.
PERIODS_FILE = "simulation-periods.csv"

ControlOption = Annotated[
    list[str] | None,
    Option("--control", metavar="NAME=VALUE", help="Hold a control or a decision at this value."),
]


def simulate(
    problem: ProblemArgument,
    control: Annotated[
        list[str] | None,
        Option(metavar="NAME=EXPRESSION", help="A control's policy, or a decision's value."),
    ] = None,
    plan: Annotated[
        Path | None, Option(metavar="DIR", help="Apply this saved plan, in place of --control.")
    ] = None,
    policy: Annotated[
        Path | None, Option(metavar="DIR", help="Follow this saved rule, in place of --control.")
    ] = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="Follow so many paths under the noise.")
    ] = None,
    random_seed: Annotated[
        int | None, Option("--random-seed", metavar="S", help="Of the noise; 0 if absent.")
    ] = None,
    scenarios: Annotated[
        Path | None, Option(metavar="FILE", help="A run for each row of this CSV or .xlsx table.")
    ] = None,
    below: Annotated[
        list[str] | None,
        Option(metavar="STATE=LEVEL", help="Give the risk that a state falls below this level."),
    ] = None,
    horizon: HorizonOption = None,
    every: EveryOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
) -> None:
    """Follow controls, a saved plan or a saved rule through time, once or in many runs."""
    from ocp.cli.progress import told_line
    from ocp.trials.result import Trials

    model = open_problem(problem, settings)
    if every is not None and (runs is not None or scenarios is not None):
        raise InputError(
            "--every is for one path. Leave it out; with --out, runs.csv has the runs through time."
        )
    require_period(model, every, horizon)
    with told_line():
        found = ocp.simulate(
            model,
            pairs("--control", control),
            horizon,
            plan=plan,
            policy=policy,
            runs=runs,
            random_seed=random_seed,
            scenarios=scenarios,
            below=pairs("--below", below),
        )
    if isinstance(found, Trials):
        _present_trials(found, as_json, out)
    else:
        _present_path(found, every, as_json, out)


def _present_trials(found: "Trials", as_json: bool, out: Path | None) -> None:
    from ocp.output.tables.trials import describe_trials
    from ocp.readout.frames import write_columns

    def write(folder: Path) -> None:
        from ocp.output.figures.fan import fan_figure
        from ocp.output.figures.style import save_figure

        write_json(folder / "runs.json", found.to_dict())
        write_columns(folder / "runs.csv", found._columns())
        write_columns(folder / "outcomes.csv", found._run_columns())
        save_figure(fan_figure(found), folder, "runs")

    with saved_first(out, write):
        emit(found.to_dict(), lambda: describe_trials(found), as_json=as_json)
        for message in breach_sentences(found.warnings):
            warn(message)


def _present_path(run: "Simulation", every: str | None, as_json: bool, out: Path | None) -> None:
    from ocp.output.tables.dynamics import describe_simulation
    from ocp.readout.frames import write_columns

    periods = PeriodsOutput(run, every)

    def write(folder: Path) -> None:
        from ocp.output.figures.simulation import simulation_figure
        from ocp.output.figures.style import save_figure

        write_json(folder / "simulation.json", run.to_dict())
        write_columns(folder / "simulation.csv", run._columns())
        periods.write(folder / PERIODS_FILE)
        save_figure(simulation_figure(run), folder, "simulation")

    with saved_first(out, write, figures=[PERIODS_FILE]):
        data = run.to_dict() | periods.to_dict() if as_json else None
        emit(data, lambda: [*describe_simulation(run), *periods.describe()], as_json=as_json)
        for message in breach_sentences(run.warnings):
            warn(message)
    periods.finish(as_json=as_json)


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
    from ocp.output.tables.dynamics import describe_equilibria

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
    from ocp.output.tables.dynamics import describe_bifurcations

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
        with warnings.catch_warnings(action="ignore", category=ocp.UnverifiedWarning):
            plan = ocp.solve(problem)
    except OcpError as error:
        return None, f"The phase portrait has no optimal path. {error}"
    return plan, plan.warning
