"""What characteristic roots say about an equilibrium."""

from enum import Enum

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.delay_roots import Roots

# A root's error is taken as this multiple of how far one sample of rounding moves it, plus this
# share of the largest root for the eigenvalue solver's own error (both empirical).
SAFETY, EIGENVALUE_ERROR = 10, 1e-13


class EquilibriumType(Enum):
    STABLE_NODE = "stable node"
    STABLE_FOCUS = "stable focus"
    UNSTABLE_NODE = "unstable node"
    UNSTABLE_FOCUS = "unstable focus"
    SADDLE = "saddle"
    SADDLE_FOCUS = "saddle-focus"
    NON_HYPERBOLIC = "non-hyperbolic"
    UNSTABLE_NON_HYPERBOLIC = "unstable, non-hyperbolic"
    NOT_DIFFERENTIABLE = "not differentiable"

    @property
    def stable(self) -> bool:
        return self in (EquilibriumType.STABLE_NODE, EquilibriumType.STABLE_FOCUS)

    @property
    def has_root_on_axis(self) -> bool:
        return self in (EquilibriumType.NON_HYPERBOLIC, EquilibriumType.UNSTABLE_NON_HYPERBOLIC)


def classify(roots: Roots, perturbed: Roots, *, delayed: bool) -> EquilibriumType:
    """The type of an equilibrium, given also its roots after an error of rounding size.

    A real part that such an error could change in sign counts as zero.
    """
    if not len(roots) or not len(perturbed):
        return EquilibriumType.NOT_DIFFERENTIABLE
    moved = np.abs(roots[:, None] - perturbed).min(axis=1)
    error = SAFETY * moved + EIGENVALUE_ERROR * np.abs(roots).max()
    growing, decaying = roots.real > error, roots.real < -error
    if not (growing | decaying).all():
        if growing.any():
            return EquilibriumType.UNSTABLE_NON_HYPERBOLIC
        return EquilibriumType.NON_HYPERBOLIC
    spirals = np.abs(roots.imag) > error
    # With delays there are always complex roots somewhere, so the rightmost one gives the name.
    focus = spirals[0] if delayed else spirals.any()
    if decaying.all():
        return EquilibriumType.STABLE_FOCUS if focus else EquilibriumType.STABLE_NODE
    if growing.all() or (delayed and focus):
        return EquilibriumType.UNSTABLE_FOCUS if focus else EquilibriumType.UNSTABLE_NODE
    return EquilibriumType.SADDLE_FOCUS if focus else EquilibriumType.SADDLE


def hurwitz_determinants(polynomial: Array) -> Array:
    """The leading minors of Hurwitz's matrix: all positive exactly when all roots are stable.

    With coefficients a_0 > 0, a_1, ... from the highest power down, entry (i, j) is a_(2j - i),
    counting from 1 (Gantmacher, The Theory of Matrices, 1959).
    """
    degree = len(polynomial) - 1
    padded = np.concatenate([polynomial, np.zeros(2 * degree)])
    rows, columns = np.indices((degree, degree))
    matrix = padded[2 * columns - rows + 1]
    return np.array([np.linalg.det(matrix[:size, :size]) for size in range(1, degree + 1)])
