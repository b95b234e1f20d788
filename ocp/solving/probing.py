"""Any expression of a problem, evaluated as plain numbers along a trajectory."""

from typing import Any

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.problem.expression import FLOATS, parse
from ocp.trajectory.trajectory import Trajectory


def variables_at(model: Model, trajectory: Trajectory, t: Array) -> dict[str, Array]:
    """Each variable at these times, with the states' starts and what is read with a delay."""
    problem, columns = model.problem, model.columns
    variables = (*problem.states, *problem.controls, *problem.algebraics)
    rows = trajectory.at(t)[..., columns.primal]
    start = np.where(np.isnan(model.initial), trajectory.at(0.0)[columns.x], model.initial)
    rows[t == 0, : model.n] = start
    values = {one.name: x for one, x in zip(variables, rows.T, strict=True)}
    values |= {f"{state.name}(0)": x for state, x in zip(problem.states, start, strict=True)}
    lagged = model.lagged(t, trajectory.at)
    return values | {delay.name: x for delay, x in zip(problem.delays, lagged.T, strict=True)}


def givens_at(model: Model, t: Array) -> dict[str, Any]:
    """What no plan changes: the time, the parameters and the series."""
    series = {one.name: np.polyval(one.line(t)[::-1], t) for one in model.problem.series}
    return {"t": t, **model.problem.inputs, **series}


def scope_at(model: Model, trajectory: Trajectory, t: float) -> dict[str, Any]:
    """The value of every name that an expression can read."""
    now = np.array(t)
    values = givens_at(model, now) | variables_at(model, trajectory, now)
    return model.problem.scope({name: float(value) for name, value in values.items()}, FLOATS)


def values_of(text: str, model: Model, trajectory: Trajectory, times: Array) -> Array:
    expression = parse(text)
    return np.array([expression.evaluate(scope_at(model, trajectory, t), FLOATS) for t in times])


def size_of(text: str, model: Model, trajectory: Trajectory) -> float:
    sizes = np.abs(values_of(text, model, trajectory, trajectory.edges[::4]))
    return float(np.nan_to_num(sizes, posinf=0).max()) or 1.0
