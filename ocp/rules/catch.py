"""What a rule takes from the stocks."""

import numpy as np

from ocp.economics.steady_state import yield_of
from ocp.model.equations import equations_of, parameter_values, series_coefficients_at
from ocp.numerics.batch import Array, Batch
from ocp.problem.problem import Problem


@np.errstate(all="ignore")
def catch_rate(problem: Problem, t: float, x: Array, u: Array) -> Array:
    """The rates with the controls at 0, less the rates with them, summed over the states."""
    e = equations_of(problem)
    inputs = [e.t, e.x, e.u, e.series_coefficients, e.p]
    batch = e.compiled("catch", lambda: Batch(inputs, [yield_of(e)]))
    lines = series_coefficients_at(problem, np.array(t))
    return batch([t], x, u, lines, parameter_values(problem))[0][:, 0]
