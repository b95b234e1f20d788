"""A collocation program's states as functions of its other unknowns.

The rows c(s, w) = 0 that the states s must meet are block triangular in time, so Newton's method
solves them at a cost that is linear in the number of states. With Z = d(s, w)/dw, and the
multipliers of c that make the Lagrangian L stationary in s, the derivatives by w are

    gradient = Z' dL,    Hessian = Z' L'' Z,

exactly (Nocedal and Wright, 2006).
"""

from contextlib import suppress
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy.sparse import csc_array, csr_array

from ocp.budget import Activity, charge
from ocp.direct.elements import Compressed, linear_rows, placed_elements
from ocp.direct.scheme import Scheme
from ocp.numerics.batch import Array, Indices
from ocp.numerics.sparse import Bordered, one_above_another, selection
from ocp.numerics.tearing import TORN, Tearing

# The scaled step in the states below which they are solved: beneath any tolerance given to IPOPT.
TOLERANCE = 1e-12
# A Jacobian is kept for as long as each step is below this share of the one before (empirical).
CONTRACTION = 0.25
# Steps that stop shrinking below this length are rounding, which growing modes magnify.
ROUNDING = 1e-9
# Limits on effort, and the longest scaled step (all empirical).
MOST_STEPS, MOST_JACOBIANS, LONGEST_STEP = 40, 8, 1.0
# A factorisation's work in the budget's units, for each entry of the Jacobian (measured).
ENTRY_WORK = 0.25


