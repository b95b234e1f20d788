"""The rightmost characteristic roots of dx/dt = A x(t) + the sum of B_k x(t - lag_k).

They are the s at which D(s) = s I - A - the sum of B_k exp(-s lag_k) is singular. The eigenvalues
of the equation's infinitesimal generator, collocated at Chebyshev points, come close to them
(Breda, Maset and Vermiglio, 2005). Newton's method, in the form of successive linear problems
(Ruhe, 1973), refines those: solve D(s) v = d D'(s) v for the least d, and move to s - d.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ocp.numerics.batch import Array
from ocp.numerics.newton import newton_iteration

Roots: TypeAlias = NDArray[np.complex128]

# The degree, before one is added for each radian that a root turns over the delay (empirical).
BASE_DEGREE = 20
# Roots refined beyond the unstable ones and one for each state, as some prove spurious.
SPARE_ROOTS = 2
# Convergence is quadratic and the guesses are close, so few steps reach rounding error.
NEWTON_TOLERANCE, NEWTON_ITERATIONS = 1e-9, 8
# An eigenvalue belongs to the discretisation if refining moves it by more than this share of
# itself, plus this share of 1 / lag (empirical).
SPURIOUS_RTOL, SPURIOUS_ATOL = 1e-2, 1e-6
# Keeps exp(-s lag) finite. It only touches roots that have run far to the left, and are dropped.
MAX_EXPONENT = 30
# Added to the diagonal of D'(s), so that a singular one still gives a step.
SLOPE_SHIFT = 1e-14


@dataclass(frozen=True)
class LinearDelayEquation:
    """`present` is A, and `delayed` has B_k under each lag, of which there is at least one."""

    present: Array
    delayed: dict[float, Array]

    @cached_property
    def remembered(self) -> Array:
        """The rows of the identity that pick the states whose past is read."""
        return np.asarray(np.eye(len(self.present))[self._delayed_coupling().any(axis=0)])

    @cached_property
    def degree(self) -> int:
        """Of the polynomial that stands for the past."""
        coupling = self._delayed_coupling() + np.abs(self.present - np.diag(np.diag(self.present)))
        # By Gershgorin's argument, no unstable root oscillates faster than this.
        frequency = np.abs(np.linalg.eigvals(coupling)).max()
        return BASE_DEGREE + int(frequency * max(self.delayed))

    def roots(self) -> Roots:
        """All the unstable roots and a few more, in no order."""
        guesses: Roots = np.linalg.eigvals(self._generator()).astype(complex)
        guesses = guesses[guesses.imag >= 0]
        wanted = (guesses.real > 0).sum() + len(self.present) + SPARE_ROOTS
        guesses = guesses[np.argsort(-guesses.real)][:wanted]
        roots = self._refined(guesses)
        allowed = SPURIOUS_RTOL * np.abs(roots) + SPURIOUS_ATOL / max(self.delayed)
        roots = roots[np.abs(roots - guesses) <= allowed]
        return np.concatenate([roots, roots[roots.imag != 0].conj()])

    def _delayed_coupling(self) -> Array:
        return sum(map(np.abs, self.delayed.values()), np.zeros_like(self.present))

    def _generator(self) -> Array:
        """The equation at the present, and the derivative of the interpolant at each past node."""
        count, longest = len(self.present), max(self.delayed)
        degree, remembered = self.degree, self.remembered
        nodes = np.cos(np.pi * np.arange(degree + 1) / degree)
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
        """A real guess stays real."""

        def correction(roots: Roots) -> Roots:
            step = self._least_correction(roots)
            return np.where(guesses.imag == 0, step.real, step)

        roots = guesses.copy()
        newton_iteration(roots, correction, rtol=NEWTON_TOLERANCE, iterations=NEWTON_ITERATIONS)
        return roots

    def _least_correction(self, roots: Roots) -> Roots:
        identity = np.eye(len(self.present))
        value = roots[:, None, None] * identity - self.present
        slope = np.broadcast_to(identity, value.shape).astype(complex)
        for lag, matrix in self.delayed.items():
            term = np.exp(np.minimum(-roots.real * lag, MAX_EXPONENT) - 1j * roots.imag * lag)
            value -= term[:, None, None] * matrix
            slope += lag * term[:, None, None] * matrix
        steps = np.linalg.eigvals(np.linalg.solve(slope + SLOPE_SHIFT * identity, value))
        return np.asarray(steps[np.arange(len(roots)), np.abs(steps).argmin(axis=1)], dtype=complex)
