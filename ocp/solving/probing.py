"""Any expression of a problem, evaluated as plain numbers along a trajectory."""

from typing import Any

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.problem.expression import FLOATS, parse
from ocp.trajectory.trajectory import Trajectory


def scope_at(model: Model, trajectory: Trajectory, t: float) -> dict[str, Any]:
    """The value of every name that an expression can read."""
    problem, columns, now = model.problem, model.columns, np.array(t)
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    row = trajectory.at(t)[columns.primal]
    start = np.where(np.isnan(model.initial), trajectory.at(0.0)[columns.x], model.initial)
    row[: model.n] = start if t == 0 else row[: model.n]
    values = {"t": t, **problem.inputs} | {v.name: x for v, x in zip(variables, row, strict=True)}
    values |= {f"{state.name}(0)": x for state, x in zip(problem.states, start, strict=True)}
    lagged = model.lagged(now, trajectory.at)
    values |= {delay.name: x for delay, x in zip(problem.delays, lagged, strict=True)}
    values |= {one.name: np.polyval(one.line(now)[::-1], t) for one in problem.series}
    return problem.scope({name: float(value) for name, value in values.items()}, FLOATS)


def values_of(text: str, model: Model, trajectory: Trajectory, times: Array) -> Array:
    expression = parse(text)
    return np.array([expression.evaluate(scope_at(model, trajectory, t), FLOATS) for t in times])


def size_of(text: str, model: Model, trajectory: Trajectory) -> float:
    sizes = np.abs(values_of(text, model, trajectory, trajectory.edges[::4]))
    return float(np.nan_to_num(sizes, posinf=0).max()) or 1.0
