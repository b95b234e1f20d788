"""A fit held against `simulate`, which integrates the past from its start by another method."""

import warnings

import numpy as np

from ocp.errors import OcpError
from ocp.fitting.collocation import Collocation, TrialFit
from ocp.problem.expression import ARRAYS
from ocp.trials.entry import simulate


def discrepancy(program: Collocation, trial: TrialFit) -> float:
    """The greatest relative difference in a fitted value; infinite if the simulation fails."""
    past, likelihood = program.equations.past, program.likelihood
    values = program.equations.quantities(trial.z).tolist()
    try:
        problem = past.problem.with_values(
            {one.parameter: value for one, value in zip(past.unknowns, values, strict=False)}
        )
        with warnings.catch_warnings(action="ignore"):
            run = simulate(problem)
    except OcpError:
        return np.inf
    predicted = []
    for sample in past.samples:
        t = sample.times.clip(problem.start, problem.start + problem.longest)
        leaves = {one.name: run[one.name](t) for one in (*problem.states, *problem.algebraics)}
        leaves |= {one.name: a + b * t for one in problem.series for a, b in [one.line(t)]}
        scope = problem.scope({**problem.inputs, **leaves, "t": t}, ARRAYS)
        predicted.append(sample.scaled(sample.model.evaluate(scope, ARRAYS) + 0 * t))
    gaps = likelihood.observed - np.concatenate(predicted) - trial.residuals
    return float(np.nan_to_num(np.abs(gaps), nan=np.inf, posinf=np.inf).max())
