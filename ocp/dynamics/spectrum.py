"""The linearisation at an equilibrium and its characteristic roots, with or without delays."""

from dataclasses import dataclass
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.dynamics.rest import Rest, data_of, unknowns_of
from ocp.errors import NoSolutionError
from ocp.numerics.batch import Array, Batch

Roots: TypeAlias = NDArray[np.complex128]

# The order of the largest matrix that stands in for a delay equation.
LARGEST = 800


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
        guesses: Roots = np.linalg.eigvals(self._generator()).astype(complex)
        guesses = guesses[guesses.imag >= 0]
        wanted = (guesses.real > 0).sum() + len(self.present) + 2
        guesses = guesses[np.argsort(-guesses.real)][:wanted]
        roots = self._refined(guesses)
        # An eigenvalue that belongs to the discretisation moves far when it is refined.
        roots = roots[np.abs(roots - guesses) <= 1e-2 * np.abs(roots) + 1e-6 / max(self.delayed)]
        return np.concatenate([roots, roots[roots.imag != 0].conj()])

    def _generator(self) -> Array:
        """The equation on a Chebyshev grid over the past (Breda, Maset and Vermiglio's method)."""
        count, longest = len(self.present), max(self.delayed)
        coupling = sum(map(np.abs, self.delayed.values()), np.zeros_like(self.present))
        remembered = np.eye(count)[coupling.any(axis=0)]
        # By Gershgorin's argument, no unstable root oscillates faster than this.
        coupling += np.abs(self.present - np.diag(np.diag(self.present)))
        degree = 20 + int(np.abs(np.linalg.eigvals(coupling)).max() * longest)
        if degree * len(remembered) > max(LARGEST, 30 * len(remembered)):
            raise NoSolutionError(
                f"A delay of {longest:g} is too long, against the model's rates, for its "
                "characteristic roots to be found. Shorten it, or use `simulate`."
            )
        nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
        chebyshev = np.polynomial.chebyshev
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        slopes = (
            chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(to_series) * 2 / longest
        )

        def spread(weights: NDArray[np.floating]) -> Array:
            now, past = weights[:, :1], weights[:, 1:]
            return np.hstack([np.kron(now, remembered), np.kron(past, np.eye(len(remembered)))])

        top = np.hstack([self.present, np.zeros((count, degree * len(remembered)))])
        for lag, matrix in self.delayed.items():
            weights = chebyshev.chebvander([1 - 2 * lag / longest], degree) @ to_series
            top += matrix @ remembered.T @ spread(weights)
        return np.vstack([top, spread(slopes[1:])])

    def _refined(self, guesses: Roots) -> Roots:
        """Newton's method on the characteristic matrix, which also suits repeated roots."""
        roots, identity = guesses.copy(), np.eye(len(self.present))
        for _ in range(8):
            value = roots[:, None, None] * identity - self.present
            slope = np.broadcast_to(identity, value.shape).astype(complex)
            for lag, matrix in self.delayed.items():
                # The cap only touches roots that have run far to the left, and are dropped.
                term = np.exp(np.minimum(-roots.real * lag, 30) - 1j * roots.imag * lag)
                value -= term[:, None, None] * matrix
                slope += lag * term[:, None, None] * matrix
            steps = np.linalg.eigvals(np.linalg.solve(slope + 1e-14 * identity, value))
            step = steps[np.arange(len(roots)), np.abs(steps).argmin(axis=1)]
            roots -= np.where(guesses.imag == 0, step.real, step)
            if (np.abs(step) <= 1e-9 * np.abs(roots)).all():
                break
        return roots


def linearisation(rest: Rest, point: Array, data: Array) -> VariationalEquation:
    """At a point of rest, with the algebraic variables eliminated."""
    e, count = rest.equations, rest.states.stop

    def build() -> Batch:
        slopes = ca.jacobian(ca.vertcat(e.rates, e.residuals), ca.vertcat(e.z, e.x, e.lagged))
        return Batch([unknowns_of(e), data_of(e)], [e.lags], [e.at_rest(slopes)])

    lags, slopes = e.compiled("linearisation", build)(point, data)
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
    for lag, state, effect in zip(lags.tolist(), e.lagged_states, reduced.T[count:], strict=True):
        if effect.any():
            matrices.setdefault(max(lag, 0.0), np.zeros((count, count)))[:, state] += effect
    return VariationalEquation(matrices.pop(0.0), matrices)
