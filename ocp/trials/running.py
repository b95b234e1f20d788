"""From a request for many runs to a Trial, and on to its result."""

import math
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.dynamics.arguments import read_whole
from ocp.dynamics.controls import Given
from ocp.dynamics.instructions import read_instructions
from ocp.dynamics.limits import TAIL, Breach
from ocp.dynamics.simulation import Simulation, last_time
from ocp.errors import InputError
from ocp.plan.applying import plan_instructions, plan_length, plan_notes
from ocp.plan.plan import Plan
from ocp.problem.messages import listing, shorten
from ocp.problem.problem import Problem
from ocp.rules.policy import Policy
from ocp.trials.accuracy import accurate_runs
from ocp.trials.ensemble import Ensemble
from ocp.trials.grid import TimeGrid
from ocp.trials.levels import levels_of, require_levels
from ocp.trials.paths import Trial
from ocp.trials.record import Record
from ocp.trials.result import Trials
from ocp.trials.scenarios import Scenarios, read_scenarios
from ocp.trials.single import single_path
from ocp.trials.steering import Feedback, Steering, rule_instructions
from ocp.trials.summary import sampled_names, summarised

DEFAULT_SEED = 0
# Runs times states. Some dozens of arrays of this length fit in 2 GB.
MOST_VALUES = 4_000_000


@np.errstate(all="ignore")
def many_runs(
    problem: Problem,
    controls: Given | None,
    source: Plan | Policy | None,
    runs: int | None,
    random_seed: int | None,
    file: str | PathLike[str] | None,
    below: Given | None,
) -> Trials:
    """The runs are shared equally between the scenarios, and so rounded up."""
    wanted = 1 if runs is None else read_whole("runs", runs, least=1)
    seed = DEFAULT_SEED if random_seed is None else read_whole("random_seed", random_seed, least=0)
    if not isinstance(file, str | PathLike | None):
        raise InputError(f"scenarios: expected the path of a table, got {shorten(repr(file))}.")
    scenarios = Scenarios(problem, problem) if file is None else read_scenarios(Path(file), problem)
    count = -(-wanted // scenarios.count) * scenarios.count
    if count > (most := MOST_VALUES // len(problem.states)):
        raise InputError(f"{count:,} runs do not fit in memory. Keep to {most:,} for this model.")
    trial, decided = _trial(scenarios, controls, source, count, {} if below is None else below)
    found = accurate_runs(trial, seed, partial(Record, sampled_names(trial.ensemble.problem)))
    return summarised(
        found, scenarios, levels_of(below or {}, trial.ensemble), decided, count, seed
    )


@np.errstate(all="ignore")
def under_rule(problem: Problem, controls: Given | None, policy: Policy) -> Simulation:
    quiet = problem.with_values({f"states.{name}.noise": 0 for name in problem._noisy})
    trial, decided = _trial(Scenarios(quiet, quiet), controls, policy, 1, {})
    return single_path(trial, problem._deciding(trial.steering.instructions.decisions)[0], decided)


def _trial(
    scenarios: Scenarios,
    controls: Given | None,
    source: Plan | Policy | None,
    count: int,
    below: Given,
) -> tuple[Trial, tuple[Breach, ...]]:
    """With the bounds that the decisions break."""
    written = scenarios.problem
    if written.algebraics:
        raise InputError(
            "Many runs, and a saved rule, are not available with algebraic variables"
            f" ({listing(one.name for one in written.algebraics)}). Solve their equations and write"
            " them under [definitions], or simulate one path under controls or a plan."
        )
    if isinstance(source, Plan):
        instructions = plan_instructions(written, source)
    else:
        instructions = (rule_instructions if source else read_instructions)(written, controls)
    problem, settled = written._deciding(instructions.decisions)
    problem._require_noise_series()
    require_levels(problem, below)
    ensemble = Ensemble(problem, scenarios.inputs, np.arange(scenarios.count), instructions.starts)
    scenarios.require_valid(ensemble)
    if ensemble.noise:
        ensemble = ensemble.with_rows(np.arange(count) % scenarios.count)
    length = _length(ensemble, source)
    feedback = Feedback(problem, source) if isinstance(source, Policy) else None
    notes = tuple(plan_notes(written, source)) if isinstance(source, Plan) else ()
    steering = Steering(instructions, length, feedback, notes)
    levels = partial(levels_of, below)
    trial = Trial(
        ensemble, steering, TimeGrid(ensemble, steering), settled, levels, scenarios.describe
    )
    return trial, tuple(instructions.breaches(written, problem))


def _length(ensemble: Ensemble, source: Plan | Policy | None) -> float:
    """The most that is needed; an infinite horizon's is that of the least discount."""
    problem = ensemble.problem
    length = plan_length(problem, source) if isinstance(source, Plan) else last_time(problem)
    if problem.horizon != math.inf:
        return length
    if not problem.discount:
        raise InputError("Without a discount, the runs have no end. Give a finite horizon.")
    known = source.known_until - problem.start if isinstance(source, Plan) else math.inf
    return min(TAIL / float(np.min(ensemble.discount)), known)