class WholeProgram:
    """The whole program, scaled as a back end would state it, on NumPy's arrays.

    `free` lists the unknowns w, and `others` the rows beside c.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._placed = placed_elements(scheme)
        self._selects = [_matrix(placed.select) for placed in self._placed]
        self._linear, self._starts = _matrix(linear_rows(scheme)), scheme.row_starts
        intervals, _, width = scheme.stages.shape
        self._stages = np.full(scheme.size, TORN)
        self._stages[scheme.stages] = np.arange(intervals)[:, None, None]
        self._spare = np.ones(self._starts[-1], dtype=bool)
        self._spare[: self._starts[1]].reshape(-1, len(scheme.point_scales))[:, :width] = False
        self.others = np.flatnonzero(self._spare)
        self.free = np.flatnonzero((self._stages == TORN) & (scheme.lower < scheme.upper))
        self._moving = np.union1d(scheme.stages, self.free)
        self._onto = selection(self._moving, scheme.size).T.tocsr()

    def _arguments(self, unknowns: Array) -> list[list[Array]]:
        return [
            [(select @ unknowns).reshape(placed.offsets.shape) + placed.offsets, placed.data]
            for placed, select in zip(self._placed, self._selects, strict=True)
        ]

    def _priced(self, unknowns: Array, weight: float, multipliers: Array) -> list[list[Array]]:
        parts = np.split(multipliers, self._starts[1:])
        return [
            [*given, np.array([weight]), own.reshape(len(placed.data), placed.element.height)]
            for placed, given, own in zip(
                self._placed, self._arguments(unknowns), parts, strict=False
            )
        ]

    def values(self, unknowns: Array) -> tuple[float, Array]:
        """The objective and the rows."""
        pairs = zip(self._placed, self._arguments(unknowns), strict=True)
        costs, rows = zip(*(placed.element.values(*given) for placed, given in pairs), strict=True)
        total, stated = self._linear @ unknowns, np.concatenate([part.ravel() for part in rows])
        total[: len(stated)] += stated
        return float(sum(part.sum() for part in costs)), total

    def gradient(self, unknowns: Array, weight: float, multipliers: Array) -> Array:
        """Of the Lagrangian."""
        given = zip(self._placed, self._priced(unknowns, weight, multipliers), strict=True)
        slopes = (placed.element.gradient(*own)[0].ravel() for placed, own in given)
        parts = (select.T @ own for select, own in zip(self._selects, slopes, strict=True))
        return np.asarray(sum(parts, self._linear.T @ multipliers))

    def jacobian(self, unknowns: Array) -> Bordered:
        each = zip(self._placed, self._selects, self._arguments(unknowns), strict=True)
        parts = [
            placed.element.sparse[0](*given)[1].before(select) for placed, select, given in each
        ]
        links = csr_array((self._starts[-1] - self._starts[-2], len(unknowns)))
        return one_above_another([*parts, Bordered.of(links)]).plus(self._linear)

    def tearing(self, jacobian: Bordered) -> Tearing:
        """In the states and the free unknowns."""
        charge(Activity.COLLOCATION, ENTRY_WORK * jacobian.entries)
        found = Tearing(jacobian.before(self._onto), self._stages[self._moving], self._spare)
        if len(found.torn) > len(self.free):
            raise np.linalg.LinAlgError("The rows do not determine the states.")
        return found

    def spread(self, moving: Array) -> Array:
        """From the unknowns of a tearing to all of them."""
        return np.asarray(self._onto @ moving)

    def gathered(self, every: Array) -> Array:
        return every[self._moving]

    def hessians(
        self, unknowns: Array, weight: float, multipliers: Array
    ) -> list[tuple[csr_array, Bordered]]:
        """S and H of each part S' H S of the Lagrangian's."""
        given = self._priced(unknowns, weight, multipliers)
        each = zip(self._placed, self._selects, given, strict=True)
        return [(select, placed.element.sparse[1](*own)[1]) for placed, select, own in each]


class Eliminated:
    """The program where the states meet their rows."""

    def __init__(self, program: WholeProgram, unknowns: Array, near: Tearing) -> None:
        self.program, self.unknowns, self._near = program, unknowns, near
        self.objective, self.rows = program.values(unknowns)

    @cached_property
    def _jacobian(self) -> Bordered:
        return self.program.jacobian(self.unknowns)

    @cached_property
    def _tearing(self) -> Tearing:
        self._near = self.program.tearing(self._jacobian)
        return self._near

    def moved(self, free: Array) -> "Eliminated | None":
        return eliminated(self.program, self.unknowns, free, self._near)

    def adjoint(self, weight: float, multipliers: Array, pulls: Array) -> tuple[Array, Array]:
        """The gradient by w of weight f + multipliers . rows + pulls . unknowns, and the
        multipliers with those of c put in."""
        gradient = self.program.gradient(self.unknowns, weight, multipliers) + pulls
        reduced, own = self._tearing.adjoint(self.program.gathered(gradient))
        return reduced, multipliers + own

    def jacobian(self, rows: Indices, states: Indices) -> Array:
        """Of some rows, and then some unknowns, by w."""
        if not len(rows) + len(states):
            return np.zeros((0, len(self.program.free)))
        slopes, directions = self._jacobian[rows], self._tearing.directions()
        spread = map(self.program.spread, directions)
        return np.hstack([np.vstack([slopes @ some, some[states]]) for some in spread])

    def hessian(self, weight: float, multipliers: Array, pulls: Array) -> Array:
        program, columns = self.program, []
        priced = self.adjoint(weight, multipliers, pulls)[1]
        parts = program.hessians(self.unknowns, weight, priced)
        for some in self._tearing.directions():
            spread = program.spread(some)
            each = (to.T @ (own @ (to @ spread)) for to, own in parts)
            bent = program.gathered(reduce(add, each))
            whole = some.shape[1] == len(program.free)
            columns.append(some.T @ bent if whole else self._tearing.adjoint(bent)[0])
        return np.hstack(columns)


@np.errstate(all="ignore")
def eliminated(
    program: WholeProgram, start: Array, free: Array, near: Tearing | None = None
) -> Eliminated | None:
    """By Newton's method from `start`, with a nearby Jacobian while that serves; or None."""
    unknowns, before, jacobians = start.copy(), np.inf, 0
    unknowns[program.free] = free
    with suppress(np.linalg.LinAlgError):
        for _ in range(MOST_STEPS):
            if fresh := near is None:
                jacobians += 1
            near = near or program.tearing(program.jacobian(unknowns))
            step = program.spread(near.following(-program.values(unknowns)[1], 0 * free))
            length = float(np.abs(step).max())
            if length < TOLERANCE or (fresh and CONTRACTION * before < length < ROUNDING):
                return Eliminated(program, unknowns + step, near)
            if jacobians > MOST_JACOBIANS or (fresh and not np.isfinite(length)):
                return None
            if fresh or length < before:
                unknowns += step * min(1.0, LONGEST_STEP / length)
            near, before = near if length < CONTRACTION * before else None, length
    return None


def _matrix(matrix: Compressed) -> csr_array:
    return csc_array(matrix[:3], matrix.shape).tocsr()
