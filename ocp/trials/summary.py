"""From the runs to their statistics."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ocp.dynamics.limits import Breach
from ocp.errors import InputError
from ocp.numerics.batch import Array
from ocp.problem.problem import Problem
from ocp.trials.accuracy import StepBias
from ocp.trials.breaches import SharedBreach
from ocp.trials.levels import RiskLevel
from ocp.trials.paths import Paths
from ocp.trials.record import LEVELS, Record, quantiles_of
from ocp.trials.remarks import method_of, notes_on, share_of, warnings_on
from ocp.trials.result import Risk, Trials
from ocp.trials.scenarios import Scenarios


def sampled_names(problem: Problem) -> list[str]:
    """The states, the controls, and the definitions that read them and have values on the way."""
    names = [one.name for one in (*problem.states, *problem.controls)]
    for name in problem._tables["definitions"]:
        with suppress(InputError):
            kinds = problem.family.kinds(problem.expression(name, name))
            names += [name] * bool(kinds.keys() - {"time", "series"})
    return names


def standard_error(values: Array, scenarios: int) -> float | None:
    """Of the mean. The scenarios count as a sample, so the runs of one are not independent."""
    if len(values) == 1:
        return None
    errors = [values.std(ddof=1) / math.sqrt(len(values))]
    if scenarios > 1:
        errors.append(values.reshape(-1, scenarios).mean(axis=0).std(ddof=1) / math.sqrt(scenarios))
    return float(max(errors))


def _error(values: Array, paths: Paths, scenarios: Scenarios) -> float | None:
    certain = not paths.trial.ensemble.noise and not scenarios.columns
    return 0.0 if certain else standard_error(values, scenarios.count)


def summarised(
    found: tuple[Paths, Record, StepBias],
    scenarios: Scenarios,
    levels: dict[int, RiskLevel],
    decided: tuple[Breach, ...],
    runs: int,
    seed: int,
) -> Trials:
    """Without noise, `runs` may repeat the scenarios, which were followed once each."""
    paths, record, accuracy = found
    ensemble, instructions = paths.trial.ensemble, paths.trial.steering.instructions
    problem, t = ensemble.problem, ensemble.problem.start + paths.trial.grid.samples
    valued, names = problem.has_objective, record.names
    spread = dict(zip(LEVELS, quantiles_of(paths.objective).tolist(), strict=True))
    breaches = (*(SharedBreach(**vars(one)) for one in decided), *paths.breaches.found())
    broken = [
        f"In {share_of(one.share, ensemble.count)}, {one.described(problem)}" for one in breaches
    ]
    emptied = paths.motion.emptied.mean(axis=1).tolist()
    return Trials(
        problem=scenarios.written._deciding(instructions.decisions)[0],
        policy=dict(instructions.texts),
        decisions=dict(instructions.decisions),
        runs=runs,
        scenarios=scenarios.count if scenarios.columns else None,
        random_seed=seed if ensemble.noise else None,
        horizon=math.inf if problem.horizon == math.inf else paths.end,
        objective=float(paths.objective.mean()) if valued else None,
        objective_error=_error(paths.objective, paths, scenarios) if valued else None,
        objective_quantiles=spread if valued else None,
        objectives=np.resize(paths.objective, runs) if valued else None,
        method=method_of(paths),
        step=accuracy.step,
        step_error=accuracy.bias if valued else None,
        t=t,
        means=dict(zip(names, np.array(record.means).T, strict=True)),
        quantiles={
            name: dict(zip(LEVELS, rows, strict=True))
            for name, rows in zip(names, np.array(record.quantiles).transpose(1, 2, 0), strict=True)
        },
        risk=dict(_risks(paths, record, scenarios, levels)),
        emptied={problem.states[index].name: emptied[index] for index in ensemble.stocks},
        outside=float(paths.outside.mean()) if paths.trial.steering.feedback else None,
        breaches=breaches,
        warnings=(*warnings_on(paths, accuracy), *broken),
        notes=(
            *scenarios.notes,
            *_sampling_notes(paths, record, scenarios, runs),
            *notes_on(paths),
        ),
        _examples=dict(zip(names, np.array(record.examples).T, strict=True)),
        _outcomes={name: np.resize(one, runs) for name, one in _outcomes(paths, record, scenarios)},
        _labels=scenarios.labels,
    )


def _risks(
    paths: Paths, record: Record, scenarios: Scenarios, levels: dict[int, RiskLevel]
) -> Iterator[tuple[str, Risk]]:
    for index, level in levels.items():
        risk = Risk(
            level=float(np.mean(level.values)),
            reason=level.reason,
            until=float(paths.motion.problem.start + paths.trial.grid.span),
            probability=record.fallen[index][-1],
            error=_error(paths.falls.safe[index], paths, scenarios),
            so_far=np.array(record.fallen[index]),
            now=np.array(record.below[index]),
        )
        yield paths.motion.states[index], risk


def _outcomes(paths: Paths, record: Record, scenarios: Scenarios) -> Iterator[tuple[str, Array]]:
    """No heading is a possible name, so none can be a scenario's."""
    motion = paths.motion
    yield from scenarios.columns.items()
    if motion.problem.has_objective:
        yield "objective value", paths.objective
    yield from ((f"last {name}", x) for name, x in zip(motion.states, record.last, strict=True))
    yield from ((f"{motion.states[i]} risk", 1 - safe) for i, safe in paths.falls.safe.items())


def _sampling_notes(paths: Paths, record: Record, scenarios: Scenarios, runs: int) -> Iterator[str]:
    if not paths.motion.ensemble.noise and runs > scenarios.count:
        same = "the runs of a scenario are" if scenarios.columns else "all runs are"
        yield f'No state has noise, so {same} the same. A line such as noise = "0.3*x" adds it.'
    for index, fallen in record.fallen.items():
        if fallen[0]:
            yield (
                f"{paths.motion.states[index]} starts at or below its level of risk in"
                f" {share_of(fallen[0], runs)}, which counts as a fall."
            )
    if scenarios.count > 1:
        yield "The standard errors take the scenarios for a random sample, all equally likely."
