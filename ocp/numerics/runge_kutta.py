"""The classical Runge-Kutta step, on CasADi's symbols."""

from collections.abc import Callable

from ocp.numerics.batch import Symbolic


def classical_step(
    slope: Callable[[float, Symbolic], Symbolic], y: Symbolic, h: Symbolic
) -> tuple[Symbolic, list[Symbolic]]:
    """y + h (k1 + 2 k2 + 2 k3 + k4)/6, and each k. `slope` takes the step's share, and y there."""
    k = [slope(0, y)]
    for share in (0.5, 0.5, 1):
        k.append(slope(share, y + share * h * k[-1]))
    return y + h / 6 * (k[0] + 2 * k[1] + 2 * k[2] + k[3]), k
