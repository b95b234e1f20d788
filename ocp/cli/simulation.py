"""`simulate`, for one path or for many runs."""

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
from ocp.cli.progress import told_line
from ocp.errors import InputError
from ocp.output.tables.many import breach_sentences

if TYPE_CHECKING:
    from ocp.dynamics.simulation import Simulation
    from ocp.trials.result import Trials

# Not periods.csv, which may be a plan's in the same folder.
PERIODS_FILE = "simulation-periods.csv"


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
    from ocp.output.tables.simulation import describe_simulation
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
