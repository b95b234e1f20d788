"""What characteristic roots say about an equilibrium."""

import numpy as np

from ocp.numerics.batch import Array
from ocp.numerics.delay_roots import Roots


def classify(roots: Roots, perturbed: Roots, *, delayed: bool) -> str:
    """The type of an equilibrium, given also its roots after an error of rounding size.

    A real part that such an error could change in sign counts as zero.
    """
    if not len(roots) or not len(perturbed):
        return "not differentiable"
    doubt = 10 * np.abs(roots[:, None] - perturbed).min(axis=1) + 1e-13 * np.abs(roots).max()
    growing, decaying = roots.real > doubt, roots.real < -doubt
    spirals = np.abs(roots.imag) > doubt
    if not (growing | decaying).all():
        return "unstable, non-hyperbolic" if growing.any() else "non-hyperbolic"
    # With delays there are always complex roots somewhere, so the rightmost one gives the name.
    shape = "focus" if (spirals[0] if delayed else spirals.any()) else "node"
    if decaying.all():
        return f"stable {shape}"
    if growing.all() or (delayed and shape == "focus"):
        return f"unstable {shape}"
    return "saddle-focus" if shape == "focus" else "saddle"


def hurwitz_determinants(polynomial: Array) -> Array:
    """The leading minors of Hurwitz's matrix: all positive exactly when all roots are stable."""
    degree = len(polynomial) - 1
    padded = np.concatenate([polynomial, np.zeros(2 * degree)])
    rows, columns = np.indices((degree, degree))
    matrix = padded[2 * columns - rows + 1]
    return np.array([np.linalg.det(matrix[:size, :size]) for size in range(1, degree + 1)])
