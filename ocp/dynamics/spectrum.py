"""The linearisation at an equilibrium and its characteristic roots, with or without delays."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ocp.dynamics.rest import RestProblem, data_of
from ocp.errors import InputError, NoSolutionError
from ocp.numerics.batch import Array, Batch
from ocp.numerics.delay_roots import LinearDelayEquation, Roots
from ocp.numerics.jacobians import Differentiate, compile_jacobian
from ocp.problem.problem import Problem

# The eigenvalue problem that stands in for a delay equation costs the cube of its order. It is
# refused beyond MAX_ORDER, unless the number of states and not the degree is the cause (empirical).
MAX_ORDER, MODEST_DEGREE = 800, 30
# Each root of a delay equation is refined by an eigenvalue problem as large as the states, so the
# work grows as the fourth power of their number. At this many it takes about half a minute.
MOST_DELAYED_STATES = 100


@dataclass(frozen=True)
class VariationalEquation:
    """dx/dt = present x(t) + the sum over `delayed` of matrix x(t - lag)."""

    present: Array
    delayed: dict[float, Array]

    def roots(self) -> Roots:
        """Rightmost first; none if the equations have no derivative here.

        With delays there are infinitely many: these are all the unstable ones and a few more.
        """
        if not all(np.isfinite(matrix).all() for matrix in (self.present, *self.delayed.values())):
            return np.zeros(0, dtype=complex)
        found = self._delay_roots() if self.delayed else np.linalg.eigvals(self.present)
        return np.asarray(found[np.lexsort((-found.imag, -found.real))], dtype=complex)

    def _delay_roots(self) -> Roots:
        equation = LinearDelayEquation(self.present, self.delayed)
        order = equation.degree * len(equation.remembered)
        if order > MAX_ORDER and equation.degree > MODEST_DEGREE:
            raise NoSolutionError(
                f"A delay of {max(self.delayed):g} is too long, against the model's rates, for its "
                "characteristic roots to be found. Shorten it, or use `simulate`."
            )
        return equation.roots()


def require_few_states(problem: Problem, most: int, job: str, instead: str) -> None:
    if (count := len(problem.states)) > most:
        raise InputError(
            f"{job} for at most {most} states, and this model has {count:,}. {instead}, or merge"
            " states into a coarser model."
        )


def require_roots(problem: Problem) -> None:
    """Refuse before the search, if the characteristic roots would take too long."""
    states = {state.name for state in problem.states}
    if any(delay.value and delay.state in states for delay in problem.delays):
        job = "With a delay, stability is worked out"
        require_few_states(problem, MOST_DELAYED_STATES, job, "Use `simulate`")


def linearisation(rest: RestProblem, point: Array, data: Array) -> VariationalEquation:
    """At a point of rest of dx/dt = f, 0 = g, with z eliminated: f_x - f_z g_z^-1 g_x."""
    e, count = rest.equations, rest.states.stop

    def build() -> tuple[Batch, Differentiate]:
        unknowns, given = ca.vertcat(e.z, e.x, e.lagged), ca.vertcat(e.u, data_of(e))
        lags = Batch([data_of(e)], [e.lags])
        return lags, compile_jacobian(unknowns, given, ca.vertcat(e.rates, e.residuals))

    lags_at, jacobian = e.compiled("linearisation", build)
    (lags,) = lags_at(data)
    moving = np.concatenate([point[rest.algebraics], point[rest.states], point[rest.repeated]])
    slopes = jacobian(moving, np.append(point[rest.controls], data)).toarray()
    by_algebraics, slopes = np.split(slopes, [len(rest.problem.algebraics)], axis=1)
    reduced = slopes[:count]
    if by_algebraics.size:
        try:
            reduced -= by_algebraics[:count] @ np.linalg.solve(
                by_algebraics[count:], slopes[count:]
            )
        except np.linalg.LinAlgError:
            reduced[:] = np.nan
    matrices = {0.0: reduced[:, :count].copy()}
    for lag, state, effect in zip(lags.tolist(), e.lagged_columns, reduced.T[count:], strict=True):
        # A control is constant here, whatever its delay.
        if state < count and effect.any():
            matrices.setdefault(max(lag, 0.0), np.zeros((count, count)))[:, state] += effect
    return VariationalEquation(matrices.pop(0.0), matrices)
