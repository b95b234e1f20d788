"""What a level of the scheme will take, known before it is begun."""

from ocp.hjb.held import lattice_points
from ocp.hjb.scheme import GridScheme

# The arrays of one level. With the two levels before it and Python's own needs, a run stays
# within 2 GB.
MOST_BYTES = 1.2e9
# Unless a tolerance is given, no level is begun that would take the work past this, which is
# about 15 s. One that is expected to meet the usual tolerance may take it to twice as much.
USUAL_WORK, FINISHING_WORK = 7e6, 14e6
# Beside the moves, each node has a row of the linear system, its factors and some vectors.
SOLVER_BYTES = 1000
# The lattice's contenders and deficits add at most about this share to its moves (measured).
CONTENDERS_SHARE = 0.3


def _nodes(scheme: GridScheme) -> int:
    return int((scheme.cells + 1) ** scheme.flow.n)


def _lattice(scheme: GridScheme) -> int:
    if scheme.held_in_noise:
        return int(lattice_points(scheme) ** len(scheme.controls.low))
    return len(scheme.lattice)


def memory(scheme: GridScheme) -> float:
    """In bytes: each move's corners, weights and a few numbers, and the table for each step."""
    n, m = scheme.flow.n, len(scheme.controls.low)
    move = 12 * 2**n + 8 * (m + n + 3) + 80 * scheme.held_in_noise
    moves = move * _lattice(scheme) * (1 if scheme.endless else 1 + CONTENDERS_SHARE)
    return float(_nodes(scheme) * (moves + SOLVER_BYTES + 4 * m * scheme.choices))


def growth(coarse: GridScheme, fine: GridScheme) -> float:
    """How many times the work of one level is that of a coarser."""
    steps = 1.0 if fine.endless and not fine.period else fine.level / coarse.level
    return steps * _nodes(fine) * _lattice(fine) / (_nodes(coarse) * _lattice(coarse))
